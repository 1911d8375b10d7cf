"""Guards that stop a derivative which would come out wrong."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

_MIXED = (
    "to mix a derivative in recoveries, their law or notionals with another, take it first or "
    "take both at once, as jax.hessian does"
)


def refuse_derivative(tree: Any, reason: str) -> Any:
    """`tree` unchanged, but raising `NotImplementedError(reason)` if it is differentiated."""

    @jax.custom_jvp
    def same(x: Array) -> Array:
        return x

    @same.defjvp
    def refuse(primals: Any, tangents: Any) -> Any:
        raise NotImplementedError(reason)

    return jax.tree.map(lambda x: same(x) if _is_float(x) else x, tree)


def moving_jvp(function: Any, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
    """`jax.jvp` for a rule with symbolic zeros: arguments that do not move stay constants."""
    leaves, tree = jax.tree.flatten(primals)
    moves = _leaves(tangents)
    slots = [k for k, move in enumerate(moves) if _moves(move)]

    def of(*values: Array) -> Any:
        given = dict(zip(slots, values, strict=True))
        return function(*jax.tree.unflatten(tree, [given.get(k, x) for k, x in enumerate(leaves)]))

    return jax.jvp(of, [leaves[k] for k in slots], [moves[k] for k in slots])


def with_shortcut(compute: Callable[[Any, Any, bool], Array]) -> Callable[[Any, Any], Array]:
    """`compute(amounts, rest, held)`, where `held` is true unless `amounts` are differentiated.

    Equal amounts allow a shortcut, but moving one of them makes it unlike the others.
    """

    @jax.custom_jvp
    def value(amounts: Any, rest: Any) -> Array:
        return compute(amounts, rest, True)

    @functools.partial(value.defjvp, symbolic_zeros=True)
    def slope(primals: Any, tangents: Any) -> tuple[Array, Array]:
        held = not any(map(_moves, _leaves(tangents[0])))
        if held:
            primals = (refuse_derivative(primals[0], _MIXED), primals[1])
        return moving_jvp(lambda amounts, rest: compute(amounts, rest, held), primals, tangents)

    return value


def _leaves(tangents: Any) -> list[Any]:
    return jax.tree.leaves(tangents, is_leaf=lambda t: isinstance(t, SymbolicZero))


def _moves(tangent: Any) -> bool:
    return not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0


def _is_float(x: Any) -> bool:
    return jax.dtypes.issubdtype(jax.typeof(x).dtype, jnp.floating)

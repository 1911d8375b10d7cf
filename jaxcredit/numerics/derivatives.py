"""Guards that stop a derivative which would come out wrong."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero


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
    moves = jax.tree.leaves(tangents, is_leaf=lambda t: isinstance(t, SymbolicZero))
    slots = [k for k, x in enumerate(leaves) if _is_float(x) and moves_at_all(moves[k])]

    @functools.wraps(function)
    def of(*values: Array) -> Any:
        given = dict(zip(slots, values, strict=True))
        return function(*tree.unflatten(given.get(k, leaf) for k, leaf in enumerate(leaves)))

    return jax.jvp(of, [leaves[k] for k in slots], [moves[k] for k in slots])


def moves_at_all(tangent: Any) -> bool:
    return not isinstance(tangent, SymbolicZero)


def _is_float(x: Any) -> bool:
    return jax.dtypes.issubdtype(jax.typeof(x).dtype, jnp.floating)

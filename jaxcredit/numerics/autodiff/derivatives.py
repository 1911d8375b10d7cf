"""Helpers for custom derivatives, and guards against one that would come out wrong."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from jaxcredit.numerics.autodiff.terms import only_in

_moving_p = core.Primitive("jaxcredit_is_differentiated")


def refuse_derivative(tree: Any, reason: str) -> Any:
    """`tree` unchanged, but raising `NotImplementedError(reason)` if it is differentiated."""

    @jax.custom_jvp
    def same(x: Array) -> Array:
        return x

    @same.defjvp
    def refuse(primals: Any, tangents: Any) -> Any:
        raise NotImplementedError(reason)

    return jax.tree.map(lambda x: same(x) if _is_float(x) else x, tree)


def nonzero_tangents(tangents: Any) -> Any:
    """A custom rule's `tangents` with None for each symbolic zero, so that `jit` can take them."""
    leaves = jax.tree.leaves(tangents, is_leaf=lambda t: isinstance(t, SymbolicZero))
    return [
        None if isinstance(t, SymbolicZero) or t.dtype == jax.dtypes.float0 else t for t in leaves
    ]


def partial_jvp(function: Any, primals: tuple[Any, ...], tangents: list[Any]) -> Any:
    """`jax.jvp` along `nonzero_tangents`. The other arguments stay constants, and cost nothing."""
    leaves, tree = jax.tree.flatten(primals)
    slots = [k for k, tangent in enumerate(tangents) if tangent is not None]
    of = only_in(lambda *flat: function(*jax.tree.unflatten(tree, flat)), leaves, slots)
    return jax.jvp(of, [leaves[k] for k in slots], [tangents[k] for k in slots])


def is_differentiated(x: Array) -> Array:
    """Whether a derivative in `x` is being taken, at any depth of nesting, as a traced flag.

    Equal values allow shortcuts, but moving one of them makes it unlike the others. The flag may
    choose between ways to the same result, and must not change the result.
    """
    return jnp.asarray(_moving_p.bind(x))  # reverse mode gives Python's True, whose ~ is -2


def _still(x: Array) -> Array:
    return jnp.asarray(False)


_moving_p.def_impl(_still)
_moving_p.def_abstract_eval(lambda x: jax.core.ShapedArray((), bool))
mlir.register_lowering(_moving_p, mlir.lower_fun(_still, multiple_results=False))
ad.primitive_jvps[_moving_p] = lambda *_: (
    jnp.asarray(True),
    ad.Zero(jax.core.ShapedArray((), jax.dtypes.float0)),
)
batching.primitive_batchers[_moving_p] = lambda operands, _: (_moving_p.bind(*operands), None)


def _is_float(x: Any) -> bool:
    return jax.dtypes.issubdtype(jax.typeof(x).dtype, jnp.floating)

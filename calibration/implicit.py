"""Derivatives of a solution by the implicit function theorem, to any order and in either mode."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxcredit.numerics.checks import is_concrete

Function = Callable[[Array, Any], Array]


def as_root(residuals: Function, x: Array, inputs: Any) -> Array:
    """`x`, moving with `inputs` so that `residuals(x, inputs)` stays at zero."""
    return x if is_concrete(inputs) else _attached(residuals, False, x, inputs)


def as_minimum(loss: Function, x: Array, inputs: Any) -> Array:
    """`x`, moving with `inputs` so that it stays a minimum. NaN if it is not the only one near."""
    return x if is_concrete(inputs) else _attached(loss, True, x, inputs)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _attached(function: Function, stationary: bool, x: Array, inputs: Any) -> Array:
    return x


@functools.partial(_attached.defjvp, symbolic_zeros=True)
def _attached_jvp(
    function: Function, stationary: bool, primals: Any, tangents: Any
) -> tuple[Array, Array]:
    x, inputs = _attached(function, stationary, *primals), primals[1]
    # Only the inputs that move are differentiated: a recovery's derivative triples the work.
    moves = jax.tree.leaves(tangents[1], is_leaf=lambda t: isinstance(t, SymbolicZero))
    slots = tuple(
        k
        for k, move in enumerate(moves)
        if not isinstance(move, SymbolicZero) and move.dtype != jax.dtypes.float0
    )
    pushed = _pushed(function, stationary, slots, x, inputs, [moves[k] for k in slots])
    return x, -jnp.matmul(_inverse(function, stationary, x, inputs), pushed, precision="highest")


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _pushed(
    function: Function, stationary: bool, slots: tuple[int, ...], x: Array, inputs: Any, moves: Any
) -> Array:
    tree: Any
    leaves, tree = jax.tree.flatten(inputs)

    def moved(x: Array) -> Array:
        def of(*values: Array) -> Array:
            given = dict(zip(slots, values, strict=True))
            merged = [given.get(k, leaf) for k, leaf in enumerate(leaves)]
            return function(x, jax.tree.unflatten(tree, merged))

        return jax.jvp(of, [leaves[k] for k in slots], moves)[1]

    return jax.jacfwd(moved)(x) if stationary else moved(x)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _inverse(function: Function, stationary: bool, x: Array, inputs: Any) -> Array:
    if not stationary:
        return jnp.linalg.inv(jax.jacfwd(function)(x, inputs))
    hessian = jax.jacfwd(jax.jacfwd(function))(x, inputs)
    # A parameter at its bound has little or no curvature and is harmless, so rows are scaled.
    hessian += jnp.diag(jnp.all(hessian == 0, axis=1).astype(x.dtype))
    scale = jax.lax.stop_gradient(jnp.abs(jnp.diag(hessian)) ** -0.5)
    scales = scale[:, None] * scale
    lowest = jnp.linalg.eigvalsh(jax.lax.stop_gradient(hessian * scales))[0]
    unique = lowest > jnp.finfo(x.dtype).eps ** 0.7
    return jnp.linalg.inv(hessian * scales) * scales * jnp.where(unique, 1.0, jnp.nan)

"""Derivatives of a solution by the implicit function theorem, to any order and in either mode."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.numerics.autodiff.derivatives import nonzero_tangents, partial_jvp
from jaxcredit.numerics.checks import is_concrete
from jaxcredit.numerics.precision import matmul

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
    pushed = _pushed(function, stationary, x, inputs, nonzero_tangents(tangents[1]))
    return x, -matmul(_inverse(function, stationary, x, inputs), pushed)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _pushed(function: Function, stationary: bool, x: Array, inputs: Any, tangents: Any) -> Array:
    def moved(x: Array) -> Array:
        return partial_jvp(functools.partial(function, x), (inputs,), tangents)[1]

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

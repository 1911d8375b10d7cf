"""Student's t distribution, differentiable in the degrees of freedom.

With y^2 = dof log(1 + x^2/dof), the density in y is a normal density times a smooth, slowly growing
factor. One Gauss-Legendre rule then gives the tail to about 1e-13 relative, for dof from 1 up.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxcredit.numerics import normal

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(28)
_TERMS = 36
_BEYOND = -0.6  # a normal score of 12, which no path reaches


def cdf(x: Array, dof: Array) -> Array:
    tail = _tail(normal_score(jnp.where(x < 0, -x, x), dof), dof)
    return jnp.where(x < 0, tail, 1 - tail)


def log_pdf(x: Array, dof: Array) -> Array:
    return -(dof + 1) / 2 * jnp.log1p(x * x / dof) - jnp.log(_mass(dof))


def quantile(p: Array, dof: Array) -> Array:
    lower = p < 0.5
    size = _tail_quantile(jnp.where(lower, p, 1 - p), jnp.asarray(dof, float))
    return jnp.where(lower, -size, size)


def from_exponential(x: Array, dof: Array) -> Array:
    """The quantile at the probability `1 - exp(-x)`, accurate in both tails."""
    tail, side = normal.smaller_tail(x)
    return side * _tail_quantile(tail, dof)


def to_exponential(x: Array, dof: Array) -> Array:
    """The inverse of `from_exponential`, to about 1e-9, and quick enough for every path."""

    def smooth(v: Array) -> Array:
        return _scaled_tail(3 * (1 - v) / (1 + v), dof) / _mass(dof)

    angles = (np.arange(_TERMS) + 0.5) * np.pi / _TERMS
    values = smooth(jnp.asarray(_BEYOND + (1 - _BEYOND) * (1 + np.cos(angles)) / 2))
    series = jnp.sum(np.cos(np.arange(_TERMS)[:, None] * angles) * values, axis=1) * (2 / _TERMS)
    y = normal_score(jnp.abs(x), dof)
    u = 2 * (jnp.maximum((3 - y) / (3 + y), _BEYOND) - _BEYOND) / (1 - _BEYOND) - 1
    later, last = 0.0 * u, 0.0 * u
    for k in range(_TERMS - 1, 0, -1):  # Clenshaw's recurrence
        later, last = series[k] + 2 * u * later - last, later
    tail = jnp.exp(-y * y / 2) * (series[0] / 2 + u * later - last)
    return normal.exponential_from_tail(tail, x < 0)


def normal_score(x: Array, dof: Array) -> Array:
    """The nearly normal variable y, with the sign of `x`."""
    r = x * x / dof
    safe = jnp.where(r < 1e-6, 1.0, r)
    return x * jnp.sqrt(jnp.where(r < 1e-6, 1 - r / 2 + r * r / 3, jnp.log1p(safe) / safe))


def from_normal_score(y: Array, dof: Array) -> Array:
    """The inverse of `normal_score`."""
    return y * jnp.exp(y * y / (2 * dof)) / score_weight(y, dof)


def score_weight(y: Array, dof: Array) -> Array:
    """The density of the normal score over the normal density, up to a constant."""
    s = y * y / dof
    safe = jnp.where(s < 1e-6, 1.0, s)
    return jnp.sqrt(jnp.where(s < 1e-6, 1 + s / 2 + s * s / 12, -safe / jnp.expm1(-safe)))


def _scaled_tail(y: Array, dof: Array) -> Array:
    """The unnormalised mass above `y`, times exp(y^2/2)."""
    half = 0.5 * (jnp.sqrt(y * y + 68) - y)
    nodes, weights = jnp.asarray(_NODES + 1, y.dtype), jnp.asarray(_WEIGHTS, y.dtype)

    def add(total: Array, point: tuple[Array, Array]) -> tuple[Array, None]:
        step = half * point[0]
        return total + point[1] * jnp.exp(-step * (y + step / 2)) * score_weight(
            y + step, dof
        ), None

    zero = jnp.zeros(jnp.broadcast_shapes(y.shape, jnp.shape(dof)), y.dtype)
    return half * lax.scan(add, zero, (nodes, weights))[0]


def _mass(dof: Array) -> Array:
    return 2 * _scaled_tail(jnp.zeros((), float), dof)


def _tail(y: Array, dof: Array) -> Array:
    return jnp.exp(-y * y / 2) * _scaled_tail(y, dof) / _mass(dof)


@jax.custom_jvp
def _tail_quantile(tail: Array, dof: Array) -> Array:
    target = jnp.log(tail * _mass(dof))

    def newton(_: int, y: Array) -> Array:
        scaled = _scaled_tail(y, dof)
        return y + (jnp.log(scaled) - y * y / 2 - target) * scaled / score_weight(y, dof)

    start = jnp.broadcast_to(-ndtri(tail) * math.sqrt(1.1), target.shape)
    return from_normal_score(lax.fori_loop(0, 5, newton, start), dof)


@_tail_quantile.defjvp
def _tail_quantile_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (tail, dof), (d_tail, d_dof) = primals, tangents
    x = _tail_quantile(tail, dof)
    slope = jax.jvp(lambda n: _tail(normal_score(x, n), n), (dof,), (jnp.ones_like(dof),))[1]
    return x, (slope * d_dof - d_tail) * jnp.exp(-log_pdf(x, dof))

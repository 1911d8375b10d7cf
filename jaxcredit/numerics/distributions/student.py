"""Student's t distribution, differentiable in the degrees of freedom.

With y^2 = dof log(1 + x^2/dof), the density in y is a normal density times a smooth, slowly growing
factor. One Gauss-Legendre rule then gives the tail to about 1e-13 relative, for dof from 1 up.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.scipy.special import ndtri

from jaxcredit.numerics.autodiff.fusion import stored
from jaxcredit.numerics.distributions import gamma, normal
from jaxcredit.numerics.polynomials import power_series
from jaxcredit.numerics.precision import constant

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(28)
_FEW = 1024
_BEYOND = -0.6  # a normal score of 12, which no path reaches


def cdf(x: Array, dof: Array) -> Array:
    tail = _tail(normal_score(jnp.where(x < 0, -x, x), dof), dof)
    return jnp.where(x < 0, tail, 1 - tail)


def log_pdf(x: Array, dof: Array) -> Array:
    return -(dof + 1) / 2 * jnp.log1p(x * x / dof) - jnp.log(mass(dof))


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
    return normal.exponential_from_tail(quick_cdf(dof)(-jnp.abs(x)), x < 0)


def quick_cdf(dof: Array) -> Callable[[Array], Array]:
    """`cdf` from a Chebyshev series: ten times as fast, and good to about 1e-9 of either tail."""
    series = stored(lambda: _series(lax.stop_gradient(dof)))
    return lambda x: _quick_cdf(x, dof, series)


def sampler(dof: Array) -> Callable[[Array], Array]:
    """From a normal draw to the t variable at the same probability, to about 1e-6."""
    half = normal_score(_tail_quantile(normal.cdf(-jnp.linspace(0, 6, 513)[1:]), dof), dof)
    table = jnp.concatenate([-half[::-1], jnp.zeros(1), half])
    return lambda z: from_normal_score(gamma.from_normal(z, table), dof)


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
    nodes, weights = jnp.asarray(_NODES + 1, y.dtype), constant(_WEIGHTS).astype(y.dtype)

    def term(y: Array, half: Array, dof: Array, node: Array, weight: Array) -> Array:
        step = half * node
        return half * weight * jnp.exp(-step * (y + step / 2)) * score_weight(y + step, dof)

    shape = jnp.broadcast_shapes(y.shape, jnp.shape(dof))
    if math.prod(shape) <= _FEW:
        columns = (jnp.asarray(x)[..., None] for x in (y, half, dof))
        return term(*columns, nodes, weights).sum(axis=-1)  # type: ignore[call-arg]
    # One node at a time, which does not multiply the memory that many points take.
    zero = jnp.zeros(shape, y.dtype)
    return lax.scan(lambda s, x: (s + term(y, half, dof, *x), None), zero, (nodes, weights))[0]


def mass(dof: Array) -> Array:
    """The integral of the unnormalised density."""
    return 2 * _scaled_tail(jnp.zeros((), float), dof)


def _tail(y: Array, dof: Array) -> Array:
    return jnp.exp(-y * y / 2) * _scaled_tail(y, dof) / mass(dof)


def _series(dof: Array) -> Array:
    """The Chebyshev interpolant of the tail times exp(y^2/2), in powers of a function of y."""
    terms = 32 if jnp.result_type(dof, float) == jnp.float64 else 16
    angles = (np.arange(terms) + 0.5) * np.pi / terms
    v = _BEYOND + (1 - _BEYOND) * (1 + np.cos(angles)) / 2
    values = _scaled_tail(jnp.asarray(np.append(3 * (1 - v) / (1 + v), 0)), dof)
    cosines = np.cos(np.arange(terms)[:, None] * angles) / terms
    chebyshev = jnp.sum(cosines * values[:-1], axis=1).at[0].divide(2) / values[-1]
    powers = [np.polynomial.chebyshev.cheb2poly(row) for row in np.eye(terms)]
    return jnp.sum(np.stack([np.pad(p, (0, terms - p.size)) for p in powers], 1) * chebyshev, 1)


def _from_series(x: Array, dof: Array, series: Array) -> Array:
    square = stored(lambda: dof * jnp.log1p(x * x * (1 / dof)))
    y = jnp.sqrt(square + jnp.finfo(square.dtype).tiny ** 0.25)
    u = stored(
        lambda: (jnp.maximum((3 - y) / (3 + y), _BEYOND) - _BEYOND) * (2 / (1 - _BEYOND)) - 1
    )
    tail = jnp.exp(-square / 2) * power_series(series, u)
    return jnp.where(x < 0, tail, 1 - tail)


@jax.custom_jvp
def _quick_cdf(x: Array, dof: Array, series: Array) -> Array:
    """`series` stands for `_series(dof)`, and is held as a constant."""
    return _from_series(x, dof, series)


@functools.partial(_quick_cdf.defjvp, symbolic_zeros=True)
def _quick_cdf_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (x, dof, _), (d_x, d_dof, _) = primals, tangents
    value = _quick_cdf(*primals)
    move = jnp.zeros_like(value)
    if not isinstance(d_x, SymbolicZero):
        move += d_x * jnp.exp(log_pdf(x, dof))
    if not isinstance(d_dof, SymbolicZero):
        slope = jax.jvp(lambda n: _from_series(x, n, _series(n)), (dof,), (jnp.ones_like(dof),))[1]
        move += d_dof * slope
    return value, move


@jax.custom_jvp
def _tail_quantile(tail: Array, dof: Array) -> Array:
    target = jnp.log(tail * mass(dof))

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

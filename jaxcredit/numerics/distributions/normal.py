"""The standard normal distribution."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

_CENTRE = 5.0


def pdf(x: Array) -> Array:
    return jnp.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


@jax.custom_jvp
def cdf(x: Array) -> Array:
    """One series for every x, so several times faster than `ndtr`, and as accurate in the tail."""
    size = jnp.minimum(jnp.abs(x), 40.0)
    inverse = 1 / (size + _CENTRE)
    series = _mills_series(size.dtype.itemsize).astype(size.dtype)
    tail = pdf(size) * inverse * _series(series, (size - _CENTRE) * inverse)
    return jnp.where(x < 0, tail, 1 - tail)


cdf.defjvps(lambda move, _, x: move * pdf(x))


def _series(coefficients: np.ndarray, x: Array) -> Array:
    """As four series in x^4 by Horner's rule, which neither wait for each other nor spill."""

    def horner(terms: Any, at: Array) -> Array:
        return functools.reduce(lambda total, term: total * at + term, terms[::-1])

    return horner([horner(coefficients[k::4], x**4) for k in range(4)], x)


@functools.cache
def _mills_series(float_bytes: int) -> np.ndarray:
    """Mills's ratio times x + c, in powers of (x - c) / (x + c)."""

    def scaled(t: np.ndarray) -> np.ndarray:
        x = _CENTRE * (1 + t) / (1 - t)
        near = [math.erfc(y) * math.exp(y * y) for y in np.minimum(x, 2) / math.sqrt(2)]
        fraction = x
        for depth in range(150, 0, -1):
            fraction = x + depth / fraction
        return (x + _CENTRE) * np.where(
            x < 2, math.sqrt(math.pi / 2) * np.array(near), 1 / fraction
        )

    terms = 22 if float_bytes == 8 else 12
    nodes = np.polynomial.chebyshev.chebpts1(2 * terms)
    return np.polynomial.chebyshev.cheb2poly(
        np.polynomial.chebyshev.chebfit(nodes, scaled(nodes), terms - 1)
    )


def smaller_tail(cumulative_hazard: Array) -> tuple[Array, Array]:
    """The smaller of `1 - exp(-x)` and `exp(-x)`, and -1 where it is the first, else 1.

    A probability too small to matter is added, which keeps quantiles and their slopes finite.
    """
    lower = cumulative_hazard < math.log(2)
    tail = jnp.where(lower, -jnp.expm1(-cumulative_hazard), jnp.exp(-cumulative_hazard))
    return tail + jnp.finfo(tail.dtype).eps ** 2, jnp.where(lower, -1.0, 1.0)


def from_exponential(x: Array) -> Array:
    """The normal quantile at the probability `1 - exp(-x)`, accurate in both tails."""
    tail, side = smaller_tail(x)
    return -side * ndtri(tail)


def to_exponential(z: Array) -> Array:
    """The inverse of `from_exponential`."""
    return exponential_from_tail(cdf(-jnp.abs(z)), z < 0)


def exponential_from_tail(tail: Array, lower: Array) -> Array:
    """The exponential quantile with probability `tail` below it, or else above it."""
    # One logarithm serves both sides; the second term restores what 1 - tail rounds away.
    survival = jnp.where(lower, 1 - tail, tail)
    return -jnp.log(survival) + jnp.where(lower, tail - lax.optimization_barrier(1 - survival), 0.0)

"""The standard normal distribution."""

import math

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri


def pdf(x: Array) -> Array:
    return jnp.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


def cdf(x: Array) -> Array:
    """Several times faster than `ndtr`, and as accurate in the lower tail."""
    return 0.5 * lax.erfc(-math.sqrt(0.5) * x)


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

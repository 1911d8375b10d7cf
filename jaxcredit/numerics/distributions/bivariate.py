"""The bivariate normal distribution function, differentiable to any order."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.numerics.distributions import normal
from jaxcredit.numerics.precision import constant

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(40)


def cdf(a: Array, b: Array, correlation: Array) -> Array:
    """P(X <= a, Y <= b) for standard normals with a `correlation` from -1 to 1, elementwise."""
    return normal.cdf(a) * normal.cdf(b) + covariance(a, b, correlation)


@jax.custom_jvp
def covariance(a: Array, b: Array, correlation: Array) -> Array:
    """`cdf` less its value for independent variables, with no cancellation.

    It is the density integrated over the correlation (Plackett's identity), here written as tanh w
    so that the integrand stays smooth as the correlation nears 1. At 1 with `a == b` there is no
    derivative, and it is NaN.
    """
    a, b, correlation = jnp.broadcast_arrays(a, b, correlation)
    sign = jnp.where(correlation < 0, -1.0, 1.0)
    b, size = sign * b, sign * correlation
    top = jnp.minimum(jnp.arctanh(size), jnp.arcsinh(11 / jnp.abs(a - b)))
    decay = jnp.exp(-top[..., None] * (1 + _POINTS) / 2)
    cosh = (decay + 1 / decay) / 2
    exponent = ((a - b)[..., None] * cosh) ** 2 / 2 + (a * b)[..., None] * cosh * decay
    integral = (
        top * jnp.sum(constant(_WEIGHTS) * jnp.exp(-exponent) / cosh, axis=-1) / (4 * math.pi)
    )
    comonotonic = normal.cdf(jnp.minimum(a, b)) * normal.cdf(-jnp.maximum(a, b))
    return sign * jnp.where(size == 1, comonotonic, integral)


@covariance.defjvp
def _covariance_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    a, b, rho = primals
    deviation = jnp.sqrt((1 - rho) * (1 + rho))
    given_a, given_b = (b - rho * a) / deviation, (a - rho * b) / deviation
    density = normal.pdf(a) * normal.pdf(given_a) / jnp.where(deviation > 0, deviation, 1.0)
    slope = (
        normal.pdf(a) * (normal.cdf(given_a) - normal.cdf(b)) * tangents[0]
        + normal.pdf(b) * (normal.cdf(given_b) - normal.cdf(a)) * tangents[1]
        + density * tangents[2]
    )
    return covariance(a, b, rho), slope

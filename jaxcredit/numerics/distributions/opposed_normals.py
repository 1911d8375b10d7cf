"""The joint distribution of two standard normals whose correlation is at most 0."""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.numerics.autodiff.fusion import on_one_thread, stored
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.precision import constant

_AT_ONCE, _MOST_POINTS = 3, 54


@functools.cache
def _rules() -> np.ndarray:
    """Gauss-Legendre points on [0, 1] and weights: `[2, rules, groups, _AT_ONCE]`."""
    table = np.zeros((2, _MOST_POINTS // _AT_ONCE, _MOST_POINTS))
    for rule, size in enumerate(range(_AT_ONCE, _MOST_POINTS + 1, _AT_ONCE)):
        points, weights = np.polynomial.legendre.leggauss(size)
        table[:, rule, :size] = (1 + points) / 2, weights / 2
    return table.reshape(2, table.shape[1], -1, _AT_ONCE)


def covariance(x: Array, y: Array, correlation: Array) -> Array:
    """P(X <= x, Y <= y) less its value for independent variables, to 5e-8.

    It is the density integrated over the correlation, here in the logarithm of its angle. Mild
    correlations need only three points.
    """
    size = -correlation * (1 - 4 * jnp.finfo(correlation.dtype).eps)
    span = jnp.log(jnp.arccos(size) * (2 / math.pi))
    points = 1.7 + 3.6 * jnp.arctanh(jnp.abs(lax.stop_gradient(size)).max())
    groups = jnp.ceil(jnp.minimum(points, _MOST_POINTS) / _AT_ONCE).astype(jnp.int32)

    def rule(group: Array) -> tuple[Array, ...]:
        places, weights = constant(_rules())[:, groups - 1, group].reshape(2, -1, *[1] * span.ndim)
        angles = math.pi / 2 * jnp.exp(span * places)
        scale = weights * span * angles / (2 * math.pi)
        return scale, 0.5 / jnp.sin(angles) ** 2, 1 / (1 + jnp.cos(angles))

    def terms(group: Array) -> Array:
        each = list(zip(*stored(lambda: rule(group)), strict=True))

        def density() -> Array:
            parts = [scale * jnp.exp(b * x * y - a * (x + y) ** 2) for scale, a, b in each]
            return sum(parts[1:], parts[0])

        return on_one_thread(density)

    return dynamic_sum(terms, groups)

"""The joint distribution of two standard normals whose correlation is at most 0."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.distributions import normal

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_PANEL = 0.31


def both_below(x: Array, y: Array, correlation: Array) -> Array:
    """P(X <= x, Y <= y), by integrating its derivative in the correlation from 0.

    The panels shrink towards a correlation of -1, so mild correlations need only one.
    """
    end = jnp.arccos(-correlation * (1 - 4 * jnp.finfo(correlation.dtype).eps))
    span = jnp.log(end * (2 / math.pi))
    panels = jnp.floor(jnp.abs(lax.stop_gradient(span)).max() / _PANEL) + 1
    x, y = lax.optimization_barrier((x, y))

    def panel(k: Array) -> Array:
        start, stop = (math.pi / 2 * jnp.exp(span * edge / panels) for edge in (k, k + 1))
        half, total = (stop - start) / 2, jnp.zeros(())
        for point, weight in zip(_POINTS.tolist(), _WEIGHTS.tolist(), strict=True):
            angle = start + half * (1 + point)
            apart, along = lax.optimization_barrier(
                (0.5 / jnp.sin(angle) ** 2, 1 / (1 + jnp.cos(angle)))
            )
            total += weight * jnp.exp(along * x * y - apart * (x + y) ** 2)
        return half * total / (2 * math.pi)

    return normal.cdf(x) * normal.cdf(y) + dynamic_sum(panel, panels)

"""Smooth functions that are dear to evaluate, at many points from a few."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.precision import matmul

SAMPLES = 16

_CHEBYSHEV = (1 - np.cos(np.pi * np.arange(SAMPLES) / (SAMPLES - 1))) / 2


def from_samples(
    function: Callable[[Array], Array], points: Array, count: Array, watched: slice
) -> Array:
    """`function(arange(points.size))`, of which only the first `count` columns matter.

    The function gives `[rows, SAMPLES]` for `SAMPLES` positions in `points`. It is interpolated as
    a polynomial in the points. If leaving two samples out moves one of the `watched` rows by over
    a millionth of its size, it is evaluated at every point instead.
    """
    spare = jnp.maximum(count - SAMPLES, 0)
    chosen = (jnp.round(spare * _CHEBYSHEV.copy()) + jnp.arange(SAMPLES)).astype(jnp.int32)
    values = function(chosen)
    points = points[jnp.minimum(jnp.arange(points.size), jnp.maximum(count, SAMPLES) - 1)]
    fixed, seen = lax.stop_gradient((points, values[watched]))
    gaps = matmul(seen, _basis(fixed, chosen) - _basis(fixed, chosen, (3, SAMPLES - 4)))
    tolerance = max(1e-6, 100 * float(jnp.finfo(seen.dtype).eps))
    sizes = jnp.maximum(jnp.abs(seen).max(axis=1, keepdims=True), 1e-3)
    smooth = jnp.all(jnp.abs(gaps) <= tolerance * sizes) & (count >= SAMPLES)

    def block(index: Array) -> Array:
        found = function(index * SAMPLES + jnp.arange(SAMPLES, dtype=jnp.int32))
        empty = jnp.zeros((len(found), points.size))
        return lax.dynamic_update_slice_in_dim(empty, found, index * SAMPLES, axis=1)

    # Points that repeat would leave a NaN in the derivative, even where it is not used.
    basis = _basis(jnp.where(smooth, points, jnp.arange(points.size)), chosen)
    direct = dynamic_sum(block, jnp.where(smooth, 0, (count + SAMPLES - 1) // SAMPLES))
    return matmul(values, basis * smooth) + direct


def _basis(points: Array, chosen: Array, without: tuple[int, ...] = ()) -> Array:
    """Lagrange's polynomials `[SAMPLES, points]` through the chosen points, in barycentric form."""
    nodes = points[chosen]
    steps = (nodes[:, None] - nodes) / (nodes[-1] - nodes[0]) * 4
    weights = 1 / jnp.prod(steps + jnp.eye(SAMPLES), axis=1)
    for k in without:
        weights *= steps[:, k]
    gaps = points - nodes[:, None]
    terms = weights[:, None] / jnp.where(gaps == 0, jnp.finfo(gaps.dtype).eps ** 1.5, gaps)
    return terms / terms.sum(axis=0)

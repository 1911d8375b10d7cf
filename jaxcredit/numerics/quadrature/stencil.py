"""Means over a variable whose variance may be 0.

The root of a variance has no slope at 0, though a mean over the variable has. Five fixed nodes,
with weights that are polynomials in the variance, keep such a mean smooth right down to 0.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.numerics.autodiff.kinks import kinked

_TINY = 1e-6


def is_tiny(variance: Array) -> Array:
    """Whether to use `nodes`. A small step below 0 is let through, for central differences."""
    return (variance < _TINY) & (variance >= -100 * _TINY)


def nodes(variance: Array, index: Array, third: Array | float = 0.0) -> tuple[Array, Array]:
    """Nodes 0 to 4 and their weights, with a normal's first four moments but for the `third`."""
    # A slope in the variance divides rounding errors by the step's square.
    step = 2e-3 if jnp.finfo(jnp.result_type(variance)).bits > 32 else 1e-2
    v, skew = variance / step**2, third / (6 * step**3)
    near, far = v * (4 - 3 * v) / 6, v * (3 * v - 1) / 24
    weights = [far - skew / 2, near + skew, 1 - 2 * (near + far), near - skew, far + skew / 2]
    return step * (index - 2), jnp.select([index == k for k in range(5)], weights)


def off_zero(variance: Array) -> Array:
    """`variance` plus a rounding error, so that its root has a slope where `nodes` will not do."""
    floor = jnp.finfo(variance.dtype).eps
    return variance + lax.stop_gradient(jnp.where(variance >= 0, floor, 0.0))


def for_paths(variance: Array) -> Array:
    """`off_zero`, with a slope of NaN where a simulation's would be all noise."""
    return off_zero(kinked(variance, is_tiny(variance)))

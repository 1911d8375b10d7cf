"""States of the one-factor normal model, optionally mixed over a common scale.

A name defaults if `loading * z + sqrt(own) * e <= scale * threshold`, for standard normal z and e.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.models.base import States
from jaxcredit.models.copulas.correlation import Elliptical
from jaxcredit.numerics import checks
from jaxcredit.numerics.autodiff.fusion import on_one_thread, stored
from jaxcredit.numerics.distributions import normal
from jaxcredit.numerics.quadrature import stencil
from jaxcredit.numerics.quadrature.normal_rules import normal_rules

HIGHEST = 5.5
"""The factor is followed this far on the side where defaults are rare."""


def reach(cumulative_hazard: Array, depth: float | None) -> Array:
    """How far to follow a normal factor into the tail that causes the rarest default."""
    rarest = jnp.min(jnp.where(cumulative_hazard > 1e-12, cumulative_hazard, 0.1))
    return lax.stop_gradient(
        jnp.sqrt(26 + 2 * (depth or 0) - 2 * jnp.log(jnp.minimum(rarest, 0.1)))
    )


def scores_reached(cumulative_hazard: Array) -> tuple[Array, Array]:
    """How far to follow a factor's normal score, down and up, if its tail causes rare defaults."""
    rarest = jnp.clip(cumulative_hazard.min(), jnp.finfo(cumulative_hazard.dtype).eps ** 2, 1e-4)
    depth = lax.stop_gradient(jnp.sqrt(34 - 2 * jnp.log(rarest)))
    return -jnp.ceil(4 * depth) / 4, jnp.asarray(7.2)


def floored(probability: Array, floor: Array | float) -> Array:
    """At least `floor`, with the slope left as it is."""
    return probability + lax.stop_gradient(jnp.maximum(floor - probability, 0))


def reaches_one(correlations: Array) -> bool:
    """Whether any is known to be 1."""
    value = correlations if checks.is_concrete(correlations) else lax.stop_gradient(correlations)
    return checks.is_concrete(value) and bool(np.max(np.asarray(value)) > 1 - 1e-10)


def smooth_deviation(own: Array) -> Array:
    """As `own_deviation`, but with a finite slope at 0, which spares other derivatives a NaN."""
    return jnp.sqrt(own + jnp.finfo(own.dtype).eps ** 0.8)


def own_deviation(own: Array) -> Array:
    """`sqrt(own)`, kept just above 0: a correlation of 1 is then a step that can be resolved."""
    return jnp.maximum(jnp.sqrt(own), jnp.finfo(own.dtype).eps ** (9 / 16))


def steps(model: Elliptical, names: int) -> tuple[Array, Array]:
    """Each name's loading and own deviation, for placing nodes."""
    common, own = lax.stop_gradient(model).factor_loadings(names)
    return common[:, 0], own_deviation(own)


def one_factor_states(
    model: Elliptical,
    thresholds: Array,
    scales: Array,
    weights: Array,
    lowest: Array,
    highest: Array,
    fineness: Array,
) -> States:
    """States for each of the `scales`, with z from that scale's `lowest` to `highest`."""
    names = thresholds.size
    fixed, width = steps(model, names)
    lowest, highest = _mirrored(fixed, lowest, highest)
    slope = jnp.where(jnp.abs(fixed) > 1e-6, fixed, 1e-6)
    # A name with no loading gets a step so wide that the lattice covers every z.
    centres = jnp.where(jnp.abs(fixed) > 1e-6, scales[:, None] * thresholds / slope, 0.0)
    rules = normal_rules(centres, width / jnp.abs(slope), lowest, highest, fineness)

    if model.correlation is None:
        common, own = model.factor_loadings(names)
        loading, tiny, variance = common[:, 0], jnp.asarray(False), jnp.zeros(())
    else:
        # The root has no derivative at 0, though the price has: see `stencil`.
        variance, own = model.correlation, jnp.full(names, 1 - model.correlation)
        tiny = stencil.is_tiny(variance)
        loading = jnp.full(names, jnp.sqrt(jnp.where(tiny, 1.0, variance)))
    deviation = own_deviation(own)
    level, tilt = lax.optimization_barrier((thresholds / deviation, loading / deviation))
    stencil_count = 5 * jnp.sum(lowest < highest)

    def nodes(index: Array) -> tuple[Array, Array, Array]:
        rule, z, weight = rules.nodes(index)
        near_z, near_weight = stencil.nodes(variance, index % 5)
        rule = jnp.where(tiny, jnp.minimum(index // 5, scales.size - 1), rule)
        z = jnp.where(tiny, near_z, z)
        weight = jnp.where(tiny, near_weight * (index < stencil_count), weight)
        return weight * weights[rule], z, scales[rule]

    def at(index: Array) -> tuple[Array, Array]:
        weight, z, scale = stored(lambda: nodes(index))
        return weight, on_one_thread(lambda: normal.cdf(level[:, None] * scale - tilt[:, None] * z))

    return States(jnp.where(tiny, stencil_count, rules.count), at, lambda index: nodes(index)[:2])


def _mirrored(loadings: Array, lowest: Array, highest: Array) -> tuple[Array, Array]:
    """With a negative loading, defaults come from both tails."""
    return lowest, jnp.where(jnp.any(loadings < 0) & (lowest < highest), -lowest, highest)

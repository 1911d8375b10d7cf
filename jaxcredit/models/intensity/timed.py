"""What the shock and intensity models share: they draw default times directly."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.market.hazard import HazardCurve, curve_with, pillar_starts
from jaxcredit.market.pool import Pool, live_curve
from jaxcredit.models.base import SCALE_STREAM, Model, States
from jaxcredit.numerics.autodiff.kinks import kinked
from jaxcredit.numerics.random.draws import Draws, threefry


class IntensityModel(Model):
    """A model whose latent variable is the default time."""

    def thresholds(self, curve: HazardCurve, t: Array) -> Array:
        return jnp.full(curve.size, t)

    def default_times(self, curve: HazardCurve, latent: Array) -> Array:
        return latent


def scored_curve(pool: Pool, horizon: Array, also: Array | bool = False) -> HazardCurve:
    """The live curve for a likelihood ratio, which cannot see defaults that never happen.

    So a zero hazard before `horizon` has a derivative of NaN, as has any that `also` marks.
    """
    curve = live_curve(pool)
    matters = (pool.alive[:, None] > 0) & (pillar_starts(curve) < horizon)
    return curve_with(curve, kinked(curve.hazards, ((curve.hazards == 0) | also) & matters))


def log_where(happened: Array, rate: Array) -> Array:
    """The logarithm of the `rate` of what `happened`, and 0 for what did not."""
    return jnp.log(jnp.where(happened, rate, 1.0))


def pick_state(states: States, odds: Array) -> Callable[[Draws], tuple[Array, Array]]:
    """A conditioner's draw: state k comes up in proportion to `odds[k]`, and is reweighted."""
    chances = lax.stop_gradient(odds / odds.sum())
    bounds = jnp.cumsum(chances)

    def pick(draws: Draws) -> tuple[Array, Array]:
        index = jnp.sum(draws.uniform(SCALE_STREAM, 1)[0][:, None] > bounds, axis=1)
        index = jnp.minimum(index, states.count - 1)
        weights, p = states.at(index)
        return weights / chances[index], p

    return pick


def step_uniforms(draws: Draws, stream: int) -> Callable[[Array, int], Array]:
    """From a step's number and `rows` to new uniforms `[rows, paths]`, for loops of any length."""
    keys = jnp.concatenate(draws.words(stream, 1))

    def uniforms(step: Array, rows: int) -> Array:
        row = jnp.arange(rows, dtype=jnp.uint32)[:, None]
        bits = threefry(keys, step.astype(jnp.uint32), row)[0]
        kept = min(jnp.finfo(jnp.zeros(()).dtype).nmant, 31)
        return ((bits >> (32 - kept)).astype(jnp.int32).astype(float) + 0.5) * 2.0**-kept

    return uniforms


def name_of(pool: Pool, position: int) -> str:
    return f"name {position}" if pool.names is None else pool.names[position]

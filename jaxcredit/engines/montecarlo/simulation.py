"""Simulated default times, for users' own payoffs."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.montecarlo.chunks import by_path
from jaxcredit.engines.montecarlo.engine import MOST_PATHS, as_key
from jaxcredit.engines.pricing import require_model, setting_rules
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.market.pool import Market, live_curve, unlabelled
from jaxcredit.models.base import Model
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.autodiff.derivatives import refuse_derivative
from jaxcredit.numerics.autodiff.platforms import by_platform
from jaxcredit.numerics.random.draws import Draws

_BIASED = (
    "default_times cannot be differentiated: path by path, that would miss defaults that cross a "
    "date or change order. Differentiate price instead."
)


def default_times(market: Market, model: Model, paths: int, key: Array | int) -> Array:
    """Default times in years, `[paths, names]`: the paths that `MonteCarlo(paths, key)` prices.

    A name that never defaults has `inf`, and one that already has defaulted has 0. The times
    cannot be differentiated, since a payoff's jumps would be missed.
    """
    require_model(model, market)
    paths = checks.whole_number(paths, "paths", 1, MOST_PATHS)
    market, model = refuse_derivative((unlabelled(market), model), _BIASED)
    return _default_times(paths, market, model, as_key(key))


@functools.partial(jax.jit, static_argnums=0)
def _default_times(paths: int, market: Market, model: Model, key: Array) -> Array:
    like = jax.ShapeDtypeStruct((paths, market.pool.size), market.pool.recovery.dtype)
    times = by_platform(_times, like, paths, live_curve(market.pool), model, key, static=1)
    sound = rules.nan_unless(setting_rules(market, model, None))
    return sound * jnp.where(market.pool.alive > 0, times, 0.0)


def _times(paths: int, curve: HazardCurve, model: Model, key: Array) -> Array:
    model = model.tabulated()
    sample = model.sampler(curve, jnp.asarray(jnp.inf))

    def chunk(first: Array, size: int) -> Array:
        latent = lax.optimization_barrier(sample(Draws.of(key, first, size)))
        return model.default_times(curve, latent).T

    return by_path(chunk, paths, curve.size)

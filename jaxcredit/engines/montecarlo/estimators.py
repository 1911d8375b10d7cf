"""Ways to turn a chunk of draws into samples of a trade's legs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.montecarlo.conditioned import Conditioned
from jaxcredit.engines.montecarlo.importance import weighted_sampler
from jaxcredit.engines.montecarlo.paths import Paths, Setting, Timed
from jaxcredit.engines.time_grid import observe
from jaxcredit.market.pool import Market, live_curve
from jaxcredit.models.base import Model, Moment
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.products.trade import Trade


class Samples(NamedTuple):
    """Unbiased `legs`, each `[paths, *strip]`.

    Where these are not plain paths, `plain` legs under likelihood ratios `weights[paths]` are.
    """

    legs: Any
    plain: Any = None
    weights: Array | None = None


Estimator = Callable[[Draws], Samples]


def plain(trade: Trade, market: Market, model: Model) -> Estimator:
    setting = Setting(trade.schedule, market, model)
    last = model.thresholds(setting.curve, trade.schedule.maturity)

    def sample(draws: Draws) -> Samples:
        paths = setting.paths(draws)
        # A latent variable that is not a number would pass for a name that survives.
        fault = jnp.where(jnp.any(jnp.isnan(paths.latent[:, 0]) | jnp.isnan(last)), jnp.nan, 0.0)
        return Samples(jax.tree.map(lambda leg: leg + fault, trade.legs(market, paths)))

    return sample


def importance(trade: Trade, market: Market, model: Any) -> Estimator:
    setting = Setting(trade.schedule, market, model)
    sampler, quiet = weighted_sampler(trade, market, model, setting), quiet_legs(trade, market)

    def sample(draws: Draws) -> Samples:
        latent, weights = sampler(draws)
        legs = trade.legs(market, Paths(setting, latent, None))
        return Samples(_weighted(legs, quiet, weights), legs, weights)

    return sample


def conditional(trade: Trade, market: Market, model: Model) -> Estimator:
    curve, ordinary = live_curve(market.pool), plain(*lax.stop_gradient((trade, market, model)))
    dates = observe(trade.schedule, curve, market.discount, model.date_fineness)
    given = model.conditioner(curve, trade.schedule.maturity)

    def conditioner(moment: Moment) -> Callable[[Draws], tuple[Array, Array]]:
        moment, share = model.off_zero(curve, market.pool.alive, moment)
        state = given(moment)

        def scaled(draws: Draws) -> tuple[Array, Array]:
            weight, p = state(draws)
            return weight, p * share[:, None]

        return scaled

    def sample(draws: Draws) -> Samples:
        legs = trade.legs(market, Conditioned(curve, dates, conditioner, draws))
        return Samples(legs, ordinary(draws).legs, jnp.ones(draws.paths.shape))

    return sample


def likelihood_ratio(trade: Trade, market: Market, model: Model) -> Estimator:
    """Plain paths, whose derivative comes from their likelihood and from the amounts paid."""
    scorer = model.scorer(market, lax.stop_gradient(trade.schedule.maturity))
    quiet, curve = quiet_legs(trade, market), market.pool.curve
    # The likelihood does not see a date move, nor a default that cannot happen.
    unseen = _undefined(trade.schedule.ends, True) + _undefined(curve.times[:-1], True)
    unseen += _undefined(curve.hazards, (curve.hazards == 0) & (market.pool.alive[:, None] > 0))

    def sample(draws: Draws) -> Samples:
        times, log_likelihood, gaps = scorer(draws)
        legs = trade.legs(market, Timed(trade.schedule, market.discount, times, gaps))
        ratio = 1 + log_likelihood - lax.stop_gradient(log_likelihood)
        return Samples(jax.tree.map(lambda leg: leg + unseen, _weighted(legs, quiet, ratio)))

    return sample


def can_condition(trade: Trade, model: Model) -> bool:
    ties = trade.asks_ranks and model.simultaneous
    return model.conditions and not trade.has_seller and not ties


def quiet_legs(trade: Trade, market: Market) -> Any:
    """The legs on one path with no default."""
    never = jnp.full((market.pool.size, 1), jnp.inf)
    return trade.legs(market, Timed(trade.schedule, market.discount, never, None))


def _weighted(legs: Any, quiet: Any, weights: Array) -> Any:
    """Only what defaults change is weighted, so paths without them need not be drawn."""

    def weigh(leg: Array, base: Array) -> Array:
        return base + weights.reshape(-1, *[1] * (leg.ndim - 1)) * (leg - base)

    return jax.tree.map(weigh, legs, quiet)


@jax.custom_jvp
def _undefined(x: Array, where: Array | bool) -> Array:
    """Zero, with a derivative of NaN in the marked entries of `x`."""
    return jnp.zeros((), x.dtype)


_undefined.defjvps(lambda move, _, x, where: jnp.sum(move * jnp.where(where, jnp.nan, 0.0)), None)

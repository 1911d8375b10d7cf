"""Ways to turn a chunk of draws into samples of a trade's legs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.montecarlo.conditional_paths import ConditionalPaths
from jaxcredit.engines.montecarlo.importance import weighted_sampler
from jaxcredit.engines.montecarlo.paths import LatentPaths, PathSetup, TimedPaths
from jaxcredit.engines.time_grid import make_time_grid
from jaxcredit.market.pool import Market, live_curve
from jaxcredit.models.base import Model, ObservationDate
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.products.trade import Trade


class LegSamples(NamedTuple):
    """Unbiased `legs`, each `[paths, *strip]`.

    Where these are not plain paths, `plain` legs under likelihood ratios `weights[paths]` are.
    """

    legs: Any
    plain: Any = None
    weights: Array | None = None


Estimator = Callable[[Draws], LegSamples]


def plain(trade: Trade, market: Market, model: Model) -> Estimator:
    setting = PathSetup(trade.schedule, market, model)
    last = model.thresholds(setting.curve, trade.schedule.maturity)

    def sample(draws: Draws) -> LegSamples:
        paths = setting.paths(draws)
        # A latent variable that is not a number would pass for a name that survives.
        fault = jnp.where(jnp.any(jnp.isnan(paths.latent[:, 0]) | jnp.isnan(last)), jnp.nan, 0.0)
        return LegSamples(jax.tree.map(lambda leg: leg + fault, trade.legs(market, paths)))

    return sample


def importance(trade: Trade, market: Market, model: Any) -> Estimator:
    setting = PathSetup(trade.schedule, market, model)
    sampler, no_default = (
        weighted_sampler(trade, market, model, setting),
        no_default_legs(trade, market),
    )

    def sample(draws: Draws) -> LegSamples:
        latent, weights = sampler(draws)
        legs = trade.legs(market, LatentPaths(setting, latent, None))
        return LegSamples(_weighted(legs, no_default, weights), legs, weights)

    return sample


def conditional(trade: Trade, market: Market, model: Model) -> Estimator:
    curve, ordinary = live_curve(market.pool), plain(*lax.stop_gradient((trade, market, model)))
    dates = make_time_grid(trade.schedule, curve, market.discount, model.date_fineness)
    at_date = model.conditioner(curve, trade.schedule.maturity)

    def conditioner(when: ObservationDate) -> Callable[[Draws], tuple[Array, Array]]:
        when, share = model.at_zero_hazard(curve, market.pool.alive, when)
        state = at_date(when)

        def scaled(draws: Draws) -> tuple[Array, Array]:
            weight, p = state(draws)
            return weight, p * share[:, None]

        return scaled

    def sample(draws: Draws) -> LegSamples:
        legs = trade.legs(market, ConditionalPaths(curve, dates, conditioner, draws))
        return LegSamples(legs, ordinary(draws).legs, jnp.ones(draws.paths.shape))

    return sample


def likelihood_ratio(trade: Trade, market: Market, model: Model) -> Estimator:
    """Plain paths, whose derivative comes from their likelihood and from the amounts paid."""
    scorer = model.scorer(market, lax.stop_gradient(trade.schedule.maturity))
    no_default, curve = no_default_legs(trade, market), market.pool.curve
    # The likelihood does not see a date move, nor a default that cannot happen.
    unseen = _undefined(trade.schedule.ends, True) + _undefined(curve.times[:-1], True)
    unseen += _undefined(curve.hazards, (curve.hazards == 0) & (market.pool.alive[:, None] > 0))

    def sample(draws: Draws) -> LegSamples:
        times, log_likelihood, gaps = scorer(draws)
        legs = trade.legs(market, TimedPaths(trade.schedule, market.discount, times, gaps))
        ratio = 1 + log_likelihood - lax.stop_gradient(log_likelihood)
        return LegSamples(
            jax.tree.map(lambda leg: leg + unseen, _weighted(legs, no_default, ratio))
        )

    return sample


def can_condition(trade: Trade, model: Model) -> bool:
    ties = trade.is_basket and model.simultaneous
    return model.has_conditioner and not trade.has_seller and not ties


def no_default_legs(trade: Trade, market: Market) -> Any:
    """The legs on one path with no default."""
    never = jnp.full((market.pool.size, 1), jnp.inf)
    return trade.legs(market, TimedPaths(trade.schedule, market.discount, never, None))


def _weighted(legs: Any, no_default: Any, weights: Array) -> Any:
    """The no-default legs are a control variate, so paths with no default need not be drawn."""

    def weigh(leg: Array, base: Array) -> Array:
        return base + weights.reshape(-1, *[1] * (leg.ndim - 1)) * (leg - base)

    return jax.tree.map(weigh, legs, no_default)


@jax.custom_jvp
def _undefined(x: Array, where: Array | bool) -> Array:
    """Zero, with a derivative of NaN in the marked entries of `x`."""
    return jnp.zeros((), x.dtype)


_undefined.defjvps(lambda move, _, x, where: jnp.sum(move * jnp.where(where, jnp.nan, 0.0)), None)

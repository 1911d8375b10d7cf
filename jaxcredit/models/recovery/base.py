"""Random recovery, as a model that wraps a model of the defaults."""

from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.errors import InputError
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.market.pool import Market, Pool
from jaxcredit.models.base import Model, Moment, Sampler, Scored, States
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.distributions import beta
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Defaults, Trade

RECOVERY_STREAM = 87

_LEAST_DEVIATION = 0.01


class RandomRecovery(Model):
    """Names default as under `model`, and each recovers `pool.recovery` on average.

    A name's recovery is independent of its own default time, so no CDS changes in value.
    """

    model: Model
    conditions: ClassVar[bool] = False
    random_recovery: ClassVar[bool] = True

    def _wrap(self, model: Model) -> None:
        name = type(self).__name__
        if not isinstance(model, Model):
            raise InputError(f"{name} takes a dependence model first, such as Gaussian(0.3)")
        if model.random_recovery:
            raise InputError(f"{name} cannot wrap a model whose recoveries are random already")
        if model.composite:
            raise InputError(
                f"{name} cannot wrap {type(model).__name__}, which is no single law of defaults; "
                "wrap a copula, such as Gaussian(0.3)"
            )
        self.model = model

    @property
    def simultaneous(self) -> bool:  # type: ignore[override]
        return self.model.simultaneous

    def sampler(self, curve: HazardCurve, horizon: Array) -> Sampler:
        return self.model.sampler(curve, horizon)

    def thresholds(self, curve: HazardCurve, t: Array) -> Array:
        return self.model.thresholds(curve, t)

    def default_times(self, curve: HazardCurve, latent: Array) -> Array:
        return self.model.default_times(curve, latent)

    def without_factor_form(self) -> str | None:
        return self.model.without_factor_form()

    def states(self, curve: HazardCurve, moment: Moment, fineness: Array) -> States:
        return self.model.states(curve, moment, fineness)

    def tied_payout(self, curve: HazardCurve, t: Array, hazards: Array, gaps: Array) -> Array:
        return self.model.tied_payout(curve, t, hazards, gaps)

    def only_simulates(self, trade: Trade) -> str | None:
        # A basket is linear in each recovery, so a closed form for the mean holds. Layers are not.
        linear = trade.asks_ranks or trade.has_seller
        return self.model.only_simulates(trade) or (None if linear else self.without_factor_form())

    def closed_form(self, schedule: Schedule, market: Market) -> Defaults | None:
        return self.model.closed_form(schedule, market)


def require_live_means(pool: Pool, holds: Callable[[np.ndarray], np.ndarray], rule: str) -> None:
    """Check the mean recoveries of the names that can still default."""
    if checks.is_concrete(pool.defaulted):
        settled = np.asarray(pool.defaulted) > 0
        checks.require(pool.recovery, lambda r: settled | holds(r), "recovery", rule, pool.names)


class BetaRecovery(RandomRecovery):
    """Recoveries are beta variables, independent of each other and of the defaults of `model`.

    Each has its name's `pool.recovery` as mean R, and the standard `deviation`, one number or one
    per name, from 0.01 to below `sqrt(R (1 - R))`.
    """

    deviation: Array
    bounds: ClassVar = {"deviation": (_LEAST_DEVIATION, 0.5)}

    def __init__(self, model: Model, deviation: Numbers) -> None:
        self._wrap(model)
        self.deviation = checks.floats(deviation, "deviation", [0, 1])
        least = np.float32(_LEAST_DEVIATION)
        rule = f"from {_LEAST_DEVIATION} to below 0.5 (25% is 0.25)"
        checks.require(self.deviation, lambda d: (d >= least) & (d < 0.5), "deviation", rule)

    def check(self, pool: Pool) -> None:
        self.model.check(pool)
        if self.deviation.ndim and self.deviation.size != pool.size:
            count = self.deviation.size
            raise InputError(f"deviation has {count} entries, but the pool has {pool.size} names")
        if checks.is_concrete(self.deviation):
            variance = np.asarray(self.deviation) ** 2
            rule = "such that the deviation is below sqrt(recovery * (1 - recovery))"
            require_live_means(pool, lambda r: variance < r * (1 - r), rule)

    def shapes(self, pool: Pool) -> tuple[Array, Array]:
        """Each name's two shape parameters."""
        mean = jnp.where(pool.alive > 0, pool.recovery, 0.5)
        total = mean * (1 - mean) / self.deviation**2 - 1
        total *= jnp.where((total > 0) & (self.deviation > 0.99 * _LEAST_DEVIATION), 1.0, jnp.nan)
        return mean * total, (1 - mean) * total

    def recovery_sampler(self, pool: Pool) -> Sampler:
        tables = jax.vmap(beta.quantile_table)(*self.shapes(pool))

        def sample(draws: Draws) -> Array:
            drawn = jax.vmap(beta.from_normal)(draws.normal(RECOVERY_STREAM, pool.size), tables)
            return (drawn - pool.recovery[:, None]) * pool.alive[:, None]

        return sample

    def scorer(self, market: Market, horizon: Array) -> Callable[[Draws], Scored]:
        score, gaps = self.model.scorer(market, horizon), self.recovery_sampler(market.pool)
        return lambda draws: score(draws)._replace(recovery_gaps=gaps(draws))

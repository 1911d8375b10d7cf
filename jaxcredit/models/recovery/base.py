"""Random recovery, as a model that wraps a model of the defaults."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np
from jax import Array

from jaxcredit.errors import InputError
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.market.pool import Market, Pool
from jaxcredit.models.base import Model, ObservationDate, Sampler, SectorStates, States
from jaxcredit.numerics import rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.rules import Rule
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Defaults, Trade

RECOVERY_STREAM = 87


class RandomRecovery(Model):
    """Names default as under `model`, and each recovers `pool.recovery` on average.

    A name's recovery is independent of its own default time, so no CDS changes in value.
    """

    model: Model
    has_conditioner: ClassVar[bool] = False
    random_recovery: ClassVar[bool] = True

    def _set_model(self, model: Model) -> None:
        name = type(self).__name__
        if not isinstance(model, Model):
            raise InputError(f"{name} takes a dependence model first, such as Gaussian(0.3)")
        if model.random_recovery:
            raise InputError(f"{name} cannot wrap a model whose recoveries are random already")
        self.model = model

    @property
    def simultaneous(self) -> bool:  # type: ignore[override]
        return self.model.simultaneous

    @property
    def composite(self) -> bool:  # type: ignore[override]
        return self.model.composite

    @property
    def date_fineness(self) -> float:  # type: ignore[override]
        return self.model.date_fineness

    @property
    def members(self) -> np.ndarray | None:
        return self.model.members

    @property
    def default_model(self) -> Model:
        return self.model

    def around(self, model: Model) -> Self:
        return eqx.tree_at(lambda wrapper: wrapper.model, self, model)

    def check(self, pool: Pool) -> None:
        self.model.check(pool)
        rules.enforce(self.pool_rules(pool))

    def for_names(self, rows: np.ndarray, size: int) -> Self:
        return super().for_names(rows, size).around(self.model.for_names(rows, size))

    def at_zero_hazard(
        self, curve: HazardCurve, alive: Array, when: ObservationDate
    ) -> tuple[ObservationDate, Array]:
        return self.model.at_zero_hazard(curve, alive, when)

    def is_linear(self, trade: Trade) -> bool:
        """A name that defaults now recovers its mean, which only tied states have a level for."""
        return self.model.is_linear(trade) and (trade.is_basket or self.tied_recovery)

    def mapped_from(self, index: Market, maturity: Numbers | None = None) -> Self:
        """With its base correlations mapped to bespoke pools: see `BaseCorrelation.mapped_from`."""
        if not hasattr(self.model, "mapped_from"):
            raise InputError(f"only base correlations are mapped, not {type(self.model).__name__}")
        return self.around(self.model.mapped_from(index, maturity))

    def combine(self, trade: Trade, market: Market, legs: Callable[[Trade, Model], Any]) -> Any:
        return self.model.combine(trade, market, lambda part, own: legs(part, self.around(own)))

    def review(self, trade: Trade, valuation: Any) -> None:
        self.model.review(trade, valuation)

    def least_correlation(self) -> Array:
        return self.model.least_correlation()

    def sector_states(
        self, curve: HazardCurve, when: ObservationDate, fineness: Array
    ) -> SectorStates:
        return self.model.sector_states(curve, when, fineness)

    def sampler(self, curve: HazardCurve, horizon: Array) -> Sampler:
        return self.model.sampler(curve, horizon)

    def thresholds(self, curve: HazardCurve, t: Array) -> Array:
        return self.model.thresholds(curve, t)

    def default_times(self, curve: HazardCurve, latent: Array) -> Array:
        return self.model.default_times(curve, latent)

    def without_factor_form(self) -> str | None:
        return self.model.without_factor_form()

    def states(self, curve: HazardCurve, when: ObservationDate, fineness: Array) -> States:
        return self.model.states(curve, when, fineness)

    def joint_default_payout(
        self, curve: HazardCurve, t: Array, hazards: Array, gaps: Array
    ) -> Array:
        return self.model.joint_default_payout(curve, t, hazards, gaps)

    def only_simulates(self, trade: Trade) -> str | None:
        # A basket is linear in each recovery, so a closed form for the mean holds. Layers are not.
        exact = trade.is_basket or trade.has_seller or self.composite
        return self.model.only_simulates(trade) or (None if exact else self.without_factor_form())

    def closed_form(self, schedule: Schedule, market: Market) -> Defaults | None:
        return self.model.closed_form(schedule, market)


def live_means(pool: Pool, terms: Array, holds: Callable[[Any, Any], Any], wanted: str) -> Rule:
    """A rule on the mean recoveries of the names that can still default, given a law's `terms`."""
    gone, terms = rules.on_host(pool.defaulted) > 0, rules.on_host(terms)
    return Rule(pool.recovery, lambda r: gone | holds(r, terms), "recovery", wanted, pool.names)

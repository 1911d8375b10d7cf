"""Every base tranche at one correlation, with its expected loss along the way.

An engine finds the loss distribution at several dates in any case, so reading them off is free.
"""

from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.engines.factor.base import FactorEngine, excess_by_row
from jaxcredit.engines.factor.conditional import ConditionalModel
from jaxcredit.engines.pricing import setting_rules
from jaxcredit.engines.time_grid import TimeGrid
from jaxcredit.market.pool import Market, live_curve
from jaxcredit.models.base import Model
from jaxcredit.models.copulas.gaussian import Gaussian
from jaxcredit.numerics.autodiff.platforms import by_platform
from jaxcredit.numerics.precision import constant
from jaxcredit.numerics.rules import nan_unless
from jaxcredit.products.legs import Flows
from jaxcredit.products.trade import Amounts

_READ = np.arange(1, 5) / 5  # of the way through the engine's dates
FIGURES = 3 + _READ.size
"""Protection, annuity, and the expected loss by each of a pricer's `times`."""


class BasePricer(NamedTuple):
    """The flows of `dates` have a further row for each of `times` but the last, the maturity."""

    tranches: Any
    market: Market
    engine: FactorEngine
    dates: TimeGrid
    times: Array
    conditional: ConditionalModel

    @classmethod
    def of(cls, tranches: Any, market: Market, engine: FactorEngine, model: Model) -> Self:
        """`model` has the law of recovery. Each trial puts its own correlation in it."""
        dates = engine.dates(tranches.schedule, market, model)
        read = jnp.floor(constant(_READ) * (dates.count - 1)).astype(int)
        picks = read[:, None] == jnp.arange(dates.times.size)
        early = live_curve(market.pool).default_probability(dates.times[read])
        weights, own = (
            jnp.concatenate([flows[:2], rows, flows[2:]])
            for flows, rows in ((dates.weights, picks), (dates.own, early))
        )
        times = jnp.append(dates.times[read], tranches.schedule.maturity)
        dates = dates._replace(weights=weights, own=own)
        return cls(tranches, market, engine, dates, times, engine.conditional(market.pool, model))

    def amounts(self, correlation: Array, strikes: Array) -> Array:
        """`[strikes, FIGURES]` of the base tranches, per unit of the pool's notional."""
        bases = eqx.tree_at(
            lambda t: (t.attachment, t.detachment, t.coupon, t.notional, t.upfront, t.sign),
            self.tranches,
            (jnp.zeros(()), strikes, *jnp.array([0.0, 1, 0, 1])),
        )
        model = self.conditional.model.around(Gaussian(correlation))
        legs = bases.legs(self.market, _Layers(self, self.conditional._replace(model=model)))
        value = bases.figures(self.market, legs)
        rows = jnp.concatenate([value.protection[:1], value.annuity[:1], value.expected_loss])
        return (rows * strikes).T * nan_unless(setting_rules(self.market, model, self.engine))


class _Layers(NamedTuple):
    """What a tranche asks of the defaults, with a `total` for each of the pricer's times."""

    pricer: BasePricer
    conditional: ConditionalModel

    def layers(self, amounts: Amounts, lower: Array, upper: Array) -> list[Flows]:
        engine, dates = self.pricer.engine, self.pricer.dates
        strikes = jnp.concatenate([lower, upper], axis=1)
        like = jax.ShapeDtypeStruct((len(lower), len(dates.weights), strikes.shape[1]), lower.dtype)
        excess = by_platform(excess_by_row, like, engine, self.conditional, dates, amounts, strikes)
        below, above = jnp.split(excess, 2, axis=-1)
        return [Flows(flows[0], flows[1], flows[2:]) for flows in below - above]

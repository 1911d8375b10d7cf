"""Every base tranche at one correlation, with its expected loss along the way.

An engine finds the loss distribution at several dates in any case, so reading them off is free.
"""

from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from calibration.implied.base.window import Window
from jaxcredit.engines.base import Estimate
from jaxcredit.engines.factor.semi_analytic import FactorEngine, SemiAnalytic
from jaxcredit.engines.pricing import valuation_of
from jaxcredit.engines.time_grid import Observation
from jaxcredit.market.pool import Market, live_curve
from jaxcredit.models.copulas.gaussian import Gaussian
from jaxcredit.numerics.constants import constant
from jaxcredit.products.legs import Flows
from jaxcredit.products.trade import Amounts

_READ = np.arange(1, 5) / 5  # of the way through the engine's dates
FIGURES = 3 + _READ.size
"""Protection, annuity, and the expected loss by each of a pricer's `times`."""


class Pricer(NamedTuple):
    """The flows of `dates` have a further row for each of `times` but the last, the maturity."""

    bases: Any
    market: Market
    engine: FactorEngine
    dates: Observation
    times: Array

    @classmethod
    def of(cls, tranches: Any, market: Market, engine: FactorEngine) -> Self:
        bases = eqx.tree_at(lambda t: t.attachment, tranches, jnp.zeros_like(tranches.detachment))
        dates = engine.dates(tranches.schedule, market)
        read = jnp.floor(constant(_READ) * (dates.count - 1)).astype(int)
        picks = read[:, None] == jnp.arange(dates.times.size)
        early = live_curve(market.pool).default_probability(dates.times[read])
        weights, own = (
            jnp.concatenate([flows[:2], rows, flows[2:]])
            for flows, rows in ((dates.weights, picks), (dates.own, early))
        )
        times = jnp.append(dates.times[read], tranches.schedule.maturity)
        return cls(bases, market, engine, dates._replace(weights=weights, own=own), times)

    def amounts(self, correlation: Array, differentiable: bool = False) -> Array:
        """`[tranches, FIGURES]`, per unit of the pool's notional."""
        model = Gaussian(correlation)
        legs = self.bases.legs(self.market, _Layers(self, model, differentiable))
        value = valuation_of(self.bases, self.market, model, Estimate(legs))
        rows = jnp.concatenate([value.protection[:1], value.annuity[:1], value.expected_loss])
        return (rows * self.bases.detachment).T


class _Layers(NamedTuple):
    """What a tranche asks of the defaults, with a `total` for each of the pricer's times."""

    pricer: Pricer
    model: Gaussian
    differentiable: bool

    def layers(self, amounts: Amounts, lower: Array, upper: Array) -> list[Flows]:
        _, market, engine, dates, _ = self.pricer
        world = engine.world(market.pool, self.model)

        def row(given: tuple[Amounts, Array]) -> Array:
            states = world
            if isinstance(engine, SemiAnalytic) and not self.differentiable:
                states = Window(world.model, world.curve, world.fineness, given[0].mean, given[1])
            return engine.excess(states, dates, market.pool, *given)

        excess = lax.map(row, (amounts, jnp.concatenate([lower, upper], axis=1)))
        below, above = jnp.split(excess, 2, axis=-1)
        return [Flows(flows[0], flows[1], flows[2:]) for flows in below - above]

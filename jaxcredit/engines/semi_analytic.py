"""Pricing by conditional independence."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.base import Engine, Estimate
from jaxcredit.engines.conditional import Conditional
from jaxcredit.engines.excess import excess_flows
from jaxcredit.engines.observation import Observation, observe
from jaxcredit.engines.ranks import rank_flows
from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market, live_curve
from jaxcredit.models.base import Model
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers
from jaxcredit.products.legs import Flows
from jaxcredit.products.trade import Amounts, Trade


class SemiAnalytic(Engine):
    """Integrates over the model's factor the exact law of defaults that are independent given it.

    Dates and factor nodes are chosen from the inputs. `fineness` multiplies the density of both,
    to check convergence. `cells` is the size of the loss grid, which is used only if more than
    four names differ from the rest in loss given default.
    """

    fineness: Array
    cells: int = eqx.field(static=True)

    def __init__(self, *, fineness: Numbers = 1.0, cells: int = 2048) -> None:
        self.fineness = checks.floats(fineness, "fineness", [0])
        checks.require(self.fineness, lambda f: (f >= 1) & (f <= 16), "fineness", "from 1 to 16")
        self.cells = checks.whole_number(cells, "cells", 256, 1 << 20)

    def check(self, trade: Trade, model: Model) -> None:
        if reason := model.only_simulates(trade):
            raise InputError(
                f"the semi-analytic engine cannot price this: {reason}. Use Monte Carlo."
            )

    def estimate(self, trade: Trade, market: Market, model: Model) -> Estimate:
        if exact := model.closed_form(trade.schedule, market):
            return Estimate(trade.legs(market, exact))
        curve, fineness = live_curve(market.pool), lax.stop_gradient(self.fineness)
        dates = observe(trade.schedule, curve, market.discount, fineness)
        world = Conditional(model, curve, fineness)
        return Estimate(trade.legs(market, _Expected(world, dates, market.pool.alive, self.cells)))


def require_factor_form(model: Model) -> None:
    if reason := model.without_factor_form():
        raise InputError(
            f"the semi-analytic engine cannot price this model: {reason}. Use Monte Carlo."
        )


class _Expected:
    """Answers a trade's questions about defaults in expectation."""

    def __init__(self, world: Conditional, dates: Observation, alive: Array, cells: int) -> None:
        self.world, self.dates, self.alive, self.cells = world, dates, alive, cells

    def layers(self, amounts: Amounts, lower: Array, upper: Array) -> list[Flows]:
        def row(given: tuple[Array, Array]) -> Array:
            return excess_flows(self.world, self.dates, self.alive, self.cells, *given)

        strikes = jnp.stack([lower, upper], axis=1)
        excess = lax.map(row, (amounts.mean, strikes.reshape(len(lower), -1)))
        excess = excess.reshape(len(lower), 3, *strikes.shape[1:])
        return [Flows(*(flows[:, 0] - flows[:, 1])) for flows in excess]

    def ranked(self, amounts: Amounts, ranks: Array) -> tuple[Flows, Flows]:
        column = jnp.clip(ranks.astype(int) - 1, 0, amounts.mean.size - 1)
        ended, paid = (
            Flows(*(flows[:, column] * (ranks >= 1)))
            for flows in rank_flows(self.world, self.dates, amounts.mean)
        )
        return ended, paid

    def stopped(
        self, amounts: Amounts, ranks: Array, members: Array, seller: Array
    ) -> tuple[Flows, Flows]:
        raise NotImplementedError

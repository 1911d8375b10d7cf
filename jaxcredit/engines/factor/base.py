"""What the factor engines share: their dates, and how they answer a trade's questions."""

import abc
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.engines.base import Engine, Estimate
from jaxcredit.engines.factor.conditional import ConditionalModel
from jaxcredit.engines.factor.grid import MANY_NAMES
from jaxcredit.engines.factor.ranks import rank_flows
from jaxcredit.engines.time_grid import TimeGrid, make_time_grid, with_total
from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market, Pool, live_curve
from jaxcredit.models.base import Model
from jaxcredit.numerics import checks
from jaxcredit.numerics.autodiff.loops import only_if
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.precision import tie_width
from jaxcredit.numerics.rules import Rule
from jaxcredit.products.legs import Flows
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Amounts, Trade


class FactorEngine(Engine):
    """Integrates over a model's factor. A subclass says how a sum over names is distributed."""

    fineness: Array
    cells: int = eqx.field(static=True)
    title: ClassVar[str]
    date_fineness: ClassVar[float] = 1.0
    finest: ClassVar[int] = 16
    continuous: ClassVar[bool] = False
    """Whether its `cell_law` cuts up a continuous law, in rising order."""

    def _set_resolution(self, fineness: Numbers, cells: int) -> None:
        self.fineness = checks.floats(fineness, "fineness", [0])
        self.cells = checks.whole_number(cells, "cells", 256, 1 << 20)

    def rules(self) -> Iterator[Rule]:
        most = self.finest
        yield Rule(self.fineness, lambda f: (f >= 1) & (f <= most), "fineness", f"from 1 to {most}")

    def check(self, trade: Trade, model: Model) -> None:
        self._refuse(model.only_simulates(trade))

    def check_layers(self, model: Model) -> None:
        """Raise unless this engine can find the law of the pool's loss under `model`."""
        self._refuse(model.without_factor_form())

    def _refuse(self, reason: str | None) -> None:
        if reason:
            raise InputError(
                f"the {self.title} engine cannot price this: {reason}. Use Monte Carlo."
            )

    def review(self, valuation: Any) -> str | None:
        if not np.isnan(np.asarray(valuation.pv)).any():
            return None
        return (
            f"the {self.title} engine could not reach its accuracy on these inputs, so the price "
            "is NaN; raise `fineness`, or use Monte Carlo"
        )

    def estimate(self, trade: Trade, market: Market, model: Model) -> Estimate:
        if exact := model.closed_form(trade.schedule, market):
            return Estimate(trade.legs(market, exact))
        return Estimate(self.legs_after_jumps(trade, market, model, None))

    def is_linear(self, trade: Trade, model: Model) -> bool:
        return model.is_linear(trade)

    def legs_after_jumps(
        self, trade: Trade, market: Market, model: Model, jumps: Array | None
    ) -> Any:
        whole = self.conditional(market.pool, model)._replace(jumps=jumps)
        dates = self.dates(trade.schedule, market, model)
        if jumps is not None:  # a default at time 0 is seen at every date
            dates = dates._replace(own=dates.own + jumps * (dates.constant - dates.own))

        def legs(part: Trade, component: Model) -> Any:
            conditional = whole._replace(model=component)
            return part.legs(
                market, _ExpectedDefaults(self, conditional, dates, trade.schedule, market)
            )

        return model.combine(trade, market, legs)

    def conditional(self, pool: Pool, model: Model) -> ConditionalModel:
        levels = model.recovery_levels(pool, 16 if pool.size > 16 else 32)
        return ConditionalModel(model.tabulated(), pool, levels, lax.stop_gradient(self.fineness))

    def dates(self, schedule: Schedule, market: Market, model: Model) -> TimeGrid:
        pool, share = market.pool, jnp.ones(())
        if pool.size > MANY_NAMES:  # the factor smooths what more names would sharpen
            enough = jnp.maximum(MANY_NAMES, 30 / jnp.maximum(model.least_correlation(), 1e-9))
            share = jnp.minimum(enough / jnp.maximum(pool.alive.sum(), 1), 1)
        fineness = self.date_fineness * model.date_fineness * lax.stop_gradient(self.fineness)
        return make_time_grid(schedule, live_curve(pool), market.discount, fineness, share)

    def excess(
        self, conditional: ConditionalModel, dates: TimeGrid, amounts: Amounts, strikes: Array
    ) -> Array:
        """The flows `[3, strikes]` of what the defaulted names' amounts exceed each strike by."""
        most = lax.stop_gradient(conditional.outcomes(amounts).largest.sum())
        beyond = strikes >= most * (1 - tie_width(strikes))
        inner = (strikes > 0) & ~beyond
        found = only_if(
            inner.any(), lambda x: self.inner_excess(conditional, dates, x, strikes, inner), amounts
        )
        flows = jnp.where(inner, found, jnp.where(beyond, 0.0, dates.mean(amounts.mean)))
        if conditional.jumps is None:
            return flows
        at_once = jnp.clip(amounts.mean[:, None] - strikes, 0, amounts.mean[:, None])
        return flows - dates.constant * jnp.sum(conditional.jumps[:, None] * at_once, axis=0)

    @abc.abstractmethod
    def inner_excess(
        self,
        conditional: ConditionalModel,
        dates: TimeGrid,
        amounts: Amounts,
        strikes: Array,
        wanted: Array,
    ) -> Array:
        """`excess` at the `wanted` strikes, which lie strictly within the sum's range."""

    @abc.abstractmethod
    def cell_law(self, conditional: ConditionalModel, amounts: Amounts, t: Array) -> Array:
        """The sum's law at the time `t`, as each cell's probability and first moment."""

    def contributions(
        self, conditional: ConditionalModel, amounts: Amounts, t: Array, payoffs: Array
    ) -> Array:
        """`[rows, names]`: the mean of each name's amount times `payoffs[rows, cells]`, each of
        which is 0 up to one cell, and steady or 0 beyond it.

        A cell's first moment is linear in the names' amounts, since no derivative moves an outcome
        to another cell.
        """

        def moments(scales: Array) -> Array:
            return self.cell_law(conditional, Amounts(*(scales * x for x in amounts)), t)[1]

        pull_back = jax.vjp(moments, jnp.ones_like(amounts.mean))[1]
        return lax.map(pull_back, payoffs)[0]


def excess_by_row(
    engine: FactorEngine,
    conditional: ConditionalModel,
    dates: TimeGrid,
    amounts: Amounts,
    strikes: Array,
) -> Array:
    """`[rows, flows, strikes]`, for `amounts[rows, names]` and `strikes[rows, strikes]`."""
    return lax.map(lambda row: engine.excess(conditional, dates, *row), (amounts, strikes))


def excess_flows(found: Array, dates: TimeGrid, amounts: Amounts) -> Array:
    """From the flows of expected excesses and then of the mean, by quadrature, to the first."""
    return with_total(found[:, :-1], found[:, -1:], dates.mean(amounts.mean))


class _ExpectedDefaults(NamedTuple):
    """Answers a trade's questions about defaults in expectation."""

    engine: FactorEngine
    conditional: ConditionalModel
    dates: TimeGrid
    schedule: Schedule
    market: Market

    def layers(self, amounts: Amounts, lower: Array, upper: Array) -> list[Flows]:
        strikes = jnp.stack([lower, upper], axis=1)
        rows = (self.conditional, self.dates, amounts, strikes.reshape(len(lower), -1))
        excess = excess_by_row(self.engine, *rows)
        excess = excess.reshape(len(lower), 3, *strikes.shape[1:])
        return [Flows(*(flows[:, 0] - flows[:, 1])) for flows in excess]

    def ranked(self, amounts: Amounts, ranks: Array) -> tuple[Flows, Flows]:
        found = rank_flows(self.conditional, self.schedule, self.market.discount, amounts)
        column = jnp.clip(ranks.astype(int) - 1, 0, amounts.mean.size - 1)
        ended, paid = (Flows(*(flows[:, column] * (ranks >= 1))) for flows in found)
        return ended, paid

    def stopped(
        self, amounts: Amounts, ranks: Array, members: Array, seller: Array
    ) -> tuple[Flows, Flows]:
        raise NotImplementedError

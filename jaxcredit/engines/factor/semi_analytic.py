"""Pricing by conditional independence."""

import abc
import functools
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.base import Engine, Estimate
from jaxcredit.engines.factor import cells, inversion
from jaxcredit.engines.factor.conditional import Conditional
from jaxcredit.engines.factor.excess import excess_flows
from jaxcredit.engines.factor.lattice import ALWAYS_EXACT, Lattice
from jaxcredit.engines.factor.outcomes import is_tied, tied_rank_flows
from jaxcredit.engines.factor.ranks import rank_flows
from jaxcredit.engines.factor.sectors import sectors_of
from jaxcredit.engines.time_grid import Observation, observe
from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market, Pool, live_curve
from jaxcredit.models.base import Model
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers
from jaxcredit.products.legs import Flows
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Amounts, Trade


class FactorEngine(Engine):
    """Integrates over a model's factor. A subclass says how a sum over names is distributed."""

    fineness: Array
    cells: int = eqx.field(static=True)
    title: ClassVar[str]

    def _resolve(self, fineness: Numbers, cells: int, finest: int = 16) -> None:
        self.fineness = checks.floats(fineness, "fineness", [0])
        rule = f"from 1 to {finest}"
        checks.require(self.fineness, lambda f: (f >= 1) & (f <= finest), "fineness", rule)
        self.cells = checks.whole_number(cells, "cells", 256, 1 << 20)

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

    def estimate(self, trade: Trade, market: Market, model: Model) -> Estimate:
        if exact := model.closed_form(trade.schedule, market):
            return Estimate(trade.legs(market, exact))
        world = self.world(market.pool, model)
        dates = self.dates(trade.schedule, market)
        return Estimate(trade.legs(market, _Expected(self, world, dates, market.pool)))

    def world(self, pool: Pool, model: Model) -> Conditional:
        return Conditional(model.tabulated(), live_curve(pool), lax.stop_gradient(self.fineness))

    def dates(self, schedule: Schedule, market: Market) -> Observation:
        fineness = lax.stop_gradient(self.fineness)
        return observe(schedule, live_curve(market.pool), market.discount, fineness)

    @abc.abstractmethod
    def excess(
        self, world: Conditional, dates: Observation, pool: Pool, amounts: Amounts, strikes: Array
    ) -> Array:
        """The flows `[3, strikes]` of what the defaulted names' amounts exceed each strike by."""

    @abc.abstractmethod
    def cell_law(self, world: Conditional, pool: Pool, amounts: Amounts, t: Array) -> Array:
        """Their sum's law at the time `t`, as each cell's probability and first moment."""


class SemiAnalytic(FactorEngine):
    """Integrates over the model's factor the exact law of defaults that are independent given it.

    Dates and factor nodes are chosen from the inputs. `fineness` multiplies the density of both,
    to check convergence. `cells` is the size of the loss grid, which is used only if more than
    four names differ from the rest in loss given default, or if recoveries are random or names are
    in sectors: layers of those are valued as by `Fourier`.
    """

    title: ClassVar[str] = "semi-analytic"

    def __init__(self, *, fineness: Numbers = 1.0, cells: int = 4096) -> None:
        self._resolve(fineness, cells)

    def excess(
        self, world: Conditional, dates: Observation, pool: Pool, amounts: Amounts, strikes: Array
    ) -> Array:
        if world.model.random_recovery or sectors_of(world.model):
            return inversion.excess_flows(world, dates, pool, self.cells, amounts, strikes)
        return excess_flows(world, dates, pool.alive, self.cells, amounts.mean, strikes)

    def cell_law(self, world: Conditional, pool: Pool, amounts: Amounts, t: Array) -> Array:
        if world.model.random_recovery or sectors_of(world.model):
            return inversion.cell_law(world, pool, self.cells, amounts, t)
        return _fixed_law(world, pool, self.cells, amounts.mean, t)


class _Expected:
    """Answers a trade's questions about defaults in expectation."""

    def __init__(
        self, engine: FactorEngine, world: Conditional, dates: Observation, pool: Pool
    ) -> None:
        self.engine, self.world, self.dates, self.pool = engine, world, dates, pool

    def layers(self, amounts: Amounts, lower: Array, upper: Array) -> list[Flows]:
        def row(given: tuple[Amounts, Array]) -> Array:
            return self.engine.excess(self.world, self.dates, self.pool, *given)

        strikes = jnp.stack([lower, upper], axis=1)
        excess = lax.map(row, (amounts, strikes.reshape(len(lower), -1)))
        excess = excess.reshape(len(lower), 3, *strikes.shape[1:])
        return [Flows(*(flows[:, 0] - flows[:, 1])) for flows in excess]

    def ranked(self, amounts: Amounts, ranks: Array) -> tuple[Flows, Flows]:
        # A recovery that is independent of all defaults is worth its mean to a basket.
        ends, pays = rank_flows(self.world, self.dates, amounts.mean)
        if is_tied(self.world):
            slopes = amounts.per_recovery * self.pool.alive
            pays += tied_rank_flows(self.world, self.pool, self.dates, slopes)
        column = jnp.clip(ranks.astype(int) - 1, 0, amounts.mean.size - 1)
        ended, paid = (Flows(*(flows[:, column] * (ranks >= 1))) for flows in (ends, pays))
        return ended, paid

    def stopped(
        self, amounts: Amounts, ranks: Array, members: Array, seller: Array
    ) -> tuple[Flows, Flows]:
        raise NotImplementedError


def _fixed_law(world: Conditional, pool: Pool, count: int, amounts: Array, t: Array) -> Array:
    """The law of fixed amounts: on the lattice if they fit one, and otherwise in `count` cells."""
    lattice, grid = Lattice.of(amounts, pool.alive), cells.Cells.of(amounts, count)

    def on_lattice() -> Array:
        gaps = amounts - lax.stop_gradient(amounts)
        law = world.expect(functools.partial(lattice.kernel, gaps=gaps), t)
        places = lattice.offsets(amounts)[:, None] + jnp.arange(law.shape[-1]) * lattice.unit
        return jnp.stack([law[0], law[0] * places + law[1:].sum(axis=0)]).reshape(2, -1)

    def in_cells() -> Array:
        return world.expect(grid.kernel, t, run=cells.RUN)

    if pool.size <= ALWAYS_EXACT:
        return on_lattice()
    size = max(grid.size, 2 ** len(lattice.listed) * (pool.size + 1))

    def padded(law: Array) -> Array:
        return jnp.pad(law, [(0, 0), (0, size - law.shape[1])])

    return lax.cond(lattice.fits, lambda: padded(on_lattice()), lambda: padded(in_cells()))

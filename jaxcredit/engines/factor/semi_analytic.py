"""Pricing by conditional independence."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.engines.factor.base import FactorEngine, excess_flows
from jaxcredit.engines.factor.cells import whole_law
from jaxcredit.engines.factor.conditional import ConditionalModel, over_dates
from jaxcredit.engines.factor.fourier import Fourier
from jaxcredit.engines.factor.grid import MANY_NAMES, Resolution
from jaxcredit.engines.factor.kernel import Strikes, counted_excess
from jaxcredit.engines.factor.loan_book import FEWEST_NAMES, Lattice
from jaxcredit.engines.factor.many_names import LargeNames, series_excess
from jaxcredit.engines.time_grid import TimeGrid
from jaxcredit.numerics.autodiff import gathers
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.distinct import distinct
from jaxcredit.products.trade import Amounts

_USUAL_CELLS = 4096


class SemiAnalytic(FactorEngine):
    """Integrates over the model's factor the law of defaults that are independent given it.

    Dates, factor nodes and the loss grid are chosen from the inputs. Sectors, and the whole loss
    distribution of a beta recovery, are left to `Fourier`.

    Args:
        fineness: from 1 to 16. It multiplies the density of dates and factor nodes, to check
            convergence.
        cells: losses with a common unit are exact if the pool's fit in so many cells. For others it
            scales the grid, so that 8192 at least halves the width of a cell.

    References:
        Hull and White (2004); Laurent and Gregory (2004).

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 50), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> mezzanine = jc.Tranche(jc.Schedule.regular(5.0), 0.05, 0.15, coupon=0.01)
        >>> finer = jc.SemiAnalytic(fineness=2)
        >>> print(f"{jc.price(mezzanine, market, jc.Gaussian(0.3), finer).par_spread:.4f}")
        0.0450
    """

    title: ClassVar[str] = "semi-analytic"

    def __init__(self, *, fineness: Float[Numbers, ""] = 1.0, cells: int = 4096) -> None:
        self._set_resolution(fineness, cells)

    def inner_excess(
        self,
        conditional: ConditionalModel,
        dates: TimeGrid,
        amounts: Amounts,
        strikes: Array,
        wanted: Array,
    ) -> Array:
        if conditional.model.members is not None:
            return self._fourier.inner_excess(conditional, dates, amounts, strikes, wanted)
        outcomes = conditional.outcomes(amounts)
        chances = dates.own[-1][:, None] * conditional.levels.chances
        chances = jnp.pad(chances, [(0, 0), (0, outcomes.amounts.shape[1] - chances.shape[1])])
        needs = Resolution.of(outcomes, chances, self.cells / _USUAL_CELLS)
        split = LargeNames.of(amounts.mean) if amounts.mean.size > MANY_NAMES else None
        total, flips = outcomes.amounts.sum(), split is None and outcomes.amounts.shape[1] == 1
        # A strike's method depends on the pool alone, so no price depends on the rest of its strip.
        high = split.least_strike if split else 0.7 * total if flips else jnp.inf
        tops = lax.stop_gradient(jnp.stack([jnp.minimum(needs.lumpy, high), high, total]))
        tier = jnp.where(wanted, jnp.sum(strikes > tops[:2, None], axis=0), -1)
        present = jnp.any(tier == jnp.arange(3)[:, None], axis=1)

        def flows(k: Array, split: LargeNames | None = None) -> Array:
            states = conditional.states()
            points = jnp.where(flip := (k == 2) & flips, total - strikes, strikes)
            own = distinct(points, tier == k)
            chosen = Strikes(points[own.firsts], own.count, tops[k], flip)
            if split:
                series = series_excess(outcomes, chosen, split, self.cells)
                found = over_dates(lambda t: series(states(t)), dates)
            else:
                parts = jnp.stack([needs.fine, needs.coarse, jnp.maximum(needs.coarse, 4)])[k]
                found = counted_excess(outcomes, chosen, parts, self.cells)(states, dates)
            found = gathers.columns(excess_flows(found, dates, amounts), own.places)
            return jnp.where(tier == k, found, 0.0)

        counted = jnp.flatnonzero(present, size=3)
        found = dynamic_sum(lambda i: flows(counted[i]), present[: 2 if split else 3].sum())
        return found + (dynamic_sum(lambda i: flows(i + 2, split), present[2]) if split else 0)

    def cell_law(self, conditional: ConditionalModel, amounts: Amounts, t: Array) -> Array:
        outcomes = conditional.outcomes(amounts)
        if conditional.model.members is not None or outcomes.variances is not None:
            return self._fourier.cell_law(conditional, amounts, t)
        if _is_loan_book(conditional):
            return Lattice.of(outcomes, self.cells).law(conditional.states()(t))
        return whole_law(outcomes, conditional.states()(t), self.cells)

    def contributions(
        self, conditional: ConditionalModel, amounts: Amounts, t: Array, payoffs: Array
    ) -> Array:
        if not _is_loan_book(conditional):
            return super().contributions(conditional, amounts, t, payoffs)
        lattice = Lattice.of(conditional.outcomes(amounts), self.cells)
        return lattice.contributions(conditional.states()(t), payoffs)

    @property
    def _fourier(self) -> Fourier:
        return Fourier(fineness=self.fineness, cells=self.cells)


def _is_loan_book(conditional: ConditionalModel) -> bool:
    """The transform of so many names needs the digits of 64-bit floats."""
    model, pool = conditional.model, conditional.pool
    plain = model.members is None and not model.random_recovery
    return plain and pool.size >= FEWEST_NAMES and pool.recovery.dtype == jnp.float64

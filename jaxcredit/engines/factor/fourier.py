"""Pricing by characteristic function."""

from typing import ClassVar

from jax import Array

from jaxcredit.engines.factor import inversion
from jaxcredit.engines.factor.conditional import Conditional
from jaxcredit.engines.factor.semi_analytic import FactorEngine
from jaxcredit.engines.time_grid import Observation
from jaxcredit.market.pool import Pool
from jaxcredit.numerics.checks import Numbers
from jaxcredit.products.trade import Amounts


class Fourier(FactorEngine):
    """Finds the law of the pool's loss by FFT (Laurent and Gregory, 2004), from

        E exp(i u L) = E prod_j (1 - p_j(z) + p_j(z) phi_j(u)),

    where phi_j is the characteristic function of name j's loss given default. The expected loss
    is exact, and so is the law if the losses share a unit that fits the grid. The grid has at
    least `cells` cells, and 16 a name. `fineness` and baskets are as for `SemiAnalytic`.
    """

    title: ClassVar[str] = "Fourier"

    def __init__(self, *, fineness: Numbers = 1.0, cells: int = 4096) -> None:
        self._resolve(fineness, cells)

    def excess(
        self, world: Conditional, dates: Observation, pool: Pool, amounts: Amounts, strikes: Array
    ) -> Array:
        return inversion.excess_flows(world, dates, pool, self.cells, amounts, strikes)

    def cell_law(self, world: Conditional, pool: Pool, amounts: Amounts, t: Array) -> Array:
        return inversion.cell_law(world, pool, self.cells, amounts, t)

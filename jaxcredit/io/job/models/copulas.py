"""`[model]` sections of the copulas other than Gaussian and Student-t."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BeforeValidator, Field

import jaxcredit as jc
from jaxcredit.errors import InputError
from jaxcredit.io.job.models.base import ModelSection
from jaxcredit.io.job.sections import Fraction, Label, NonNegative, Number
from jaxcredit.io.tables import PoolTable
from jaxcredit.io.tables.table import name_key

if TYPE_CHECKING:
    from jaxcredit.models.base import Model

_FiniteVariance = Annotated[Number, Field(gt=2, allow_inf_nan=True)]


class ClaytonSection(ModelSection):
    type: Literal["clayton"]
    theta: NonNegative

    def build(self, pool: PoolTable) -> Model:
        return jc.Clayton(self.theta)


class DoubleTSection(ModelSection):
    type: Literal["double_t"]
    correlation: Fraction
    factor_dof: _FiniteVariance
    name_dof: _FiniteVariance

    def build(self, pool: PoolTable) -> Model:
        return jc.DoubleT(self.correlation, self.factor_dof, self.name_dof)


class StochasticCorrelationSection(ModelSection):
    type: Literal["stochastic_correlation"]
    correlations: list[Fraction]
    probabilities: list[Fraction]

    def build(self, pool: PoolTable) -> Model:
        return jc.StochasticCorrelation(self.correlations, self.probabilities)


class ImpliedCopulaSection(ModelSection):
    type: Literal["implied_copula"]
    levels: list[Number]
    probabilities: list[Fraction]
    recoveries: list[Fraction] | None = None
    strength: NonNegative = 1.0

    def build(self, pool: PoolTable) -> Model:
        return jc.ImpliedCopula(self.levels, self.probabilities, self.recoveries, self.strength)


class RandomFactorLoadingSection(ModelSection):
    type: Literal["random_factor_loading"]
    loadings: list[NonNegative]
    cutoffs: Annotated[
        list[Number], BeforeValidator(lambda value: value if isinstance(value, list) else [value])
    ]

    def build(self, pool: PoolTable) -> Model:
        return jc.RandomFactorLoading(self.loadings, self.cutoffs)


class SectorGaussianSection(ModelSection):
    """`sectors` lists each sector's names. Without it, they come from the pool's sector column.

    One section can serve several pools, so it may speak of names and sectors that a pool lacks.
    """

    type: Literal["sector_gaussian"]
    within: Fraction | dict[str, Fraction]
    between: Fraction
    sectors: dict[str, list[Label]] | None = None

    def build(self, pool: PoolTable) -> Model:
        labels = self._by_name(pool)
        for name, sector, gone in zip(pool.names, labels, pool.defaulted, strict=True):
            if not (sector or gone):
                place = "the pool's sector column" if self.sectors is None else "sectors"
                raise InputError(f"the name {name!r} has no sector in {place}")
        # Spellings that differ in case or spacing are one sector. A defaulted name's is immaterial.
        spellings = {name_key(sector): sector for sector in reversed(labels) if sector}
        spare = next(iter(spellings.values()), "")
        sectors = [spellings.get(name_key(sector), spare) for sector in labels]
        if not isinstance(self.within, dict):
            return jc.SectorGaussian(sectors, self.within, self.between)
        values = {name_key(sector): value for sector, value in self.within.items()}
        if len(values) < len(self.within):
            raise InputError("within lists a sector twice, in different case or spacing")
        if missing := [sector for key, sector in spellings.items() if key not in values]:
            raise InputError(f"within has no correlation for the sector {missing[0]!r}")
        within = {sector: values[key] for key, sector in spellings.items()}
        return jc.SectorGaussian(sectors, within, self.between)

    def _by_name(self, pool: PoolTable) -> list[str]:
        if self.sectors is None:
            if pool.sectors is None:
                raise InputError(
                    "the pool's table has no sector column; add one, or list the names of each "
                    'sector, as in sectors = { energy = ["A", "B"], banks = ["C"] }'
                )
            return list(pool.sectors)
        found: dict[str, str] = {}
        for sector, names in self.sectors.items():
            for name in names:
                if (other := found.setdefault(name_key(name), sector)) != sector:
                    raise InputError(f"sectors puts {name!r} in both {other!r} and {sector!r}")
        return [found.get(name_key(name), "") for name in pool.names]


SECTIONS = (
    ClaytonSection,
    DoubleTSection,
    StochasticCorrelationSection,
    RandomFactorLoadingSection,
    SectorGaussianSection,
    ImpliedCopulaSection,
)

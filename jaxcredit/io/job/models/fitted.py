"""`[model]` sections of base correlation and of saved fits."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

import jaxcredit as jc
from jaxcredit.errors import InputError, located
from jaxcredit.io import fit_file
from jaxcredit.io.job.models.base import ModelSection
from jaxcredit.io.job.sections import Day, Fraction, InputFile, Label, Positive, word
from jaxcredit.io.tables import PoolTable
from jaxcredit.io.tables.table import name_key

if TYPE_CHECKING:
    from jaxcredit.models.base import Model

Interpolation = Annotated[Literal["linear", "monotone_cubic"], BeforeValidator(word)]


class BaseCorrelationSection(ModelSection):
    type: Literal["base_correlation"]
    detachments: list[Fraction]
    correlations: list[Fraction] | list[list[Fraction]]
    maturities_years: list[Positive] | None = None
    interpolation: Interpolation = "linear"

    def build(self, pool: PoolTable) -> Model:
        return jc.BaseCorrelation(
            self.detachments,
            self.correlations,
            maturities=self.maturities_years,
            interpolation=self.interpolation,
        )


class FittedSection(ModelSection):
    """`id` and `date` pick one of the file's fits, and `mapping` carries a curve to a new pool."""

    type: Literal["fitted"]
    file: InputFile
    id: Label | None = None
    date: Day | None = None
    mapping: Annotated[Literal["none", "expected_loss"], BeforeValidator(word)] | None = None

    @model_validator(mode="after")
    def _usable(self) -> Self:
        self._stored()
        return self

    def build(self, pool: PoolTable) -> Model:
        fit = self._stored()
        assert fit.model is not None
        with located(str(self.file)):
            record = copy.deepcopy(fit.model)
            record.get("model", record).update(self._mapping(fit, pool))  # inside any recovery
            return fit_file.for_pool(record, fit.names, pool.names)

    def _stored(self) -> fit_file.StoredFit:
        fit = fit_file.read_fit(self.file, self.id, self.date)
        if not fit.converged:
            raise InputError(f"{self.file}: the fit {fit.id!r} failed: {fit.message}")
        if fit.model is None:
            raise InputError(f"{self.file}: the fit {fit.id!r} gives no model to price with")
        if self.mapping == "expected_loss" and fit.index_losses is None:
            raise InputError(
                f"{self.file}: mapping needs base correlations saved with their index's market"
            )
        return fit

    def _mapping(self, fit: fit_file.StoredFit, pool: PoolTable) -> dict[str, Any]:
        if fit.index_losses is None or self.mapping == "none":
            return {}
        if self.mapping == "expected_loss":
            return fit.index_losses.model_dump()
        if fit.names and set(map(name_key, fit.names)) != set(map(name_key, pool.names)):
            raise InputError(
                "these base correlations were fitted on other names; set mapping = "
                '"expected_loss" for a bespoke pool, or "none" to use the curve as it is'
            )
        return {}


SECTIONS = (BaseCorrelationSection, FittedSection)

"""`[model]` sections of the Gaussian and Student-t copulas."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

import jaxcredit as jc
from jaxcredit.errors import InputError, located
from jaxcredit.io.job.models.base import ModelSection
from jaxcredit.io.job.sections import Fraction, InputFile, Number, Section, word
from jaxcredit.io.tables import PoolTable, TableOptions, read_matrix

if TYPE_CHECKING:
    from jaxcredit.models.base import Model


class MatrixFile(Section, TableOptions):
    file: InputFile


class _Correlated(ModelSection):
    correlation: Fraction | None = None
    matrix: Annotated[
        MatrixFile | None,
        BeforeValidator(lambda value: {"file": value} if isinstance(value, str) else value),
    ] = None
    loadings: (
        Annotated[Literal["pool"], BeforeValidator(word)] | list[Number] | list[list[Number]] | None
    ) = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(form is not None for form in (self.correlation, self.matrix, self.loadings)) != 1:
            raise ValueError("give exactly one of correlation, matrix and loadings")
        return self

    def _build(self, kind: Any, pool: PoolTable, **others: float) -> Model:
        if self.matrix is not None:
            matrix = read_matrix(self.matrix.file, pool.names, self.matrix)
            with located(str(self.matrix.file)):
                return kind(matrix.values, **others)
        if self.loadings != "pool":
            return kind(self.correlation, loadings=self.loadings, **others)
        if pool.loading is None:
            raise InputError('loadings is "pool", but the pool\'s table has no loading column')
        return kind(loadings=pool.loading, **others)


class GaussianSection(_Correlated):
    type: Literal["gaussian"]

    def build(self, pool: PoolTable) -> Model:
        return self._build(jc.Gaussian, pool)


class StudentTSection(_Correlated):
    type: Literal["student_t"]
    dof: Annotated[Number, Field(ge=1)]

    def build(self, pool: PoolTable) -> Model:
        return self._build(jc.StudentT, pool, dof=self.dof)


SECTIONS = (GaussianSection, StudentTSection)

"""`[model]` sections of the Gaussian and Student-t copulas."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

import jaxcredit as jc
from jaxcredit.errors import InputError, located
from jaxcredit.io.job.models.base import ModelSection
from jaxcredit.io.job.sections import Fraction, InputFile, Number, Section, word
from jaxcredit.io.tables import PoolTable, TableOptions, read_matrix
from jaxcredit.io.tables.table import name_key

if TYPE_CHECKING:
    from jaxcredit.models.base import Model


class MatrixFile(Section, TableOptions):
    file: InputFile


Matrix = Annotated[
    MatrixFile | None,
    BeforeValidator(lambda value: {"file": value} if isinstance(value, str) else value),
]


class _Correlated(ModelSection):
    correlation: Fraction | None = None
    matrix: Matrix = None
    factor_correlation: Matrix = None
    loadings: (
        Annotated[Literal["pool"], BeforeValidator(word)] | list[Number] | list[list[Number]] | None
    ) = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(form is not None for form in (self.correlation, self.matrix, self.loadings)) != 1:
            raise ValueError("give exactly one of correlation, matrix and loadings")
        if self.factor_correlation is not None and self.loadings is None:
            raise ValueError("factor_correlation goes with loadings")
        return self

    def _build(self, kind: Any, pool: PoolTable, **others: float) -> Model:
        if self.matrix is not None:
            matrix = read_matrix(self.matrix.file, pool.names, self.matrix)
            with located(str(self.matrix.file)):
                return kind(matrix.values, **others)
        if self.loadings is None:
            return kind(self.correlation, **others)
        loadings: Any = self.loadings
        factors = pool.factors if loadings == "pool" else None
        if loadings == "pool" and (loadings := pool.loadings if factors else pool.loading) is None:
            raise InputError('loadings is "pool", but the pool\'s table has no loading column')
        between = None
        if (section := self.factor_correlation) is not None:
            if np.ndim(loadings) < 2:
                raise InputError("factor_correlation needs a pool with factors or a factor_column")
            between = _between(section, factors)
        if factors:
            _require_own_risk(pool, between)
        return kind.from_loadings(loadings, **others, factor_correlation=between)


def _between(section: MatrixFile, factors: tuple[str, ...] | None) -> np.ndarray:
    """The file may have factors that no name of this pool loads on."""
    matrix = read_matrix(section.file, None, section)
    if factors is None:
        return matrix.values
    known = [name_key(name) for name in matrix.names or ()]
    if not set(map(name_key, factors)) <= set(known):
        return read_matrix(section.file, factors, section).values
    rows = [known.index(name_key(factor)) for factor in factors]
    return matrix.values[np.ix_(rows, rows)]


def _require_own_risk(pool: PoolTable, between: np.ndarray | None) -> None:
    loadings: Any = pool.loadings
    shared = np.sum(loadings * (loadings if between is None else loadings @ between), axis=1)
    for row in np.flatnonzero(shared > 1 + 1e-12)[:1]:
        raise InputError(
            f"{pool.origin.at(row)}: the factors explain {shared[row]:.1%} of the variance of "
            f"{pool.names[row]!r}, but can explain at most all of it; lower its loadings"
        )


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

"""`[model]` sections of the shock and intensity models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, Self

from pydantic import model_validator

import jaxcredit as jc
from jaxcredit.errors import located
from jaxcredit.io.job.models.base import ModelSection
from jaxcredit.io.job.models.elliptical import Matrix
from jaxcredit.io.job.sections import Fraction, NonNegative, Positive
from jaxcredit.io.tables import PoolTable, read_matrix

if TYPE_CHECKING:
    from jaxcredit.models.base import Model


class MarshallOlkinSection(ModelSection):
    type: Literal["marshall_olkin"]
    intensity: NonNegative

    def build(self, pool: PoolTable) -> Model:
        return jc.MarshallOlkin(self.intensity)


class MultivariatePoissonSection(ModelSection):
    type: Literal["multivariate_poisson"]
    asset_correlation: Fraction | None = None
    matrix: Matrix = None
    horizon: Positive | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.asset_correlation is None) == (self.matrix is None):
            raise ValueError("give exactly one of asset_correlation and matrix")
        return self

    def build(self, pool: PoolTable) -> Model:
        if self.matrix is None:
            assert self.asset_correlation is not None
            return jc.MultivariatePoisson(self.asset_correlation, self.horizon)
        matrix = read_matrix(self.matrix.file, pool.names, self.matrix)
        with located(str(self.matrix.file)):
            return jc.MultivariatePoisson(matrix.values, self.horizon)


class AffineJumpDiffusionSection(ModelSection):
    type: Literal["affine_jump_diffusion"]
    initial: NonNegative
    reversion: Positive
    level: NonNegative
    volatility: NonNegative
    jump_rate: NonNegative = 0.0
    jump_size: NonNegative = 0.0

    def build(self, pool: PoolTable) -> Model:
        return jc.AffineJumpDiffusion(
            self.initial,
            self.reversion,
            self.level,
            self.volatility,
            self.jump_rate,
            self.jump_size,
        )


SECTIONS = (MarshallOlkinSection, MultivariatePoissonSection, AffineJumpDiffusionSection)

"""The `[model.recovery]` table, which makes recoveries random about the pool's own."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BeforeValidator, Field

import jaxcredit as jc
from jaxcredit.io.job.sections import Fraction, Section, lower_type

if TYPE_CHECKING:
    from jaxcredit.models.base import Model


class BetaSection(Section):
    type: Literal["beta"]
    deviation: Fraction

    def wrap(self, model: Model) -> Model:
        return jc.BetaRecovery(model, self.deviation)


class _Levels(Section):
    recoveries: list[Fraction]
    probabilities: list[Fraction] | None = None


class DiscreteSection(_Levels):
    type: Literal["discrete"]

    def wrap(self, model: Model) -> Model:
        return jc.DiscreteRecovery(model, self.recoveries, self.probabilities)


class FactorSection(_Levels):
    type: Literal["factor"]
    strength: Fraction = 1.0

    def wrap(self, model: Model) -> Model:
        return jc.FactorRecovery(model, self.recoveries, self.probabilities, strength=self.strength)


AnyRecovery = Annotated[
    BetaSection | DiscreteSection | FactorSection,
    Field(discriminator="type"),
    BeforeValidator(lower_type),
]

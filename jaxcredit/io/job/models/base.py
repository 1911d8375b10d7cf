"""What every `[model]` section has."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxcredit.io.job.models.recovery import AnyRecovery
from jaxcredit.io.job.sections import Section
from jaxcredit.io.tables import PoolTable

if TYPE_CHECKING:
    from jaxcredit.models.base import Model


class ModelSection(Section):
    recovery: AnyRecovery | None = None

    def build(self, pool: PoolTable) -> Model:
        """The model of the defaults of a pool, whose table may hold loadings or sectors."""
        raise NotImplementedError

    def resolve(self, pool: PoolTable) -> Model:
        """The whole model: that of the defaults, with any random recovery around it."""
        model = self.build(pool)
        return model if self.recovery is None else self.recovery.wrap(model)

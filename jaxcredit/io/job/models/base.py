"""What every `[model]` section has."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxcredit.io.job.sections import Section
from jaxcredit.io.tables import PoolTable

if TYPE_CHECKING:
    from jaxcredit.models.base import Model


class ModelSection(Section):
    def build(self, pool: PoolTable) -> Model:
        """The model for a pool, whose table may hold loadings or sectors."""
        raise NotImplementedError

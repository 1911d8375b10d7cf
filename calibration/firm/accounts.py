"""The quarters whose own statements are whole, whatever the macro series lack. No JAX here."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Accounts:
    """Each array has a row for each quarter. `interest` and `debt` are NaN where not given, and
    the rates are the latest that were known by then."""

    quarters: np.ndarray
    cash_flow: np.ndarray
    cash: np.ndarray
    debt_service: np.ndarray
    interest: np.ndarray
    debt: np.ndarray
    risk_free: np.ndarray
    bond_coupon: np.ndarray

    def __len__(self) -> int:
        return len(self.quarters)

    def take(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, f.name)[rows] for f in dataclasses.fields(self)))

    def latest(self, quarters: int) -> Self:
        """The rows of the last so many calendar quarters."""
        return self.take(self.quarters > self.quarters[-1] - quarters)

    @property
    def interest_over_debt(self) -> float | None:
        """A year's interest over mean debt, in those of the last four quarters that have both."""
        year = self.latest(4)
        known = ~np.isnan(year.interest) & (year.debt > 0)
        return (
            float(4 * year.interest[known].sum() / year.debt[known].sum()) if any(known) else None
        )


def carried_forward(values: np.ndarray) -> np.ndarray:
    """With each NaN replaced by the last value before it, if there is one."""
    return values[np.maximum.accumulate(np.arange(values.size) * ~np.isnan(values))]

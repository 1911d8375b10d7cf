"""Premium schedules. Dates end here: the engines see year fractions only."""

import math
from typing import Self

import equinox as eqx
import numpy as np
from jax import Array

from jaxcredit.errors import InputError
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers


class Schedule(eqx.Module):
    """Premium periods, in ACT/365F years from the valuation date. Protection starts at once.

    Period j covers defaults in `(ends[j-1], ends[j]]`, from time 0 for the first. Notional alive
    at `ends[j]` pays `accruals[j]` of the coupon at `payments[j]`. Notional that defaults at t in
    the period pays `default_accrual * (t - origins[j])` of it at t. The seller refunds `accrued`
    of it at `settlement`, when any upfront is paid too.
    """

    ends: Array
    payments: Array
    accruals: Array
    origins: Array
    default_accrual: Array
    accrued: Array
    settlement: Array

    @classmethod
    def regular(cls, maturity: float, frequency: int = 4, accrued: bool = True) -> Self:
        """`frequency` payments a year, counted back from `maturity`, so any stub comes first.

        With `accrued`, premium earned since the last payment is paid at default.
        """
        if not checks.is_concrete(maturity, frequency):
            raise InputError("schedule: maturity and frequency set its shape, so cannot be traced")
        years = checks.host_or_traced(maturity, "maturity", [0])
        count = checks.host_or_traced(frequency, "frequency", [0])
        checks.require(years, lambda t: (t > 0) & (t <= 100), "maturity", "in (0, 100] years")
        rule = "a whole number from 1 to 365"
        checks.require(count, lambda f: (f >= 1) & (f <= 365) & (f % 1 == 0), "frequency", rule)
        periods = max(1, math.ceil(years * count - 1e-9))
        return cls.from_times(years - np.arange(periods)[::-1] / count, accrued)

    @classmethod
    def from_times(cls, times: Numbers, accrued: bool = True) -> Self:
        """Payments at the given year fractions, each accruing from the one before."""
        times = checks.host_or_traced(times, "schedule: times", [1])
        checks.require_increasing(times, "schedule: time")
        accruals = checks.namespace(times).diff(times, prepend=0.0)
        fields = (times, times, accruals, times - accruals, float(accrued), 0.0, 0.0)
        return cls(*map(checks.leaf, fields))

    @property
    def maturity(self) -> Array:
        """When protection ends."""
        return self.ends[..., -1]

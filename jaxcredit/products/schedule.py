"""Premium schedules. Dates end here: the engines see year fractions only."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any, NamedTuple, Self

import equinox as eqx
import numpy as np
from jax import Array

from jaxcredit.dates import cds
from jaxcredit.dates.calendars import CalendarLike, as_calendar
from jaxcredit.dates.day_counts import year_fraction
from jaxcredit.dates.tenors import DateLike, as_date
from jaxcredit.errors import InputError
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.rules import Rule

_MOMENT = 0.01 / 365


class Exercise(NamedTuple):
    """When an option's holder may enter a contract, in years, and when that is settled.

    The first coupon after `expiry` is short by the fraction `skipped`, and the seller refunds the
    fraction `accrued` of it at `settlement`.
    """

    expiry: Array
    settlement: Array
    accrued: Array
    skipped: Array


class Schedule(eqx.Module):
    """Premium periods, in ACT/365F years from the valuation date.

    Period j covers defaults in `(ends[j-1], ends[j]]`, from time 0 for the first. Notional alive
    at `ends[j]` pays `accruals[j]` of the coupon at `payments[j]`. Notional that defaults at t in
    the period pays `default_accrual * (t - origins[j])` of it at t. The seller refunds `accrued`
    of it at `settlement`, when any upfront is paid too.

    Protection begins at once, unless there is a `start`. A default before that ends the contract
    with no payment. Only a `CDS` or an `Index` can start forward.

    Seen from tomorrow, `settlement` is `settlement_move` further off, since weekends pass.

    An option has the schedule of today's contract to the same maturity, with an `exercise`.
    """

    ends: Array
    payments: Array
    accruals: Array
    origins: Array
    default_accrual: Array
    accrued: Array
    settlement: Array
    start: Array | None = None
    settlement_move: Array | float = 0.0
    exercise: Exercise | None = None

    @classmethod
    def standard(
        cls,
        trade_date: DateLike,
        maturity: DateLike,
        *,
        roll: str = "2015",
        calendar: CalendarLike = "weekends",
        settlement_days: int = 3,
        accrued: bool = True,
        start_date: DateLike | None = None,
        frequency: int = 4,
    ) -> Self:
        """The standard contract, valued on `trade_date`: quarterly on the 20th, ACT/360.

        `maturity` is a date or a tenor such as "5Y", which rolls by the "2015", "2009" or
        "pre-2009" rule. `calendar` is "weekends", "New York", "London", "TARGET", "Tokyo", or the
        ISDA model's "TYO" or "NYM"; some of them joined by "+"; or a list of names and holiday
        dates. With `accrued`, premium earned since the last payment is paid at default.

        `start_date`, past or future, is the first day of protection and of accrual, and a tenor
        rolls from it. With a `frequency` other than 4 a year, coupon dates count back from
        maturity. `coupon_periods` gives the dates.
        """
        today, calendar = as_date(trade_date, "trade date"), as_calendar(calendar)
        periods = cds.coupon_periods(
            today,
            maturity,
            roll=roll,
            calendar=calendar,
            start_date=start_date,
            frequency=frequency,
        )
        wait = 0 if start_date is None else (as_date(start_date) - cds.step_in_date(today)).days
        settles, next_settles = (
            year_fraction(day, cds.cash_settlement_date(day, calendar, settlement_days))
            for day in (today, today + timedelta(1))
        )
        # A date stands for the end of that day, so accrual starts a day before its first date.
        # The ISDA model adds half a day, since the day of default accrues in full.
        fields = (
            [year_fraction(today, period.accrual_end) for period in periods],
            [year_fraction(today, period.payment_date) for period in periods],
            [period.days / 360 for period in periods],
            [((period.accrual_start - today).days - 1.5) / 365 for period in periods],
            365 / 360 if accrued else 0.0,
            cds.accrued_days(today, periods[0]) / 360,
            settles,
            next_settles - settles,
        )
        return cls._of(fields, checks.leaf(wait / 365) if wait > 0 else None)

    @classmethod
    def option(
        cls,
        trade_date: DateLike,
        expiry: DateLike,
        maturity: DateLike,
        *,
        short_first_coupon: bool = False,
        roll: str = "2015",
        calendar: CalendarLike = "weekends",
        settlement_days: int = 3,
        accrued: bool = True,
        frequency: int = 4,
    ) -> Self:
        """For an option to enter, on `expiry`, the standard contract to `maturity`.

        That contract pays a full first coupon, as an index does, or with `short_first_coupon`
        accrues from the day after expiry. A tenor rolls from `trade_date`. The other arguments are
        those of `standard`.
        """
        today, day = as_date(trade_date, "trade date"), as_date(expiry, "expiry")
        last, start = cds.maturity_date(today, maturity, roll), cds.step_in_date(day)
        cds.require_expiry(today, day, last)
        terms: dict[str, Any] = {"roll": roll, "calendar": calendar, "frequency": frequency}
        first = next(p for p in cds.coupon_periods(today, last, **terms) if p.accrual_end >= start)
        refunded, skipped = cds.accrued_days(day, first), 0
        if short_first_coupon:
            begins = cds.coupon_periods(today, last, start_date=start, **terms)[0].accrual_start
            refunded, skipped = 0, min((begins - first.accrual_start).days, first.days)
        settles = cds.cash_settlement_date(day, calendar, settlement_days)
        times = (year_fraction(today, day), year_fraction(today, settles))
        spot = cls.standard(today, last, settlement_days=settlement_days, accrued=accrued, **terms)
        exercise = Exercise(*checks.leaves(*times, refunded / 360, skipped / 360))
        return dataclasses.replace(spot, exercise=exercise)

    def with_expiry(self, expiry: Numbers) -> Self:
        """For an option that expires in `expiry` years, and is settled at once. The contract that
        it enters accrues from then."""
        expiry = checks.host_or_traced(expiry, "expiry", [0])
        require_spot_start(self, "an option's contract")
        xp = checks.namespace(expiry, self)
        ends, accruals = xp.asarray(self.ends), xp.asarray(self.accruals)
        _expiry_rule(expiry, ends).enforce()
        period = xp.argmax(ends > expiry + _MOMENT)
        length = ends[period] - xp.asarray(self.origins)[period]
        skipped = accruals[period] * xp.maximum(1 - (ends[period] - expiry) / length, 0)
        exercise = Exercise(*checks.leaves(expiry, expiry, 0.0, skipped))
        return dataclasses.replace(self, exercise=exercise)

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
        _ends_rule(times).enforce()
        accruals = checks.namespace(times).diff(times, prepend=0.0)
        fields = (times, times, accruals, times - accruals, float(accrued), 0.0, 0.0, 0.0)
        return cls._of(fields, None)

    @classmethod
    def _of(cls, fields: Sequence[Numbers], start: Array | None) -> Self:
        *others, move = checks.leaves(*fields)
        return cls(*others, start=start, settlement_move=move)  # type: ignore[misc,arg-type]

    @property
    def maturity(self) -> Array:
        """When protection ends."""
        return self.ends[..., -1]


def years_of(schedule: Schedule) -> float:
    """A concrete schedule's maturity, with no call to the device."""
    return float(np.asarray(schedule.ends)[-1])


def schedule_rules(schedule: Schedule) -> Iterator[Rule]:
    yield _ends_rule(schedule.ends)
    if schedule.exercise is not None:
        yield _expiry_rule(schedule.exercise.expiry, schedule.ends)


def still_to_pay(schedule: Schedule, t: Array) -> Array:
    """Which periods end after `t`. One that ends on that date does not, whatever the rounding."""
    return schedule.ends > t + _MOMENT


def without_exercise(schedule: Schedule) -> Schedule:
    return schedule if schedule.exercise is None else dataclasses.replace(schedule, exercise=None)


def _expiry_rule(expiry: Numbers, ends: Numbers) -> Rule:
    wanted = "0 or more, and before maturity"
    return Rule(expiry, lambda t: (t >= 0) & (t + _MOMENT < ends[-1]), "expiry", wanted)


def _ends_rule(ends: Numbers) -> Rule:
    return rules.increasing(ends, "schedule: time", padded=True)


def require_spot_start(schedule: Schedule, what: str) -> None:
    if schedule.start is not None:
        raise InputError(f"{what} cannot start forward; only a CDS or an index can")


def stack_schedules(schedules: Sequence[Schedule]) -> Schedule:
    """One schedule with a leading axis, to scan or map over.

    Shorter ones are padded with periods that have no length and accrue nothing. Concrete leaves
    stay in NumPy, ready to be passed to a compiled function.
    """
    xp = checks.namespace(schedules)
    periods = np.arange(max(schedule.ends.size for schedule in schedules))
    forward = any(schedule.start is not None for schedule in schedules)

    def row(schedule: Schedule, field: str) -> Any:
        value = getattr(schedule, field)
        value = xp.asarray(0.0 if value is None else value, schedule.ends.dtype)
        if not value.ndim:
            return value
        padded = value[np.minimum(periods, value.size - 1)]
        return padded * (periods < value.size) if field == "accruals" else padded

    left_out = ("exercise", *["start"] * (not forward))
    fields = (f.name for f in dataclasses.fields(Schedule) if f.name not in left_out)
    return Schedule(**{field: xp.stack([row(s, field) for s in schedules]) for field in fields})

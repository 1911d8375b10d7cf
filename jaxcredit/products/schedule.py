"""Premium schedules. Dates end here: the engines see year fractions only."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jaxtyping import Float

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
    """The premium periods of a contract, in ACT/365F years from the valuation date.

    Build one with `standard`, `option`, `regular` or `from_times`.

    Attributes:
        ends: period j covers defaults in `(ends[j-1], ends[j]]`, from time 0 for the first.
        payments: when each period's coupon is paid, on the notional alive at its end.
        accruals: the fraction of a year's coupon that is paid then.
        origins: notional that defaults at t in period j pays `default_accrual * (t - origins[j])`
            of a year's coupon at t.
        default_accrual: 365 / 360 in a standard contract; 0 if nothing accrued is paid at default.
        accrued: the fraction of a year's coupon that the seller refunds at `settlement`.
        settlement: when that and any upfront are paid.
        start: when protection begins, if not at once. A default before then ends the contract with
            no payment. Only a `CDS` or an `Index` can start forward.
        settlement_move: how much further off `settlement` is when seen from tomorrow, since
            weekends pass.
        exercise: for an option, its expiry. The rest is then the schedule of today's contract to
            the same maturity.

    Examples:
        >>> import jaxcredit as jc
        >>> schedule = jc.Schedule.standard("2025-10-23", "5Y")  # to 20 December 2030
        >>> print(schedule.ends.size, f"{schedule.maturity:.3f}")
        21 5.162
    """

    ends: Float[Array, " periods"]
    payments: Float[Array, " periods"]
    accruals: Float[Array, " periods"]
    origins: Float[Array, " periods"]
    default_accrual: Float[Array, ""]
    accrued: Float[Array, ""]
    settlement: Float[Array, ""]
    start: Float[Array, ""] | None = None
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
        """The standard contract: quarterly on the 20th, ACT/360. `coupon_periods` gives its dates.

        Args:
            trade_date: the valuation date, or its ISO form.
            maturity: a date, or a tenor such as "5Y".
            roll: the rule that tenors roll by: "2015", "2009" or "pre-2009".
            calendar: "weekends", "New York", "London", "TARGET", "Tokyo", or the ISDA model's "TYO"
                or "NYM"; some of them joined by "+"; or a list of names and holiday dates.
            settlement_days: business days from the trade date to cash settlement.
            accrued: whether premium earned since the last payment is paid at default.
            start_date: the first day of protection and of accrual, past or future. A tenor rolls
                from it.
            frequency: payments a year. With other than 4, coupon dates count back from maturity.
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
        return cls._of(
            ends=[year_fraction(today, period.accrual_end) for period in periods],
            payments=[year_fraction(today, period.payment_date) for period in periods],
            accruals=[period.days / 360 for period in periods],
            origins=[((period.accrual_start - today).days - 1.5) / 365 for period in periods],
            default_accrual=365 / 360 if accrued else 0.0,
            accrued=cds.accrued_days(today, periods[0]) / 360,
            settlement=settles,
            settlement_move=next_settles - settles,
            **({"start": wait / 365} if wait > 0 else {}),
        )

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
        """For an option to enter a standard contract.

        Args:
            trade_date: the valuation date, which a tenor rolls from.
            expiry: the date of exercise.
            maturity: of the contract: a date, or a tenor such as "5Y".
            short_first_coupon: whether the contract accrues from the day after expiry. Otherwise it
                pays a full first coupon, as an index does.
            roll: as for `standard`.
            calendar: likewise.
            settlement_days: likewise, also after exercise.
            accrued: likewise.
            frequency: likewise.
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

    def with_expiry(self, expiry: Float[Numbers, ""]) -> Self:
        """For an option that is settled as it expires, on a contract that accrues from then.

        Args:
            expiry: in years.
        """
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
        """Even periods with no calendar, as in textbooks.

        Args:
            maturity: in years. Periods count back from it, so any stub comes first.
            frequency: payments a year.
            accrued: whether premium earned since the last payment is paid at default.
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
    def from_times(cls, times: Float[Numbers, " periods"], accrued: bool = True) -> Self:
        """Payments at any times, each accruing from the one before.

        Args:
            times: in years, rising.
            accrued: whether premium earned since the last payment is paid at default.
        """
        times = checks.host_or_traced(times, "schedule: times", [1])
        _ends_rule(times).enforce()
        accruals = checks.namespace(times).diff(times, prepend=0.0)
        return cls._of(
            ends=times,
            payments=times,
            accruals=accruals,
            origins=times - accruals,
            default_accrual=float(accrued),
            **dict.fromkeys(("accrued", "settlement", "settlement_move"), 0.0),
        )

    @classmethod
    def _of(cls, **fields: Any) -> Self:
        arrays: list[Any] = checks.leaves(*fields.values())
        return cls(**dict(zip(fields, arrays, strict=True)))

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


def _expiry_rule(expiry: Any, ends: Any) -> Rule:
    wanted = "0 or more, and before maturity"
    return Rule(expiry, lambda t: (t >= 0) & (t + _MOMENT < ends[-1]), "expiry", wanted)


def _ends_rule(ends: Numbers) -> Rule:
    return rules.increasing(ends, "schedule: time", padded=True)


def require_spot_start(schedule: Schedule, what: str) -> None:
    if schedule.start is not None:
        raise InputError(f"{what} cannot start forward; only a CDS or an index can")


def with_periods(schedule: Schedule, periods: int) -> Schedule:
    """Padded to so many periods, by ones that have no length and accrue nothing.

    Concrete leaves stay in NumPy, ready to be passed to a compiled function.
    """
    xp, own, index = checks.namespace(schedule), schedule.ends.size, np.arange(periods)
    fields: dict[str, Any] = {
        name: xp.asarray(getattr(schedule, name))[np.minimum(index, own - 1)]
        for name in ("ends", "payments", "origins", "accruals")
    }
    fields["accruals"] = fields["accruals"] * (index < own)
    return dataclasses.replace(schedule, **fields)


def stack_schedules(schedules: Sequence[Schedule]) -> Schedule:
    """One schedule with a leading axis, to scan or map over. Shorter ones are padded."""
    xp, dtype = checks.namespace(schedules), schedules[0].ends.dtype
    periods = max(schedule.ends.size for schedule in schedules)
    forward = any(schedule.start is not None for schedule in schedules)

    def row(schedule: Schedule) -> Schedule:
        start: Any = 0.0 if forward and schedule.start is None else schedule.start
        return dataclasses.replace(with_periods(schedule, periods), start=start, exercise=None)

    return jax.tree.map(
        lambda *x: xp.stack([xp.asarray(v, dtype) for v in x]), *map(row, schedules)
    )

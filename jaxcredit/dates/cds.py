"""The dates of a standard CDS: maturity rolls, coupon periods, step-in and cash settlement."""

from datetime import date, timedelta
from numbers import Integral
from typing import NamedTuple

from jaxcredit.dates.calendars import Calendar, CalendarLike, as_calendar
from jaxcredit.dates.tenors import (
    DateLike,
    add_months,
    as_date,
    as_tenor,
    is_tenor,
    months_between_payments,
)
from jaxcredit.errors import InputError

ROLLS = ("2015", "2009", "pre-2009")

_DAY = timedelta(1)
_SHORTEST_STUB = timedelta(30)
_LONGEST_YEARS = 101  # a 100Y tenor rolls past 100 years
_LONGEST_SETTLEMENT = 30


class CouponPeriod(NamedTuple):
    """One coupon of a standard CDS.

    Attributes:
        accrual_start: the first day that accrues.
        accrual_end: the last day that accrues.
        payment_date: when it is paid.
        days: how many accrue. The coupon is `days / 360` of the rate.

    Examples:
        >>> import jaxcredit as jc
        >>> first = jc.coupon_periods("2025-10-23", "5Y")[0]
        >>> print(first.accrual_start, first.payment_date, first.days)
        2025-09-22 2025-12-22 91
    """

    accrual_start: date
    accrual_end: date
    payment_date: date
    days: int


def coupon_periods(
    trade_date: DateLike,
    maturity: DateLike,
    *,
    roll: str = "2015",
    calendar: CalendarLike = "weekends",
    start_date: DateLike | None = None,
    frequency: int = 4,
) -> tuple[CouponPeriod, ...]:
    """The coupons that the buyer of a standard CDS pays.

    The first is paid in full, and the seller refunds what had accrued by step-in.

    Args:
        trade_date: a date, or its ISO form.
        maturity: a date, or a tenor such as "5Y".
        roll: as for `Schedule.standard`.
        calendar: likewise.
        start_date: likewise.
        frequency: payments a year.

    Returns:
        The periods in order.

    References:
        ISDA (2009).

    Examples:
        >>> import jaxcredit as jc
        >>> print(jc.coupon_periods("2025-10-23", "5Y")[-1].accrual_end)
        2030-12-20
    """
    trade_date, roll = as_date(trade_date, "trade date"), _as_roll(roll)
    calendar, months = as_calendar(calendar), months_between_payments(frequency)
    begins = None if start_date is None else as_date(start_date, "start_date")
    maturity = maturity_date(trade_date, maturity, roll, begins)
    # Quarterly coupons fall on the market's dates, and others count back from maturity.
    anchor = previous_imm_date(maturity) if months == 3 else maturity
    left = 12 * (maturity.year - trade_date.year) + maturity.month - trade_date.month
    due = [add_months(anchor, -months * back) for back in range(left // months + 2, -1, -1)]
    if begins is not None:
        due = [day for day in due if day >= begins]
        begins = calendar.following(begins) if begins in due else begins
    elif months == 3 or roll == "pre-2009":
        begins = accrual_start(trade_date, roll, calendar)
        due = [day for day in due if roll != "pre-2009" or day - begins >= _SHORTEST_STUB]
    starts = [day for day in map(calendar.following, due) if day < maturity]
    if begins is not None:
        starts = [min(begins, maturity), *(day for day in starts if day > begins)]
    ends = [*(start - _DAY for start in starts[1:]), maturity]
    payments = [*starts[1:], calendar.following(maturity)]
    # A coupon paid on the step-in date belongs to whoever held the contract before.
    return tuple(
        CouponPeriod(start, end, payment, (end - start).days + 1)
        for start, end, payment in zip(starts, ends, payments, strict=True)
        if end >= step_in_date(trade_date)
    )


def maturity_date(
    trade_date: DateLike, maturity: DateLike, roll: str = "2015", start_date: date | None = None
) -> date:
    """The last day of protection of a contract that is still running on the trade date."""
    trade_date = as_date(trade_date, "trade date")
    last = rolled_maturity(start_date or trade_date, maturity, roll)
    if start_date is not None and last <= start_date:
        raise InputError(f"maturity is {last}, but must be after the start_date {start_date}")
    if last <= trade_date:
        raise InputError(f"maturity is {last}, but must be after the trade date {trade_date}")
    if last.year - trade_date.year > _LONGEST_YEARS:
        raise InputError(f"maturity is {last}, over 100 years after the trade date {trade_date}")
    return last


def require_expiry(trade_date: date, expiry: date, maturity: date) -> None:
    if expiry < trade_date:
        raise InputError(f"expiry is {expiry}, but must not be before the trade date {trade_date}")
    if step_in_date(expiry) >= maturity:
        raise InputError(f"expiry is {expiry}, but must be over a day before maturity, {maturity}")


def rolled_maturity(day: date, maturity: DateLike, roll: str) -> date:
    """`maturity` itself, or where a tenor such as "5Y" rolls to from `day`."""
    roll = _as_roll(roll)
    if is_tenor(maturity):
        tenor = as_tenor(maturity, "maturity")
        if tenor.days or tenor.months % 3:
            raise InputError(f"maturity is {maturity}, but a CDS tenor must be a multiple of 3M")
        rolled = previous_imm_date(day)
        if roll == "2015" and rolled.month in (6, 12):
            rolled = add_months(rolled, -3)
        return add_months(rolled, tenor.months + 3)
    try:
        return as_date(maturity)
    except InputError:
        raise InputError(
            f"maturity is {maturity!r}, but must be a date such as 2030-12-20 or a tenor such as 5Y"
        ) from None


def accrual_start(trade_date: date, roll: str, calendar: Calendar) -> date:
    """The start of the quarterly coupon period in progress on the trade date."""
    if _as_roll(roll) == "pre-2009":
        return trade_date
    coupon_date = previous_imm_date(trade_date)
    while calendar.following(coupon_date) > trade_date:
        coupon_date = add_months(coupon_date, -3)
    return calendar.following(coupon_date)


def accrued_days(trade_date: date, first: CouponPeriod) -> int:
    """The days of the first coupon that come before step-in, which the seller refunds."""
    return max((step_in_date(trade_date) - first.accrual_start).days, 0)


def step_in_date(trade_date: date) -> date:
    """The first day of protection, business day or not."""
    return trade_date + _DAY


def cash_settlement_date(
    trade_date: DateLike, calendar: CalendarLike = "weekends", settlement_days: int = 3
) -> date:
    """When the upfront and the accrued premium change hands."""
    if not isinstance(settlement_days, Integral) or not 0 <= settlement_days <= _LONGEST_SETTLEMENT:
        raise InputError(
            f"settlement_days is {settlement_days!r}, "
            f"but must be a whole number from 0 to {_LONGEST_SETTLEMENT}"
        )
    trade_date = as_date(trade_date, "trade date")
    return as_calendar(calendar).add_business_days(trade_date, settlement_days)


def previous_imm_date(day: date) -> date:
    """The last 20 March, June, September or December on or before `day`."""
    twentieth = add_months(day.replace(day=20), -(day.month % 3))
    return twentieth if twentieth <= day else add_months(twentieth, -3)


def _as_roll(roll: str) -> str:
    if str(roll).lower() not in ROLLS:
        raise InputError(f"roll is {roll!r}, but must be one of {', '.join(ROLLS)}")
    return str(roll).lower()

"""The dates of a standard CDS: maturity rolls, coupon periods, step-in and cash settlement."""

from datetime import date, timedelta
from numbers import Integral
from typing import NamedTuple

from jaxcredit.dates.calendars import Calendar, CalendarLike, as_calendar
from jaxcredit.dates.tenors import DateLike, add_months, as_date, as_tenor, is_tenor
from jaxcredit.errors import InputError

ROLLS = ("2015", "2009", "pre-2009")

_DAY = timedelta(1)
_SHORTEST_STUB = timedelta(30)
_LONGEST_YEARS = 101  # a 100Y tenor rolls past 100 years
_LONGEST_SETTLEMENT = 30


class CouponPeriod(NamedTuple):
    """A coupon of `days / 360` of the rate. Both `accrual_start` and `accrual_end` accrue."""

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
) -> tuple[CouponPeriod, ...]:
    """The coupons that the buyer of a standard CDS pays, as in `Schedule.standard`.

    The first is paid in full, and the seller refunds what had accrued by step-in.
    """
    trade_date, roll = as_date(trade_date, "trade date"), _as_roll(roll)
    calendar = as_calendar(calendar)
    maturity = maturity_date(trade_date, maturity, roll)
    starts = [accrual_start(trade_date, roll, calendar)]
    coupon_date = add_months(previous_imm_date(starts[0]), 3)
    if roll == "pre-2009" and coupon_date - trade_date < _SHORTEST_STUB:
        coupon_date = add_months(coupon_date, 3)
    while (start := calendar.following(coupon_date)) < maturity:
        starts.append(start)
        coupon_date = add_months(coupon_date, 3)
    ends = [*(start - _DAY for start in starts[1:]), maturity]
    payments = [*starts[1:], calendar.following(maturity)]
    # A coupon paid on the step-in date belongs to whoever held the contract before.
    return tuple(
        CouponPeriod(start, end, payment, (end - start).days + 1)
        for start, end, payment in zip(starts, ends, payments, strict=True)
        if end >= step_in_date(trade_date)
    )


def maturity_date(trade_date: DateLike, maturity: DateLike, roll: str = "2015") -> date:
    """The last day of protection: `maturity` itself, or where a tenor such as "5Y" rolls to."""
    trade_date, roll = as_date(trade_date, "trade date"), _as_roll(roll)
    if is_tenor(maturity):
        tenor = as_tenor(maturity, "maturity")
        if tenor.days or tenor.months % 3:
            raise InputError(f"maturity is {maturity}, but a CDS tenor must be a multiple of 3M")
        rolled = previous_imm_date(trade_date)
        if roll == "2015" and rolled.month in (6, 12):
            rolled = add_months(rolled, -3)
        last = add_months(rolled, tenor.months + 3)
    else:
        try:
            last = as_date(maturity)
        except InputError:
            raise InputError(
                f"maturity is {maturity!r}, but must be a date such as 2030-12-20 "
                "or a tenor such as 5Y"
            ) from None
    if last <= trade_date:
        raise InputError(f"maturity is {last}, but must be after the trade date {trade_date}")
    if last.year - trade_date.year > _LONGEST_YEARS:
        raise InputError(f"maturity is {last}, over 100 years after the trade date {trade_date}")
    return last


def accrual_start(trade_date: date, roll: str, calendar: Calendar) -> date:
    """The start of the coupon period in progress on the trade date."""
    if _as_roll(roll) == "pre-2009":
        return trade_date
    coupon_date = previous_imm_date(trade_date)
    while calendar.following(coupon_date) > trade_date:
        coupon_date = add_months(coupon_date, -3)
    return calendar.following(coupon_date)


def accrued_days(trade_date: date, first: CouponPeriod) -> int:
    """The days of the first coupon that come before step-in, which the seller refunds."""
    return (step_in_date(trade_date) - first.accrual_start).days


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
    if str(roll) not in ROLLS:
        raise InputError(f"roll is {roll!r}, but must be one of {', '.join(ROLLS)}")
    return str(roll)

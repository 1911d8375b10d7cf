"""The fixed legs of the deposits and swaps that the ISDA model builds its discount curve from."""

from datetime import date
from itertools import pairwise
from typing import NamedTuple

from jaxcredit.dates.calendars import Calendar
from jaxcredit.dates.day_counts import year_fraction
from jaxcredit.dates.tenors import Tenor, add_months
from jaxcredit.errors import InputError

INSTRUMENTS = ("deposit", "swap", "ois")


class RateConventions(NamedTuple):
    """How a currency's rates are quoted. Dates are modified following, with no month-end rule."""

    spot_days: int
    calendar: str
    deposit_day_count: str
    swap_day_count: str
    swap_months: int
    ois_day_count: str


CURRENCIES = {
    "USD": RateConventions(2, "weekends", "ACT/360", "30/360", 6, "ACT/360"),
    "EUR": RateConventions(2, "weekends", "ACT/360", "30/360", 12, "ACT/360"),
    "GBP": RateConventions(0, "weekends", "ACT/365F", "ACT/365F", 6, "ACT/365F"),
    "JPY": RateConventions(2, "Tokyo", "ACT/360", "ACT/365F", 6, "ACT/365F"),
}


def rate_conventions(currency: str) -> RateConventions:
    """The conventions of a currency given by its code."""
    if str(currency).upper() not in CURRENCIES:
        raise InputError(f"currency is {currency!r}, but must be one of {', '.join(CURRENCIES)}")
    return CURRENCIES[currency.upper()]


def fixed_leg(
    spot: date, tenor: Tenor, instrument: str, conventions: RateConventions, calendar: Calendar
) -> dict[date, float]:
    """The accrual fraction paid on each payment date, in order. Any stub comes first."""
    day_count, months = {
        "deposit": (conventions.deposit_day_count, None),
        "swap": (conventions.swap_day_count, conventions.swap_months),
        "ois": (conventions.ois_day_count, 12),
    }[instrument]
    end = tenor.after(spot)
    unadjusted = [end]
    while months and (earlier := add_months(end, -months * len(unadjusted))) > spot:
        unadjusted.append(earlier)
    dates = sorted({spot, *map(calendar.modified_following, unadjusted)})
    return {last: year_fraction(first, last, day_count) for first, last in pairwise(dates)}

"""Holiday calendars and business-day rules."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache

from jaxcredit.dates.tenors import DateLike, as_date
from jaxcredit.errors import InputError

_DAY = timedelta(1)
_SATURDAY, _SUNDAY = 5, 6

# Keys are lower case without separators. The four-letter ones are ISDA's business centre codes.
_CENTRES = {
    "newyork": "New York",
    "usny": "New York",
    "london": "London",
    "gblo": "London",
    "target": "TARGET",
    "euta": "TARGET",
    "tokyo": "Tokyo",
    "jpto": "Tokyo",
    "tyo": "TYO",
    "nym": "NYM",
}
# The ISDA model's calendar for a currency, and the first trade date that it applies to.
_MODEL_CALENDARS = {"JPY": ("TYO", date(2009, 9, 13)), "USD": ("NYM", date(2022, 6, 21))}
_TYO_YEARS = range(2009, 2100)


@dataclass(frozen=True)
class Calendar:
    """Closed at weekends, on the holidays of any of `centres`, and on `holidays`."""

    centres: frozenset[str] = frozenset()
    holidays: frozenset[date] = frozenset()

    def is_business_day(self, day: date) -> bool:
        if day.weekday() >= _SATURDAY or day in self.holidays:
            return False
        return not any(day in _holidays(centre, day.year) for centre in self.centres)

    def following(self, day: date) -> date:
        """The first business day on or after `day`."""
        while not self.is_business_day(day):
            day += _DAY
        return day

    def preceding(self, day: date) -> date:
        """The last business day on or before `day`."""
        while not self.is_business_day(day):
            day -= _DAY
        return day

    def modified_following(self, day: date) -> date:
        """The following business day, or the preceding one if that would change the month."""
        later = self.following(day)
        return later if later.month == day.month else self.preceding(day)

    def add_business_days(self, day: date, count: int) -> date:
        """`count` business days after `day`. With 0, the following business day."""
        for _ in range(count):
            day = self.following(day + _DAY)
        return self.following(day)


CalendarLike = Calendar | str | Iterable[DateLike]
"""A name, names joined by "+", or a list of names and holiday dates."""


def as_calendar(value: CalendarLike) -> Calendar:
    """Read a calendar such as "weekends", "London+TARGET" or `["Tokyo", "2026-03-23"]`."""
    if isinstance(value, Calendar):
        return value
    if not isinstance(value, Iterable):
        raise InputError(f"calendar is {value!r}, but must be a name or a list of names and dates")
    centres, holidays = set(), set()
    for item in [value] if isinstance(value, str) else value:
        if not isinstance(item, str) or item.strip()[:1].isdigit():
            holidays.add(as_date(item, "calendar: holiday"))
            continue
        for name in item.split("+"):
            key = re.sub(r"[\s_-]", "", name).lower()
            if key in _CENTRES:
                centres.add(_CENTRES[key])
            elif key != "weekends":
                known = ", ".join(["weekends", *dict.fromkeys(_CENTRES.values())])
                raise InputError(f"calendar is {name.strip()!r}, but must be one of {known}")
    return Calendar(frozenset(centres), frozenset(holidays))


def model_calendar(currency: str, trade_date: date) -> str:
    """The calendar that the ISDA model gives a CDS."""
    name, since = _MODEL_CALENDARS.get(currency.upper(), ("weekends", trade_date))
    return name if trade_date >= since else "weekends"


def _coupon_holidays(calendar: Calendar, year: int) -> frozenset[date]:
    """The days by which `calendar` puts off a coupon, which are all that ISDA's calendars list."""
    coupons = [date(year, month, 20) for month in (3, 6, 9, 12)]
    delays = ((day, (calendar.following(day) - day).days) for day in coupons)
    return frozenset(day + k * _DAY for day, delay in delays for k in range(delay))


@cache
def _holidays(centre: str, year: int) -> frozenset[date]:
    if centre == "TYO":
        return _coupon_holidays(as_calendar("Tokyo"), year) if year in _TYO_YEARS else frozenset()
    if centre == "NYM":  # Juneteenth, when it is kept on Monday the 20th
        observed = year >= 2022 and date(year, 6, 19).weekday() == _SUNDAY
        return frozenset([date(year, 6, 20)] * observed)

    import holidays  # slow to load, and the standard contract does not need it

    if centre == "New York":
        table = holidays.country_holidays("US", years=year, observed=False)
    elif centre == "London":
        table = holidays.country_holidays("GB", subdiv="ENG", years=year)
    elif centre == "Tokyo":
        table = holidays.country_holidays("JP", years=year, categories=("public", "bank"))
    else:
        table = holidays.financial_holidays("ECB", years=year)
    if not table.start_year <= year <= table.end_year:
        raise InputError(
            f"the {centre} calendar covers {table.start_year} to {table.end_year}, not {year}"
        )
    if centre == "New York":
        # Banks close on the Monday after a Sunday holiday, but open before a Saturday one.
        return frozenset(day + _DAY if day.weekday() == _SUNDAY else day for day in table)
    return frozenset(table)

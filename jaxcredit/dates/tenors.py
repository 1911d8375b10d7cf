"""Reading dates and tenors, and adding months."""

import re
from calendar import monthrange
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

from jaxcredit.errors import InputError

DateLike = date | str
"""A date, or its ISO form such as "2025-10-23"."""

_TENOR = re.compile(r"(?:(\d{1,4})Y)?(?:(\d{1,4})M)?(?:(\d{1,4})W)?(?:(\d{1,5})D)?")
_LONGEST_YEARS = 100


class Tenor(NamedTuple):
    """A length of time in the calendar's own units."""

    months: int
    days: int = 0

    def after(self, start: date) -> date:
        """The date this long after `start`, not adjusted for holidays."""
        return add_months(start, self.months) + timedelta(self.days)


def as_date(value: Any, what: str = "date") -> date:
    """`value` as a date. A time of day is dropped."""
    try:
        if isinstance(value, str):
            return date.fromisoformat(value.strip())
        if isinstance(value, date):
            return date(value.year, value.month, value.day)
        if type(value).__name__ == "datetime64":
            return datetime.fromisoformat(str(value)).date()
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} is {value!r}, but must be a date such as 2025-10-23")


def is_tenor(value: Any) -> bool:
    """Whether `value` is written like "5Y", "6m", "1W" or "1Y6M"."""
    return isinstance(value, str) and bool(value.strip() and _match(value))


def as_tenor(value: Any, what: str = "tenor") -> Tenor:
    """Read a tenor such as "5Y"."""
    match = _match(value) if is_tenor(value) else None
    if match is None:
        raise InputError(f"{what} is {value!r}, but must be a tenor such as 1W, 6M or 5Y")
    years, months, weeks, days = (int(count or 0) for count in match.groups())
    tenor = Tenor(12 * years + months, 7 * weeks + days)
    if tenor.months / 12 + tenor.days / 365 > _LONGEST_YEARS:
        raise InputError(f"{what} is {value}, but must be at most {_LONGEST_YEARS} years")
    return tenor


def add_months(start: date, months: int) -> date:
    """The same day of the month, or the month's last day if it is shorter."""
    year, month = divmod(12 * start.year + start.month - 1 + months, 12)
    return date(year, month + 1, min(start.day, monthrange(year, month + 1)[1]))


def months_between_payments(frequency: Any, what: str = "frequency") -> int:
    """For dates that roll by whole months."""
    if isinstance(frequency, bool) or frequency not in (1, 2, 3, 4, 6, 12):
        raise InputError(f"{what} is {frequency!r}, but must be 1, 2, 3, 4, 6 or 12 a year")
    return 12 // int(frequency)


def _match(text: str) -> re.Match[str] | None:
    return _TENOR.fullmatch(text.strip().upper())

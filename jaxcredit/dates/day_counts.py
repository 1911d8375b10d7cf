"""Day counts."""

import re
from calendar import isleap
from collections.abc import Callable
from datetime import date

from jaxcredit.errors import InputError


def _bond_basis(start: date, end: date) -> float:
    first = min(start.day, 30)
    last = min(end.day, 30) if first == 30 else end.day
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360


def _actual_actual(start: date, end: date) -> float:
    def into_year(day: date) -> float:
        return (day - date(day.year, 1, 1)).days / (365 + isleap(day.year))

    return end.year - start.year + into_year(end) - into_year(start)


def _eurobond_basis(start: date, end: date) -> float:
    return _bond_basis(start, end.replace(day=min(end.day, 30)))


_DAY_COUNTS: dict[str, Callable[[date, date], float]] = {
    "ACT/365F": lambda start, end: (end - start).days / 365,
    "ACT/360": lambda start, end: (end - start).days / 360,
    "ACT/ACT": _actual_actual,
    "30/360": _bond_basis,
    "30E/360": _eurobond_basis,
}


def as_day_count(name: str, what: str = "day count") -> str:
    """The usual spelling of a day count such as `Actual/365 Fixed`."""
    key = re.sub(r"[\s()]|ISDA", "", str(name).upper()).replace("ACTUAL", "ACT")
    key = key.replace("FIXED", "F")
    if key not in _DAY_COUNTS:
        hint = "; ISDA's model takes ACT/365 for ACT/ACT" * (key == "ACT/365")
        raise InputError(f"{what} is {name!r}, but must be one of {', '.join(_DAY_COUNTS)}{hint}")
    return key


def year_fraction(start: date, end: date, day_count: str = "ACT/365F") -> float:
    """Years from `start` to `end`. The default is the time of every curve and schedule."""
    return (_DAY_COUNTS.get(day_count) or _DAY_COUNTS[as_day_count(day_count)])(start, end)

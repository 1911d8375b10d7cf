"""The spelling of dates."""

import calendar
import datetime
import re

from jaxcredit.io.tables import limits
from jaxcredit.io.tables.cells import Cell

ORDERS = frozenset({"day_first", "month_first", "year_first"})
Readings = dict[str, datetime.date]  # date_format -> the date that it gives

_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_TIME = re.compile(
    r"(?:t|,? )\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[-+][\d:]+)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_NUMERIC = re.compile(r"(\d{1,4}) ?([-/. ]) ?(\d\d?) ?\2 ?(\d{1,4})")
_MONTH, _DAY = r"(?P<m>[a-z]{3,9})\.?", r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?"
_NAMED = (
    re.compile(rf"{_DAY}[-/ ]?{_MONTH}[-/, ]*(?P<y>\d{{4}}|\d\d)"),
    re.compile(rf"{_MONTH}[-/ ]?{_DAY}[-/, ]+(?P<y>\d{{4}}|\d\d)"),
    re.compile(rf"(?P<y>\d{{4}})[-/ ]{_MONTH}[-/ ]{_DAY}"),
)
_PERIODS = (
    re.compile(r"(?P<y>\d{4})[-/: ]?q(?P<q>[1-4])"),
    re.compile(r"q(?P<q>[1-4])[-/' ]*(?P<y>\d{4}|\d\d)"),
    re.compile(r"(?P<q>[1-4])q[-/' ]*(?P<y>\d{4}|\d\d)"),
    re.compile(r"(?P<y>\d{4})[-/m](?P<m>\d\d)"),
    re.compile(rf"{_MONTH}[-/ ](?P<y>\d{{4}})"),
)
_EPOCHS = {"excel": datetime.date(1899, 12, 30), "unix_days": datetime.date(1970, 1, 1)}
# From 1982 in Excel's count. As days since 1970 these would all be after 2052.
_PLAINLY_EXCEL = range(30_000, 80_000)


def date_readings(cell: Cell, date_format: str | None = None, periods: bool = False) -> Readings:
    """The date under each order of day, month and year that gives one.

    With `periods`, a quarter or a month stands for its last day.
    """
    if isinstance(cell, datetime.date):
        return _certain(_date(cell.year, cell.month, cell.day))
    text = str(cell).lower()
    if count := re.fullmatch(r"(\d{1,8})(?:[.,]\d+)?", text):
        return _certain(_from_count(int(count[1]), date_format))
    text = _WEEKDAY.sub("", _TIME.sub("", text))
    if match := _NUMERIC.fullmatch(text):
        first, _, middle, last = match.groups()
        if len(first) == 4:
            return _certain(_date(int(first), int(middle), int(last)))
        found = {
            "day_first": _date(_year(last), int(middle), int(first)),
            "month_first": _date(_year(last), int(first), int(middle)),
            "year_first": _date(_year(first), int(middle), int(last)),
        }
        return {order: date for order, date in found.items() if date}
    for pattern in _NAMED + (_PERIODS if periods else ()):
        if match := pattern.fullmatch(text):
            parts = match.groupdict()
            month = 3 * int(parts["q"]) if "q" in parts else _month(parts["m"])
            day = int(parts["d"]) if "d" in parts else None
            return _certain(_date(_year(parts["y"]), month, day))
    return {}


def _certain(date: datetime.date | None) -> Readings:
    return dict.fromkeys(ORDERS, date) if date else {}


def _from_count(count: int, date_format: str | None) -> datetime.date | None:
    if count >= 10**7:
        return _date(count // 10_000, count // 100 % 100, count % 100)
    if count > 200_000 or not (date_format in _EPOCHS or count in _PLAINLY_EXCEL):
        return None
    date = _EPOCHS.get(date_format or "", _EPOCHS["excel"]) + datetime.timedelta(count)
    return _date(date.year, date.month, date.day)


def _year(digits: str) -> int:
    year = int(digits)
    return year + (2000 if year < 70 else 1900) if len(digits) == 2 else year


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    return next((n for n, name in enumerate(_MONTHS, 1) if name.startswith(text)), 0)


def _date(year: int, month: int, day: int | None) -> datetime.date | None:
    if not (limits.FIRST_YEAR <= year <= limits.LAST_YEAR and 1 <= month <= 12):
        return None
    last = calendar.monthrange(year, month)[1]
    day = last if day is None else day
    return datetime.date(year, month, day) if 1 <= day <= last else None

"""Tenors, however spelled, as `1D`, `2W`, `18M` or `5Y`."""

import datetime
import re

from jaxcredit.io.tables import limits

_UNITS = {
    "y": "years?|yrs?|y",
    "m": "months?|mths?|mon|mos?|m",
    "w": "weeks?|wks?|w",
    "d": "days?|d",
}
_PART = rf"(\d{{1,5}}(?:[.,]\d{{1,4}})?)[ _-]?({'|'.join(_UNITS.values())})(?![a-z])"
PATTERN = re.compile(rf"(?<![\d.,])(?:{_PART} ?)+")
_YEARS = {"D": 1 / 365, "W": 7 / 365, "M": 1 / 12, "Y": 1.0}


def parse_tenor(text: str) -> str | None:
    """The canonical spelling, so that `60M` equals `5 Yr`; None if this is not a tenor."""
    text = text.lower().rstrip(".")
    if text in ("on", "o/n", "overnight"):
        return "1D"
    if not PATTERN.fullmatch(text):
        return None
    counts = dict.fromkeys(_UNITS, 0.0)
    for count, unit in re.findall(_PART, text):
        if counts[unit[0]]:
            return None
        counts[unit[0]] = float(count.replace(",", "."))
    months, days = 12 * counts["y"] + counts["m"], 7 * counts["w"] + counts["d"]
    if not days:
        return tenor_of_years(months / 12)
    if months or not days.is_integer() or days > 366 * limits.TENOR_YEARS:
        return None
    return f"{days:.0f}D" if days % 7 else f"{days / 7:.0f}W"


def tenor_of_years(years: float) -> str | None:
    """None unless this is a whole number of months, to the precision of `0.083`."""
    if not 0 < years <= limits.TENOR_YEARS:
        return None
    months = round(12 * years)
    if months == 0 or abs(12 * years - months) > 0.005:
        return None
    return f"{months}M" if months % 12 else f"{months // 12}Y"


def rough_years(tenor: str) -> float:
    """The length of a canonical tenor, for sorting."""
    return int(tenor[:-1]) * _YEARS[tenor[-1]]


def is_dated(pillar: str) -> bool:
    """Whether a pillar is a maturity date, in ISO form, and not a tenor."""
    return pillar[-1].isdigit()


def pillar_order(pillar: str) -> float:
    """A key that sorts tenors, or else maturity dates."""
    return (
        datetime.date.fromisoformat(pillar).toordinal() if is_dated(pillar) else rough_years(pillar)
    )

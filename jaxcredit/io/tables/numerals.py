"""The spelling of numbers: marks, signs and units."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from jaxcredit.io.tables.cells import Cell, Percentage
from jaxcredit.io.tables.options import Unit

POWERS: dict[Unit, int] = {"decimal": 0, "percent": -2, "bp": -4, "thousands": 3, "millions": 6}

_PLAIN = re.compile(r"-?(?:0\.[0-9]+|[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,}))")
_NUMBER = re.compile(
    r"([-+]?) ?(?:[$€£¥] ?(-?))?([0-9.,][0-9.,_' ]*?)(?:e([-+]?[0-9]{1,4}))? ?(%|bps?|[$€£¥])?"
)
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_TO_ASCII = _FULL_WIDTH | str.maketrans("\u2212\u2013\u2019", "--'")


def _digits(mark: str, groups: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<g>[{groups}_' ])(?:\d{{2}}(?P=g))*\d{{3}}(?:(?P=g)\d{{3}})*"
    return re.compile(rf"(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+")


_DIGITS = {".": _digits(".", ","), ",": _digits(",", ".")}


class Numeral(NamedTuple):
    """A number as written."""

    readings: dict[str, str]  # decimal mark -> plain digits, for each mark that makes sense of it
    exponent: int
    unit: Unit | None


def parse_numeral(cell: Cell) -> Numeral | None:
    if isinstance(cell, int | float) and math.isfinite(cell):
        digits, _, exponent = repr(cell).partition("e")
        unit: Unit | None = "decimal" if isinstance(cell, Percentage) else None
        return Numeral({".": digits, ",": digits}, int(exponent or 0), unit)
    if not isinstance(cell, str):
        return None
    if _PLAIN.fullmatch(cell):
        return Numeral({".": cell}, 0, None)
    text = cell.lower().translate(_TO_ASCII)
    if text[:1] == "(" and text[-1] == ")":  # an accountant's negative
        text = "-" + text[1:-1]
    match = _NUMBER.fullmatch(text) if len(text) < 400 else None
    if match is None or (match[1] and match[2]):
        return None
    sign, body = match[1] or match[2] or "", match[3].strip()
    readings = {
        mark: sign + re.sub(f"[^0-9{mark}]", "", body).replace(",", ".")
        for mark, pattern in _DIGITS.items()
        if pattern.fullmatch(body)
    }
    if match[4] and len(set(readings.values())) > 1:  # nobody groups the digits of 1.234E+05
        readings = {mark: digits for mark, digits in readings.items() if "." in digits}
    units: dict[str, Unit] = {"%": "percent", "bp": "bp", "bps": "bp"}
    return Numeral(readings, int(match[4] or 0), units.get(match[5])) if readings else None


def is_number(cell: Cell) -> bool:
    return parse_numeral(cell) is not None


def with_unit(cell: Cell, unit: Unit | None) -> Cell:
    """A cell that carries its heading's unit, so that it can move to another column."""
    if unit is None or (numeral := parse_numeral(cell)) is None or numeral.unit:
        return cell
    if unit in ("percent", "bp"):
        return f"{cell}{'%' if unit == 'percent' else 'bp'}"
    return Percentage(
        float(f"{next(iter(numeral.readings.values()))}e{numeral.exponent + POWERS[unit]}")
    )


def proven_marks(numerals: Iterable[Numeral | None]) -> list[str]:
    """The decimal mark of each numeral that only one mark can explain."""
    return [next(iter(n.readings)) for n in numerals if n and len(n.readings) == 1]

"""Columns of numbers: which decimal mark, which unit, and when to doubt either."""

import math
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence

from jaxcredit.errors import InputError
from jaxcredit.io.tables.cells import Cell, Percentage, is_blank, is_gap, quoted
from jaxcredit.io.tables.fields import Field, toml_key
from jaxcredit.io.tables.headings import parse_heading
from jaxcredit.io.tables.numerals import POWERS, Numeral, parse_numeral, proven_marks
from jaxcredit.io.tables.options import Unit
from jaxcredit.io.tables.table import Column
from jaxcredit.io.tables.titles import Title, other_unit

Outcome = float | InputError | None  # None for a blank
_Written = tuple[str, int, Unit | None]  # digits, power of ten, the cell's own unit

_USUAL_UNITS: dict[str, Unit] = {"bp": "bp", "percent": "percent"}
_WORDS = {
    "decimal": "a decimal",
    "percent": "percent",
    "bp": "basis points",
    "thousands": "thousands",
    "millions": "millions",
}
_SCALES: dict[str, Unit] = {
    **dict.fromkeys(("m", "mm", "mn", "mln", "mio", "million", "millions"), "millions"),
    **dict.fromkeys(("k", "000", "000s", "thousands"), "thousands"),
}
_LOWEST_USUAL_RATE, _LARGEST_USUAL_RATE = -0.03, 0.1
_ONE = 1 + 1e-12  # a computed correlation can exceed 1 by rounding


def read_numbers(
    columns: Sequence[Column], field: Field, gaps: bool = False, into: Unit = "decimal"
) -> list[Iterator[Outcome]]:
    """Each column's values, in the unit `into`. Their sizes are judged together.

    With `gaps`, a vendor's `#N/A` is a blank and not an error.
    """
    written = [_written(column, gaps) for column in columns]
    for column, own in zip(columns, written, strict=True):
        column.use(field.name)
        if any(isinstance(cell, tuple) and cell[2] is None for cell in own):
            _check_titles(column, field)
    cells = [cell for column in written for cell in column if isinstance(cell, tuple)]
    has_unit = field.kind not in ("number", "integer")
    sizes = [abs(float(f"{d}e{e}")) for d, e, unit in cells if unit is None] if has_unit else []
    scale = _Scale(sizes, {unit for _, _, unit in cells if unit})
    return [_values(*pair, field, scale, into) for pair in zip(columns, written, strict=True)]


def _usual_unit(field: Field) -> Unit:
    return parse_heading(field.name).unit or _USUAL_UNITS.get(field.kind, "decimal")


def _check_titles(column: Column, field: Field) -> None:
    """Stop if nothing gives the unit of a column's bare numbers but a title, which differs."""
    table, amount = column.table, field.kind in ("number", "integer")
    if field.stated_unit(table.options) or column.heading.unit or (amount and not field.money):
        return
    usual = _usual_unit(field)
    found = other_unit(table.titles, field.name, usual, by_name_only=field.kind == "fraction")
    for word in column.heading.words if field.money else ():  # Notional (mm), once it is mapped
        if word in _SCALES:
            found = Title(table.header, column.heading.text), _SCALES[word]
    if found:
        title, unit = found
        raise InputError(
            f"{table.citing(title)}, but {field.name} would be read as {_WORDS[usual]}; "
            f'set units = {{ {toml_key(field.name)} = "{unit}" }}, or '
            f'"{usual}" if that is right'
        )


class _Scale:
    """How large a field's bare numbers are, and which units its other cells carry."""

    def __init__(self, sizes: list[float], units: set[Unit]) -> None:
        self.largest = max(sizes, default=0.0)
        self.median = statistics.median(sizes) if sizes else 0.0
        self.units = units

    def rival(self, number: float, kind: str, unit: Unit, headed: bool) -> Unit | None:
        """Another unit that a bare number may well be in."""
        size = abs(number)
        if size == 0 or kind in ("number", "integer"):
            return None
        if unit == "decimal":
            rate_like = kind == "rate" or (kind == "hazard" and self.median > _LARGEST_USUAL_RATE)
            if size > (_LARGEST_USUAL_RATE if rate_like else _ONE):
                return "bp" if kind == "bp" or (rate_like and size > 100) else "percent"
            return "percent" if kind == "rate" and number < _LOWEST_USUAL_RATE else None
        if not headed and (others := self.units - {unit}):
            return "bp" if "bp" in others else "percent"
        if unit == "bp":
            if size < 0.1 or self.largest < 1:
                return "decimal"
            return "percent" if not headed and self.largest < 10 else None
        if kind == "percent":
            if headed:
                return None
            return "decimal" if self.largest <= 1 else "bp" if size > 100 else None
        return "decimal" if self.largest < (1 if kind == "fraction" else 0.15) else None


def _values(
    column: Column,
    written: list[_Written | InputError | None],
    field: Field,
    scale: _Scale,
    into: Unit,
) -> Iterator[Outcome]:
    stated = field.stated_unit(column.table.options)
    unit = stated or column.heading.unit or _usual_unit(field)
    if unit != "decimal" or field.kind not in ("number", "integer"):
        column.table.units[column.position] = unit
    wanted = POWERS[into]
    one = _ONE * 10.0**-wanted
    for index, cell in enumerate(written):
        if not isinstance(cell, tuple):
            yield cell
            continue
        digits, exponent, own = cell
        # Shifting the exponent is exact, so `120bp`, `1.2%` and `0.012` are one number.
        value = float(f"{digits}e{exponent + POWERS[own or unit] - wanted}") + 0.0
        rival, bare = None, 0.0
        if not (own or stated) and math.isfinite(value):
            bare = float(f"{digits}e{exponent}")
            rival = scale.rival(bare, field.kind, unit, column.heading.unit is not None)
        cause = _ambiguity(field, bare, unit, rival) if rival else _out_of_range(field, value, one)
        yield column.error(f"{_shown(column.cells[index])} {cause}", index) if cause else value


def _ambiguity(field: Field, number: float, unit: Unit, rival: Unit) -> str:
    remedy = f'units = {{ {toml_key(field.name)} = "{rival}" }}'
    if field.kind == "fraction" and unit == "decimal":
        if abs(number) > 100:
            return f"is too large for {field.name}, even in percent; write 0.4 or 40% for 40%"
        return f"is too large for {field.name}; if it is in percent, add % or set {remedy}"
    return (
        f"would be read as {_WORDS[unit]}, but looks like {_WORDS[rival]}; "
        f'set {remedy}, or "{unit}" if that is right'
    )


def _out_of_range(field: Field, value: float, one: float) -> str | None:
    low, high = (-one, one) if field.kind == "fraction" else (-math.inf, math.inf)
    low = low if field.low is None else field.low
    high = high if field.high is None else field.high
    if not math.isfinite(value):
        return "is not a finite number"
    if field.kind == "integer" and not value.is_integer():
        return "is not a whole number"
    if low <= value <= high:
        return None
    bound = f"at least {low:g}" if value < low else f"at most {high:g}"
    return f"gives {field.name} = {value:g}, which must be {bound}"


def _shown(cell: Cell) -> str:
    return quoted(f"{100 * cell:g}%" if isinstance(cell, Percentage) else cell)


def _written(column: Column, gaps: bool) -> list[_Written | InputError | None]:
    numerals = [parse_numeral(cell) for cell in column.cells]
    stated = column.table.options.decimal
    marks = Counter(proven_marks(numerals))

    def read(index: int, numeral: Numeral | None) -> _Written | InputError | None:
        cell = column.cells[index]
        if numeral is None:
            if is_gap(cell) if gaps else is_blank(cell):
                return None
            return column.error(f"{quoted(cell)} is not a number", index)
        readings = numeral.readings
        mark = stated or (marks.most_common(1)[0][0] if marks else None)
        if not stated and len(marks) != 1 and len(set(readings.values())) > 1:
            mark = None if marks else _table_mark(column, str(cell))
            if mark is None:
                return column.error(
                    f"{quoted(cell)} could be {float(readings['.']):g} or "
                    f'{float(readings[","]):g}; give the decimal mark, decimal = "." or ","',
                    index,
                )
        if (mark or ".") not in readings:
            reason = f'decimal = "{mark}"' if stated else "the rest of the column"
            return column.error(
                f"the decimal mark of {quoted(cell)} disagrees with {reason}", index
            )
        return readings[mark or "."], numeral.exponent, numeral.unit

    return [read(index, numeral) for index, numeral in enumerate(numerals)]


def _table_mark(column: Column, text: str) -> str | None:
    marks = column.table.decimal_marks
    if len(marks) == 1:
        return next(iter(marks))
    # Where commas separate cells and none is a decimal mark, 1.234 is what it seems.
    return "." if not marks and column.table.grid.separator == "," and "." in text else None

"""A column's cells as values of a field's kind. A bad cell yields its error in place of a value."""

import contextlib
import datetime
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from jaxcredit.errors import InputError
from jaxcredit.io.tables import limits
from jaxcredit.io.tables.cells import Cell, as_text, is_blank, quoted
from jaxcredit.io.tables.datestamps import ORDERS, date_readings
from jaxcredit.io.tables.faults import Faults
from jaxcredit.io.tables.fields import Field
from jaxcredit.io.tables.headings import parse_heading
from jaxcredit.io.tables.numbers import read_numbers
from jaxcredit.io.tables.numerals import is_number
from jaxcredit.io.tables.table import Column
from jaxcredit.io.tables.tenors import parse_tenor

_TRUTHS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0"), False),
}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|[A-Z/0]+!|UNCALCULATED)")
_MOST_ERRORS = 1000
_NO_TENOR = f"a tenor of up to {limits.TENOR_YEARS} years, such as 6M or 5Y"


def outcomes(column: Column, field: Field) -> Iterator[Any]:
    """For each row a value, None for a blank, or an InputError."""
    column.use(field.name)
    if field.kind in ("date", "date_or_tenor"):
        return read_dates(column, tenors=field.kind == "date_or_tenor")
    if field.kind in ("text", "bool", "tenor"):
        return (_word(column, index, field) for index in range(len(column.cells)))
    numbers = read_numbers([column], field, into=parse_heading(field.name).unit or "decimal")[0]
    if field.kind == "integer":
        return (int(number) if isinstance(number, float) else number for number in numbers)
    return numbers


def strict(results: Iterable[Any]) -> list[Any]:
    """The values, or else raise all the errors."""
    values: list[Any] = []
    errors: list[InputError] = []
    for result in results:
        (errors if isinstance(result, InputError) else values).append(result)
        if len(errors) == _MOST_ERRORS:
            break
    Faults(errors).raise_any()
    return values


def complete(column: Column, results: Iterable[Any]) -> list[Any]:
    """The same, where a blank is an error too."""

    def blank(index: int) -> InputError:
        row = column.table.rows[index].number
        return column.error(f"no value; fill it in, or set skip_rows = [{row}]", index)

    return strict(blank(index) if value is None else value for index, value in enumerate(results))


def number_block(columns: Sequence[Column], field: Field) -> np.ndarray:
    """Values as [rows, columns], with NaN for each gap."""
    values = strict(itertools.chain(*read_numbers(columns, field, gaps=True)))
    return np.array(values, dtype=float).reshape(len(columns), -1).T


def decimals(column: Column, field: Field) -> np.ndarray:
    """Values with NaN for each blank. A long column of plain decimals, as a program writes them,
    has one meaning if they are in the field's range, and is read at once."""
    table, low = column.table, -1.0 if field.low is None else field.low
    stated = field.stated_unit(table.options) or column.heading.unit or table.options.decimal == ","
    if field.kind == "fraction" and not stated and not table.titles:
        with contextlib.suppress(ValueError):
            plain = np.array([float(str(cell) or "nan") for cell in column.cells])
            if np.sum((plain >= low) & (plain <= 1)) == plain.size - column.cells.count(""):
                column.use(field.name)
                table.units[column.position] = "decimal"
                return plain
    return np.array(strict(outcomes(column, field)), dtype=float)


def one_each(
    column: Column,
    values: np.ndarray,
    names: Sequence[str],
    rows: Sequence[Sequence[int]],
    what: str = "value",
) -> np.ndarray:
    """One of `values` for each name. Any of its rows may give it, but they must agree."""

    def is_filled(index: int) -> bool:
        return values[index] == values[index] and values[index] not in (None, "")

    found = values[[own[0] for own in rows]]
    for at, own in enumerate(rows if len(rows) < len(values) else ()):
        first, *others = list(filter(is_filled, own)) or own[:1]
        for index in (index for index in others if values[index] != values[first]):
            row = column.table.rows[first].number
            raise column.error(f"{names[at]!r} has another {what} on row {row}", index)
        found[at] = values[first]
    return found


def frozen(values: Any, dtype: Any = float) -> np.ndarray:
    array = np.array(values, dtype=dtype)
    array.flags.writeable = False
    return array


def _word(column: Column, index: int, field: Field) -> str | bool | InputError | None:
    text = as_text(column.cells[index])
    if field.kind == "text":
        if _SPREADSHEET_ERROR.match(text):
            return column.error(f"{quoted(text)} is a spreadsheet error", index)
        return text or None
    if is_blank(text):
        return None
    value = _TRUTHS.get(text.lower()) if field.kind == "bool" else parse_tenor(text)
    if value is None:
        wanted = "true or false" if field.kind == "bool" else _NO_TENOR
        return column.error(f"{quoted(text)} is not {wanted}", index)
    return value


def read_dates(
    column: Column, tenors: bool = False, periods: bool = False
) -> Iterator[datetime.date | str | InputError | None]:
    stated = column.table.options.date_format
    readings = {cell: date_readings(cell, stated, periods) for cell in set(column.cells)}
    orders = ORDERS.intersection(*filter(None, readings.values()))
    if stated in ORDERS:
        orders = frozenset([stated])
    elif orders != ORDERS and _half_converted(column.cells):
        raise column.error(
            "some dates are text and some are spreadsheet dates whose day and month may have been "
            "swapped; check them, then set date_format to confirm"
        )
    for index, cell in enumerate(column.cells):
        found = readings[cell]
        dates = {found[order] for order in orders if order in found}
        if not orders and len(found) == len(ORDERS) and len(set(found.values())) == 1:
            dates = set(found.values())
        if len(dates) > 1:
            dates = {found[order] for order in orders & column.table.date_orders} or dates
        if len(dates) == 1:
            yield dates.pop()
        elif is_blank(cell):
            yield None
        elif tenors and (tenor := parse_tenor(as_text(cell))):
            yield tenor
        else:
            cause = _date_fault(cell, sorted(dates), bool(found), stated, tenors)
            yield column.error(f"{quoted(cell)} {cause}", index)


def _half_converted(cells: list[Cell]) -> bool:
    """Excel, opening dates of the other order, converts just those that it can misread."""
    converted = [cell for cell in cells if isinstance(cell, datetime.date)]
    return bool(converted) and all(date.day <= 12 for date in converted)


def _date_fault(
    cell: Cell, dates: list[datetime.date], readable: bool, stated: str | None, tenors: bool
) -> str:
    choose = 'set date_format = "day_first", "month_first" or "year_first"'
    if dates:
        return f"could be {' or '.join(map(str, dates))}; {choose}"
    if readable and stated in ORDERS:
        return f'is not a date with date_format = "{stated}"'
    if readable:
        return f"is in a column that mixes orders of day and month; correct it, or {choose}"
    if is_number(cell) and re.match(r"\d{4,5}\b", as_text(cell)) and not stated:
        return 'is not plainly a date; if it counts days, set date_format = "excel" or "unix_days"'
    wanted = f"a date from {limits.FIRST_YEAR} to {limits.LAST_YEAR}, such as 2030-12-20"
    return f"is not {wanted}" + (f", nor {_NO_TENOR}" if tenors else "")

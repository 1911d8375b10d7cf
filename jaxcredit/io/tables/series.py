"""Dated columns, such as statements and macro series."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxcredit.errors import InputError
from jaxcredit.io.tables import limits
from jaxcredit.io.tables.cells import Cell, is_gap
from jaxcredit.io.tables.datestamps import date_readings
from jaxcredit.io.tables.fields import Field, lacks, match
from jaxcredit.io.tables.numerals import is_number
from jaxcredit.io.tables.options import TableOptions, resolve
from jaxcredit.io.tables.reader import by_own_dates, open_table
from jaxcredit.io.tables.sources import Source
from jaxcredit.io.tables.table import Column, Table
from jaxcredit.io.tables.values import complete, frozen, number_block, read_dates

DATE = Field(
    "date",
    "date",
    (
        *("dates", "trade date", "as of", "as of date", "observation date", "datetime"),
        *("timestamp", "quarter end", "period end", "period ending"),
    ),
)
_PERIODS = ("quarter", "period", "month", "day", "time")  # may instead count within a year


@dataclass(frozen=True, eq=False)
class SeriesTable:
    """Oldest date first. Cells and headings in percent or basis points have become decimals."""

    names: tuple[str, ...]
    dates: tuple[datetime.date, ...]
    values: np.ndarray  # [dates, names]; NaN where missing
    missing: np.ndarray  # [dates, names]
    sources: tuple[str, ...]  # of each name
    rows: np.ndarray  # [dates, names]; 0 where the name's file lacks the date
    closed: np.ndarray  # [dates]; a day that a name with its own column of dates did not trade

    def at(self, date: int, name: int) -> str:
        """The place of one value, such as `prices.csv, row 7`."""
        row = self.rows[date, name]
        return self.sources[name] + (f", row {row}" if row else "")


@dataclass(frozen=True)
class Series:
    name: str
    source: str
    dates: list[datetime.date]
    values: np.ndarray
    rows: list[int]
    own_calendar: bool = False


class Survey(NamedTuple):
    """`found` maps each name that a table has to its heading there."""

    source: str
    found: dict[str, str]
    headings: list[str]


def read_series(
    source: Source,
    fields: Sequence[str | Field],
    options: TableOptions | None = None,
    **keywords: Any,
) -> SeriesTable:
    """Read dated columns by name, as decimals. A quarter or a month stands for its last day.

    A plain name takes any number; a `Field` of kind `rate` has its unit checked.
    """
    wanted = [Field(field, "number") if isinstance(field, str) else field for field in fields]
    settings = by_own_dates(resolve(TableOptions, options, keywords), source)
    table = open_table(source, settings, [DATE], is_label)
    if not wanted:
        raise table.error("no column was asked for")
    found = match(table, [DATE, *wanted])
    dated = table.faults.need(date_column, table, found)
    dates = table.faults.attempt(dates_in, dated)

    def read(field: Field) -> Series | None:
        if field.name not in found:
            raise lacks(table, field.name)
        values = number_block([found[field.name]], field)[:, 0]
        return dates and one_series(field.name, values, dated, dates, range(len(dates)))

    series = [table.faults.attempt(read, field) for field in wanted]
    table.close()
    return align(series)


def series_headings(source: Source, names: Sequence[str], options: TableOptions) -> Survey:
    """Which of `names` a table has, for when they are spread over several."""
    table = open_table(
        source, by_own_dates(resolve(TableOptions, options, {}), source), [DATE], is_label
    )
    _refuse_dates_across(table)
    found = {
        name: table.named(options.columns.get(name, name), f"columns.{name}").heading.text
        for name in names
        if name in options.columns or table.headed(name)
    }
    return Survey(table.source, found, [c.heading.text for c in table.columns if c.heading.text])


def is_label(cell: Cell) -> bool:
    return not (is_gap(cell) or is_number(cell) or date_readings(cell, periods=True))


def _refuse_dates_across(table: Table) -> None:
    texts = [heading.text for heading in table.headings if not is_number(heading.text)]
    if sum(bool(date_readings(text, periods=True)) for text in texts) > 2:
        raise table.error("the dates run across the table; set transpose = true")


def date_column(table: Table, found: dict[str, Column]) -> Column:
    _refuse_dates_across(table)
    if "date" in found:
        return found["date"]
    likely = [column for column in table.columns if column.heading.key in _PERIODS]
    for column in likely + table.columns[:1]:
        # A number under some other heading is more likely an amount than a count of days.
        cell = column.cells[0]
        if date_readings(cell, periods=True) and (column in likely or not is_number(cell)):
            if date_readings(column.heading.text, periods=True):
                raise table.error("the table has no header; add a first row that names the columns")
            return column
    raise lacks(table, "date")


def dates_in(column: Column) -> list[datetime.date]:
    column.use("date")
    return complete(column, read_dates(column, periods=True))


def one_series(
    name: str, values: np.ndarray, dated: Column, dates: list[datetime.date], indices: Sequence[int]
) -> Series:
    table = dated.table
    seen: dict[datetime.date, int] = {}
    for index in indices:
        if seen.setdefault(dates[index], index) != index:
            raise dated.error(
                f"{name!r} has {dates[index]} on row {table.rows[seen[dates[index]]].number} too; "
                "remove one, or pick rows with where",
                index,
            )
    picked = values[list(indices)]
    if np.isnan(picked).all():
        raise table.error(f"{name!r} has no values; leave it out with ignore_columns or skip_rows")
    return Series(name, table.source, list(seen), picked, [table.rows[i].number for i in indices])


def align(series: list[Series]) -> SeriesTable:
    if not series:
        raise InputError("a history needs at least one name")
    dates = sorted({date for one in series for date in one.dates})
    limits.check_shape(series[0].source, len(dates), len(series))
    positions = {date: at for at, date in enumerate(dates)}
    values = np.full((len(dates), len(series)), np.nan)
    rows = np.zeros(values.shape, dtype=int)
    closed = np.zeros(len(dates), bool)
    for column, one in enumerate(series):
        at = [positions[date] for date in one.dates]
        values[at, column], rows[at, column] = one.values, one.rows
        if one.own_calendar:
            closed[np.setdiff1d(np.arange(min(at), max(at)), at)] = True
    return SeriesTable(
        names=tuple(one.name for one in series),
        dates=tuple(dates),
        values=frozen(values),
        missing=frozen(np.isnan(values), bool),
        sources=tuple(one.source for one in series),
        rows=frozen(rows, int),
        closed=frozen(closed, bool),
    )

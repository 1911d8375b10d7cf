"""Dated values: price or spread histories, statements and macro series."""

import dataclasses
import datetime
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxcredit.errors import InputError
from jaxcredit.io.tables import limits
from jaxcredit.io.tables.cells import Cell, is_gap, listed
from jaxcredit.io.tables.datestamps import date_readings
from jaxcredit.io.tables.fields import Field, lacks, mapping, match
from jaxcredit.io.tables.numerals import is_number
from jaxcredit.io.tables.options import TableOptions, resolve
from jaxcredit.io.tables.pool import NAME
from jaxcredit.io.tables.reader import open_table
from jaxcredit.io.tables.sources import Source
from jaxcredit.io.tables.table import Column, Table, name_key
from jaxcredit.io.tables.values import complete, frozen, number_block, outcomes, read_dates

_DATE = Field(
    "date",
    "date",
    (
        *("dates", "trade date", "as of", "as of date", "observation date", "datetime"),
        *("timestamp", "quarter end", "period end", "period ending"),
    ),
)
_PERIODS = ("quarter", "period", "month", "day", "time")  # may instead count within a year
_VALUE = Field("value", "number")
_ADJUSTED = ("adjclose", "adjustedclose")  # preferred, as splits and dividends are not returns
_VALUES = ("close", "price", "pxlast", "lastprice", "spread", "parspread")


@dataclass(frozen=True, eq=False)
class SeriesTable:
    """Oldest date first. Cells and headings in percent or basis points have become decimals."""

    names: tuple[str, ...]
    dates: tuple[datetime.date, ...]
    values: np.ndarray  # [dates, names]; NaN where missing
    missing: np.ndarray  # [dates, names]
    sources: tuple[str, ...]  # of each name
    rows: np.ndarray  # [dates, names]; 0 where the name's file lacks the date

    def at(self, date: int, name: int) -> str:
        """The place of one value, such as `prices.csv, row 7`."""
        row = self.rows[date, name]
        return self.sources[name] + (f", row {row}" if row else "")


@dataclass(frozen=True)
class _Series:
    name: str
    source: str
    dates: list[datetime.date]
    values: np.ndarray
    rows: list[int]


def read_history(
    sources: Source | Sequence[Source] | Mapping[str, Source],
    names: Sequence[str] | None = None,
    options: TableOptions | None = None,
    **keywords: Any,
) -> SeriesTable:
    """Read one wide or long table, a list of tables, or a mapping from each name to its own table.

    `names` picks and orders the series. The dates are those of any table.
    """
    settings = resolve(TableOptions, options, keywords)
    parts: list[tuple[str | None, Source]] = [(None, sources)]
    if isinstance(sources, Mapping):
        parts = list(sources.items())
    elif isinstance(sources, list | tuple):
        parts = [(None, source) for source in sources]
    if not parts:
        raise InputError("a history needs at least one file")
    limits.check("the history", len(parts), limits.NAMES, "files")
    found: dict[str, _Series] = {}
    for label, source in parts:
        for series in _histories(source, label, names, settings):
            if (other := found.setdefault(name_key(series.name), series)) is not series:
                raise InputError(
                    f"{series.source}: the name {series.name!r} appears twice (first in "
                    f"{other.source}); rename or remove one"
                )
    if absent := [name for name in names or () if name_key(name) not in found]:
        place = ", ".join(str(s) if isinstance(s, str | os.PathLike) else "frame" for _, s in parts)
        raise InputError(f"{place[:300]}: no history for {listed(absent)}")
    if names is None:
        return _align(list(found.values()))
    return _align([dataclasses.replace(found[name_key(name)], name=name) for name in names])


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
    table = open_table(source, resolve(TableOptions, options, keywords), [_DATE], _is_label)
    found = match(table, [_DATE, *wanted])
    dated = _date_column(table, found)
    dates, series = _dates(dated), []
    for field in wanted:
        if field.name not in found:
            raise lacks(table, field.name)
        values = number_block([found[field.name]], field)[:, 0]
        series.append(_series(field.name, values, dated, dates, range(len(dates))))
    if not series:
        raise table.error("no column was asked for")
    return _align(series)


def _is_label(cell: Cell) -> bool:
    return not (is_gap(cell) or is_number(cell) or date_readings(cell, periods=True))


def _date_column(table: Table, found: dict[str, Column]) -> Column:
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


def _dates(column: Column) -> list[datetime.date]:
    return complete(column, read_dates(column, periods=True))


def _histories(
    source: Source, label: str | None, names: Sequence[str] | None, options: TableOptions
) -> list[_Series]:
    fields = [_DATE, NAME, _VALUE]
    table = open_table(source, options, fields, _is_label)
    found = match(table, fields)
    dated = _date_column(table, found)
    dates, named = _dates(dated), found.get("name")
    everything = range(len(dates))
    others = [c for c in table.columns if c not in (dated, named) and c.heading.text]
    numeric = [column for column in others if not _is_text(column)]
    wanted = None if names is None else set(map(name_key, names))
    single = bool(label or named)
    wide = not single and any(name_key(c.heading.text) in (wanted or ()) for c in numeric)
    value = None if wide else found.get("value") or _value_column(numeric, single)
    if value is None and (single or not numeric):
        raise lacks(table, "value")
    if value is None:
        picked = [c for c in numeric if wanted is None or name_key(c.heading.text) in wanted]
        return [
            _series(c.heading.text, number_block([c], _VALUE)[:, 0], dated, dates, everything)
            for c in picked
        ]
    values = number_block([value], _VALUE)[:, 0]
    if named is None:
        stem = Path(source).stem if isinstance(source, str | os.PathLike) else value.heading.text
        return [_series(label or stem, values, dated, dates, everything)]
    labels = complete(named, outcomes(named, NAME))
    groups: dict[str, list[int]] = {}
    for index, text in enumerate(labels):
        groups.setdefault(name_key(text), []).append(index)
    if label and len(groups) > 1:
        raise named.error(f"the file for {label!r} holds several names; pick one with where")
    return [
        _series(label or labels[group[0]], values, dated, dates, group)
        for key, group in groups.items()
        if label or wanted is None or key in wanted
    ]


def _is_text(column: Column) -> bool:
    """Whether a column is remarks. One of numbers with a typo, or of gaps, is not."""
    cells = [cell for cell in column.cells if not is_gap(cell)]
    return bool(cells) and not any(is_number(c) or re.match(r"[-+\d#]", str(c)) for c in cells)


def _value_column(numeric: list[Column], single: bool) -> Column | None:
    for keys in (_ADJUSTED, _VALUES):
        hits = [column for column in numeric if column.heading.key in keys]
        if len(hits) > 1:
            raise hits[0].table.error(
                f"the columns {listed(column.heading.text for column in hits)} could each be the "
                f"history; choose with {mapping('value', hits[0].heading.text)}"
            )
        if hits:
            return hits[0]
    return numeric[0] if single and len(numeric) == 1 else None


def _series(
    name: str, values: np.ndarray, dated: Column, dates: list[datetime.date], indices: Sequence[int]
) -> _Series:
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
    return _Series(name, table.source, list(seen), picked, [table.rows[i].number for i in indices])


def _align(series: list[_Series]) -> SeriesTable:
    if not series:
        raise InputError("a history needs at least one name")
    dates = sorted({date for one in series for date in one.dates})
    limits.check_shape(series[0].source, len(dates), len(series))
    positions = {date: at for at, date in enumerate(dates)}
    values = np.full((len(dates), len(series)), np.nan)
    rows = np.zeros(values.shape, dtype=int)
    for column, one in enumerate(series):
        at = [positions[date] for date in one.dates]
        values[at, column], rows[at, column] = one.values, one.rows
    return SeriesTable(
        names=tuple(one.name for one in series),
        dates=tuple(dates),
        values=frozen(values),
        missing=frozen(np.isnan(values), bool),
        sources=tuple(one.source for one in series),
        rows=frozen(rows, int),
    )

"""Histories of prices or spreads."""

import dataclasses
import functools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxcredit.errors import InputError
from jaxcredit.io.tables import limits
from jaxcredit.io.tables.cells import is_gap, listed
from jaxcredit.io.tables.faults import Faults
from jaxcredit.io.tables.fields import Field, lacks, mapping, match
from jaxcredit.io.tables.headings import key_of
from jaxcredit.io.tables.members import NAME
from jaxcredit.io.tables.numerals import is_number
from jaxcredit.io.tables.options import TableOptions, resolve
from jaxcredit.io.tables.reader import by_own_dates, open_table
from jaxcredit.io.tables.readings import warn
from jaxcredit.io.tables.securities import by_security, holds_dates, own_dates
from jaxcredit.io.tables.series import (
    DATE,
    Series,
    SeriesTable,
    align,
    date_column,
    dates_in,
    is_label,
    one_series,
)
from jaxcredit.io.tables.sources import Source
from jaxcredit.io.tables.stamps import check_one_curve
from jaxcredit.io.tables.table import Column, Table, name_key
from jaxcredit.io.tables.values import complete, number_block, outcomes, read_dates, strict

_VALUE = Field("value", "number")
_ADJUSTED = ("adjclose", "adjustedclose")  # preferred, as splits and dividends are not returns
_VALUES = ("close", "price", "pxlast", "lastprice", "spread", "parspread")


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
    found: dict[str, Series] = {}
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
        return align(list(found.values()))
    return align([dataclasses.replace(found[name_key(name)], name=name) for name in names])


def _histories(
    source: Source, label: str | None, names: Sequence[str] | None, options: TableOptions
) -> list[Series]:
    options = by_own_dates(options, source)
    table = open_table(source, options, [DATE, NAME, _VALUE], is_label)
    stem = Path(source).name.removesuffix(".gz") if isinstance(source, str | os.PathLike) else None
    wanted = None if names is None else set(map(name_key, names))
    series = table.faults.need(_series, table, label, stem and Path(stem).stem, wanted)
    table.close()
    return series


def _series(
    table: Table, label: str | None, stem: str | None, wanted: set[str] | None
) -> list[Series]:
    calendars = [column for column in table.columns if holds_dates(column)]
    numeric = [
        c for c in table.columns if c.heading.text and c not in calendars and not _is_text(c)
    ]
    mapped, paired = table.options.columns, own_dates(calendars, numeric)
    preferred = [(key_of(mapped["value"]),)] if "value" in mapped else [_ADJUSTED, _VALUES]
    if stacked := by_security(numeric, preferred):
        if label and len(stacked) > 1:
            raise table.error(f"the file for {label!r} holds several names; give it with no name")
        dated = calendars[0] if calendars else date_column(table, {})
        picked = [(label or name, column) for name, column in stacked.items()]
        return _across(picked, wanted, paired or dict.fromkeys(numeric, dated))
    if any(column.heading.key in NAME.keys for column in table.columns) or "name" in mapped:
        paired = {}
    if paired and "date" not in mapped:
        found = match(table, [NAME, _VALUE])
    else:
        found = match(table, [DATE, NAME, _VALUE])
    named = found.get("name")
    dated = calendars[0] if paired else date_column(table, found)
    numeric = [column for column in numeric if column not in (dated, named)]
    dates_of = dict.fromkeys(table.columns, dated) | paired
    single = bool(label or named)
    wide = not single and any(name_key(c.heading.text) in (wanted or ()) for c in numeric)
    value = None if wide else found.get("value") or _value_column(numeric, single)
    if value is None and (single or not numeric):
        table.faults.attempt(dates_in, dated)
        raise lacks(table, "value")
    if value is None:
        return _across(((c.heading.text, c) for c in numeric), wanted, dates_of)
    if named is None:
        name = label or stem or value.heading.text
        _warn_if_mixed(table, [name], [list(range(len(table.rows)))])
        return _across([(name, value)], None, dates_of)
    dates, values = dates_in(dated), number_block([value], _VALUE)[:, 0]
    labels = complete(named, outcomes(named, NAME))
    groups: dict[str, list[int]] = {}
    for index, text in enumerate(labels):
        groups.setdefault(name_key(text), []).append(index)
    if label and len(groups) > 1:
        raise named.error(f"the file for {label!r} holds several names; pick one with where")
    _warn_if_mixed(table, [labels[group[0]] for group in groups.values()], list(groups.values()))
    return [
        one_series(label or labels[group[0]], values, dated, dates, group)
        for key, group in groups.items()
        if label or wanted is None or key in wanted
    ]


def _warn_if_mixed(table: Table, names: list[str], groups: list[list[int]]) -> None:
    """A contract may change over the years, as all clauses did in 2014, but that is no return."""
    try:
        check_one_curve(table, names, groups)
    except InputError as error:
        warn(str(error))


def _across(
    columns: Iterable[tuple[str, Column]], wanted: set[str] | None, dates_of: dict[Column, Column]
) -> list[Series]:
    """A series from each column. One that is shorter than the rest ends in rows with no date."""
    faults, shared = Faults(), len(set(dates_of.values())) == 1
    read = functools.cache(dates_in if shared else lambda c: strict(read_dates(c, periods=True)))

    def one(name: str, column: Column) -> Series:
        dated = dates_of[column]
        dates, values = read(dated), number_block([column], _VALUE)[:, 0]
        strict(
            dated.error(f"no date for the value of {name!r}", index)
            for index, date in enumerate(dates)
            if date is None and not np.isnan(values[index])
        )
        dated.use("date")
        column.use(f"history of {name}")
        series = one_series(name, values, dated, dates, [k for k, day in enumerate(dates) if day])
        return dataclasses.replace(series, own_calendar=not shared)

    picked = [pair for pair in columns if wanted is None or name_key(pair[0]) in wanted]
    series = [faults.attempt(one, *pair) for pair in picked]
    faults.raise_any()
    return series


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

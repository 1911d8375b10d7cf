"""Histories of prices or spreads."""

import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxcredit.errors import InputError
from jaxcredit.io.tables import limits
from jaxcredit.io.tables.cells import is_gap, listed
from jaxcredit.io.tables.fields import Field, lacks, mapping, match
from jaxcredit.io.tables.numerals import is_number
from jaxcredit.io.tables.options import TableOptions, resolve
from jaxcredit.io.tables.pool import NAME
from jaxcredit.io.tables.reader import open_table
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
from jaxcredit.io.tables.table import Column, name_key
from jaxcredit.io.tables.values import complete, number_block, outcomes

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
    fields = [DATE, NAME, _VALUE]
    table = open_table(source, options, fields, is_label)
    found = match(table, fields)
    dated = date_column(table, found)
    dates, named = dates_in(dated), found.get("name")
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
            one_series(c.heading.text, number_block([c], _VALUE)[:, 0], dated, dates, everything)
            for c in picked
        ]
    values = number_block([value], _VALUE)[:, 0]
    if named is None:
        stem = Path(source).stem if isinstance(source, str | os.PathLike) else value.heading.text
        return [one_series(label or stem, values, dated, dates, everything)]
    labels = complete(named, outcomes(named, NAME))
    groups: dict[str, list[int]] = {}
    for index, text in enumerate(labels):
        groups.setdefault(name_key(text), []).append(index)
    if label and len(groups) > 1:
        raise named.error(f"the file for {label!r} holds several names; pick one with where")
    return [
        one_series(label or labels[group[0]], values, dated, dates, group)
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

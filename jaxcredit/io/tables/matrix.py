"""A correlation matrix: labelled or not, whole or one triangle."""

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcredit.errors import InputError
from jaxcredit.io.tables.cells import Cell, CellGrid, Row, as_text, is_blank, listed
from jaxcredit.io.tables.fields import Field, match
from jaxcredit.io.tables.headings import Heading, parse_heading
from jaxcredit.io.tables.numbers import read_numbers
from jaxcredit.io.tables.numerals import is_number
from jaxcredit.io.tables.options import TableOptions, resolve
from jaxcredit.io.tables.sources import Source, load
from jaxcredit.io.tables.table import Column, Origin, Table, name_key
from jaxcredit.io.tables.values import frozen, strict

_ROUNDING = 1e-9
_CORRELATION = Field("correlation", "fraction")


@dataclass(frozen=True, eq=False)
class MatrixTable:
    """Symmetric with a unit diagonal. Whether it is positive semi-definite is not checked here."""

    values: np.ndarray
    names: tuple[str, ...] | None  # None if neither the file nor the caller gave any
    origin: Origin


def read_matrix(
    source: Source,
    names: Sequence[str] | None = None,
    options: TableOptions | None = None,
    **keywords: Any,
) -> MatrixTable:
    """Read a matrix in the order of `names`. One without labels is taken to be in that order."""
    settings = resolve(TableOptions, options, keywords)
    grid = load(source, settings, lambda cell: False)
    if settings.columns or settings.where or settings.date_column or settings.as_of:
        raise InputError(
            f"{grid.source}: columns, where, date_column and as_of do not apply to a matrix"
        )
    table, columns, side = _locate(grid, settings)
    match(table, [_CORRELATION])  # checks the keys of units
    size = len(table.rows)
    if len(columns) != size:
        raise table.error(
            f"{size} rows and {len(columns)} columns of numbers do not make a square matrix; "
            "leave others out with skip_rows or ignore_columns"
        )
    top = _labels(table, [column.heading.text for column in columns], names)
    left = _labels(table, [as_text(cell) for cell in side.cells], names) if side else None
    if top and left:
        columns = [columns[at] for at in _order(table, top, left, "the columns", "the rows")]
    values = _symmetric(columns)
    labels, order = left or top, list(range(size))
    if names is not None and labels:
        order = _order(table, labels, names, "the matrix", "the pool")
    elif names is not None and len(names) != size:
        raise table.error(f"the matrix is {size} by {size}, but the pool has {len(names)} names")
    for column in (*columns, *[side] * bool(side)):
        column.use("name" if column is side else "correlation")  # type: ignore[union-attr]
    table.close()
    known = labels if names is None else names
    return MatrixTable(
        frozen(values[np.ix_(order, order)]), tuple(known) if known else None, table.origin(order)
    )


def _locate(grid: CellGrid, options: TableOptions) -> tuple[Table, list[Column], Column | None]:
    """The table, its columns of numbers, and its column of labels."""
    rows = [row for row in grid.rows if row.number >= (options.header_row or 0)]
    start = next((at for at, row in enumerate(rows) if _is_data(row)), None)
    if start is None:
        raise InputError(f"{grid.source}: there are no numbers in the matrix")
    if (start == 0 and options.header_row and rows[1:]) or _numbered_header(rows[start:]):
        start += 1
    elif start > 1 and len(rows[start - 1].filled) == 1 < len(rows[start - 2].filled):
        # With the diagonal left out, the first row of a lower triangle is only a label.
        start -= rows[start - 1].filled[0] in rows[start - 2].filled
    body = rows[start:]
    titled = start == 0 or len(rows[start - 1].filled) < min(2, len(body))
    header: list[Cell] = [] if titled else rows[start - 1].cells
    width = max(len(row.cells) for row in rows[start - bool(header) :])
    if len(header) == width - 1 == len(body) and header[0] != "":
        header = ["", *header]  # R leaves out the corner
    headings = [Heading(parse_heading(cell).text, (), None) for cell in header]
    headings += [Heading("", (), None)] * (width - len(header))
    table = Table(CellGrid(grid.source, body, grid.separator), options, headings, body)
    columns = [c for c in table.columns if c.heading.text or not all(map(is_blank, c.cells))]
    texts = [c for c in columns if any(c.cells) and not any(map(is_number, c.cells))]
    across = {name_key(heading.text) for heading in headings}
    echoes = [c for c in columns if across.issuperset(map(name_key, c.cells)) and c in texts]
    # Labels are the column that repeats the header, or else text to the left of the numbers.
    leading = itertools.takewhile(texts.__contains__, columns)
    side = next((c for c in (*echoes, *leading) if len(set(c.cells)) == len(body)), None)
    if (
        side is None
        and columns
        and (columns[0] in texts or (header and _labels_rows(columns[0], across)))
    ):
        side = columns[0]
    return table, [c for c in columns if c is not side and c not in texts], side


def _labels_rows(column: Column, across: set[str]) -> bool:
    """Whether a column of numbers holds labels: it is unheaded, or it repeats the header."""
    return not column.heading.text or across.issuperset(map(name_key, column.cells))


def _is_data(row: Row) -> bool:
    return row.number > 0 and any(map(is_number, row.cells))


def _numbered_header(rows: list[Row]) -> bool:
    """Whether the first row holds labels although some are numbers, as tickers or a count."""
    first = [as_text(cell) for cell in rows[0].filled]
    rest = len(rows) - 1
    if rest < 2:
        return False
    counted = any(first == [str(n + start) for n in range(rest)] for start in (0, 1))
    side = sorted(as_text(row.cells[0]) for row in rows[1:])
    mirrored = sorted(first[-rest:]) == side and len(set(side)) == rest
    # A matrix mirrors its first row too, but that begins with the 1 of the diagonal.
    return counted or (mirrored and not is_number(rows[0].cells[0]))


def _labels(table: Table, labels: list[str], names: Sequence[str] | None) -> list[str] | None:
    """None for labels that only count, as pandas, polars and R make up."""
    if not any(labels):
        return None
    if "" in labels:
        raise table.error(f"label {labels.index('') + 1} of the matrix is blank")
    key, count = Counter(map(name_key, labels)).most_common(1)[0]
    if count > 1:
        repeated = next(label for label in labels if name_key(label) == key)
        raise table.error(f"the label {repeated!r} appears {count} times")
    digits = [re.sub(r"^(column_|V)", "", label) for label in labels]
    counting = any(digits == [str(n + start) for n in range(len(labels))] for start in (0, 1))
    return None if counting and key not in map(name_key, names or ()) else labels


def _order(
    table: Table, labels: Sequence[str], wanted: Sequence[str], here: str, there: str
) -> list[int]:
    positions = {name_key(label): at for at, label in enumerate(labels)}
    keys = set(map(name_key, wanted))
    differences = [
        f"only in {place}: {listed(only, 5)}"
        for place, only in (
            (here, [label for label in labels if name_key(label) not in keys]),
            (there, [name for name in wanted if name_key(name) not in positions]),
        )
        if only
    ]
    if differences:
        raise table.error(f"the labels differ ({'; '.join(differences)}); make them the same")
    return [positions[name_key(name)] for name in wanted]


def _numbers(columns: list[Column]) -> np.ndarray:
    options = columns[0].table.options
    if not options.units and options.decimal != ",":
        # A large matrix is written by a program, and plain decimals up to 1 have one meaning.
        with contextlib.suppress(ValueError):
            plain = np.array([[float(str(cell) or "nan") for cell in c.cells] for c in columns])
            if not (np.abs(plain) > 1 + 1e-12).any():
                return plain.T
    return np.array([strict(v) for v in read_numbers(columns, _CORRELATION)], dtype=float).T


def _symmetric(columns: list[Column]) -> np.ndarray:
    values = _numbers(columns)
    rows, diagonal = columns[0].table.rows, np.diag(values)
    if not np.isnan(diagonal).all():
        for at in np.flatnonzero(~(np.abs(diagonal - 1) <= _ROUNDING)).tolist():
            held = "blank" if np.isnan(diagonal[at]) else f"{diagonal[at]:g}"
            raise columns[at].error(f"the diagonal must be 1, not {held}", at)
    np.fill_diagonal(values, 1.0)
    values = np.where(np.isnan(values), values.T, values)
    for row, column in np.argwhere(np.isnan(values)).tolist():
        raise columns[column].error("no value here, nor across the diagonal", row)
    for row, column in np.argwhere(np.abs(values - values.T) > _ROUNDING):
        raise columns[column].error(
            f"{values[row, column]:.10g} differs from {values[column, row]:.10g} across the "
            f"diagonal, on row {rows[column].number}; make them equal, or leave one half blank",
            row,
        )
    return (values + values.T) / 2

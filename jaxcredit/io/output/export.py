"""Results as CSV, xlsx or Parquet. Text stays text, and the same data gives the same bytes."""

import csv
import datetime
import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from jaxcredit.errors import InputError

Data = Sequence[Mapping[str, Any]] | Mapping[str, Any]  # rows, or columns by name

FORMULA = r"^\s*[=+@-]"

SHEET_ROWS, _SHEET_COLUMNS, _CELL_LENGTH = 1_048_576, 16_384, 32_767


def to_csv(data: Data) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe.

    The table readers take it off again.
    """
    columns = _columns(data)
    lines = []
    for row in [list(columns), *zip(*columns.values(), strict=True)] if columns else []:
        line = io.StringIO()
        # The writer quotes only the line breaks that are in its own terminator.
        csv.writer(line, lineterminator="\r\n").writerow(map(_csv_cell, row))
        lines.append(line.getvalue()[:-2] + "\n")
    return "".join(lines)


def to_xlsx(sheets: Mapping[str, Data]) -> bytes:
    """A workbook with one sheet for each entry. Excel keeps 16 digits of a number."""
    import xlsxwriter

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties({"created": datetime.datetime(2000, 1, 1)})  # else it is the clock's
        bold, day = book.add_format({"bold": True}), book.add_format({"num_format": "yyyy-mm-dd"})
        for title, data in zip(_sheet_titles(list(sheets)), sheets.values(), strict=True):
            sheet, columns = book.add_worksheet(title), _columns(data)
            sheet.freeze_panes(1, 0)
            for at, (name, values) in enumerate(columns.items()):
                if len(values) >= SHEET_ROWS or at >= _SHEET_COLUMNS:
                    raise InputError(f"{title!r} is too large for a sheet; write CSV or Parquet")
                longest = max(len(str(value)) for value in [name, *values[:1000]])
                sheet.set_column(at, at, min(max(longest + 2, 11), 40))
                _write_text(sheet, 0, at, name, bold)
                for row, value in enumerate(values, 1):
                    if isinstance(value, str):
                        _write_text(sheet, row, at, value, None)
                    elif isinstance(value, datetime.date):
                        sheet.write_datetime(row, at, value, day)
                    elif value is not None:
                        sheet.write(row, at, value)
    return buffer.getvalue()


def to_parquet(data: Data) -> bytes:
    """A column that mixes kinds, such as dates and tenors, is stored as text."""
    import polars as pl

    series = []
    for name, values in _columns(data).items():
        kinds = {type(value) for value in values if value is not None}
        if kinds == {int, float}:
            values = [None if value is None else float(value) for value in values]
        elif len(kinds) > 1:
            values = [None if value is None else _text(value) for value in values]
        series.append(pl.Series(name, values, dtype=None if kinds else pl.String))
    buffer = io.BytesIO()
    pl.DataFrame(series).write_parquet(buffer)
    return buffer.getvalue()


def _columns(data: Data) -> dict[str, list[Any]]:
    """Plain Python values by column. A key that a row lacks is None."""
    if not isinstance(data, Mapping):
        rows, names = data, dict.fromkeys(name for row in data for name in row)
        data = {name: [row.get(name) for row in rows] for name in names}
    columns = {
        str(name): [_plain(value, name, row) for row, value in enumerate(_unboxed(values), 1)]
        for name, values in data.items()
    }
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(values)}" for name, values in columns.items())
        raise InputError(f"the columns differ in length: {lengths}")
    return columns


def _unboxed(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _plain(value: Any, name: str, row: int) -> Any:
    value = _unboxed(value)
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"row {row}, column {name!r}: cannot write {value}; use None for a blank")
    if not isinstance(value, str | int | float | datetime.date | None):
        raise InputError(f"row {row}, column {name!r}: cannot write a {type(value).__name__}")
    return value


def _text(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _csv_cell(value: Any) -> str:
    if isinstance(value, str) and re.match(FORMULA, value):
        return "'" + value
    return "" if value is None else _text(value)


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if len(text) > _CELL_LENGTH:
        raise InputError(f"{text[:40]!r}... is too long for a cell; write CSV or Parquet")
    if text.startswith("<r>") and text.endswith("</r>"):
        # xlsxwriter would take this for its own markup. Split into runs, it is escaped.
        sheet.write_rich_string(
            row, column, text[0], text[1], text[2:], *([style] if style else [])
        )
    else:
        sheet.write_string(row, column, text, style)


def _sheet_titles(names: list[str]) -> list[str]:
    """Excel allows 31 characters, not all of them, and no two titles alike."""
    titles: dict[str, str] = {}
    for name in names:
        title = stem = re.sub(r"[\[\]:*?/\\\x00-\x1f]", "_", name)[:31].strip("'") or "Sheet"
        count = 1
        while title.lower() in titles:
            count += 1
            title = f"{stem[:25]} ({count})"
        titles[title.lower()] = title
    return list(titles.values())

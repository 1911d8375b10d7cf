"""Tables as people read them, in a terminal or a report."""

import math
from typing import Any

from jaxcredit.io.results.base import ResultTable, Row

_DIGITS = 6
_CLEAR = 3  # standard errors

UNCLEAR = f"A figure marked ~ is within {_CLEAR} standard errors of 0; more paths would settle it."


def displayed(table: ResultTable, columns: list[str]) -> list[tuple[str, bool, list[str]]]:
    """Each column's heading, whether it holds numbers, and its cells with aligned decimals."""
    shown = []
    for column in columns:
        values = [row.get(column) for row in table.rows]
        numeric = all(type(value) in (int, float) for value in values if value is not None)
        decimals = _decimals(column, [value for value in values if type(value) is float])
        cells = [_cell(value, decimals) for value in values]
        marks = (_is_unclear(row, column) for row in table.rows)
        shown.append(
            (_heading(column), numeric, ["~" * m + c for m, c in zip(marks, cells, strict=True)])
        )
    return shown


def marks_any(table: ResultTable) -> bool:
    """Whether a figure that a terminal shows is marked."""
    columns = table.columns if table.shown is None else table.shown
    return any(_is_unclear(row, column) for row in table.rows for column in columns)


def _is_unclear(row: Row, column: str) -> bool:
    value, error = row.get(column), row.get(f"stderr_{column}")
    return isinstance(value, float) and isinstance(error, float) and abs(value) < _CLEAR * error


def printable(text: str) -> str:
    """Users' text with control characters spelt out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _heading(column: str) -> str:
    for suffix, unit in (("_bp", " (bp)"), ("_pct", " (%)")):
        if column.endswith(suffix):
            column = column.removesuffix(suffix) + unit
    return column.replace("stderr_", "s.e. ").replace("_", " ")


def _decimals(column: str, values: list[float]) -> int:
    largest = max(map(abs, values), default=0.0)
    if not largest > 1e-12:
        return 2
    digits = 3 if "stderr" in column else _DIGITS
    most = min(max(digits - 1 - math.floor(math.log10(largest)), 0), 8)
    exact = (n for n in range(most) if all(abs(round(v, n) - v) < 1e-12 * largest for v in values))
    return next(exact, most)


def _cell(value: Any, decimals: int) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:z,.{decimals}f}"
    return printable(str(value))

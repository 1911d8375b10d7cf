"""Results as a table for a terminal, JSON, CSV, xlsx or Parquet."""

import io
import json
from pathlib import Path
from typing import Literal

from jaxcredit.io.output import export
from jaxcredit.io.output.display import UNCLEAR, displayed, marks_any, printable
from jaxcredit.io.results.base import Results

Format = Literal["table", "json", "csv", "xlsx", "parquet"]
BINARY = ("xlsx", "parquet")

_BY_SUFFIX: dict[str, Format] = {
    ".json": "json",
    ".csv": "csv",
    ".xlsx": "xlsx",
    ".parquet": "parquet",
}
_MOST_ROWS = 200


def format_of(output: Path | None) -> Format:
    return "table" if output is None else _BY_SUFFIX.get(output.suffix.lower(), "table")


def render(results: Results, format: Format, whole: bool = False) -> str | bytes:
    """A table is cut short unless it is wanted `whole`; other formats always hold everything."""
    if results.content is not None:
        return results.content if whole else results.content.decode()
    if format == "json":
        return json.dumps(results.document, indent=2, allow_nan=False, default=str) + "\n"
    if format == "csv":
        return export.to_csv(results.tables[0].rows)
    if format == "parquet":
        return export.to_parquet(results.tables[0].rows)
    if format == "xlsx":
        return export.to_xlsx({table.title: table.rows for table in results.tables})
    return _text(results, whole)


def _text(results: Results, whole: bool) -> str:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    # Wide enough that a number is never cut to fit.
    console = Console(
        file=io.StringIO(), width=10_000, color_system=None, markup=False, emoji=False
    )
    for table in results.tables_to_read:
        if table.shown == ():
            continue
        present = table.columns
        columns = displayed(table, [c for c in table.shown or present if c in present])
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for heading, numeric, _ in columns:
            grid.add_column(Text(printable(heading)), justify="right" if numeric else "left")
        count = len(table.rows) if whole else min(len(table.rows), _MOST_ROWS)
        for row in range(count):
            grid.add_row(*(Text(cells[row]) for _, _, cells in columns))
        console.print(Text(printable(table.title)), grid, sep="\n")
        if count < len(table.rows):
            console.print(
                f"... and {len(table.rows) - count:,} more rows; --output writes them all"
            )
        console.print()
    for note in [*[UNCLEAR] * any(map(marks_any, results.tables)), *results.notes]:
        console.print(Text(printable(note)))
    return "".join(line.rstrip() + "\n" for line in console.file.getvalue().splitlines())  # type: ignore[attr-defined]

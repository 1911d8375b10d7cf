"""Results as one self-contained HTML page."""

import base64
import hashlib
import io
import itertools
from collections.abc import Iterable, Iterator
from html import escape
from typing import Any

from jaxcredit.io.job.loading import Job
from jaxcredit.io.output.display import UNCLEAR, displayed, marks_any
from jaxcredit.io.results.base import Picture, Results, ResultTable

_MOST_ROWS = 2000
_OPEN_ROWS = 40
_PAGE_WIDTH, _WRAPS_AT, _PADDING = 120, 24, 3  # in characters; the page is about 1,000 pixels
_KEYS = ("id", "date", "fit", "quote", "pool", "scenario", "name", "file")
_Column = tuple[str, bool, list[str]]
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1d2430; margin: 2em auto; max-width: 76em;
  padding: 0 1em }
h1 { font-size: 1.5em } h2, summary { font-size: 1.1em; font-weight: 600; margin: 1.6em 0 .5em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .92em;
  margin-bottom: 1em }
th, td { padding: .25em .7em; text-align: left; border-bottom: 1px solid #e1e5ec }
td { white-space: nowrap } th { vertical-align: bottom; background: #f3f5f9 }
.n { text-align: right } .long { white-space: normal; overflow-wrap: anywhere }
.bad { color: #a4161a } p { margin: .3em 0 }
img { max-width: 100%; width: 60em } pre { background: #f3f5f9; padding: 1em;
  white-space: pre-wrap; overflow-wrap: anywhere }
"""
_PLOT_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name such as $A$ is text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.25,
    "legend.frameon": False,
}


def to_html(results: Results, job: Job[Any], warnings: list[str]) -> str:
    parts = [f"<h1>{escape(results.title)}</h1>"]
    marked = any(
        marks_any(ResultTable(table.title, table.rows[:_MOST_ROWS])) for table in results.tables
    )
    parts += [f"<p>{escape(note)}</p>" for note in [*results.notes, *[UNCLEAR] * marked]]
    parts += [f'<p class="bad">{escape(text)}</p>' for text in (*results.failures, *warnings)]
    tables = results.tables_to_read
    parts += [_table(table) for table in tables if len(table.rows) <= _OPEN_ROWS]
    for picture in results.pictures():
        source = "data:image/png;base64," + base64.b64encode(to_png(picture)).decode()
        title = escape(picture.title)
        parts.append(f'<h2>{title}</h2><img alt="{title}" src="{source}">')
    parts += [_table(table) for table in tables if len(table.rows) > _OPEN_ROWS]
    files: list[Any] = [
        {"file": str(path), "sha256": hashlib.sha256(path.read_bytes()).hexdigest()}
        for path in dict.fromkeys(job.inputs)
    ]
    parts += [_table(ResultTable("Inputs", files)), f"<pre>{escape(job.text[:200_000])}</pre>"]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>{escape(results.title)}</title><style>{_STYLE}</style></head><body>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def to_png(picture: Picture) -> bytes:
    import matplotlib
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    with matplotlib.rc_context(_PLOT_STYLE):
        figure = Figure(figsize=(10, 4), layout="constrained")
        picture.draw(figure)
        figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()


def _fitted(keys: list[_Column], others: list[_Column]) -> Iterator[list[_Column]]:
    """The columns in as many tables as fit a page, each led by the `keys` of its rows."""

    def width(column: _Column) -> int:
        heading, numeric, cells = column
        longest = max(map(len, cells), default=0)
        words = max(map(len, heading.split()), default=0)
        return max(longest if numeric else min(longest, _WRAPS_AT), words) + _PADDING

    part = list(keys)
    for column in others:
        if len(part) > len(keys) and sum(map(width, [*part, column])) > _PAGE_WIDTH:
            yield part
            part = list(keys)
        part.append(column)
    yield part


def _grid(columns: list[_Column]) -> str:
    def line(tag: str, cells: Iterable[str]) -> str:
        parts = []
        for text, (_, numeric, _) in zip(cells, columns, strict=True):
            style = ' class="n"' if numeric else ' class="long"' * (len(text) > _WRAPS_AT)
            parts.append(f"<{tag}{style}>{escape(text)}</{tag}>")
        return f"<tr>{''.join(parts)}</tr>"

    lines = [line("th", (heading for heading, _, _ in columns))]
    lines += [line("td", row) for row in zip(*(cells for _, _, cells in columns), strict=True)]
    return "<table>" + "\n".join(lines) + "</table>"


def _table(table: ResultTable) -> str:
    head = ResultTable(table.title, table.rows[:_MOST_ROWS])
    columns = [c for c in table.columns if any(row.get(c) is not None for row in head.rows)]
    if table.shown:
        columns = [c for c in columns if c in table.shown or not c.startswith("stderr_")]
        columns = [c for c in dict.fromkeys([*table.shown, *columns]) if c in columns]
    shown = displayed(head, columns)
    keys = max(len(list(itertools.takewhile(_KEYS.__contains__, columns))), 1)
    body = "".join(_grid(part) for part in _fitted(shown[:keys], shown[keys:]))
    if len(table.rows) <= _OPEN_ROWS:
        return f"<h2>{escape(table.title)}</h2>{body}"
    count = f"{len(table.rows):,} rows"
    if len(table.rows) > _MOST_ROWS:
        count = f"the first {_MOST_ROWS:,} of {count}"
    return f"<details><summary>{escape(table.title)} ({count})</summary>{body}</details>"

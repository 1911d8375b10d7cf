"""Cells as every file format delivers them, before any has a meaning."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

Cell = str | int | float | datetime.date  # a blank is ""

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u202a\u202c\u2060\ufeff\u00ad"))
_BLANKS = frozenset({"", "na", "n/a", "n.a.", "nan", "null", "none", "-", "--", "\u2013", "\u2014"})
_CONTROLS = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f]")  # a terminal would obey them
_PENDING = re.compile(r"#N/A Requesting|#GETTING_DATA|#BUSY|#PEND|(Retrieving|Loading)\.\.", re.I)
_NOTE = re.compile(r"#(\s|#|$)|//|(sources?|notes?)\s*:", re.IGNORECASE)


class Percentage(float):
    """A spreadsheet number shown as a percentage. It is a decimal, whatever its heading says."""


@dataclass(frozen=True)
class Row:
    number: int
    cells: list[Cell]

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]


@dataclass(frozen=True)
class CellGrid:
    """The rows of a source that are not empty. A frame's column names are row 0."""

    source: str
    rows: list[Row]
    separator: str | None = None
    notes: list[Row] = field(default_factory=list)  # comments and footnotes
    conventions: dict[str, Any] = field(default_factory=dict)  # that a file of rates states


def clean(text: str) -> str:
    """Text without stray spaces, invisible marks, or the guards that keep it from Excel."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    if not text.isprintable():
        text = _CONTROLS.sub("", text)
    text = " ".join(text.split())
    if text[:2] in ("'=", "'+", "'-", "'@"):
        return text[1:]
    if text[:2] == '="' and text[-1] == '"' and text.count('"') == 2:
        return text[2:-1].strip()
    return text


def as_text(cell: Cell) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def is_blank(cell: Cell) -> bool:
    """Whether a cell says that there is no number or date. `NA` is still a valid name."""
    return isinstance(cell, str) and cell.lower() in _BLANKS


def is_gap(cell: Cell) -> bool:
    """Whether a cell is blank, or a data vendor's mark for a missing observation."""
    return (
        is_blank(cell)
        or (isinstance(cell, str) and (cell == "." or cell[:4].upper() == "#N/A"))
        or is_pending(cell)
    )


def is_pending(cell: Cell) -> bool:
    """Whether a vendor's spreadsheet was saved before it had fetched this cell."""
    return isinstance(cell, str) and bool(_PENDING.match(cell))


def is_note(row: Row) -> bool:
    """Whether a row is a comment or a footnote."""
    return bool(_NOTE.match(str(row.cells[0]))) and len(row.filled) == 1


def quoted(cell: Cell) -> str:
    text = as_text(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(cells: Iterable[Cell], most: int = 12) -> str:
    items = list(cells)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(quoted, items[:most])) + rest

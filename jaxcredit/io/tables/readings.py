"""A log of how each table was read, and of what was assumed, for a command to report."""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from jaxcredit.errors import ModelWarning
from jaxcredit.io.tables.cells import listed

_MOST_LISTED = 20


@dataclass
class Reading:
    """`columns` has each heading that was read, with its `read_as` and any `unit`."""

    source: str
    header_row: int | None
    separator: str | None
    rows: set[int]
    columns: list[dict[str, Any]]
    unread: list[str]
    ignored: list[str]
    defaults: dict[str, str] = field(default_factory=dict)


@dataclass
class Log:
    """`remarks` say what a table left to be assumed, and `notes` how a job's keys were taken."""

    tables: list[Reading] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def unread(self) -> list[str]:
        """A sentence for each file with columns that no reader of it used."""
        used = {(t.source, column["heading"]) for t in self.tables for column in t.columns}
        left: dict[str, dict[str, None]] = {}
        for table in self.tables:
            for heading in table.unread:
                if (table.source, heading) not in used:
                    left.setdefault(table.source, {})[heading] = None
        return [
            f"{source}: did not read {listed(headings, _MOST_LISTED)}; ignore_columns quiets this"
            for source, headings in left.items()
        ]


_LOG: ContextVar[Log | None] = ContextVar("log", default=None)


@contextlib.contextmanager
def logged() -> Iterator[Log]:
    token = _LOG.set(log := Log())
    try:
        yield log
    finally:
        _LOG.reset(token)


def current_log() -> Log:
    """Outside `logged`, one that nobody reads."""
    return _LOG.get() or Log()


def record(reading: Reading) -> None:
    """A table that is read once for each date has one entry."""
    tables = current_log().tables
    for earlier in tables:
        if (earlier.source, earlier.columns) == (reading.source, reading.columns):
            earlier.rows |= reading.rows
            return
    tables.append(reading)


def remark(text: str) -> None:
    if text not in (remarks := current_log().remarks):
        remarks.append(text)


def note(text: str) -> None:
    if text not in (notes := current_log().notes):
        notes.append(text)


def warn(text: str) -> None:
    warnings.warn(text, ModelWarning, stacklevel=2)

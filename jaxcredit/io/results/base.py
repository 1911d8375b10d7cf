"""What a command has found, before it is put in any format."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

RESULT_VERSION = 1
BOOK = "(book)"

Row = Mapping[str, Any]


@dataclass(frozen=True)
class ResultTable:
    """`rows` hold plain numbers, text or None. A terminal shows the `shown` columns, or all.

    One that `leads` is shown before the others, though files keep their order.
    """

    title: str
    rows: Sequence[Row]
    shown: tuple[str, ...] | None = None
    leads: bool = False

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(key for row in self.rows for key in row))


@dataclass(frozen=True)
class Picture:
    """`draw` is given a matplotlib figure."""

    title: str
    draw: Callable[[Any], None]


@dataclass(frozen=True)
class Results:
    """`document` is the JSON output. CSV and Parquet hold the first table, and xlsx all of them.

    `pictures` is called only for a report. `failures` go to standard error after the results, and
    make the exit code `failure_code`. A table too long for rows comes as the output's `content`.
    `version` is that of the document's format.
    """

    title: str
    document: dict[str, Any]
    tables: list[ResultTable]
    notes: list[str] = field(default_factory=list)
    pictures: Callable[[], Iterable[Picture]] = tuple
    failures: list[str] = field(default_factory=list)
    failure_code: int = 1
    content: bytes | None = None
    version: int = RESULT_VERSION

    @property
    def tables_to_read(self) -> list[ResultTable]:
        """Those that have rows, in the order of a terminal or a report."""
        return sorted((table for table in self.tables if table.rows), key=lambda t: not t.leads)


def plain(numbers: Any) -> Any:
    """A number or an array as JSON can hold it, with None for whatever is not finite."""
    return np.where(np.isfinite(numbers), numbers + 0.0, np.array(None)).tolist()


def flattened(row: Row) -> dict[str, Any]:
    """`{"stderr": {"pv": 1}}` as `{"stderr_pv": 1}`, for a table."""
    flat: dict[str, Any] = {}
    for key, value in row.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}_{inner}": item for inner, item in value.items()}
        else:
            flat[key] = value
    return flat

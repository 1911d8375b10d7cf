"""A grid with its header found: columns that can say where each cell came from."""

import datetime
import functools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from jaxcredit.errors import InputError
from jaxcredit.io.tables.cells import Cell, CellGrid, Row, as_text, clean, is_gap, listed, quoted
from jaxcredit.io.tables.datestamps import ORDERS, date_readings
from jaxcredit.io.tables.delimited import Recogniser
from jaxcredit.io.tables.faults import Faults, row_error
from jaxcredit.io.tables.header import find_header
from jaxcredit.io.tables.headings import Heading, parse_heading
from jaxcredit.io.tables.numerals import parse_numeral, proven_marks
from jaxcredit.io.tables.options import TableOptions
from jaxcredit.io.tables.readings import Reading, record
from jaxcredit.io.tables.titles import Title
from jaxcredit.labels import label_key


@dataclass(frozen=True)
class Origin:
    """Where the entries of a result were read. A frame's rows count from 1."""

    source: str
    rows: tuple[int, ...]

    def at(self, index: int) -> str:
        """The place of one entry, such as `names.csv, row 7`."""
        return f"{self.source}, row {self.rows[index]}"


class JobTerms(NamedTuple):
    """What a job expects of its tables."""

    date: datetime.date
    currency: str


class Neighbour(NamedTuple):
    """The rows of the date next to the one that was chosen."""

    chosen: datetime.date
    other: datetime.date
    table: "Table"


@dataclass(eq=False)
class Table:
    grid: CellGrid
    options: TableOptions
    headings: list[Heading]
    rows: list[Row]
    ragged: dict[int, InputError] = field(default_factory=dict)  # by row number
    header: int = 0  # its row number
    titles: list[Title] = field(default_factory=list)
    job: JobTerms | None = None
    neighbour: Neighbour | None = None
    faults: Faults = field(default_factory=Faults)
    uses: dict[int, str] = field(default_factory=dict)  # what each position was read as
    units: dict[int, str] = field(default_factory=dict)  # and the unit of its bare numbers

    @property
    def source(self) -> str:
        return self.grid.source

    @functools.cached_property
    def columns(self) -> list["Column"]:
        """Those that the user has not asked to ignore."""
        ignored = {clean(text).casefold() for text in self.options.ignore_columns}
        columns = (Column(self, index, heading) for index, heading in enumerate(self.headings))
        return [column for column in columns if column.label.casefold() not in ignored]

    @property
    def spare(self) -> list["Column"]:
        """The columns that hold something, and have not been read."""
        return [column for column in self.columns if not column.is_used and column.filled]

    def only(self, keep: list[bool]) -> "Table":
        # Nothing can be told from a ragged row, so it stays to be reported.
        pairs = zip(self.rows, keep, strict=True)
        return replace(self, rows=[r for r, kept in pairs if kept or r.number in self.ragged])

    def close(self, defaults: dict[str, str] | None = None) -> None:
        """Raise all that is wrong with the table, or else log how it was read."""
        self.faults.raise_any()
        kept = {column.position for column in self.columns}
        read = [
            {
                "heading": c.label,
                "read_as": self.uses[c.position],
                "unit": self.units.get(c.position),
            }
            for c in self.columns
            if c.is_used
        ]
        ignored = [heading.text for at, heading in enumerate(self.headings) if at not in kept]
        rows, unread = {row.number for row in self.rows}, [column.label for column in self.spare]
        layout = (self.header or None, self.grid.separator)
        record(Reading(self.source, *layout, rows, read, unread, ignored, defaults or {}))

    @functools.cached_property
    def decimal_marks(self) -> set[str]:
        """The marks in use anywhere in the table, for columns that do not show their own."""
        return set(proven_marks(map(parse_numeral, self._texts())))

    @functools.cached_property
    def date_orders(self) -> frozenset[str]:
        """The orders that fit every date in the table."""
        return ORDERS.intersection(*filter(None, map(date_readings, self._texts())))

    def _texts(self) -> Iterator[str]:
        return iter({c for row in self.grid.rows for c in row.cells if isinstance(c, str)})

    def origin(self, indices: list[int]) -> Origin:
        return Origin(self.source, tuple(self.rows[index].number for index in indices))

    def error(self, cause: str, index: int | None = None) -> InputError:
        if index is None:
            return InputError(f"{self.source}: {cause}")
        return row_error(self.source, self.rows[index].number, cause)

    def citing(self, title: Title) -> str:
        return f"{self.source}, row {title.row}: it says {quoted(title.text)}"

    def lacks(self, what: str, remedy: str) -> InputError:
        found = listed((column.heading.text for column in self.columns if column.heading.text), 20)
        return self.error(f"no column for {what} among {found}; {remedy}")

    def headed(self, text: str) -> list["Column"]:
        """The columns that the user may mean by `text`, which is as exact as it needs to be."""
        wanted = parse_heading(clean(text))
        return (
            [c for c in self.columns if c.label == wanted.text]
            or [c for c in self.columns if c.heading.text.casefold() == wanted.text.casefold()]
            or [
                c
                for c in self.columns
                if c.heading.key == wanted.key and wanted.unit in (None, c.heading.unit)
            ]
        )

    def named(self, text: str, option: str) -> "Column":
        found = self.headed(text)
        if not found:
            raise self.lacks(repr(text), f"correct {option}")
        if len(found) > 1:
            raise self.error(f"{len(found)} columns are headed {text!r}; rename all but one")
        return found[0]


@dataclass(eq=False)
class Column:
    table: Table
    position: int
    heading: Heading

    @functools.cached_property
    def cells(self) -> list[Cell]:
        at, ragged = self.position, self.table.ragged
        return [
            row.cells[at] if at < len(row.cells) and row.number not in ragged else ""
            for row in self.table.rows
        ]

    @functools.cached_property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if not is_gap(cell)]

    @property
    def label(self) -> str:
        return self.heading.text or f"column {self.position + 1}"

    @property
    def is_used(self) -> bool:
        return self.position in self.table.uses

    @property
    def ignoring(self) -> str:
        """The key that leaves it out."""
        return f'ignore_columns = ["{self.label}"]'

    def ask(self, question: str, remedy: str) -> None:
        """Add the fault that what this column holds is in doubt."""
        cause = f"{question}? If so, {remedy}; if not, set {self.ignoring}"
        self.table.faults.add(self.error(cause))

    def use(self, purpose: str) -> None:
        self.table.uses[self.position] = purpose

    def error(self, cause: str, index: int | None = None) -> InputError:
        place = f", column {repr(self.heading.text) if self.heading.text else self.position + 1}"
        if index is None:
            return InputError(f"{self.table.source}{place}: {cause}")
        return row_error(self.table.source, self.table.rows[index].number, cause, place)


def tabulate(
    grid: CellGrid, options: TableOptions, recognise: Recogniser, job: JobTerms | None
) -> Table:
    header = find_header(grid, options, recognise)
    if not (rows := header.body):
        raise InputError(f"{grid.source}: there are no rows under the header")
    ragged = _ragged(grid, header.headings, rows) if grid.separator else {}
    body = replace(grid, rows=[row for row in rows if row.number not in ragged])
    return Table(
        body, options, header.headings, rows, ragged, header.main.number, header.titles, job
    )


def _ragged(grid: CellGrid, headings: list[Heading], rows: list[Row]) -> dict[int, InputError]:
    """Rows of delimited text whose cells may have slipped into the wrong columns."""
    named = max((at for at, heading in enumerate(headings, 1) if heading.text), default=0)
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    width, faults = len(headings), dict[int, InputError]()
    for row in rows:
        if len(row.cells) < named:
            remedy = f"keep a {grid.separator!r} for each blank cell"
        elif any(row.cells[width:]) or len(row.cells) > max(width, usual):
            remedy = f"put quotation marks round a name or number that holds a {grid.separator!r}"
        else:
            continue
        faults[row.number] = row_error(
            grid.source,
            row.number,
            f"{len(row.cells)} cells, but the header has {width}; "
            f"{remedy}, or leave the row out with skip_rows = [{row.number}]",
        )
    return faults


def name_key(name: Cell) -> str:
    return label_key(clean(as_text(name)))

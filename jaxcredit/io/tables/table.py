"""A grid with its header found: columns that can say where each cell came from."""

import functools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from jaxcredit.errors import InputError
from jaxcredit.io.tables import limits
from jaxcredit.io.tables.cells import Cell, Grid, Row, as_text, clean, listed
from jaxcredit.io.tables.datestamps import ORDERS, date_readings
from jaxcredit.io.tables.delimited import Recogniser
from jaxcredit.io.tables.headings import Heading, parse_heading
from jaxcredit.io.tables.numerals import is_number, parse_numeral, proven_marks
from jaxcredit.io.tables.options import TableOptions


@dataclass(frozen=True)
class Origin:
    """Where the entries of a result were read. A frame's rows count from 1."""

    source: str
    rows: tuple[int, ...]

    def at(self, index: int) -> str:
        """The place of one entry, such as `names.csv, row 7`."""
        return f"{self.source}, row {self.rows[index]}"


@dataclass(eq=False)
class Table:
    grid: Grid
    options: TableOptions
    headings: list[Heading]
    rows: list[Row]
    ragged: dict[int, InputError] = field(default_factory=dict)  # by row number
    header: int = 0  # its row number

    @property
    def source(self) -> str:
        return self.grid.source

    @functools.cached_property
    def columns(self) -> list["Column"]:
        """Those that the user has not asked to ignore."""
        ignored = {clean(text).casefold() for text in self.options.ignore_columns}
        return [
            Column(self, index, heading)
            for index, heading in enumerate(self.headings)
            if heading.text.casefold() not in ignored
        ]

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
        row = "" if index is None else f", row {self.rows[index].number}"
        return InputError(f"{self.source}{row}: {cause}")

    def lacks(self, what: str, remedy: str) -> InputError:
        found = listed((column.heading.text for column in self.columns if column.heading.text), 20)
        return self.error(f"no column for {what} among {found}; {remedy}")

    def headed(self, text: str) -> list["Column"]:
        """The columns that the user may mean by `text`, which is as exact as it needs to be."""
        wanted = parse_heading(clean(text))
        return (
            [c for c in self.columns if c.heading.text == wanted.text]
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

    def error(self, cause: str, index: int | None = None) -> InputError:
        row = "" if index is None else f", row {self.table.rows[index].number}"
        label = repr(self.heading.text) if self.heading.text else self.position + 1
        return InputError(f"{self.table.source}{row}, column {label}: {cause}")


def tabulate(grid: Grid, options: TableOptions, recognise: Recogniser) -> Table:
    at = _header_index(grid, options, recognise)
    header = grid.rows[at]
    # Files that were joined end to end repeat their header.
    rows = [row for row in grid.rows[at + 1 :] if row.cells != header.cells]
    if not rows:
        raise InputError(f"{grid.source}: there are no rows under the header")
    ragged = _ragged(grid, header, rows) if grid.separator else {}
    body = Grid(grid.source, [row for row in rows if row.number not in ragged], grid.separator)
    headings = [parse_heading(cell) for cell in header.cells]
    return Table(body, options, headings, rows, ragged, header.number)


def _header_index(grid: Grid, options: TableOptions, recognise: Recogniser) -> int:
    numbers = [row.number for row in grid.rows]
    if options.header_row is not None:
        if options.header_row not in numbers:
            raise InputError(f"{grid.source}: header_row = {options.header_row} is an empty row")
        return numbers.index(options.header_row)
    head = grid.rows[: limits.TITLE_ROWS + 1]
    merits = [(sum(map(recognise, row.cells)), len(row.filled)) for row in head]
    best = max(merits)
    if numbers[0] == 0 and merits[0][0] == best[0]:
        return 0  # a frame's own column names
    at = merits.index(best)
    if best[0] == 0:  # nothing is recognised; the first wide row will do for the message
        at = next(n for n, (_, width) in enumerate(merits) if width > best[1] / 2)
    for row in head[:at]:
        if len(row.filled) >= merits[at][1] and any(map(is_number, row.filled)):
            raise InputError(
                f"{grid.source}, row {row.number}: this looks like data, but the header seems to "
                f"be row {numbers[at]}; give the header's row number as header_row"
            )
    return at


def _ragged(grid: Grid, header: Row, rows: list[Row]) -> dict[int, InputError]:
    """Rows of delimited text whose cells may have slipped into the wrong columns."""
    named = max(index for index, cell in enumerate(header.cells, 1) if cell != "")
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    width, faults = len(header.cells), {}
    for row in rows:
        if len(row.cells) < named:
            remedy = f"keep a {grid.separator!r} for each blank cell"
        elif any(row.cells[width:]) or len(row.cells) > max(width, usual):
            remedy = f"put quotation marks round a name or number that holds a {grid.separator!r}"
        else:
            continue
        faults[row.number] = InputError(
            f"{grid.source}, row {row.number}: {len(row.cells)} cells, but the header has {width}; "
            f"{remedy}, or leave the row out with skip_rows = [{row.number}]"
        )
    return faults


def name_key(name: Cell) -> str:
    """Names are the same whatever their case and spacing."""
    return clean(as_text(name)).casefold()

"""Where a table's header is, and what several rows of it say together."""

import dataclasses
from collections import Counter
from typing import NamedTuple

from jaxcredit.errors import InputError
from jaxcredit.io.tables import limits
from jaxcredit.io.tables.cells import Cell, CellGrid, Row, as_text, is_blank, is_gap
from jaxcredit.io.tables.datestamps import date_readings
from jaxcredit.io.tables.delimited import Recogniser
from jaxcredit.io.tables.headings import Heading, parse_heading
from jaxcredit.io.tables.numerals import is_number
from jaxcredit.io.tables.options import TableOptions
from jaxcredit.io.tables.tenors import parse_tenor
from jaxcredit.io.tables.titles import Title, is_unit, units_in

_MOST_LAYERS = 6
_PLAIN_UNITS = frozenset(
    ("unit", "units", "currency", "ccy", "text", "string", "date", "tenor", "number", "yyyymmdd")
)


class Header(NamedTuple):
    """`main` is the row of the header that names the most columns."""

    headings: list[Heading]
    main: Row
    titles: list[Title]
    body: list[Row]


def find_header(grid: CellGrid, options: TableOptions, recognise: Recogniser) -> Header:
    rows = grid.rows
    at = first = last = _main_index(grid, options, recognise)
    units = None
    while last + 2 < len(rows) and last - at < _MOST_LAYERS:
        below, body = rows[last + 1], rows[last + 2 : last + 12]
        if units is None and _gives_units(below, body):
            units = below
        elif not _continues(below, body, recognise):
            break
        last += 1
    while first and options.header_row is None and at - first < _MOST_LAYERS:
        if not _spans_columns(rows[first - 1], rows[first]):
            break
        first -= 1
    # Files that were joined end to end repeat their header.
    layers = [row for row in rows[first : last + 1] if row is not units]
    layers = [row for row in layers if row is rows[at] or row.cells != rows[at].cells]
    headings = _headings(layers, recognise)
    for position, cell in enumerate(units.cells[: len(headings)] if units else ()):
        headings[position] = _with_unit(headings[position], as_text(cell), grid.source)
    titles = [Title(r.number, " ".join(map(as_text, r.filled))) for r in rows[:first] + grid.notes]
    for row in layers[:-1]:
        titles += [
            Title(row.number, text) for text in map(as_text, row.filled) if not is_unit(text)
        ]
    own = [row.cells for row in rows[first : last + 1]]
    body = [row for row in rows[last + 1 :] if row.cells not in own]
    return Header(headings, rows[at], titles, body)


def _merit(row: Row, recognise: Recogniser) -> tuple[int, int]:
    known = [cell for cell in row.cells if recognise(cell)]
    if known and any(map(is_number, row.cells)):  # beside numbers, a tenor is data
        known = [cell for cell in known if not _is_pillar(cell)]
    return len(known), len(row.filled)


def _main_index(grid: CellGrid, options: TableOptions, recognise: Recogniser) -> int:
    numbers = [row.number for row in grid.rows]
    if options.header_row is not None:
        if options.header_row not in numbers:
            raise InputError(f"{grid.source}: header_row = {options.header_row} is an empty row")
        return numbers.index(options.header_row)
    head = grid.rows[: limits.TITLE_ROWS + 1]
    merits = [_merit(row, recognise) for row in head]
    best = max(merits)
    if numbers[0] == 0 and merits[0][0] == best[0]:
        return 0  # a frame's own column names
    for row in grid.rows[len(head) : 20 * len(head)] if best[0] < 2 else ():
        if (merit := _merit(row, recognise))[0] > 1 and merit[1] > best[1]:
            raise InputError(
                f"{grid.source}: the header seems to be row {row.number}, below the limit of "
                f"{limits.TITLE_ROWS} title rows; set header_row = {row.number}"
            )
    at = merits.index(best)
    if best[0] == 0:  # nothing is recognised; the first wide row will do
        at = next(n for n, (_, width) in enumerate(merits) if width > best[1] / 2)
    for row in head[:at]:
        if len(row.filled) >= merits[at][1] and any(map(is_number, row.filled)):
            raise InputError(
                f"{grid.source}, row {row.number}: this looks like data, but the header seems to "
                f"be row {numbers[at]}; give the header's row number as header_row"
            )
    return at


def _is_pillar(cell: Cell) -> bool:
    return bool(parse_tenor(as_text(cell)) or date_readings(cell))


def _gives_units(row: Row, body: list[Row]) -> bool:
    cells = {
        at: as_text(cell)
        for at, cell in enumerate(row.cells)
        if not is_blank(as_text(cell).strip("[]()"))
    }
    if not all(is_unit(text) or parse_heading(text).key in _PLAIN_UNITS for text in cells.values()):
        return False
    numeric = _positions(body, is_number)
    # BP is also a name. Dashes alone say that no column has a unit.
    return not cells or any(is_unit(text) and at in numeric for at, text in cells.items())


def _continues(row: Row, body: list[Row], recognise: Recogniser) -> bool:
    """Whether a row under a header is more of it: known headings, and words over numbers."""
    numeric, pillars = _positions(body, is_number), _positions(body, _is_pillar)
    return all(
        not (is_number(cell) or is_gap(cell) or (at in pillars and _is_pillar(cell)))
        and (recognise(cell) or (at in numeric and str(cell)[0].isalpha() and len(row.filled) > 1))
        for at, cell in enumerate(row.cells)
        if cell != ""
    )


def _positions(rows: list[Row], holds: Recogniser) -> set[int]:
    return {at for row in rows for at, cell in enumerate(row.cells) if holds(cell)}


def _spans_columns(row: Row, below: Row) -> bool:
    """Whether a row heads the columns under it, and is not a title or a key with its value."""
    if below.number - row.number > 1 or any(map(is_number, row.filled)):
        return False
    filled = [at for at, cell in enumerate(row.cells) if cell != ""]
    under = [below.cells[at] if at < len(below.cells) else "" for at in filled]
    if filled[-1] >= len(below.cells) or filled == [0]:
        return False
    if len(filled) == 1:
        return _is_pillar(under[0]) or bool(parse_tenor(as_text(row.filled[0])))
    return filled != [0, 1] or "" in under


def _headings(layers: list[Row], recognise: Recogniser) -> list[Heading]:
    if len(layers) == 1:
        return [parse_heading(cell) for cell in layers[0].cells]
    width = max(len(row.cells) for row in layers)
    own = [[parse_heading(c).text for c in row.cells + [""] * width][:width] for row in layers]
    stacks = [list(stack) for stack in zip(*own, strict=True)]
    # A merged cell has its text in the first of its columns.
    for level in range(len(layers) - 1):
        text = ""
        for stack in stacks:
            if stack[level]:
                text = stack[level] if any(stack[level + 1 :]) else ""
            elif any(stack[level + 1 :]):
                stack[level] = text
    lowest = [next(filter(None, reversed(stack)), "") for stack in stacks]
    counts, headings = Counter(lowest), []
    for position, (stack, text) in enumerate(zip(stacks, lowest, strict=True)):
        upper = [cell for cell in stack if cell][:-1]
        joined = " ".join([*upper, text])
        ambiguous = counts[text] > 1 or any(map(parse_tenor, upper))
        if ambiguous or (not recognise(text) and recognise(joined)):
            heading = parse_heading(joined)
        else:
            heading = parse_heading(text)
        # A unit does not spread sideways onto a column such as Recovery.
        if recognise(text) and not _is_pillar(text) and not ambiguous:
            upper = [row[position] for row in own]
        if heading.unit is None and len(units := units_in(", ".join(upper))) == 1:
            heading = dataclasses.replace(heading, unit=units.pop())
        headings.append(dataclasses.replace(heading, layers=tuple(stack)))
    return headings


def _with_unit(heading: Heading, text: str, source: str) -> Heading:
    units, stated = units_in(f"({text})"), parse_heading(f"in {text}")
    if heading.unit and units and heading.unit not in units:
        raise InputError(
            f"{source}, column {heading.text!r}: the unit under it is {text!r}; correct one of them"
        )
    years = ("years",) * (stated.words[-1:] in (("y",), ("yr",), ("yrs",), ("year",), ("years",)))
    currency = next(filter(None, (parse_heading(f"in {w}").currency for w in text.split())), None)
    return dataclasses.replace(
        heading,
        words=heading.words if "years" in heading.words else heading.words + years,
        unit=heading.unit or next(iter(units), None),
        currency=heading.currency or currency,
    )

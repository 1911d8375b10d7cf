"""The one way in: load a source, find its header, and keep the rows that were asked for."""

import dataclasses
import datetime
from collections.abc import Sequence

from jaxcredit.io.tables.cells import Cell, as_text, listed
from jaxcredit.io.tables.delimited import Recogniser
from jaxcredit.io.tables.fields import Field
from jaxcredit.io.tables.headings import key_of
from jaxcredit.io.tables.options import TableOptions
from jaxcredit.io.tables.sources import Source, load
from jaxcredit.io.tables.table import Column, Table, name_key, tabulate
from jaxcredit.io.tables.tenors import parse_tenor
from jaxcredit.io.tables.values import outcomes, read_dates, strict


def open_table(
    source: Source,
    options: TableOptions,
    fields: Sequence[Field],
    also: Recogniser = lambda cell: False,
    keep_ragged: bool = False,
) -> Table:
    """The header is the row that names the most `fields`, or headings that `also` accepts."""
    keys = {key for field in fields for key in field.keys}
    keys.update(map(key_of, [*options.columns.values(), *options.where]))

    def recognise(cell: Cell) -> bool:
        return cell != "" and (key_of(cell) in keys or also(cell))

    table = tabulate(load(source, options, recognise), options, recognise)
    if table.ragged and not keep_ragged:
        raise next(iter(table.ragged.values()))
    for heading, wanted in options.where.items():
        column = table.named(options.columns.get(heading, heading), "where")
        keep = _equal(column, wanted)
        if not any(keep):
            held = listed(dict.fromkeys(column.cells))
            raise column.error(
                f"no row has {as_text(wanted)!r}, which where asks for; it has {held}"
            )
        # Nothing can be told from a ragged row, so it stays to be reported.
        pairs = zip(table.rows, keep, strict=True)
        rows = [row for row, kept in pairs if kept or row.number in table.ragged]
        table = dataclasses.replace(table, rows=rows)
    return table


def _equal(column: Column, wanted: Cell) -> list[bool]:
    if isinstance(wanted, str) and wanted.count("-") == 2:
        try:
            wanted = datetime.date.fromisoformat(wanted)
        except ValueError:
            return [name_key(cell) == name_key(wanted) for cell in column.cells]
    if isinstance(wanted, datetime.date):
        return [date == wanted for date in strict(read_dates(column, periods=True))]
    if not isinstance(wanted, str):
        field = Field("", "bool" if isinstance(wanted, bool) else "number")
        # The user compares with what the file shows, so no unit applies.
        bare = dataclasses.replace(column, heading=dataclasses.replace(column.heading, unit=None))
        return [value == wanted for value in strict(outcomes(bare, field))]
    if tenor := parse_tenor(wanted):
        return [parse_tenor(as_text(cell)) == tenor for cell in column.cells]
    return [name_key(cell) == name_key(wanted) for cell in column.cells]

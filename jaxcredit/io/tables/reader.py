"""The one way in: load a source, find its header, and keep the rows that were asked for."""

import dataclasses
import datetime
import os
from collections.abc import Sequence

from jaxcredit.errors import InputError
from jaxcredit.io.tables.cells import Cell, as_text, is_pending, listed, quoted
from jaxcredit.io.tables.delimited import Recogniser
from jaxcredit.io.tables.fields import Field
from jaxcredit.io.tables.headings import key_of
from jaxcredit.io.tables.numerals import is_number
from jaxcredit.io.tables.options import Options, TableOptions
from jaxcredit.io.tables.readings import warn
from jaxcredit.io.tables.sources import Source, load
from jaxcredit.io.tables.stamps import on_date
from jaxcredit.io.tables.table import Column, JobTerms, Table, name_key, tabulate
from jaxcredit.io.tables.tenors import parse_tenor
from jaxcredit.io.tables.titles import Title, is_unit, kinds_in, units_in
from jaxcredit.io.tables.values import outcomes, read_dates, strict


def open_table(
    source: Source,
    options: TableOptions,
    fields: Sequence[Field],
    also: Recogniser = lambda cell: False,
    keep_ragged: bool = False,
    job: JobTerms | None = None,
) -> Table:
    """The header is the row that names the most `fields`, or headings that `also` accepts."""
    keys = {key for field in fields for key in field.keys}
    keys.update(map(key_of, [*options.columns.values(), *options.where]))

    def recognise(cell: Cell) -> bool:
        return cell != "" and (key_of(cell) in keys or also(cell))

    table = tabulate(load(source, options, recognise), options, recognise, job)
    if not table.columns:
        raise table.error("ignore_columns leaves no column to read")
    if not keep_ragged:
        for error in table.ragged.values():
            table.faults.add(error)
        if not table.grid.rows:
            table.faults.raise_any()
        table = dataclasses.replace(table, rows=table.grid.rows)
    for heading, wanted in options.where.items():
        table = table.faults.need(_matching, table, heading, wanted)
    if options.date_column is not None:
        if (day := options.as_of or (job and job.date)) is None:
            raise table.error("date_column needs a day to choose; give it as as_of")
        column = table.named(options.date_column, "date_column")
        key = "as_of" if options.as_of else "date_column"
        table = table.faults.need(on_date, table, column, day, key)
    _warn_if_unfinished(table)
    return table


def add_remarks_as_titles(table: Table) -> None:
    """A column such as `Unit` or `Quote type` says of the numbers what a title would."""
    for column in table.spare:
        texts = dict.fromkeys(cell for cell in column.filled if isinstance(cell, str))
        if len(texts) > 3 or any(map(is_number, texts)):
            continue
        units = {unit for text in texts if is_unit(text) for unit in units_in(f"({text})")}
        if len(units) > 1:
            cause = "the unit differs from row to row; put each in its number's cell, as in 1.2%"
            table.faults.add(column.error(f"{cause}, and set {column.ignoring}"))
        for text in texts:
            if units if is_unit(text) else len(text.split()) < 3 and kinds_in(text):
                row = table.rows[column.cells.index(text)].number
                table.titles.append(Title(row, f"({text})" if is_unit(text) else text))


def by_own_dates(options: Options, source: Source) -> Options:
    """For a table of many dates that is read whole: `date_column` only names its column."""
    if options.as_of is not None:
        place = source if isinstance(source, str | os.PathLike) else "table options"
        raise InputError(f"{place}: as_of does not apply, since every date of this table is read")
    columns = {"date": options.date_column} if options.date_column else {}
    return options.model_copy(update={"columns": options.columns | columns, "date_column": None})


def _matching(table: Table, heading: str, wanted: Cell) -> Table:
    column = table.named(table.options.columns.get(heading, heading), "where")
    if not any(keep := _equal(column, wanted)):
        held = listed(dict.fromkeys(column.cells))
        raise column.error(f"no row has {as_text(wanted)!r}, which where asks for; it has {held}")
    column.use("where")
    return table.only(keep)


def _warn_if_unfinished(table: Table) -> None:
    kept = {column.position for column in table.columns}
    pending = [
        (row.number, cell)
        for row in table.rows
        for at, cell in enumerate(row.cells)
        if at in kept and is_pending(cell)
    ]
    if pending:
        warn(
            f"{table.source}, row {pending[0][0]}: {quoted(pending[0][1])} means that the download "
            f"had not finished when the file was saved; cells like it, {len(pending):,} in all, "
            "count as missing"
        )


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

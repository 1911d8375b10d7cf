"""Tables with one record per row: trades, quotes and scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jaxcredit.errors import InputError
from jaxcredit.io.tables.faults import Faults
from jaxcredit.io.tables.fields import Field, check_unmatched, match
from jaxcredit.io.tables.options import TableOptions, resolve
from jaxcredit.io.tables.reader import open_table
from jaxcredit.io.tables.sources import Source
from jaxcredit.io.tables.table import Column, Table
from jaxcredit.io.tables.values import outcomes


@dataclass(frozen=True)
class Record:
    """One row. `values` omits blank cells; beside an `error` it has the cells that were good."""

    values: dict[str, Any]
    place: str  # such as "trades.csv, row 7"
    error: InputError | None = None


def read_records(
    source: Source,
    fields: Sequence[Field],
    options: TableOptions | None = None,
    *,
    keep_errors: bool = False,
    **keywords: Any,
) -> list[Record]:
    """Read `fields` from each row. Other columns are left, unless one may hold an absent field.

    With `keep_errors`, a bad row comes back with its error. A bad file or header still raises.
    """
    table = open_table(source, resolve(TableOptions, options, keywords), fields, keep_ragged=True)
    found = match(table, fields)
    check_unmatched(table, fields, found)
    records = records_of(table, fields, found)
    for record in records:
        if record.error and not keep_errors:
            table.faults.add(record.error)
    table.close()
    return records


def records_of(table: Table, fields: Sequence[Field], found: dict[str, Column]) -> list[Record]:
    """Faults of a whole column are left with the table."""
    if not found:
        names = ", ".join(field.name for field in fields)
        raise table.lacks(f"any of {names}", "name them with columns")
    present = [field for field in fields if field.name in found]
    readers = [(f, table.faults.attempt(outcomes, found[f.name], f)) for f in present]
    records = []
    for index, row in enumerate(table.rows):
        values, faults = {}, Faults()
        for field, reader in readers:
            value = next(reader) if reader else None
            if value is None and field.required and reader:
                value = found[field.name].error(f"no value, but {field.name} is required", index)
            if isinstance(value, InputError):
                faults.add(value)
            elif value is not None:
                values[field.name] = value
        error = table.ragged.get(row.number) or (faults.together() if faults.errors else None)
        records.append(Record(values, f"{table.source}, row {row.number}", error))
    return records

"""Tables with one record per row: trades, quotes and scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jaxcredit.errors import InputError
from jaxcredit.io.tables.fields import Field, check_unmatched, match
from jaxcredit.io.tables.options import TableOptions, resolve
from jaxcredit.io.tables.reader import open_table
from jaxcredit.io.tables.sources import Source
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
    """Read `fields` from each row. Other columns are ignored, unless one resembles a field.

    With `keep_errors`, a bad row comes back with its error. A bad file or header still raises.
    """
    table = open_table(source, resolve(TableOptions, options, keywords), fields, keep_ragged=True)
    found = match(table, fields)
    check_unmatched(table, fields, found)
    if not found:
        names = ", ".join(field.name for field in fields)
        raise table.lacks(f"any of {names}", "name them with columns")
    readers = [(f, outcomes(found[f.name], f)) for f in fields if f.name in found]
    records = []
    for index, row in enumerate(table.rows):
        values, error = {}, table.ragged.get(row.number)
        for field, reader in readers:
            value = next(reader)
            if value is None and field.required:
                value = found[field.name].error(f"no value, but {field.name} is required", index)
            if isinstance(value, InputError):
                error = error or value
            elif value is not None:
                values[field.name] = value
        if error and not keep_errors:
            raise error
        records.append(Record(values, f"{table.source}, row {row.number}", error))
    return records

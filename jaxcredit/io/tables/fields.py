"""The fields that a reader wants, and the columns that hold them."""

import itertools
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from jaxcredit.errors import InputError
from jaxcredit.io.tables.cells import Cell, listed
from jaxcredit.io.tables.datestamps import date_readings
from jaxcredit.io.tables.headings import is_misspelling, key_of, parse_heading
from jaxcredit.io.tables.numerals import is_number
from jaxcredit.io.tables.options import TableOptions, Unit
from jaxcredit.io.tables.table import Column, Table

Kind = Literal[
    "text", "number", "integer", "fraction", "bp", "percent", "rate", "hazard",
    "bool", "date", "tenor", "date_or_tenor",
]  # fmt: skip


@dataclass(frozen=True)
class Field:
    """A column to read.

    `kind` gives the unit of a bare number in the file: basis points for `bp`, percent for
    `percent`, otherwise decimal. The value that comes back is a decimal, unless `name` carries a
    unit: a cell `1%` is 0.01 as `coupon`, and 100 as `coupon_bp`. `low` and `high` bound it.

    A column may be this field under another heading if that has one of the words `hints`, or if
    its values are `suspect`. Such a column is asked about, never assumed. Titles may give the
    scale of an amount of `money`.
    """

    name: str
    kind: Kind = "text"
    aliases: tuple[str, ...] = ()
    required: bool = False
    low: float | None = None
    high: float | None = None
    hints: tuple[str, ...] = ()
    suspect: Callable[[Column], bool] | None = None
    money: bool = False
    by_values_only: bool = False  # many harmless headings resemble its own

    @property
    def keys(self) -> list[str]:
        return [key_of(text) for text in (self.name, *self.aliases)]

    def stated_unit(self, options: TableOptions) -> Unit | None:
        return next((u for key, u in options.units.items() if _means(key, self)), None)


def match(
    table: Table, fields: Sequence[Field], other_keys: Collection[str] = ()
) -> dict[str, Column]:
    """The column of each field that has one. The user's mapping comes before any alias.

    `other_keys` are entries of the mapping that the caller deals with.
    """
    options = table.options
    for key in options.units:
        _field(table, fields, key, "units")
    found = {
        _field(table, fields, key, "columns").name: table.named(text, f"columns.{key}")
        for key, text in options.columns.items()
        if key not in other_keys
    }
    taken = [
        *found.values(),
        *(table.named(options.columns[k], f"columns.{k}") for k in other_keys),
    ]
    free = [column for column in table.columns if column not in taken]
    for field in fields:
        if field.name in found:
            continue
        hits = [
            column
            for key in dict.fromkeys(field.keys)
            for column in free
            if column.heading.key == key and _may_claim(field, column, fields)
        ]
        # Ticker and Company can both label a row, but two columns of numbers cannot both be right.
        rivals = [c for c in hits if field.kind != "text" or c.heading.key == hits[0].heading.key]
        if any((c.cells, c.heading.unit) != (hits[0].cells, hits[0].heading.unit) for c in rivals):
            headings = listed(column.heading.text for column in rivals)
            remedy = f"rename one, or choose with {mapping(field.name, hits[0].heading.text)}"
            cause = f"the columns {headings} could each be {field.name}"
            table.faults.add(table.error(f"{cause}; {remedy}"))
        if hits:
            found[field.name] = hits[0]
            free = [column for column in free if column not in rivals]
    return found


def _may_claim(field: Field, column: Column, fields: Sequence[Field]) -> bool:
    """A field's own name outranks another's alias; `shift_bp` and `shift_pct` differ by unit."""
    owners = [f for f in fields if key_of(f.name) == column.heading.key] or [field]
    if len(owners) == 1:
        return owners == [field]
    exact = [f for f in owners if parse_heading(f.name).unit == column.heading.unit]
    if not exact:
        raise column.error(f"head it as one of {listed(f.name for f in owners)}")
    return field in exact


def check_unmatched(
    table: Table, fields: Sequence[Field], found: dict[str, Column], used: Iterable[Column] = ()
) -> None:
    """Add a fault for each unused column that seems meant for an absent field, and for each
    required field that has no column."""
    taken = {*found.values(), *used}
    spare = [column for column in table.columns if column not in taken and not column.is_used]
    absent = [field for field in fields if field.name not in found]
    asked: dict[Column, Field] = {}
    for suggests, field in itertools.product((_hints_at, _resembles, _fits), absent):
        asked |= {c: field for c in spare if c not in asked and suggests(c, field)}
    for column, field in asked.items():
        column.ask(f"is this {field.name}", f"set {mapping(field.name, column.label)}")
    for field in absent:
        if field.required and field not in asked.values():
            table.faults.add(lacks(table, field.name))


def lacks(table: Table, name: str) -> InputError:
    return table.lacks(name, f"name it with {mapping(name, '<heading>')}")


def mapping(name: str, heading: str) -> str:
    return f'columns = {{ {toml_key(name)} = "{heading}" }}'


def toml_key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else f'"{name}"'


def _hints_at(column: Column, field: Field) -> bool:
    hinted = any(word in field.hints for word in column.heading.words)
    return hinted and any(map(_starts_as_number, column.filled))


def _fits(column: Column, field: Field) -> bool:
    return field.suspect is not None and field.suspect(column)


def _resembles(column: Column, field: Field) -> bool:
    numeric = field.kind not in ("text", "bool", "date", "tenor", "date_or_tenor")
    if field.by_values_only or (numeric and not any(map(_starts_as_number, column.filled))):
        return False
    key, name = column.heading.key, key_of(field.name)
    if any(is_misspelling(key, known) for known in field.keys if known == name or len(known) > 5):
        return True
    # `Notional (m)` or `Recov` must not be passed over; `Desk name` may be.
    return field.kind != "text" and (
        name in column.heading.words
        or (len(name) > 5 and name in key)
        or (len(key) > 4 and name.startswith(key))
    )


def _starts_as_number(cell: Cell) -> bool:
    """`5m` does, so that `Size (m)` is asked about; `Fixed` and a date do not."""
    return is_number(cell) or (str(cell)[0].isdigit() and not date_readings(cell))


def _means(key: str, field: Field) -> bool:
    written, own = parse_heading(key), parse_heading(field.name)
    return written.key == own.key and written.unit in (None, own.unit)


def _field(table: Table, fields: Sequence[Field], key: str, option: str) -> Field:
    found = [f for f in fields if f.name == key] or [f for f in fields if _means(key, f)]
    if len(found) != 1:
        raise table.error(
            f"{option} has the key {key!r}, but this table's fields are "
            f"{listed((field.name for field in fields), 30)}"
        )
    return found[0]

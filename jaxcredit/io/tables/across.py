"""A pool with tenors down and names across, laid out again with a row for each quote."""

import dataclasses
import re
from collections.abc import Sequence

from jaxcredit.io.tables.cells import Row, as_text
from jaxcredit.io.tables.fields import Field
from jaxcredit.io.tables.headings import Heading, key_of, parse_heading
from jaxcredit.io.tables.numerals import is_number, with_unit
from jaxcredit.io.tables.quotes import is_pillar_heading
from jaxcredit.io.tables.table import Column, Table
from jaxcredit.io.tables.tenors import parse_tenor

_PILLARS = ("maturity", "tenor", "years")
# Headings made of these are one name's quotes, and not several names.
_NOT_NAMES = frozenset(
    (
        *("bid", "ask", "offer", "mid", "last", "px", "price", "value", "level", "quote", "quotes"),
        *("quoted", "rate", "high", "low", "open", "close", "par", "spread", "spreads", "cds"),
        *("running", "conv", "conventional", "composite", "upfront", "zero", "yield", "senior"),
    )
)


def by_name(
    table: Table, found: dict[str, Column], terms: Sequence[Field], kind: str
) -> tuple[Table, dict[str, Column]] | None:
    """The long table and its fields, or None if names do not plainly run across.

    A row headed like one of `terms` gives that term for each name.
    """
    if not table.spare or set(found) - set(_PILLARS) or len(found) > 1:
        return None
    [(pillar, side)] = found.items() or [("tenor", table.spare[0])]
    labels = {key: field.name for field in terms for key in field.keys}
    extra = {labels[key_of(c)]: k for k, c in enumerate(side.cells) if key_of(c) in labels}
    rows = [k for k in range(len(table.rows)) if k not in extra.values()]
    unread = [c for c in table.columns if c is not side and not c.is_used]
    names = [c for c in unread if any(map(is_number, c.cells)) or (c.heading.text and not c.filled)]
    if not (rows and names and (found or all(parse_tenor(as_text(side.cells[k])) for k in rows))):
        return None
    for heading in (column.heading for column in names):
        if _NOT_NAMES.issuperset(heading.words) or is_pillar_heading(heading.text):
            return None
    units = [parse_heading(side.cells[k]).unit for k in extra.values()]
    long = []
    for column in names:
        name, unit = column.heading.text, column.heading.unit
        name = re.sub(r"\s*[(\[].*[)\]]$", "", name) if unit else name
        own = [with_unit(column.cells[k], u) for k, u in zip(extra.values(), units, strict=True)]
        for k in rows:
            cells = [name, side.cells[k], with_unit(column.cells[k], unit), *own]
            long.append(Row(table.rows[k].number, cells))
        column.use(f"{kind}s of {name}")
    side.use(pillar)
    headings = [parse_heading("name"), side.heading, Heading("quotes", ("mid",), None)]
    options = table.options.model_copy(update={"columns": {}, "ignore_columns": ()})
    turned = dataclasses.replace(
        table,
        options=options,
        headings=[*headings, *map(parse_heading, extra)],
        rows=long,
        uses={},
        units={},
        neighbour=None,
    )
    return turned, dict(zip(("name", pillar, kind, *extra), turned.columns, strict=True))

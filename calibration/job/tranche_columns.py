"""Quotes with a column for each tranche, laid out again with a row for each."""

import dataclasses
import re
from typing import NamedTuple

from jaxcredit.io.tables.cells import Cell, Percentage, Row, as_text, listed
from jaxcredit.io.tables.datestamps import date_readings
from jaxcredit.io.tables.headings import Heading, parse_heading
from jaxcredit.io.tables.numerals import with_unit
from jaxcredit.io.tables.options import Unit
from jaxcredit.io.tables.quotes import tenor_heading
from jaxcredit.io.tables.suspects import numbers_of
from jaxcredit.io.tables.table import Column, Table
from jaxcredit.io.tables.titles import kinds_in, units_in

_POINT = r"(\d{1,3}(?:\.\d+)?) ?%?"
_LAYER = re.compile(
    rf"(?<![\d.]){_POINT}(?: ?(?:[-_/\u2013]|to) ?| ){_POINT}(?!\d|\.\d|[ym]r?(?![a-z]))"
)
_NOT_QUOTES = re.compile(r"delta|corr|\bchg|change|leverage|volume|loss|price|\bpx")


class _Quotes(NamedTuple):
    """What one column holds: of which tranche, and under which key."""

    tranche: tuple[float, float, str]  # attachment, detachment and any tenor
    key: str | None
    column: Column


def is_tranche_heading(cell: Cell) -> bool:
    return not date_readings(cell) and _layer(as_text(cell)) is not None


def by_tranche(
    table: Table, found: dict[str, Column], upfronts: list[str] | None
) -> tuple[Table, dict[str, Column]] | None:
    """The long table and its fields, or None if no heading names a tranche.

    `upfronts` lists the columns that hold them, where a heading does not say. The rest are spreads.
    """
    chosen = None if upfronts is None else [table.named(t, "upfront_columns") for t in upfronts]
    layered = {"attachment", "detachment", "rank"} & set(found)
    unread = [column for column in table.columns if not column.is_used]
    held = [] if layered else [q for c in unread if (q := _quotes_in(c, chosen))]
    if not held:
        if upfronts is not None:
            raise table.error("upfront_columns would have no effect: no heading names a tranche")
        return None
    if unclear := [quotes.column.label for quotes in held if quotes.key is None]:
        raise table.error(
            f"the headings do not say whether {listed(unclear)} hold upfronts or spreads; list "
            f'the upfronts, as in upfront_columns = ["{unclear[0]}"], or [] if there are none'
        )
    if all(q.tranche[1] <= 1 and "%" not in _layer_text(q.column.heading) for q in held):
        # No index is cut as finely as that, so these are fractions.
        held = [
            q._replace(tranche=(100 * q.tranche[0], 100 * q.tranche[1], q.tranche[2])) for q in held
        ]
    tranches: dict[tuple[float, float, str], dict[str, Column]] = {}
    for tranche, key, column in held:
        if (other := tranches.setdefault(tranche, {}).setdefault(str(key), column)) is not column:
            raise column.error(
                f"{other.label!r} is the same quote; leave one out with ignore_columns"
            )
        column.use(f"{key} of {tranche[0]:g}-{tranche[1]:g}% {tranche[2]}".strip())
    tenors = ["maturity"] * any(tenor for _, _, tenor in tranches)
    keys = list(dict.fromkeys([*found, *tenors, *(str(quotes.key) for quotes in held)]))
    rows = []
    for index, row in enumerate(table.rows):
        common = {key: with_unit(c.cells[index], c.heading.unit) for key, c in found.items()}
        for (low, high, tenor), own in tranches.items():
            cells = common | {key: _cell(column, index) for key, column in own.items()}
            if "coupon_bp" in common and not any("upfront" in key for key in own):
                cells["coupon_bp"] = ""  # the row's coupon goes with its upfronts
            cells["maturity"] = tenor or cells.get("maturity", "")
            layer = [Percentage(round(low / 100, 12)), Percentage(round(high / 100, 12))]
            rows.append(Row(row.number, [*layer, *(cells.get(key, "") for key in keys)]))
    names = ["attachment", "detachment", *keys]
    headings = [dataclasses.replace(parse_heading(name), unit=None) for name in names]
    options = table.options.model_copy(update={"ignore_columns": ()})
    long = dataclasses.replace(
        table, options=options, headings=headings, rows=rows, uses={}, units={}
    )
    return long, dict(zip(names, long.columns, strict=True))


def _cell(column: Column, index: int) -> Cell:
    return with_unit(column.cells[index], _unit(column.heading))


def _layer(text: str) -> re.Match[str] | None:
    return next(
        (m for m in _LAYER.finditer(text.lower()) if float(m[1]) < float(m[2]) <= 100), None
    )


def _layer_text(heading: Heading) -> str:
    layer = _layer(" ".join(heading.layers or [heading.text]))
    return layer[0] if layer else ""


def _rest(heading: Heading) -> str:
    """A heading's words, from every row of the header, without its tranche."""
    text = " ".join(heading.layers or [heading.text]).lower()
    return text.replace(_layer_text(heading), " ", 1).replace("_", " ")


def _unit(heading: Heading) -> Unit | None:
    """The percent sign of `3-7%` is the tranche's, and not the quote's."""
    if len(units := units_in(_rest(heading))) == 1:
        return units.pop()
    own = heading.unit == "percent" and re.search(r"\d ?%\)?$", heading.text)
    return None if own else heading.unit


def _quotes_in(column: Column, upfronts: list[Column] | None) -> _Quotes | None:
    heading = column.heading
    layer, rest = _layer(" ".join(heading.layers or [heading.text])), _rest(heading)
    if layer is None or _NOT_QUOTES.search(rest) or (column.filled and not numbers_of(column)):
        return None
    kinds = kinds_in(rest) + ["upfront"] * bool(re.search(r"\b(uf|pts|points)\b", rest))
    marks = {as_text(cell).lower()[-1] for cell in column.filled}
    key: str | None
    if re.search("coupon|running", rest):
        key = "coupon_bp"
    elif upfronts is not None and (column in upfronts or not kinds):
        key = "upfront_pct" if column in upfronts else "spread_bp"
    elif "upfront" in kinds:
        key = "upfront_pct"
    else:
        key = (
            "spread_bp"
            if kinds or _unit(heading) == "bp" or (marks and marks <= {"p", "s"})
            else None
        )
    side = "bid_" if "bid" in rest else "ask_" if re.search("ask|offer", rest) else ""
    tenor = tenor_heading(rest)
    tranche = (float(layer[1]), float(layer[2]), tenor[0] if tenor else "")
    return _Quotes(tranche, key and (key if key == "coupon_bp" else side + key), column)

"""A pool of names with their quotes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcredit.io.tables import limits, plausible
from jaxcredit.io.tables.cells import is_gap
from jaxcredit.io.tables.fields import Field, check_unmatched, mapping, match
from jaxcredit.io.tables.numerals import is_number
from jaxcredit.io.tables.options import PoolOptions, QuoteKind, TableOptions, resolve
from jaxcredit.io.tables.quotes import (
    MATURITY,
    QUOTES,
    TENOR,
    YEARS,
    Layout,
    find_layout,
    is_pillar_heading,
    pillar_key,
)
from jaxcredit.io.tables.reader import open_table
from jaxcredit.io.tables.sources import Source
from jaxcredit.io.tables.table import Column, Origin, Table, name_key
from jaxcredit.io.tables.tenors import is_dated, pillar_order
from jaxcredit.io.tables.values import complete, frozen, number_block, outcomes, strict

NAME = Field(
    "name",
    "text",
    (
        *("ticker", "company", "company name", "issuer", "issuer name", "reference entity"),
        *("entity", "entity name", "ref entity", "short name", "obligor", "constituent", "symbol"),
    ),
)
_RECOVERY = Field(
    "recovery", "fraction", ("recovery rate", "rec", "rec rate", "rr", "assumed recovery"), low=0
)
_NOTIONAL = Field(
    "notional",
    "number",
    ("notional amount", "nominal", "weight", "index weight", "wgt", "amount", "exposure"),
    low=0,
)
_DEFAULTED = Field("defaulted", "bool", ("default", "is defaulted", "in default", "has defaulted"))
_SECTOR = Field("sector", "text", ("industry",))
_LOADING = Field("loading", "fraction", ("factor loading",))
_COUPON = Field("coupon", "bp", ("running spread", "running coupon", "running"), low=0, high=1)
_TERMS = (_RECOVERY, _NOTIONAL, _DEFAULTED, _SECTOR, _LOADING, _COUPON)
_FIELDS = (NAME, *_TERMS, TENOR, MATURITY, YEARS, *QUOTES.values())
_NOT_A_NAME = re.compile(r"((grand |sub ?)?totals?|sum|average|avg|mean|median):?|#.*")


@dataclass(frozen=True, eq=False)
class PoolTable:
    """Decimals throughout, names in the file's order. A column that is absent is None."""

    names: tuple[str, ...]
    quote: QuoteKind
    tenors: tuple[str, ...]  # or maturity dates in ISO form; shortest first
    quotes: np.ndarray  # [names, tenors]; NaN where missing
    missing: np.ndarray  # [names, tenors]; all true for a defaulted name
    defaulted: np.ndarray
    recovery: np.ndarray | None
    notional: np.ndarray | None
    sectors: tuple[str, ...] | None  # "" for a name without one
    loading: np.ndarray | None  # 0 for a defaulted name without one
    coupon: np.ndarray | None  # the same; always present with upfronts
    origin: Origin  # of each name's first row


def read_pool(source: Source, options: TableOptions | None = None, **keywords: Any) -> PoolTable:
    """Read names with par spreads, upfronts or hazards by tenor. Keywords are `PoolOptions`."""
    settings = resolve(PoolOptions, options, keywords)
    table = open_table(source, settings, _FIELDS, is_pillar_heading)
    found = match(table, _FIELDS, [key for key in settings.columns if pillar_key(key)])
    layout = find_layout(table, found, settings)
    _check_spare_columns(table, found, layout)
    names, groups = _group_by_name(table, found, layout, settings)

    def term(field: Field) -> list[Any]:
        return _per_name(found.get(field.name), field, names, groups)

    def numbers(field: Field, if_defaulted: float | None = None) -> np.ndarray | None:
        if field.name not in found:
            return None
        values = term(field)
        for at, value in enumerate(values):
            if value is None and (if_defaulted is None or not defaulted[at]):
                raise found[field.name].error(f"{names[at]!r} has no {field.name}", groups[at][0])
            if value == 0 and field is _NOTIONAL:
                raise found[field.name].error("a notional must be above zero", groups[at][0])
            if field is _RECOVERY and not defaulted[at]:
                quoted = layout.kind != "hazard"
                plausible.check_recovery(found[field.name], groups[at][0], value, quoted)
        return frozen([if_defaulted if value is None else value for value in values])

    defaulted = [bool(value) for value in term(_DEFAULTED)]
    tenors, quotes = _quotes(table, layout, names, groups, defaulted)
    if layout.kind == "upfront" and "coupon" not in found:
        raise table.lacks("the coupon that upfronts need", "add one headed coupon_bp")
    # Beside par spreads a coupon is only a remark, so one with blanks is no fault.
    has_coupons = layout.kind == "upfront" or None not in term(_COUPON)
    return PoolTable(
        names=tuple(names),
        quote=layout.kind,
        tenors=tenors,
        quotes=frozen(quotes),
        missing=frozen(np.isnan(quotes), bool),
        defaulted=frozen(defaulted, bool),
        recovery=numbers(_RECOVERY),
        notional=numbers(_NOTIONAL),
        sectors=tuple(sector or "" for sector in term(_SECTOR)) if "sector" in found else None,
        loading=numbers(_LOADING, 0.0),
        coupon=numbers(_COUPON, 0.0) if has_coupons else None,
        origin=table.origin([group[0] for group in groups]),
    )


def _check_spare_columns(table: Table, found: dict[str, Column], layout: Layout) -> None:
    check_unmatched(table, [NAME, _RECOVERY, _DEFAULTED, _SECTOR, _LOADING], found, layout.columns)
    # Only relative notionals matter, so a constant column changes nothing whatever it is.
    constant = [column for column in table.columns if len(set(column.cells)) == 1]
    check_unmatched(table, [_NOTIONAL], found, layout.columns + constant)
    quoted = [column.position for column in layout.columns]
    for column in table.columns:
        between = min(quoted) < column.position < max(quoted)
        if between and not column.heading.text and any(map(is_number, column.cells)):
            raise column.error("these quotes have no heading; give them a tenor, or remove them")
        if "defaulted" not in found and "defaulted" in map(name_key, column.cells):
            raise column.error("mark defaulted names with yes in a column headed defaulted")
        if column.heading.key in ("lgd", "lossgivendefault") and "recovery" not in found:
            raise column.error(
                "give recovery, not loss given default, or leave this out with ignore_columns"
            )


def _group_by_name(
    table: Table, found: dict[str, Column], layout: Layout, options: PoolOptions
) -> tuple[list[str], list[list[int]]]:
    """The names, and the rows of each."""
    column, first = found.get("name"), table.columns[0]
    corner = not first.heading.text or (
        options.transpose and first in (found.get("tenor"), found.get("maturity"))
    )
    if column is None and corner and not any(map(is_number, first.cells)):
        column = first  # a frame's index, or a blank corner
    if column is None:
        if options.name is None:
            remedy = f'name it with {mapping("name", "<heading>")}, or give one curve name = "..."'
            raise table.lacks("name", remedy)
        labels = [options.name] * len(table.rows)
    elif options.name is not None:
        raise column.error("the file has names, so name does not apply; pick rows with where")
    else:
        labels = complete(column, outcomes(column, NAME))
    groups: dict[str, list[int]] = {}
    for index, label in enumerate(labels):
        key = name_key(label)
        # TOTAL is also an oil company, so a mapping that names the column vouches for it.
        if column and "name" not in options.columns and _NOT_A_NAME.fullmatch(key):
            raise column.error(
                f"{label!r} does not look like a name; leave it out with skip_rows = "
                f"[{table.rows[index].number}], or confirm it with "
                f"{mapping('name', column.heading.text)}",
                index,
            )
        groups.setdefault(key, []).append(index)
        if len(groups[key]) > 1 and not layout.long:
            raise (column or table).error(
                f"{label!r} is on row {table.rows[groups[key][0]].number} too; remove one, "
                "or pick one date or tier with where",
                index,
            )
    limits.check(table.source, len(groups), limits.NAMES, "names")
    return [labels[group[0]] for group in groups.values()], list(groups.values())


def _per_name(
    column: Column | None, field: Field, names: list[str], groups: list[list[int]]
) -> list[Any]:
    """One value for each name. In the long layout, any one of its rows may give it."""
    if column is None:
        return [None] * len(names)
    values, result = strict(outcomes(column, field)), []
    for name, group in zip(names, groups, strict=True):
        given = [index for index in group if values[index] is not None]
        for index in given:
            if values[index] != values[given[0]]:
                row = column.table.rows[given[0]].number
                raise column.error(f"{name!r} has another {field.name} on row {row}", index)
        result.append(values[given[0]] if given else None)
    return result


def _quotes(
    table: Table, layout: Layout, names: list[str], groups: list[list[int]], defaulted: list[bool]
) -> tuple[tuple[str, ...], np.ndarray]:
    for group, gone in zip(groups, defaulted, strict=True):
        for index in group if gone else ():  # what is left in these cells is stale, or a remark
            for column in layout.columns:
                column.cells[index] = ""
    tenors = sorted(
        {
            tenor
            for column, labels in zip(layout.columns, layout.tenors, strict=True)
            for cell, tenor in zip(column.cells, labels, strict=True)
            if not is_gap(cell)
        },
        key=pillar_order,
    )
    if len(set(map(is_dated, tenors))) > 1:
        raise table.error("maturity dates and tenors are mixed; use one or the other")
    limits.check(table.source, len(tenors), limits.TENORS, "tenors")
    block = number_block(layout.columns, QUOTES[layout.kind])
    quotes = np.full((len(names), len(tenors)), np.nan)
    for at, (name, group) in enumerate(zip(names, groups, strict=True)):
        seen: dict[str, int] = {}
        for index in group:
            for column, labels, value in zip(
                layout.columns, layout.tenors, block[index], strict=True
            ):
                tenor = labels[index]
                if seen.setdefault(tenor, index) != index:
                    raise column.error(
                        f"{name!r} has a {tenor} quote on row {table.rows[seen[tenor]].number} "
                        "too; remove one, or pick one date or tier with where",
                        index,
                    )
                if value == 0 and layout.kind == "spread":
                    raise column.error("a spread of zero; leave a missing quote blank", index)
                if not np.isnan(value):
                    quotes[at, tenors.index(tenor)] = value
        if np.isnan(quotes[at]).all() and not defaulted[at]:
            raise table.error(
                f"{name!r} has no quote; give one, mark it in a column headed defaulted, "
                f"or set skip_rows = [{table.rows[group[0]].number}]",
                group[0],
            )
    if not tenors:
        raise table.error("every name has defaulted")
    plausible.check_spreads(table, layout, quotes, names, [group[0] for group in groups])
    return tuple(tenors), quotes

"""A pool of names with their quotes."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxcredit.io.tables import limits, plausible, stamps, suspects, tape
from jaxcredit.io.tables.across import by_name
from jaxcredit.io.tables.cells import as_text, is_gap, listed
from jaxcredit.io.tables.extras import Extras
from jaxcredit.io.tables.faults import Faults
from jaxcredit.io.tables.fields import check_unmatched, mapping, match
from jaxcredit.io.tables.members import (
    BUCKET,
    COUPON,
    DEFAULTED,
    LOADING,
    NAME,
    NOTIONAL,
    QUALIFIER,
    RECOVERY,
    SECTOR,
    Members,
    as_a_total,
)
from jaxcredit.io.tables.numerals import is_number
from jaxcredit.io.tables.options import PoolOptions, TableOptions, resolve
from jaxcredit.io.tables.pool_table import PoolTable
from jaxcredit.io.tables.quotes import (
    MATURITY,
    QUOTES,
    TENOR,
    YEARS,
    Layout,
    check_kind,
    find_layout,
    is_pillar_heading,
    pillar_key,
)
from jaxcredit.io.tables.reader import add_remarks_as_titles, open_table
from jaxcredit.io.tables.readings import warn
from jaxcredit.io.tables.sources import Source
from jaxcredit.io.tables.table import Column, JobTerms, Table, name_key
from jaxcredit.io.tables.tenors import is_dated, pillar_order
from jaxcredit.io.tables.values import complete, frozen, number_block, outcomes

_TERMS = (RECOVERY, NOTIONAL, DEFAULTED, SECTOR, LOADING, COUPON)
_FIELDS = (NAME, *_TERMS, TENOR, MATURITY, YEARS, *QUOTES.values())


def read_pool(
    source: Source,
    options: TableOptions | None = None,
    *,
    job: JobTerms | None = None,
    settled: Mapping[str, float] | None = None,
    has_recovery: bool = True,
    crif: bool = False,
    groups: Sequence[str] = (),
    **keywords: Any,
) -> PoolTable:
    """Read names with par spreads, upfronts or hazards by tenor. Keywords are `PoolOptions`.

    `settled` has the recoveries of names that the caller knows to have defaulted. Unless it
    `has_recovery` for the others, the table must. Qualifiers and buckets are looked for only
    with `crif`, so that their headings trouble no other run. `groups` are the headings of columns
    to keep as text. A table with default probabilities in place of quotes is a loan tape.
    """
    settings = resolve(PoolOptions, options, keywords)
    labels = [field for field in (QUALIFIER, BUCKET) if crif or field.name in settings.columns]
    fields = (*_FIELDS, *labels)
    opened = open_table(source, settings, (*fields, *tape.FIELDS), is_pillar_heading, job=job)
    faults = opened.faults
    saved, _ = faults.need(stamps.dated, opened, stamps.DATE_KEYS, "days' curves", picked=True)
    add_remarks_as_titles(saved)
    if tape.is_tape(saved):
        return tape.read_tape(saved, settings, groups, has_recovery)
    if settings.probability_years is not None:
        raise saved.error("probability_years goes with a column of default probabilities")
    found = faults.need(match, saved, fields, [key for key in settings.columns if pillar_key(key)])
    table = saved
    if settings.name is None:
        table, found = by_name(saved, found, (*_TERMS, *labels), settings.quote or "spread") or (
            saved,
            found,
        )
    layout = faults.need(find_layout, table, found, settings)
    for column in (*layout.columns, *found.values()):
        table.uses.setdefault(column.position, "")  # so that no check takes it for a spare one
    faults.attempt(check_kind, table, layout, settings)
    faults.need(stamps.check_currency, saved, layout.columns, "currencies")
    names, rows = faults.need(_group_by_name, table, found, layout, settings)
    faults.need(stamps.check_one_curve, table, names, rows)
    extra = faults.need(Extras.find, table, settings, groups, found.get("loading"))
    _check_spare_columns(table, found, layout, has_recovery, bool(settled))

    members = Members(found, layout, names, rows, settled or {})
    if layout.kind == "upfront" and "coupon" not in found:
        faults.add(table.lacks("the coupon that upfronts need", "add one headed coupon_bp"))
    quoted = faults.attempt(_quotes, table, layout, members)
    steps = (members.recoveries, members.notionals, members.loadings, members.coupons)
    recovery, notional, loading, coupon = map(faults.attempt, steps)
    sectors, qualifiers, buckets = (
        faults.attempt(members.texts, f) for f in (SECTOR, QUALIFIER, BUCKET)
    )
    extras = faults.attempt(extra.read, names, rows, loading)
    faults.raise_any()
    tenors, quotes = quoted
    for column, pillars in zip(layout.columns, layout.tenors, strict=True):
        column.use(layout.kind if layout.long else f"{pillars[0]} {layout.kind}")
    for position in [at for at, purpose in table.uses.items() if not purpose]:
        del table.uses[position]
    stamps.warn_of_other_days(saved)
    _warn_of_changes(table, found.get("name"))
    saved.close({"notional": "equal"} if notional is None and len(names) > 1 else {})
    tiers = stamps.tier_column(table)
    return PoolTable(
        names=tuple(names),
        quote=layout.kind,
        tenors=tenors,
        quotes=frozen(quotes),
        missing=frozen(np.isnan(quotes), bool),
        defaulted=frozen(members.defaulted, bool),
        recovery=recovery,
        notional=notional,
        sectors=sectors,
        loading=loading,
        coupon=coupon,
        origin=table.origin([group[0] for group in rows]),
        tiers=tuple(as_text(tiers.cells[group[0]]) for group in rows) if tiers else None,
        qualifiers=qualifiers,
        buckets=buckets,
        **extras,
    )


def _check_spare_columns(
    table: Table, found: dict[str, Column], layout: Layout, has_recovery: bool, has_defaults: bool
) -> None:
    quoted, explained = [column.position for column in layout.columns], []
    for column in table.spare:
        between = min(quoted) < column.position < max(quoted)
        if between and not column.heading.text and any(map(is_number, column.cells)):
            cause = "these quotes have no heading; give them a tenor, or remove them"
        elif "defaulted" not in found and not has_defaults and suspects.defaulted(column):
            cause = (
                "mark defaulted names with yes in a column headed defaulted, or if none has "
                f"defaulted set {column.ignoring}"
            )
        elif column.heading.key in ("lgd", "lossgivendefault") and "recovery" not in found:
            cause = "give recovery, not loss given default, or leave this out with ignore_columns"
        else:
            continue
        table.faults.add(column.error(cause))
        explained.append(column)
    recovery = (
        RECOVERY if has_recovery else dataclasses.replace(RECOVERY, suspect=suspects.recovery)
    )
    check_unmatched(table, [NAME, recovery, DEFAULTED, SECTOR, LOADING], found, explained)
    # Only relative notionals matter, so a constant column changes nothing whatever it is.
    constant = [column for column in table.columns if len(set(column.cells)) == 1]
    check_unmatched(table, [NOTIONAL], found, explained + constant)
    if not has_recovery and "recovery" not in found:
        remedy = "add one, or set recovery = 0.4 beside the file"
        table.faults.add(table.error(f"no recovery column; {remedy}"))


def _warn_of_changes(table: Table, column: Column | None) -> None:
    if table.neighbour is None or column is None:
        return
    chosen, other, rows = table.neighbour
    sides = [(chosen, column.cells), (other, Column(rows, column.position, column.heading).cells)]
    (first, before), (second, after) = (
        (day, {name_key(cell): cell for cell in cells}) for day, cells in sorted(sides)
    )
    changes = [
        f"{listed((ones[key] for key in only), 5)} only on {day}"
        for day, ones, others in ((first, before, after), (second, after, before))
        if (only := [key for key in ones if key not in others])
    ]
    if changes:
        warn(f"{table.source}: the names differ between dates, with {', and '.join(changes)}")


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
        if column and (total := as_a_total(column, index)):
            table.faults.add(total)
        elif key in groups and not layout.long:
            table.faults.add(
                (column or table).error(
                    f"{label!r} is on row {table.rows[groups[key][0]].number} too; remove one, "
                    "or pick one date or tier with where",
                    index,
                )
            )
        else:
            groups.setdefault(key, []).append(index)
    if not groups:
        table.faults.raise_any()
    limits.check(table.source, len(groups), limits.NAMES, "names")
    return [labels[group[0]] for group in groups.values()], list(groups.values())


def _quotes(table: Table, layout: Layout, members: Members) -> tuple[tuple[str, ...], np.ndarray]:
    names, groups = members.names, members.groups
    for group, gone in zip(groups, members.defaulted, strict=True):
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
    fail = (faults := Faults()).add
    for at, (name, group) in enumerate(zip(names, groups, strict=True)):
        seen: dict[str, int] = {}
        for index in group:
            for column, labels, value in zip(
                layout.columns, layout.tenors, block[index], strict=True
            ):
                tenor = labels[index]
                if seen.setdefault(tenor, index) != index:
                    fail(
                        column.error(
                            f"{name!r} has a {tenor} quote on row {table.rows[seen[tenor]].number} "
                            "too; remove one, or pick one date or tier with where",
                            index,
                        )
                    )
                if value == 0 and layout.kind == "spread":
                    fail(column.error("a spread of zero; leave a missing quote blank", index))
                if not np.isnan(value):
                    quotes[at, tenors.index(tenor)] = value
        if np.isnan(quotes[at]).all() and not members.gone[at]:
            fail(
                table.error(
                    f"{name!r} has no quote; give one, mark it in a column headed defaulted, "
                    f"or set skip_rows = [{table.rows[group[0]].number}]",
                    group[0],
                )
            )
    faults.raise_any()
    if not tenors:
        raise table.error("every name has defaulted")
    plausible.check_spreads(table, layout, quotes, names, [group[0] for group in groups])
    return tuple(tenors), quotes

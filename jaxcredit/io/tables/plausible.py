"""Numbers that are each possible, but point to a slip of units. Stating `units` confirms them."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcredit.io.tables.quotes import QUOTES, Layout
from jaxcredit.io.tables.table import Column, Table
from jaxcredit.io.tables.tenors import rough_years

_BP = 1e-4
# Ratios of spreads, between tenors and between names, that a slip of 100 explains best.
_SLIP, _APART = 30, 15
_FORWARDS = (-0.03, 0.6)
_ROUNDING = 1e-3


def check_spreads(
    table: Table, layout: Layout, quotes: np.ndarray, names: list[str], rows: list[int]
) -> None:
    """`quotes[names, tenors]` are decimals, and `rows` has each name's first."""
    if layout.kind != "spread" or QUOTES["spread"].stated_unit(table.options):
        return
    live = np.flatnonzero(~np.isnan(quotes).all(axis=1))
    typical = np.median(np.nanmax(quotes[live], axis=1))
    headed = {column.heading.unit for column in layout.columns}
    marked = any(str(cell)[-1:] in ("%", "p", "s") for c in layout.columns for cell in c.cells)
    confirm = 'or else confirm them with units = { spread = "%s" }'
    for at in live:
        known = quotes[at][~np.isnan(quotes[at])]
        steps = known[1:] / known[:-1]
        if known.max() < 2 * _BP:
            cause = f"every spread of {names[at]!r} is under 2 bp"
        elif known.max() < min(10 * _BP, typical / _APART):
            cause = f"{names[at]!r} is under 10 bp, among names at about {typical / _BP:.0f} bp"
        elif (jumps := np.flatnonzero((steps > _SLIP) | (steps < 1 / _SLIP))).size:
            before, after = known[jumps[0] : jumps[0] + 2] / _BP
            cause = f"{names[at]!r} goes from {before:g} to {after:g} bp between two tenors"
        else:
            continue
        raise table.error(f"{cause}; if some are in percent add %, {confirm % 'bp'}", rows[at])
    if headed == {None} and typical < 10 * _BP and not marked:
        raise table.error(
            "most spreads would be under 10 bp, and look like percent; "
            f'set units = {{ spread = "percent" }}, {confirm % "bp"}'
        )
    if "percent" in headed and typical > 0.2:
        raise table.error(
            "most spreads would be over 20%, and look like basis points; "
            f'set units = {{ spread = "bp" }}, {confirm % "percent"}'
        )


def check_recovery(column: Column, index: int, recovery: float, from_quotes: bool) -> None:
    """Of a name that has not defaulted."""
    if recovery == 1 and from_quotes:
        raise column.error("a recovery of 100% leaves no loss for a quote to pay for", index)
    if 0 < recovery < 0.01 and "decimal" not in column.table.options.units.values():
        raise column.error(
            f"this is a recovery of {100 * recovery:g}%; for {1e4 * recovery:g}% write that, or "
            'else give decimals and confirm them with units = { recovery = "decimal" }',
            index,
        )


def check_factors(
    column: Column, pillars: Sequence[Any], factors: Sequence[float], order: list[int]
) -> None:
    """Discount factors, at dates, tenors or years, which `order` sorts."""
    if column.table.options.units:
        return
    remedy = 'correct it, or confirm it with units = { discount_factor = "decimal" }'
    if isinstance(pillars[0], datetime.date):
        years = [pillars[index].toordinal() / 365 for index in order]
        if factors[order[0]] < 0.3:
            raise column.error(f"the first discount factor looks like a rate; {remedy}", order[0])
        start = (years[0], factors[order[0]])
    else:
        years = [rough_years(p) if isinstance(p := pillars[i], str) else p for i in order]
        start = (0.0, 1.0)
    spans = np.diff(years, prepend=start[0])
    growths = -np.diff(np.log([start[1], *(factors[index] for index in order)]))
    for index, span, growth in zip(order, spans, growths, strict=True):
        if span and not _FORWARDS[0] * span - _ROUNDING < growth < _FORWARDS[1] * span + _ROUNDING:
            raise column.error(
                f"{factors[index]:g} implies a forward rate of {growth / span:.0%}; {remedy}", index
            )

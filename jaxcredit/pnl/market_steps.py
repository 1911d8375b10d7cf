"""The markets that lead from one day's to another's, one cause at a time."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jaxcredit.bootstrap.index import scale_to_levels
from jaxcredit.bootstrap.quoted_market import QuotedMarket, with_factors
from jaxcredit.bootstrap.spread_curves import SpreadCurves, known_par_terms
from jaxcredit.errors import InputError
from jaxcredit.labels import label_key
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.pool import Market, Pool, with_hazards
from jaxcredit.products.schedule import years_of
from jaxcredit.risk.ageing import DAY, aged
from jaxcredit.risk.defaults import with_defaults


class MarketSteps(NamedTuple):
    """Each is the very object before it if nothing has changed.

    Attributes:
        events: on the first day's names, the market after "time" and "defaults", and after "roll"
            has given its curves the second day's pillars.
        settling: that of "time", with what the names in `default_mask` went on to recover.
        start: the second day's names and contracts, on the first day's curves.
        moves: from there, after "roll" has put the first day's quotes on those contracts, and after
            "spreads", "index_basis", "rates" and "recoveries".
        spread_moves: `[names, tenors]`, how far each quote moved.
    """

    events: dict[str, Market]
    settling: Market
    default_mask: np.ndarray
    start: Market
    moves: dict[str, Market]
    spread_moves: np.ndarray


def matched(before: Pool, after: Pool) -> np.ndarray:
    """Where each name of `after` stood in `before`; -1 if it has joined or come back to life."""
    if before.names is None or after.names is None:
        if before.size != after.size:
            raise InputError("the pools differ in size, so give both their `names`")
        rows = np.arange(after.size)
    else:
        places = {label_key(name): row for row, name in enumerate(before.names)}
        rows = np.array([places.get(label_key(name), -1) for name in after.names])
    return np.where(np.asarray(before.defaulted)[rows] > np.asarray(after.defaulted), -1, rows)


def newly_defaulted(before: Pool, after: Pool, rows: np.ndarray) -> np.ndarray:
    """Which names of `after` were alive in `before`, at its `rows`, and are no longer."""
    return (rows >= 0) & (np.asarray(after.defaulted) > np.asarray(before.defaulted)[rows])


def market_steps(
    before: QuotedMarket, after: QuotedMarket, rows: np.ndarray, days: int, settlement: float
) -> MarketSteps:
    """`rows` are the pools' names, `matched`."""
    last = after.market.pool
    kept, older = rows >= 0, _aged(before, after.market.discount, days, settlement)
    default_mask, recovery = np.zeros(older.market.pool.size), np.array(older.market.pool.recovery)
    struck = newly_defaulted(older.market.pool, last, rows)
    default_mask[rows[struck]], recovery[rows[struck]] = 1, np.asarray(last.recovery)[struck]
    settling = _with_recovery(older.market, recovery)

    curves, factors = _on_new_contracts(older, after, rows), _carried_factors(older, after)
    rolled = _fitted(curves, with_defaults(_with_recovery(older.unscaled, recovery), default_mask))
    events = {
        "time": older.market,
        "defaults": with_defaults(settling, default_mask),
        "roll": with_factors(rolled, after.index, factors),
    }

    implied, first = (
        np.where(kept[:, None], spreads[rows], after.own.spreads)
        for spreads in (curves.spreads, _first_quotes(before.own, curves))
    )
    held = _with_recovery(after.unscaled, np.where(kept, recovery[rows], last.recovery))
    held = Market(held.pool, older.market.discount)
    start, requoted = (
        with_factors(_fitted(after.own.at(spreads), held), after.index, factors)
        for spreads in (implied, first)
    )
    moved = _fitted(after.own, held, after.unscaled.pool.recovery)
    discounted = _fitted(after.own, Market(moved.pool, after.market.discount))
    moves = {
        "roll": requoted,
        "spreads": with_factors(moved, after.index, factors),
        "index_basis": scale_to_levels(moved, after.index),
        "rates": scale_to_levels(discounted, after.index),
        "recoveries": after.market,
    }
    events, moves = _changes(before.market, events), _changes(start, moves)
    return MarketSteps(events, settling, default_mask, start, moves, after.own.spreads - first)


def _aged(before: QuotedMarket, rates: DiscountCurve, days: int, settlement: float) -> QuotedMarket:
    """The same quotes for the same contracts. If one of those has matured, the same curves.

    Forward rates move to the pillars of the second day's `rates`, where only the date moved those.
    """
    contracts = [*before.tenors.values(), *(level.schedule for level in before.index)]
    if not days or min(map(years_of, contracts)) < (days + 1) * DAY:
        return before
    tenors = {label: aged(one, days, settlement).schedule for label, one in before.tenors.items()}
    index = tuple(
        dataclasses.replace(level, schedule=aged(level.schedule, days, settlement).schedule)
        for level in before.index
    )
    discount = before.market.discount
    old, new = np.asarray(discount.times), np.asarray(rates.times)
    if old.shape == new.shape and np.allclose(old, new, rtol=0, atol=(days + 7) * DAY):
        discount = DiscountCurve(new, discount.forwards)
    curves = dataclasses.replace(before.own, tenors=tenors)
    unscaled = _fitted(curves, Market(before.unscaled.pool, discount))
    return QuotedMarket(scale_to_levels(unscaled, index), unscaled, tenors, before.missing, index)


def _on_new_contracts(older: QuotedMarket, after: QuotedMarket, rows: np.ndarray) -> SpreadCurves:
    """What the first day's curves make the second day's contracts worth."""
    spreads = known_par_terms(after.tenors, older.unscaled)[0]
    missing = np.zeros(spreads.shape, bool)
    missing[rows[rows >= 0]] = after.own.missing[rows >= 0]
    return SpreadCurves(after.tenors, spreads, missing, True)


def _first_quotes(first: SpreadCurves, implied: SpreadCurves) -> np.ndarray:
    """Each tenor's quote on the first day, or if it had none, the `implied` one."""
    spreads = np.array(implied.spreads)
    for column, label in enumerate(implied.tenors):
        if label in first.tenors:
            old = list(first.tenors).index(label)
            np.copyto(spreads[:, column], first.spreads[:, old], where=~first.missing[:, old])
    return spreads


def _carried_factors(older: QuotedMarket, after: QuotedMarket) -> np.ndarray:
    if not older.index:
        return np.ones(len(after.index))
    if len(older.index) == len(after.index):
        return older.factors
    old, new = ([years_of(level.schedule) for level in one.index] for one in (older, after))
    return older.factors[np.searchsorted(old[:-1], np.array(new) - DAY / 2)]


def _fitted(curves: SpreadCurves, market: Market, recovery: Any = None) -> Market:
    """A mixture of two days' inputs is floored if need be. A name that still has no curve keeps
    that of `market`, and takes any `recovery` that is given with it."""
    fitted = dataclasses.replace(curves, floor=True).fitted_or_nan(market)
    new, old = fitted.pool.curve, market.pool.curve
    failed: Any = np.isnan(new.hazards).any(axis=1)
    steps = np.searchsorted(np.asarray(old.times)[:-1], new.times - DAY / 2)
    fitted = with_hazards(
        fitted, np.where(failed[:, None], np.asarray(old.hazards)[:, steps], new.hazards)
    )
    if recovery is None:
        return fitted
    return _with_recovery(fitted, np.where(failed, recovery, market.pool.recovery))


def _changes(market: Market, steps: dict[str, Market]) -> dict[str, Market]:
    """A step that changes only what a refit rounds is no step, and costs no price."""
    found = {}
    for cause, step in steps.items():
        pairs = zip(_inputs(market), _inputs(step), strict=True)
        same = all(
            a.shape == b.shape and np.allclose(a, b, rtol=1e-10, atol=1e-14) for a, b in pairs
        )
        found[cause] = market = market if same else step
    return found


def _inputs(market: Market) -> list[np.ndarray]:
    pool, discount = market.pool, market.discount
    hazards = np.asarray(pool.curve.hazards) * (np.asarray(pool.defaulted) == 0)[:, None]
    times = (np.asarray(curve.times)[:-1] for curve in (pool.curve, discount))
    return [hazards, *times, *map(np.asarray, (pool.recovery, pool.defaulted, discount.forwards))]


def _with_recovery(market: Market, recovery: np.ndarray) -> Market:
    return eqx.tree_at(lambda m: m.pool.recovery, market, recovery)

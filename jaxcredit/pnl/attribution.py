"""The P&L of the trades that two days have in common, on one pool."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxcredit.batch.book import Book
from jaxcredit.engines.base import Engine
from jaxcredit.engines.pricing import prepare
from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market, unlabelled
from jaxcredit.models.base import Model
from jaxcredit.pnl.held import Held, value_of
from jaxcredit.pnl.market_steps import MarketSteps, market_steps, matched
from jaxcredit.pnl.model_steps import model_steps, on_new_names
from jaxcredit.pnl.taylor import ByName, by_sensitivities
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.strips import with_schedule
from jaxcredit.products.trade import Trade
from jaxcredit.risk.ageing import DAY, aged, carry
from jaxcredit.risk.defaults import payment, quiet_figures

Amounts = dict[tuple[str, str], np.ndarray]
"""From a part of the result and a name within it, to `[batches, trades]`."""


class Passing(NamedTuple):
    """The `days` between the two, and the years from the second to its cash settlement."""

    days: int
    settlement: float

    def later(self, trade: Trade) -> Trade:
        return with_schedule(trade, aged(trade.schedule, *self).schedule)

    def carry(self, trade: Trade, market: Market) -> Any:
        return carry(trade, market, aged(trade.schedule, *self).earned)


def new_trades(after: Held) -> Amounts:
    values = after.own_values()
    return {("total", "pv_after"): values, **_known({"trades": values})}


def ended_trades(before: Held, passing: Passing) -> Amounts:
    """One that has matured earned its coupon until then, and a note repaid what was left. What
    was paid to end any other is not known."""

    def last_flows(strip: Trade, market: Market, *_: Any) -> Any:
        matured = np.asarray(strip.schedule.ends)[-1] < (passing.days + 0.001) * DAY
        flows = passing.carry(strip, market), _quiet_value(passing.later(strip), market)
        return [matured * flow for flow in flows]

    values = before.own_values()
    earned, repaid = before.each("ended trades", before.book.market, before.book.model, last_flows)
    totals = {("total", "pv_before"): values, ("total", "payments"): repaid}
    return totals | _known({"carry": earned, "trades": repaid - values})


def kept_trades(before: Held, after: Held, passing: Passing) -> tuple[Amounts, ByName]:
    """What the first day already fixes is revalued in both accounts. Sensitivities are then taken
    on the first day's curves, with the second day's names and contracts."""
    steps = market_steps(before.book._quoted, after.book._quoted, *passing)
    totals, events, value = _events(before, steps, passing)
    model, replaced = _first_model(before.book, after)
    start = after.values("names and terms", steps.start, model)
    causes = _handover_causes(before, after, passing, replaced)
    events |= {cause: (start - value) * (causes == cause) for cause in ("names", "trades", "model")}
    last: Any = after.book.model
    models = [] if model is None else list(model_steps(model, last))

    market, value, moved = steps.start, start, dict[str, np.ndarray]()
    for cause, step in steps.moves.items():
        now = value if step is market else after.values(cause, step, model)
        moved[cause], market, value = now - value, step, now
    by_parameter = []
    for change in models:
        now = after.values(change.label, market, change.model)
        by_parameter.append(now - value)
        value = now

    taylor, by_slope, by_name = by_sensitivities(after, steps, model, models)
    amounts: dict[Any, Any] = totals | {("total", "pv_after"): after.own_values()}
    for account, found, parameters in (
        ("sensitivities", taylor, by_slope),
        ("revaluation", moved, by_parameter),
    ):
        for cause in events | found:
            amounts[account, cause] = events.get(cause, 0) + found.get(cause, 0)
        for change, amount in zip(models, parameters, strict=True):
            amounts[account, change.cause] = amounts.get((account, change.cause), 0) + amount
            amounts[f"{account}_by_parameter", change.label] = amount
    return amounts, by_name


def _events(
    before: Held, steps: MarketSteps, passing: Passing
) -> tuple[Amounts, dict[str, np.ndarray], np.ndarray]:
    """The first day's trades through time, defaults and the roll, and their value after those."""

    def later(strip: Trade, *setting: Any) -> Any:
        return value_of(passing.later(strip), *setting)

    def flows(strip: Trade, market: Market, *_: Any) -> Any:
        paid = payment(passing.later(strip), unlabelled(steps.settling), steps.marks)
        return passing.carry(strip, market), paid

    model, value, market = before.book.model, before.own_values(), None
    earned, paid = before.each("carry", before.book.market, model, flows)
    totals, events = {("total", "pv_before"): value, ("total", "payments"): paid}, {"carry": earned}
    for cause, step in steps.events.items():
        now = value if step is market else before.each(cause, step, model, later)
        events[cause], market, value = now - value, step, now
    events["defaults"] = events["defaults"] + paid
    return totals, events, value


def _first_model(before: Book, after: Held) -> tuple[Model | None, bool]:
    """The first day's model if the second day's trades can use it, or else that day's own."""
    if not any(trade.needs_model for trade in after.trades):
        return None, False
    pool = after.book.market.pool
    rows = matched(before.market.pool, pool)
    model = before.model and on_new_names(before.model, rows, before.market.pool.size)
    try:
        for trade, engine in zip(after.trades, after.engines, strict=True):
            prepare(trade, after.book.market, model, engine)
    except InputError:
        return after.book.model, True
    return model, False


def _handover_causes(before: Held, after: Held, passing: Passing, replaced: bool) -> np.ndarray:
    """For each trade, what explains any gap as the second day's trade, names and engine come in."""
    pools = [held.book.market.pool for held in (before, after)]
    rows, shares = matched(*pools), [np.asarray(p.notional) / np.sum(p.notional) for p in pools]
    same_names = np.array_equal(rows, np.arange(pools[0].size)) and np.allclose(
        shares[0], shares[1], 1e-12, 0
    )

    def cause(old: Trade, new: Trade, *engines: Engine | None) -> str:
        if _terms(old, np.arange(pools[0].size), passing.days) != _terms(new, rows, 0):
            return "trades"
        if not same_names:
            return "names"
        return "model" if replaced or len(set(map(_settings, engines))) > 1 else "trades"

    return np.array(list(map(cause, before.trades, after.trades, before.engines, after.engines)))


def _terms(trade: Trade, rows: np.ndarray, days: int) -> list[Any]:
    """With names by their first position, and the maturity in days from the second date."""
    terms: list[Any] = [type(trade), round(float(trade.schedule.ends[-1]) / DAY - days)]
    for path, leaf in jax.tree.leaves_with_path(trade, lambda part: isinstance(part, Schedule)):
        if not isinstance(leaf, Schedule):
            terms.append(rows[int(leaf)] if path[-1].name in ("name", "seller") else float(leaf))
    return terms


def _settings(engine: Engine | None) -> str:
    return eqx.tree_pformat(engine, short_arrays=False)


def _known(causes: dict[str, np.ndarray]) -> Amounts:
    accounts = ("sensitivities", "revaluation")
    return {(account, cause): amount for account in accounts for cause, amount in causes.items()}


@jax.jit
def _quiet_value(strip: Trade, market: Market) -> Any:
    return quiet_figures(strip, market).pv

"""The P&L of the trades that two days have in common, on one pool."""

from collections.abc import Callable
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
from jaxcredit.numerics.programs import Program
from jaxcredit.pnl.mark_steps import marks_in_turn
from jaxcredit.pnl.market_steps import MarketSteps, market_steps
from jaxcredit.pnl.model_steps import model_steps, on_new_names
from jaxcredit.pnl.positions import Positions, value_of
from jaxcredit.pnl.taylor import ByName, by_sensitivities
from jaxcredit.products.schedule import Schedule, years_of
from jaxcredit.products.strips import with_schedule
from jaxcredit.products.trade import Trade
from jaxcredit.risk.ageing import DAY, aged, carry
from jaxcredit.risk.defaults import deterministic_figures, payment

Attribution = dict[tuple[str, str], np.ndarray]
"""From a part of the result and a name within it, to `[batches, trades]`."""


class Elapsed(NamedTuple):
    """The `days` between the two, and the years from the second to its cash settlement."""

    days: int
    settlement: float

    def later(self, trade: Trade) -> Trade:
        return with_schedule(trade, aged(trade.schedule, *self).schedule)

    def carry(self, trade: Trade, market: Market) -> Any:
        return carry(trade, market, aged(trade.schedule, *self).earned)


def new_trades(after: Positions) -> Attribution:
    values = after.own_values()
    return {("total", "pv_after"): values, **_known({"trades": values})}


def ended_trades(before: Positions, elapsed: Elapsed) -> Attribution:
    """One that has matured earned its coupon until then, and a note repaid what was left. What
    was paid to end any other is not known."""

    def last_flows(strip: Trade, market: Market, *_: Any) -> Any:
        matured = years_of(strip.schedule) < (elapsed.days + 0.001) * DAY
        matured &= strip.schedule.exercise is None  # an option ended before its swap did
        flows = elapsed.carry(strip, market), _deterministic_value(elapsed.later(strip), market)
        return [np.where(matured, flow, 0.0) for flow in flows]

    values = before.own_values()
    earned, repaid = before.each("ended trades", before.book.market, before.book.model, last_flows)
    totals = {("total", "pv_before"): values, ("total", "payments"): repaid}
    return totals | _known({"carry": earned, "trades": repaid - values})


def kept_trades(
    before: Positions, after: Positions, rows: np.ndarray, elapsed: Elapsed
) -> tuple[Attribution, ByName]:
    """What the first day already fixes is revalued in both accounts. Sensitivities are then taken
    on the first day's curves, with the second day's names and contracts. `rows` are the
    two pools' names, `matched`."""
    steps = market_steps(before.book._quoted, after.book._quoted, rows, *elapsed)
    totals, events, value = _events(before, steps, elapsed)
    own_values, mark_steps = after.own_values(), list(marks_in_turn(before, after))
    after = mark_steps[0].before if mark_steps else after
    model, replaced = _first_model(before.book, after, rows)
    start = after.values("names and terms", steps.start, model)
    causes = _handover_causes(before, after, rows, elapsed, replaced)
    events |= {cause: (start - value) * (causes == cause) for cause in ("names", "trades", "model")}
    last: Any = after.book.model
    models = [] if model is None else list(model_steps(model, last))

    moved, value = _revalued(after, steps.moves, steps.start, start, model, value_of)
    by_parameter, market = [], list(steps.moves.values())[-1]
    for change in models:
        now = after.values(change.label, market, change.model)
        by_parameter.append(now - value)
        value = now
    for step in mark_steps:
        now = step.after.values(step.cause, market, models[-1].model if models else model)
        moved[step.cause], value = moved.get(step.cause, 0) + now - value, now

    taylor, by_slope, by_name = by_sensitivities(after, steps, model, models, mark_steps)
    amounts: dict[Any, Any] = totals | {("total", "pv_after"): own_values}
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
    before: Positions, steps: MarketSteps, elapsed: Elapsed
) -> tuple[Attribution, dict[str, np.ndarray], np.ndarray]:
    """The first day's trades through time, defaults and the roll, and their value after those."""

    def later(strip: Trade, *setting: Any) -> Any:
        return value_of(elapsed.later(strip), *setting)

    def flows(strip: Trade, market: Market, *_: Any) -> Any:
        paid = payment(elapsed.later(strip), unlabelled(steps.settling), steps.default_mask)
        return elapsed.carry(strip, market), paid

    model, value = before.book.model, before.own_values()
    earned, paid = before.each("carry", before.book.market, model, flows)
    totals = {("total", "pv_before"): value, ("total", "payments"): paid}
    events, value = _revalued(before, steps.events, None, value, model, later)
    return totals, events | {"carry": earned, "defaults": events["defaults"] + paid}, value


def _revalued(
    positions: Positions,
    steps: dict[str, Market],
    market: Market | None,
    value: np.ndarray,
    model: Model | None,
    measure: Callable[..., Any],
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """What each step adds, starting from the `value` in `market`, and the value after the last."""
    gains = {}
    for cause, step in steps.items():
        now = value if step is market else positions.each(cause, step, model, measure)
        gains[cause], market, value = now - value, step, now
    return gains, value


def _first_model(before: Book, after: Positions, rows: np.ndarray) -> tuple[Model | None, bool]:
    """The first day's model if the second day's trades can use it, or else that day's own."""
    if not any(trade.needs_model for trade in after.trades):
        return None, False
    model = before.model and on_new_names(before.model, rows, before.market.pool.size)
    try:
        for trade, engine in zip(after.trades, after.engines, strict=True):
            prepare(trade, after.book.market, model, engine)
    except InputError:
        return after.book.model, True
    return model, False


def _handover_causes(
    before: Positions, after: Positions, rows: np.ndarray, elapsed: Elapsed, replaced: bool
) -> np.ndarray:
    """For each trade, what explains any gap as the second day's trade, names and engine come in."""
    pools = [positions.book.market.pool for positions in (before, after)]
    shares = [np.asarray(p.notional) / np.sum(p.notional) for p in pools]
    same_names = np.array_equal(rows, np.arange(pools[0].size)) and np.allclose(
        shares[0], shares[1], 1e-12, 0
    )

    def cause(old: Trade, new: Trade, *engines: Engine | None) -> str:
        if _terms(old, np.arange(pools[0].size), elapsed.days) != _terms(new, rows, 0):
            return "trades"
        if not same_names:
            return "names"
        return "model" if replaced or not _same_settings(*engines) else "trades"

    return np.array(list(map(cause, before.trades, after.trades, before.engines, after.engines)))


def _terms(trade: Trade, rows: np.ndarray, days: int) -> list[Any]:
    """With names by their first position, and the maturity in days from the second date."""
    terms: list[Any] = [type(trade), round(years_of(trade.schedule) / DAY - days)]
    for path, leaf in jax.tree.leaves_with_path(trade, lambda part: isinstance(part, Schedule)):
        if not isinstance(leaf, Schedule) and path[-1].name not in trade.marks:
            terms.append(rows[int(leaf)] if path[-1].name in ("name", "seller") else float(leaf))
    return terms


def _same_settings(old: Engine | None, new: Engine | None) -> bool:
    return old is new or eqx.tree_pformat(old, short_arrays=False) == eqx.tree_pformat(
        new, short_arrays=False
    )


def _known(causes: dict[str, np.ndarray]) -> Attribution:
    accounts = ("sensitivities", "revaluation")
    return {(account, cause): amount for account in accounts for cause, amount in causes.items()}


@Program
def _deterministic_value(strip: Trade, market: Market) -> Any:
    return deterministic_figures(strip, market).pv

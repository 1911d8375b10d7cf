"""Changes that are not derivatives: a default now, and a day's passing."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.engines.montecarlo.estimators import quiet_legs
from jaxcredit.engines.montecarlo.paths import Timed
from jaxcredit.engines.pricing import price_prepared
from jaxcredit.market.pool import Market
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.strips import with_schedule
from jaxcredit.products.trade import Trade

DAY = 1 / 365


def with_defaults(market: Market, marks: Array) -> Market:
    """The market once the names that `marks[names]` sets to 1 have defaulted too."""
    return eqx.tree_at(
        lambda m: m.pool.defaulted, market, jnp.maximum(market.pool.defaulted, marks)
    )


def default_payment(trade: Trade, market: Market, marks: Array) -> Array:
    """What the trade's side receives if the marked names default now: the loss and any principal,
    with no accrual and no wait for settlement."""
    none: Any = dict.fromkeys(("accrued", "default_accrual", "settlement"), jnp.zeros(()))
    trade = with_schedule(trade, dataclasses.replace(trade.schedule, **none))
    marks = marks * market.pool.alive
    after = with_defaults(market, marks)
    if not trade.needs_model:
        return trade.paid_on(market.pool, marks)
    # With no later default, the values before and after differ by just what changes hands.
    times = jnp.where(marks > 0, 0.0, jnp.inf)[:, None]
    struck = trade.legs(market, Timed(trade.schedule, market.discount, times, None))
    before, left = jax.tree.map(lambda leg: leg[0], (struck, quiet_legs(trade, after)))
    return jnp.where(
        marks.any(), trade.figures(market, before).pv - trade.figures(after, left).pv, 0
    )


@jax.jit
def jumps_to_default(trade: Trade, market: Market, model: Any, engine: Any) -> Array:
    """`[names, *strip]`: the gain if each name defaults now and no other curve moves."""

    def value(marks: Array) -> Array:
        after = price_prepared(trade, with_defaults(market, marks), model, engine).pv
        return after + default_payment(trade, market, marks)

    values = lax.map(value, jnp.eye(market.pool.size + 1)[:, 1:])
    return values[1:] - values[0]


def a_day_later(schedule: Schedule) -> Schedule:
    """The same dates, seen from tomorrow. The buyer is refunded one more day's accrual."""
    now = jax.device_get(schedule)
    rate = now.default_accrual or now.accruals[0] / (now.ends[0] - now.origins[0])
    changes: dict[str, Any] = {
        "ends": np.maximum(now.ends - DAY, 1e-9),
        "payments": np.maximum(now.payments - DAY, 0),
        "origins": now.origins - DAY,
        "accrued": np.asarray(now.accrued + rate * DAY),
    }
    if now.start is not None:
        waiting = now.start > DAY / 2  # and so nothing accrues today
        changes["start"] = np.asarray(np.maximum(now.start - DAY, 0))
        changes["accrued"] = np.where(waiting, now.accrued, changes["accrued"])
    return dataclasses.replace(now, **changes)

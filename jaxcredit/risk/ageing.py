"""Days that pass, with no default."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcredit.market.pool import Market
from jaxcredit.numerics.programs import Program
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.strips import with_schedule
from jaxcredit.products.trade import Trade
from jaxcredit.risk.defaults import deterministic_figures

DAY = 1 / 365
_ROUNDING = DAY / 1000
_NOW = 1e-9  # years; where a period that is over stands, since engines need a maturity above 0


class Aged(NamedTuple):
    """The same dates seen from a later day, and the fraction of a coupon `earned` meanwhile."""

    schedule: Schedule
    earned: float


def aged(schedule: Schedule, days: int, settlement: float | None = None) -> Aged:
    """`settlement` is the later day's, in years. It defaults to tomorrow's."""
    now, years = jax.device_get(schedule), days * DAY
    # The coupon accrues evenly over what is left of each period. A first that has yet to begin
    # does so on the whole day after its origin.
    first = max(np.ceil((now.origins[0] - _ROUNDING) / DAY), 0) * DAY
    left = np.append(now.accruals[0] - now.accrued, now.accruals[1:])
    begins = np.append(first, now.ends[:-1])
    lengths = now.ends - begins
    passed = np.clip(years - begins, 0, lengths) / np.where(lengths > 0, lengths, 1)
    earned, over = float(left @ passed), now.ends < years + _ROUNDING
    if settlement is None:
        settlement = now.settlement + now.settlement_move
    changes: dict[str, Any] = {
        "ends": np.where(over, _NOW, now.ends - years),
        "payments": np.maximum(now.payments - years, 0),
        "accruals": now.accruals * ~over,
        "origins": now.origins - years,
        "accrued": now.accrued + earned - now.accruals @ over,
        "settlement": settlement if now.settlement > 0 else 0.0,
    }
    if now.start is not None:
        changes["start"] = now.start - years if now.start > years + _ROUNDING else 0.0
    changes = {key: np.asarray(value, now.ends.dtype) for key, value in changes.items()}
    if (exercise := now.exercise) is not None:
        gone = np.minimum(exercise.expiry, np.asarray(years, now.ends.dtype))
        expiry = (exercise.expiry - gone) * (exercise.expiry - gone > _ROUNDING)
        changes["exercise"] = exercise._replace(
            expiry=expiry, settlement=exercise.settlement - gone
        )
    return Aged(dataclasses.replace(now, **changes), earned)


@Program
def carry(trade: Trade, market: Market, earned: Array) -> Array:
    """What the trade's side receives of the fraction `earned` of its coupon."""
    accruing = with_schedule(trade, dataclasses.replace(trade.schedule, accrued=earned))
    return trade.receives * deterministic_figures(accruing, market).accrued

"""The notionals of protection that cancel a CS01."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.market.pool import Market, unlabelled, with_hazards
from jaxcredit.numerics.programs import Program
from jaxcredit.products.cds import member_legs
from jaxcredit.products.schedule import Schedule, without_exercise
from jaxcredit.products.strips import padded_schedule
from jaxcredit.products.trade import Trade


def hedges(by_spread: np.ndarray, like: Trade, market: Market, slope: np.ndarray) -> dict[str, Any]:
    """On each name and on the index, against the derivatives `[..., names, tenors]`, by contracts
    on the schedule of the trade `like`. Hazards have the derivative `slope` as all spreads rise."""
    schedule = padded_schedule(without_exercise(like.schedule))
    names, index = jax.device_get(_legs_and_moves(schedule, unlabelled(market), slope))
    parallel = by_spread.sum(axis=-1)
    return {
        "cds_hedge": -parallel / _gain(*names),
        "index_hedge": -parallel.sum(axis=-1) / _gain(index[0], index[1], like.hedge_coupon),
    }


def _gain(legs: np.ndarray, moves: np.ndarray, coupon: Any = None) -> np.ndarray:
    """What protection at `coupon`, or else at par, gains; infinite if nothing, to hedge with 0."""
    coupon = legs[0] / np.where(legs[1] == 0, np.inf, legs[1]) if coupon is None else coupon
    gain = moves[0] - np.asarray(coupon) * moves[1]
    return np.where(gain == 0, np.inf, gain)


@Program
def _legs_and_moves(schedule: Schedule, market: Market, slope: Array) -> Any:
    """For each name and for the index: protection and annuity, and their slopes in all spreads."""

    def legs(hazards: Array) -> Array:
        protection, premium, _ = member_legs(schedule, with_hazards(market, hazards))
        refund = market.pool.alive * schedule.accrued * market.discount.factor(schedule.settlement)
        return jnp.stack([protection, premium - refund])

    names = jax.jvp(legs, (market.pool.curve.hazards,), (slope,))
    return names, [jnp.average(x, axis=1, weights=market.pool.notional) for x in names]

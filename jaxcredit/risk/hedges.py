"""The notionals of par protection that cancel a CS01."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.market.pool import Market, unlabelled, with_hazards
from jaxcredit.products.cds import member_legs
from jaxcredit.products.legs import ratio
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.strips import padded_schedule


def hedges(
    by_spread: np.ndarray, schedule: Schedule, market: Market, slope: np.ndarray
) -> dict[str, Any]:
    """On each name and on the index, to `schedule`, against the derivatives `[..., names, tenors]`.

    Hazards have the derivative `slope` as all spreads rise.
    """
    gains = _gains(padded_schedule(schedule), unlabelled(market), slope)
    per_name, index = (np.where(gain == 0, np.inf, gain) for gain in jax.device_get(gains))
    parallel = by_spread.sum(axis=-1)
    return {"cds_hedge": -parallel / per_name, "index_hedge": -parallel.sum(axis=-1) / index}


@jax.jit
def _gains(schedule: Schedule, market: Market, slope: Array) -> tuple[Array, Array]:
    """What par protection on each name, and on the index, gains as all spreads rise."""

    def legs(hazards: Array) -> Array:
        protection, premium, _ = member_legs(schedule, with_hazards(market, hazards))
        refund = market.pool.alive * schedule.accrued * market.discount.factor(schedule.settlement)
        return jnp.stack([protection, premium - refund])

    def gain(level: Array, move: Array) -> Array:
        return move[0] - ratio(level[0], level[1]) * move[1]

    names = jax.jvp(legs, (market.pool.curve.hazards,), (slope,))
    index = (jnp.average(x, axis=1, weights=market.pool.notional) for x in names)
    return gain(*names), gain(*index)

"""The compiled core of the hazard bootstrap: one pillar after another, all names at once."""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.market.discount import DiscountCurve
from jaxcredit.numerics.programs import Program
from jaxcredit.numerics.roots import bracketed_newton
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.single_name import integrate_legs, merge_segments

HIGHEST_HAZARD = 1000.0  # default within hours
_HAZARD_SCALE = 1e-3


class Outcome(IntEnum):
    """What became of one quote."""

    FITTED = 0
    NEGATIVE = 1  # it needs a negative hazard rate
    TOO_HIGH = 2
    FAILED = 3


class Quotes(NamedTuple):
    """Clean upfronts and the coupons they go with, `[names, tenors]`. A par spread is a coupon."""

    coupons: Array
    upfronts: Array
    missing: Array


@Program
def strip_hazards(
    schedules: Schedule,
    discount: DiscountCurve,
    recovery: Array,
    quotes: Quotes,
    floor_negative: bool = False,
) -> tuple[Array, Array, Array]:
    """Pillar times, `hazards[names, pillars]` and outcomes, all in order of maturity.

    `schedules` is stacked, in the order of the quotes. A name that cannot be fitted is all NaN.
    """
    order = jnp.argsort(schedules.maturity)
    times = schedules.maturity[order]
    pillars = jnp.arange(times.size)
    # Rounding can put a true hazard rate of zero this far below it.
    slack = 1e-12 if times.dtype == jnp.float64 else 1e-6

    def step(known: tuple[Array, Array], pillar: Array) -> tuple[tuple[Array, Array], Array]:
        hazards, first_open = known
        schedule = jax.tree.map(lambda field: field[order[pillar]], schedules)
        coupon, upfront, missing = (field[:, order[pillar]] for field in quotes)
        coupon, upfront = jnp.where(missing, 0.0, coupon), jnp.where(missing, 0.0, upfront)
        segments = merge_segments(schedule, times, discount)
        cash = (upfront - coupon * schedule.accrued) * discount.factor(schedule.settlement)
        # The new rate holds from the name's last quote onwards, so it also fills any gap.
        is_open = (pillars >= first_open[:, None]) & ~missing[:, None]

        def buyer_value(hazard: Array) -> Array:
            legs = integrate_legs(segments, jnp.where(is_open, hazard[:, None], hazards))
            value = (1 - recovery) * legs.protection - coupon * legs.premium - cash
            return jnp.where(missing, hazard, value)

        guess = (coupon + upfront / schedule.maturity) / (1 - recovery)
        root = bracketed_newton(buyer_value, guess, -slack, HIGHEST_HAZARD, _HAZARD_SCALE)
        hazard = root.value - lax.stop_gradient(jnp.minimum(root.value, 0.0))
        outcome = jnp.where(root.above, Outcome.TOO_HIGH, Outcome.FAILED)
        outcome = jnp.where(root.below, Outcome.NEGATIVE, outcome)
        outcome = jnp.where(root.found, Outcome.FITTED, outcome)
        outcome = jnp.where(coupon >= 0, outcome, Outcome.FAILED)
        hazards = jnp.where(is_open, hazard[:, None], hazards)
        return (hazards, jnp.where(missing, first_open, pillar + 1)), outcome

    start = (jnp.zeros(quotes.coupons.shape), jnp.zeros(recovery.shape, pillars.dtype))
    (hazards, first_open), outcomes = lax.scan(step, start, pillars)
    accepted = jnp.where(floor_negative, Outcome.NEGATIVE, Outcome.FITTED)
    sound = jnp.all(outcomes <= accepted, axis=0) & (first_open > 0)
    # Traced input has not been checked.
    sound &= (recovery >= 0) & (recovery < 1) & jnp.all(jnp.diff(times) > 0)
    # NaN times the inputs, so that a failure's derivatives are NaN too, rather than zero.
    inputs = jnp.sum(quotes.coupons + quotes.upfronts, axis=1, where=~quotes.missing)
    failure = jnp.where(sound, 0.0, jnp.nan) * (inputs + recovery + discount.forwards.sum())
    return times, hazards + failure[:, None], outcomes.T

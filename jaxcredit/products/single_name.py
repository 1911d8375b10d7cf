"""The legs of a single-name CDS, integrated exactly as in the ISDA standard model.

Between consecutive period ends, hazard pillars and discount pillars, both the hazard rate and the
forward rate are constant, so each such segment has a closed form.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.numerics.autodiff import gathers
from jaxcredit.numerics.precision import matmul
from jaxcredit.numerics.steps import time_in_steps
from jaxcredit.products.schedule import Schedule

# Below this exponent the closed forms cancel, and this many terms reach 64-bit precision.
_SERIES_BELOW = 0.25
_SERIES_TERMS = 11


class SingleNameLegs(NamedTuple):
    """Values today per unit of notional, `[names]`.

    `protection` is the value of 1 paid at default before maturity. `premium` is the dirty value of
    a unit coupon, accrual on default included.
    """

    protection: Array
    premium: Array


class Segments(NamedTuple):
    """All that the legs need besides hazard rates, so that a solver can prepare it once."""

    length: Array  # [segments]; zero after maturity, and before a forward start
    pillar: Array  # [segments]: which hazard rate holds
    forward: Array  # [segments]
    factor: Array  # [segments]: the discount factor at the start
    earned: Array  # [segments]: the coupon fraction due on a default at the start
    earning: Array  # [segments]: how much more is due on a default at the end
    to_start: Array  # [segments, pillars]: time spent at each hazard rate before the start
    to_period_end: Array  # [periods, pillars]
    coupons: Array  # [periods]: discounted coupon fractions


def single_name_legs(
    schedule: Schedule, curve: HazardCurve, discount: DiscountCurve
) -> SingleNameLegs:
    """Both legs for every name of `curve`.

    The clean annuity is `premium - schedule.accrued * discount.factor(schedule.settlement)`.
    """
    return integrate_legs(merge_segments(schedule, curve.times, discount), curve.hazards)


def merge_segments(schedule: Schedule, pillars: Array, discount: DiscountCurve) -> Segments:
    """Cut time at every period end, hazard pillar and discount pillar."""
    cuts = (schedule.ends, pillars[:-1], discount.times[:-1])
    times = jnp.concatenate(cuts)
    # Ranks, not times, say which side of a cut a segment is on. Ties then give segments of no
    # length, and derivatives with respect to the times stay consistent.
    order = jnp.argsort(times, stable=True)
    rank = jnp.arange(times.size)
    earlier = rank[:, None] > rank
    first_pillar, first_forward = cuts[0].size, cuts[0].size + cuts[1].size
    period = jnp.sum(earlier & (order < first_pillar), axis=1)
    step = jnp.sum(earlier & (order >= first_forward), axis=1)
    pillar = rank - period - step

    ends = times[order]
    starts = jnp.concatenate([jnp.zeros_like(ends[:1]), ends[:-1]])
    length = jnp.where(period < first_pillar, ends - starts, 0.0)
    forward = discount.forwards[step]
    origin = schedule.origins[jnp.minimum(period, first_pillar - 1)]
    elapsed = jnp.where(earlier, length, 0.0)
    at_pillar = (pillar[:, None] == jnp.arange(pillars.size)).astype(length.dtype)
    interest, to_start = _product(elapsed, forward), _product(elapsed, at_pillar)
    if schedule.start is not None:
        waits = jnp.where(schedule.start > starts, jnp.minimum(schedule.start - starts, length), 0)
        interest, to_start = interest + waits * forward, to_start + waits[:, None] * at_pillar
        starts, length = starts + waits, length - waits
    return Segments(
        length=length,
        pillar=pillar,
        forward=forward,
        factor=jnp.exp(-interest),
        earned=schedule.default_accrual * (starts - origin),
        earning=schedule.default_accrual * length,
        to_start=to_start,
        to_period_end=time_in_steps(pillars, schedule.ends),
        coupons=schedule.accruals * discount.factor(schedule.payments),
    )


def integrate_legs(segments: Segments, hazards: Array) -> SingleNameLegs:
    """The legs for `hazards[names, pillars]`."""
    # Names go last, where the compiler vectorises.
    hazard = gathers.take(hazards.T, segments.pillar, 0)
    length, forward = segments.length[:, None], segments.forward[:, None]
    level, ramp = _decay_integrals((hazard + forward) * length)
    density = jnp.exp(-_product(segments.to_start, hazards.T)) * hazard * length
    defaults, late_defaults = density * level, density * ramp
    paying = jnp.exp(-_product(segments.to_period_end, hazards.T))
    return SingleNameLegs(
        protection=_product(segments.factor, defaults),
        premium=_product(segments.coupons, paying)
        + _product(segments.factor * segments.earned, defaults)
        + _product(segments.factor * segments.earning, late_defaults),
    )


def _decay_integrals(x: Array) -> tuple[Array, Array]:
    """The integrals of exp(-x u) and of u exp(-x u) over u in [0, 1], smooth through x = 0."""
    small = jnp.abs(x) < _SERIES_BELOW
    # Each branch sees only arguments it is finite for, or its gradient would spoil the other's.
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    series = jnp.zeros_like(x)  # becomes (exp(-x) - 1 + x) / x**2
    for k in reversed(range(_SERIES_TERMS)):
        series = 1 / math.factorial(k + 2) - near * series
    decay = jnp.exp(-far)
    level = jnp.where(small, 1 - near * series, (1 - decay) / far)
    return level, jnp.where(small, level - series, (level - decay) / far)


def _product(left: Array, right: Array) -> Array:
    # Accelerators round matrix products to fewer bits unless told not to.
    return matmul(left, right)

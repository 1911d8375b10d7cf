"""Quoted spreads and upfronts, converted through one flat hazard rate as the ISDA converter does.

Quotes, coupons and recoveries are decimals and broadcast against each other. An upfront is clean,
a fraction of notional, and paid by the protection buyer at cash settlement. All results are
differentiable. An impossible quote is an error, or NaN if it is traced.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcredit.bootstrap.hazards import require_schedule_and_discount
from jaxcredit.bootstrap.stripping import Quotes, strip_hazards
from jaxcredit.errors import InputError
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.programs import Program
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.single_name import integrate_legs, merge_segments

_SPREAD_RULE = "low enough for a hazard rate to reach it (0.01 is 100 bp)"


def hazard_from_spread(
    schedule: Schedule,
    discount: DiscountCurve,
    quoted_spread: Float[Numbers, "*names"],
    recovery: Float[Numbers, "*names"],
) -> HazardCurve:
    """The flat hazard curve of a quoted spread, as the ISDA converter has it.

    Args:
        schedule: that of the quoted contract.
        discount: the discount curve.
        quoted_spread: a decimal a year; one number or `[names]`.
        recovery: the convention's, such as 0.4.

    Returns:
        The curve on which that is the par spread. An impossible quote is an error, or NaN if it is
        traced.

    References:
        ISDA (2009).

    Examples:
        >>> import jaxcredit as jc
        >>> schedule, discount = jc.Schedule.regular(5.0), jc.DiscountCurve.flat(0.0)
        >>> print(jc.hazard_from_spread(schedule, discount, 0.012, 0.4).hazards.round(6))
        [[0.02]]
    """
    spread = checks.host_or_traced(quoted_spread, "quoted spread", [0, 1])
    rules.non_negative(spread, "quoted spread").enforce()
    spread, coupon, recovery = _rows(schedule, discount, spread, 0.0, recovery)
    hazard, _, _ = _convert(schedule, discount, recovery, spread, np.zeros(spread.shape), coupon)
    _require_fitted(hazard, spread, "quoted spread", _SPREAD_RULE)
    return HazardCurve.flat(hazard)


def upfront_from_spread(
    schedule: Schedule,
    discount: DiscountCurve,
    quoted_spread: Float[Numbers, "..."],
    coupon: Float[Numbers, "..."],
    recovery: Float[Numbers, "..."],
) -> Float[Array, "..."]:
    """Convert quoted spreads to upfronts, as the ISDA converter does. Numbers broadcast.

    Args:
        schedule: that of the quoted contract.
        discount: the discount curve.
        quoted_spread: a decimal a year.
        coupon: the contract's, such as 0.01 or 0.05.
        recovery: the convention's, such as 0.4.

    Returns:
        The clean upfront that the buyer pays at cash settlement, as a fraction of notional.

    References:
        ISDA (2009).

    Examples:
        >>> import jaxcredit as jc
        >>> schedule = jc.Schedule.standard("2025-10-23", "5Y")
        >>> discount = jc.DiscountCurve.flat(0.03)
        >>> print(f"{jc.upfront_from_spread(schedule, discount, 0.025, 0.01, 0.4):.4f}")
        0.0653
    """
    spread = checks.host_or_traced(quoted_spread, "quoted spread")
    rules.non_negative(spread, "quoted spread").enforce()
    spread, coupon, recovery = _rows(schedule, discount, spread, coupon, recovery)
    _, _, upfront = _convert(schedule, discount, recovery, spread, np.zeros(spread.shape), coupon)
    _require_fitted(upfront, spread, "quoted spread", _SPREAD_RULE)
    return upfront


def spread_from_upfront(
    schedule: Schedule,
    discount: DiscountCurve,
    upfront: Float[Numbers, "..."],
    coupon: Float[Numbers, "..."],
    recovery: Float[Numbers, "..."],
) -> Float[Array, "..."]:
    """Convert upfronts to quoted spreads, as the ISDA converter does. Numbers broadcast.

    Args:
        schedule: that of the quoted contract.
        discount: the discount curve.
        upfront: clean, paid by the buyer at cash settlement, as a fraction of notional.
        coupon: the contract's, such as 0.01 or 0.05.
        recovery: the convention's, such as 0.4.

    Returns:
        The quoted spread, a decimal a year.

    References:
        ISDA (2009).

    Examples:
        >>> import jaxcredit as jc
        >>> schedule, discount = jc.Schedule.regular(5.0), jc.DiscountCurve.flat(0.03)
        >>> print(f"{jc.spread_from_upfront(schedule, discount, 0.0, 0.01, 0.4):.4f}")
        0.0100
    """
    upfront = checks.host_or_traced(upfront, "upfront")
    upfront, coupon, recovery = _rows(schedule, discount, upfront, coupon, recovery)
    _, spread, _ = _convert(schedule, discount, recovery, coupon, upfront, coupon)
    rule = "between minus the value of riskless coupons and the loss given default (0.01 is 1%)"
    _require_fitted(spread, upfront, "upfront", rule)
    return spread


def _rows(
    schedule: Schedule, discount: DiscountCurve, quote: Any, coupon: Numbers, recovery: Numbers
) -> Any:
    require_schedule_and_discount(schedule, discount)
    coupon = checks.host_or_traced(coupon, "coupon")
    recovery = checks.host_or_traced(recovery, "recovery")
    rules.non_negative(coupon, "coupon").enforce()
    checks.require(recovery, lambda r: (r >= 0) & (r < 1), "recovery", "in [0, 1)")
    rows = (quote, coupon, recovery)
    try:
        shape = np.broadcast_shapes(*(row.shape for row in rows))
    except ValueError:
        shapes = ", ".join(str(list(row.shape)) for row in rows)
        raise InputError(f"quote, coupon and recovery have unmatched shapes {shapes}") from None
    return [checks.namespace(row).broadcast_to(row, shape) for row in rows]


def _require_fitted(result: Array, quote: Any, what: str, rule: str) -> None:
    if checks.is_concrete(result):
        checks.require(quote, lambda _: np.isfinite(np.asarray(result)), what, rule)


@Program
def _convert(
    schedule: Schedule,
    discount: DiscountCurve,
    recovery: Array,
    running: Array,
    upfront: Array,
    coupon: Array,
) -> tuple[Array, Array, Array]:
    """The flat hazard of `running` with `upfront`, its par spread, and its upfront at `coupon`."""
    quotes = Quotes(
        running.reshape(-1, 1), upfront.reshape(-1, 1), jnp.zeros((running.size, 1), bool)
    )
    stacked = jax.tree.map(lambda field: field[None], schedule)
    times, hazards, _ = strip_hazards(stacked, discount, recovery.ravel(), quotes)
    legs = integrate_legs(merge_segments(schedule, times, discount), hazards)
    settlement = discount.factor(schedule.settlement)
    protection = (1 - recovery) * legs.protection.reshape(running.shape)
    annuity = legs.premium.reshape(running.shape) - schedule.accrued * settlement
    value = (protection - coupon * annuity) * jnp.where(coupon >= 0, 1.0, jnp.nan)
    return hazards.reshape(running.shape), protection / annuity, value / settlement

"""Constituents' hazards scaled so that they reprice the index."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.bootstrap.quoted import upfront_from_spread
from jaxcredit.engines.pricing import require_type
from jaxcredit.errors import InputError
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.pool import Market, market_rules, unlabelled, with_hazards
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.programs import Program
from jaxcredit.numerics.roots import bracketed_newton
from jaxcredit.numerics.steps import step_index
from jaxcredit.products.index import Index
from jaxcredit.products.schedule import Schedule, stack_schedules
from jaxcredit.products.strips import padded_schedule

_LARGEST_SCALE = 1000.0


@dataclasses.dataclass(frozen=True, eq=False)
class IndexLevel:
    """The quote of one maturity: a par spread; or at a `coupon`, an upfront or a spread that
    converts to one at `recovery`. `label` names the maturity."""

    label: str
    schedule: Schedule
    kind: Literal["par_spread", "quoted_spread", "upfront"]
    level: Any
    coupon: Any = 0.0
    recovery: Any = None

    def terms(self, discount: DiscountCurve) -> tuple[Any, Any]:
        """The coupon and the upfront at which the index is fair."""
        if self.kind == "par_spread":
            return self.level, 0.0
        if self.kind == "upfront":
            return self.coupon, self.level
        padded = padded_schedule(self.schedule)  # or each maturity would be compiled for
        upfront = upfront_from_spread(padded, discount, self.level, self.coupon, self.recovery)
        return self.coupon, upfront


class _Fair(NamedTuple):
    schedules: Schedule
    coupons: Array
    upfronts: Array


def scale_to_index(
    market: Market, index: Index | Sequence[Index], upfront: Float[Numbers, "*maturities"] = 0.0
) -> Market:
    """Multiply all the names' hazards by the factor at which they reprice the index.

    Args:
        market: the pool and the discount curve.
        index: the quoted contract. With no upfront, its coupon is its par spread. A list of
            maturities gives one factor up to each.
        upfront: of each, as a fraction of notional. For the market's quoted spread, pass what
            `upfront_from_spread` gives; for a price, 1 less a hundredth of it.

    Returns:
        The scaled market, which is differentiable in all its inputs.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> index = jc.Index(jc.Schedule.regular(5.0), coupon=0.011)
        >>> print(f"{jc.price(index, jc.scale_to_index(market, index)).par_spread:.4f}")
        0.0110
    """
    require_type(market, Market, "market")
    return scale_to_levels(market, index_levels(index, upfront))


def index_levels(index: Index | Sequence[Index], upfront: Numbers) -> list[IndexLevel]:
    """The arguments of `scale_to_index`, checked."""
    trades = list(index) if isinstance(index, Sequence) else [index]
    if not trades:
        raise InputError("scale_to_index needs at least one index")
    for trade in trades:
        require_type(trade, Index, "index")
        if trade.fixed_recovery is not None:
            raise InputError("an index to scale to is a standard one, with no fixed_recovery")
        if trade.coupon.ndim:
            raise InputError("an index to scale to has one coupon; list one index per maturity")
    upfronts = checks.host_or_traced(upfront, "upfront", [0, 1]).reshape(-1)
    if upfronts.size not in (1, len(trades)):
        raise InputError(f"{upfronts.size} upfronts, but {len(trades)} index maturities")

    def level(position: int, trade: Index) -> IndexLevel:
        own, label = upfronts[position % upfronts.size], f"index {position}"
        if checks.is_concrete(own) and own == 0:
            return IndexLevel(label, trade.schedule, "par_spread", trade.coupon)
        return IndexLevel(label, trade.schedule, "upfront", own, trade.coupon)

    return [level(*pair) for pair in enumerate(trades)]


def scale_to_levels(market: Market, levels: Sequence[IndexLevel]) -> Market:
    if not levels:
        return market
    schedules = stack_schedules([level.schedule for level in levels])
    terms = zip(*(level.terms(market.discount) for level in levels), strict=True)
    coupons, upfronts = (checks.host_or_traced(column, "index quote") for column in terms)
    ends = schedules.ends[:, -1]
    if checks.is_concrete(ends) and len(set(ends.tolist())) < len(levels):
        raise InputError("two index quotes have the same maturity")
    times = pillars_with(market.pool.curve.times, ends)
    hazards, found = _scaled(unlabelled(market), _Fair(schedules, coupons, upfronts), times)
    if checks.is_concrete(found, ends):
        for end in np.sort(ends)[~np.asarray(found)][:1]:
            raise InputError(
                f"the {end:.3g}-year index quote cannot be reached by scaling hazards "
                f"by any factor from 0 to {_LARGEST_SCALE:g}"
            )
    return with_hazards(market, hazards, times)


def pillars_with(times: Array, maturities: Any) -> Array:
    """A curve's pillars once it has a factor up to each of the index's `maturities`."""
    if len(maturities) < 2:
        return times
    if checks.is_concrete(maturities, times):
        return checks.leaf(np.union1d(times, maturities))
    return jnp.sort(jnp.concatenate([times, maturities]))


def upfront_gap(market: Market, schedule: Schedule, coupon: Array, upfront: Array) -> Array:
    """What scaling brings to 0: the constituents' upfront for the index, less the quoted one."""
    index = Index(schedule, coupon)
    return index.figures(market, index.legs(market, None)).upfront - upfront


@Program
def _scaled(market: Market, fair: _Fair, times: Array) -> tuple[Array, Array]:
    order = jnp.argsort(fair.schedules.maturity)
    fair = jax.tree.map(lambda x: x[order], fair)
    base, period = market.pool.curve.hazard(times).T, step_index(fair.schedules.maturity, times)

    def fit(scales: Array, step: tuple[Array, _Fair]) -> tuple[Array, Array]:
        k, quote = step

        def gap(scale: Array) -> Array:
            hazards = base * jnp.where(period >= k, scale, scales)
            return upfront_gap(with_hazards(market, hazards, times), *quote)

        root = bracketed_newton(gap, jnp.ones(()), 0.0, _LARGEST_SCALE)
        scale = jnp.where(root.found, root.value, jnp.nan)
        return jnp.where(period >= k, scale, scales), root.found

    scales, found = lax.scan(fit, jnp.ones_like(times), (jnp.arange(order.size), fair))
    sound = rules.nan_unless([*market_rules(market), rules.non_negative(fair.coupons, "coupon")])
    return base * scales * sound, found

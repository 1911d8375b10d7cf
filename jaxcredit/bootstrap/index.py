"""Constituents' hazards scaled so that they reprice the index."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.engines.pricing import require_type
from jaxcredit.errors import InputError
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.market.pool import Market, unlabelled
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.roots import bracketed_newton
from jaxcredit.numerics.steps import step_index
from jaxcredit.products.index import Index
from jaxcredit.products.schedule import Schedule, stack_schedules

_LARGEST_SCALE = 1000.0


def scale_to_index(
    market: Market, index: Index | Sequence[Index], upfront: Numbers = 0.0
) -> Market:
    """The market with all hazards multiplied by the factor at which `index` is worth `upfront`.

    With no upfront, the index's coupon is its par spread. For the market's quoted spread, pass the
    upfront that `upfront_from_spread` gives; for a price, 1 less a hundredth of it. Several
    maturities, with one upfront each, give one factor up to each maturity. The result is
    differentiable in all its inputs.
    """
    require_type(market, Market, "market")
    trades = list(index) if isinstance(index, Sequence) else [index]
    if not trades:
        raise InputError("scale_to_index needs at least one index")
    for trade in trades:
        require_type(trade, Index, "index")
        if trade.fixed_recovery is not None:
            raise InputError("an index to scale to is a standard one, with no fixed_recovery")
        if trade.coupon.ndim:
            raise InputError("an index to scale to has one coupon; list one index per maturity")
    upfronts = checks.host_or_traced(upfront, "upfront", [0, 1])
    if upfronts.size not in (1, len(trades)):
        raise InputError(f"{upfronts.size} upfronts, but {len(trades)} index maturities")
    schedules = stack_schedules([trade.schedule for trade in trades])
    coupons = checks.host_or_traced([trade.coupon for trade in trades], "coupon")
    ends, times = schedules.ends[:, -1], market.pool.curve.times
    if checks.is_concrete(ends) and len(set(ends.tolist())) < len(trades):
        raise InputError("two index quotes have the same maturity")
    if len(trades) > 1 and checks.is_concrete(ends, times):
        times = checks.leaf(np.union1d(times, ends))
    elif len(trades) > 1:
        times = jnp.sort(jnp.concatenate([times, ends]))
    hazards, found = _scaled(unlabelled(market), schedules, coupons, upfronts, times)
    if checks.is_concrete(found, ends):
        for end in np.sort(ends)[~np.asarray(found)][:1]:
            raise InputError(
                f"the {end:.3g}-year index quote cannot be reached by scaling hazards "
                f"by any factor from 0 to {_LARGEST_SCALE:g}"
            )
    return _with_hazards(market, times, hazards)


def _with_hazards(market: Market, times: Array, hazards: Array) -> Market:
    return eqx.tree_at(
        lambda m: (m.pool.curve.times, m.pool.curve.hazards), market, (times, hazards)
    )


@jax.jit
def _scaled(
    market: Market, schedules: Schedule, coupons: Array, upfronts: Array, times: Array
) -> tuple[Array, Array]:
    order = jnp.argsort(schedules.maturity)
    quotes = jax.tree.map(lambda x: x[order], (schedules, coupons, upfronts + 0 * coupons))
    curve: HazardCurve = market.pool.curve
    base, period = curve.hazard(times).T, step_index(quotes[0].maturity, times)

    def fit(
        scales: Array, step: tuple[Array, tuple[Schedule, Array, Array]]
    ) -> tuple[Array, Array]:
        k, (schedule, coupon, upfront) = step
        index = Index(schedule, coupon)

        def gap(scale: Array) -> Array:
            scaled = _with_hazards(market, times, base * jnp.where(period >= k, scale, scales))
            return index.figures(scaled, index.legs(scaled, None)).upfront - upfront

        root = bracketed_newton(gap, jnp.ones(()), 0.0, _LARGEST_SCALE)
        scale = jnp.where(root.found, root.value, jnp.nan)
        return jnp.where(period >= k, scale, scales), root.found

    scales, found = lax.scan(fit, jnp.ones_like(times), (jnp.arange(order.size), quotes))
    return base * scales, found

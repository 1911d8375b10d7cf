"""What a default is worth to each leg, and the figures that follow from the legs."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxcredit.market.discount import DiscountCurve
from jaxcredit.products.schedule import Schedule


class Flows(NamedTuple):
    """Amounts that fall due at defaults before maturity, summed over time in three ways.

    Every leg is linear in these. They are what `Defaults` answers a trade with.

    Attributes:
        discounted: their value today.
        premium: the value today of a coupon of 1 a year that stops on them.
        total: their plain sum.

    Examples:
        >>> import jax, jaxcredit as jc
        >>> flows = jc.Flows(discounted=0.09, premium=0.22, total=0.1)
        >>> jax.tree.map(lambda flow: 2 * flow, flows)  # of twice the amounts
        Flows(discounted=0.18, premium=0.44, total=0.2)
    """

    discounted: Array
    premium: Array
    total: Array


def unit_flows(schedule: Schedule, discount: DiscountCurve, t: Array) -> Flows:
    """The flows of an amount of 1 at each time `t`, which is no later than maturity."""
    coupons = schedule.accruals * discount.factor(schedule.payments)
    to_come = jnp.cumsum(coupons[::-1])[::-1]
    period = jnp.sum(t[..., None] > schedule.ends[:-1], axis=-1)
    factor = discount.factor(t)
    earned = schedule.default_accrual * (t - schedule.origins[period]) * factor
    return Flows(factor, to_come[period] - earned, jnp.ones_like(t))


def riskless_premium(schedule: Schedule, discount: DiscountCurve) -> Array:
    """The value today of a unit coupon that is paid in full."""
    return jnp.sum(schedule.accruals * discount.factor(schedule.payments))


class Legs(NamedTuple):
    """Per unit of trade notional: the protection leg, a unit coupon in full, and the loss."""

    protection: Array
    premium: Array
    loss: Array


class Figures(eqx.Module):
    """The figures of a trade, each with the shape of its strip.

    Amounts are in the currency of the trade's notional. Rates and upfronts are decimals.

    Attributes:
        par_spread: the coupon at which no upfront is due, `protection / annuity`.
        protection: the value today of the protection leg.
        annuity: the value today of a coupon of 1 a year, net of `accrued`.
        pv: the clean value today to the trade's side, after any upfront that it has agreed. For a
            buyer with none it is `protection - coupon * annuity`.
        upfront: the fair clean upfront that the buyer pays at settlement, as a fraction of the
            notional still outstanding.
        expected_loss: what protection is expected to pay by maturity, not discounted.
        accrued: the coupon accrued so far, which the seller refunds at settlement.
        cash_settlement: what the trade's side pays at settlement: for a buyer, the fair upfront
            amount less `accrued`.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat(0.02), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), coupon=0.01, notional=1e6)
        >>> print(f"{jc.price(cds, market).expected_loss:,.0f}")  # 600,000 * (1 - exp(-0.1))
        57,098
    """

    par_spread: Float[Array, "*strip"]
    protection: Float[Array, "*strip"]
    annuity: Float[Array, "*strip"]
    pv: Float[Array, "*strip"]
    upfront: Float[Array, "*strip"]
    expected_loss: Float[Array, "*strip"]
    accrued: Float[Array, "*strip"]
    cash_settlement: Float[Array, "*strip"]


class Valuation(Figures):
    """What `price` gives: a trade's `Figures`, and how they were estimated.

    Attributes:
        stderr: the standard error of each figure; zero for exact engines.
        variance_ratio: the par spread's variance with as many plain paths, over its variance here.
            Below 1, variance reduction has made things worse.
        paths: how many paths were simulated.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat(0.02), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), coupon=0.01, notional=1e6)
        >>> value = jc.price(cds, market)
        >>> print(f"{value.par_spread:.4f} {value.stderr.par_spread}")
        0.0120 0.0
    """

    stderr: Figures
    variance_ratio: Float[Array, "*strip"]
    paths: Float[Array, ""]


def ratio(top: Array, bottom: Array) -> Array:
    """`top / bottom`, and 0 for a trade that has been written down entirely."""
    return jnp.where(bottom == 0, 0.0, top / jnp.where(bottom == 0, 1.0, bottom))


def broadcast(figures: dict[str, Array]) -> dict[str, Array]:
    """Each with the shape of the whole strip."""
    return dict(zip(figures, jnp.broadcast_arrays(*figures.values()), strict=True))

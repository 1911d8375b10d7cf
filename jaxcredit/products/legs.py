"""What a default is worth to each leg, and the figures that follow from the legs."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxcredit.market.discount import DiscountCurve
from jaxcredit.products.schedule import Schedule


class Flows(NamedTuple):
    """Amounts that fall due at defaults before maturity, summed over time in three ways.

    `discounted` is their value today, `premium` the value of a unit coupon that stops on them, and
    `total` their plain sum. Every leg is linear in these.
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
    """

    par_spread: Array
    protection: Array
    annuity: Array
    pv: Array
    upfront: Array
    expected_loss: Array
    accrued: Array
    cash_settlement: Array


class Valuation(Figures):
    """A trade's figures, and how they were estimated.

    Attributes:
        stderr: the standard error of each figure; zero for exact engines.
        variance_ratio: the par spread's variance with as many plain paths, over its variance here.
            Below 1, variance reduction has made things worse.
        paths: how many paths were simulated.
    """

    stderr: Figures
    variance_ratio: Array
    paths: Array


def ratio(top: Array, bottom: Array) -> Array:
    """`top / bottom`, and 0 for a trade that has been written down entirely."""
    return jnp.where(bottom == 0, 0.0, top / jnp.where(bottom == 0, 1.0, bottom))

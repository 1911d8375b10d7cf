"""Faults in quotes that no model is needed to see, and the words for quotes out of reach."""

import itertools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from calibration.quotes import Sheet, largest_loss
from jaxcredit.market.pool import Market
from jaxcredit.models.base import Model
from jaxcredit.numerics.programs import Program
from jaxcredit.products.legs import riskless_premium
from jaxcredit.products.tranche import Tranche

_SLACK = 1e-9


def impossible(sheet: Sheet, market: Market, model: Model | None = None) -> dict[int, str]:
    """The quotes that no model reaches, by position. All inputs are in NumPy."""
    found, most = {}, float(largest_loss(market.pool, model))
    recovery = "these recoveries" if model and model.random_recovery else "fixed recovery"
    for (trade, upfronts, *_), members in zip(sheet.strips, sheet.members, strict=True):
        outstanding, annuity = jax.device_get(_bounds(trade, market))
        for k, position in enumerate(members):
            coupon, upfront = trade.coupon[k], upfronts[k]
            quote = f"{sheet.labels[position]} at {quoted(coupon, upfront)}"
            safe = isinstance(trade, Tranche) and trade.attachment[k] >= most - _SLACK
            if outstanding[k] == 0:
                found[position] = f"{quote} has been wiped out by past defaults"
            elif upfront < -coupon * annuity - _SLACK:
                found[position] = (
                    f"{quote} is unreachable: with no defaults at all the upfront would be "
                    f"{-100 * coupon * annuity:z.4g}%. Is its sign wrong?"
                )
            elif safe and upfront >= 0 and coupon + upfront > _SLACK:
                found[position] = (
                    f"{quote} is unreachable at {recovery}, since the pool cannot lose more "
                    f"than {100 * most:.4g}%"
                )
    return found


def out_of_order(sheet: Sheet, market: Market) -> Iterator[str]:
    """Each tranche that is quoted cheaper than the next above it, which is an arbitrage."""
    for (trade, upfronts, *_), members in zip(sheet.strips, sheet.members, strict=True):
        if not isinstance(trade, Tranche):
            continue
        low, high, coupons = (
            np.asarray(x) for x in (trade.attachment, trade.detachment, trade.coupon)
        )
        annuity = float(_bounds(trade, market)[1])
        for junior, senior in itertools.pairwise(np.argsort(high[: members.size], kind="stable")):
            # Amortisation shortens the top tranche's annuity, which may lift its spread.
            amortized = trade.amortize and high[senior] > largest_loss(market.pool)
            if amortized or low[junior] > low[senior] or high[junior] == high[senior]:
                continue
            extra, gap = coupons[junior] - coupons[senior], upfronts[junior] - upfronts[senior]
            if gap + max(extra, 0) * annuity < -_SLACK or (gap <= 0 and extra < -_SLACK):
                first, second = (
                    f"{sheet.labels[members[k]]} at {quoted(coupons[k], upfronts[k])}"
                    for k in (junior, senior)
                )
                yield f"arbitrage: {first} is cheaper than the more senior {second}"


def outside_bid_ask(sheet: Sheet, errors: np.ndarray, spread_errors: np.ndarray) -> list[str]:
    quotes, bids, asks = (
        sheet.gather([pick(strip) for strip in sheet.strips])
        for pick in (
            lambda s: np.stack([s.upfront, s.trade.coupon]),
            lambda s: s.bids,
            lambda s: s.asks,
        )
    )
    prices = quotes + np.stack([errors, spread_errors])
    labels = [sheet.labels[k] for k in np.flatnonzero(((prices < bids) | (prices > asks)).any(0))]
    return [f"the model is outside the bid and ask on {', '.join(labels)}"] if labels else []


def quoted(coupon: float, upfront: float) -> str:
    running = f"{1e4 * coupon:.6g} bp"
    return running if upfront == 0 else f"{100 * upfront:.6g}% upfront and {running}"


def reach(upfront: float, upfronts: Any, spreads: Any) -> str:
    """The range of quotes that can be reached, in the terms of one whose upfront is given."""
    values, unit = (1e4 * spreads, " bp") if upfront == 0 else (100 * upfronts, "% upfront")
    low, high = (f"{round(float(x), 8):z.6g}" for x in (np.min(values), np.max(values)))
    return f"only {low}{unit}" if low == high else f"{low} to {high}{unit}"


@Program
def _bounds(trade: Any, market: Market) -> tuple[Array, Array]:
    """What is outstanding, and the annuity at settlement of a trade that never loses."""
    schedule, discount = trade.schedule, market.discount
    premium = riskless_premium(schedule, discount) / discount.factor(schedule.settlement)
    return trade.outstanding(market.pool), premium - schedule.accrued

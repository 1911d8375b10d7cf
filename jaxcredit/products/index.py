"""The CDS index."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcredit.market.pool import Market, Pool
from jaxcredit.numerics.checks import Numbers
from jaxcredit.products.cds import member_legs
from jaxcredit.products.legs import Legs
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Defaults, Swap


class Index(Swap):
    """A CDS on every name of the pool, in proportion to its notional, at one coupon.

    Its `pv` and `par_spread` are the index's intrinsic value and spread. `notional` is the
    original size, before any defaults.
    """

    needs_model: ClassVar[bool] = False

    def __init__(
        self,
        schedule: Schedule,
        coupon: Numbers = 0.0,
        *,
        notional: Numbers = 1.0,
        upfront: Numbers = 0.0,
        side: str = "buy",
    ) -> None:
        self._agree(schedule, coupon, notional, upfront, side)

    def outstanding(self, pool: Pool) -> Array:
        return jnp.average(pool.alive, weights=pool.notional)

    def paid_on(self, pool: Pool, marks: Array) -> Array:
        share = marks * pool.notional / pool.notional.sum()
        return self._paid(jnp.sum(share * (1 - pool.recovery)), share.sum())

    def legs(self, market: Market, defaults: Defaults | None) -> Legs:
        members = member_legs(self.schedule, market)
        return Legs(*(jnp.average(leg, weights=market.pool.notional) for leg in members))

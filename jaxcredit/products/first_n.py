"""The first-N-of-M basket."""

from typing import ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.market.pool import Pool
from jaxcredit.numerics.checks import Numbers
from jaxcredit.products.basket import basket_losses, checked_rank, require_within
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Defaults, PoolSwap, Writedown


class FirstNOfM(PoolSwap):
    """Pays the loss on each of the pool's first `count` defaults.

    It is the first- to `count`-th-to-default swaps, each on `notional / count`, at one coupon.
    """

    count: Array
    asks_ranks: ClassVar[bool] = True

    def __init__(
        self,
        schedule: Schedule,
        count: Numbers,
        coupon: Numbers = 0.0,
        *,
        notional: Numbers = 1.0,
        upfront: Numbers = 0.0,
        side: str = "buy",
    ) -> None:
        self.count = checked_rank(count, "count")
        self._agree(schedule, coupon, notional, upfront, side, count=self.count)

    @property
    def rank(self) -> Array:
        """The last rank that pays."""
        return self.count

    def bind(self, pool: Pool) -> Self:
        require_within(self.count, pool.size, "count")
        return self

    def outstanding(self, pool: Pool) -> Array:
        left = jnp.maximum(self.count - pool.defaulted.sum(), 0) / self.count
        return jnp.where(self.count <= pool.size, left, jnp.nan)

    def writedown(self, pool: Pool, defaults: Defaults) -> Writedown:
        ranks = jnp.arange(1.0, pool.size + 1)
        wanted = jnp.where(ranks <= self.count.max(), ranks - pool.defaulted.sum(), 0.0)
        ended, paid = defaults.ranked(basket_losses(pool), wanted)
        last = self.count.astype(int) - 1
        return jax.tree.map(
            lambda flow: jnp.cumsum(flow, axis=-1)[..., last] / self.count, Writedown(paid, ended)
        )

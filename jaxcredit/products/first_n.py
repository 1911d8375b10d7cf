"""The first-N-of-M basket."""

from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.market.pool import Pool
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.rules import Rule
from jaxcredit.products.basket import basket_losses, rank_within, whole_rank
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
        self.count = checks.floats(count, "count", [0, 1])
        self._agree(schedule, coupon, notional, upfront, side, count=self.count)

    @property
    def rank(self) -> Array:
        """The last rank that pays."""
        return self.count

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield whole_rank(self.count, "count")

    def pool_rules(self, pool: Pool) -> Iterator[Rule]:
        yield rank_within(self.count, pool.size, "count")

    def outstanding(self, pool: Pool) -> Array:
        return jnp.maximum(self.count - pool.defaulted.sum(), 0) / self.count

    def writedown(self, pool: Pool, defaults: Defaults) -> Writedown:
        ranks = jnp.arange(1.0, pool.size + 1)
        wanted = jnp.where(ranks <= self.count.max(), ranks - pool.defaulted.sum(), 0.0)
        ended, paid = defaults.ranked(basket_losses(pool), wanted)
        last = self.count.astype(int) - 1
        return jax.tree.map(
            lambda flow: jnp.cumsum(flow, axis=-1)[..., last] / self.count, Writedown(paid, ended)
        )

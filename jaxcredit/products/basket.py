"""The nth-to-default basket."""

from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array

from jaxcredit.market.pool import Pool
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Amounts, Defaults, PoolSwap, Writedown


class NthToDefault(PoolSwap):
    """Pays the loss of the name that is `rank`-th to default, and then ends.

    The loss is `notional * (1 - recovery)`, times the name's notional over the pool's mean. Names
    that have already defaulted count towards the rank. An array of ranks prices a strip.
    """

    rank: Array
    asks_ranks: ClassVar[bool] = True

    def __init__(
        self,
        schedule: Schedule,
        rank: Numbers,
        coupon: Numbers = 0.0,
        *,
        notional: Numbers = 1.0,
        upfront: Numbers = 0.0,
        side: str = "buy",
    ) -> None:
        self.rank = checked_rank(rank, "rank")
        self._agree(schedule, coupon, notional, upfront, side, rank=self.rank)

    def bind(self, pool: Pool) -> Self:
        require_within(self.rank, pool.size, "rank")
        return self

    def outstanding(self, pool: Pool) -> Array:
        # A traced rank cannot be refused, and must not pass for a trade that never pays.
        valid = (self.rank >= 1) & (self.rank <= pool.size)
        return jnp.where(valid, self.rank > pool.defaulted.sum(), jnp.nan)

    def writedown(self, pool: Pool, defaults: Defaults) -> Writedown:
        ended, paid = defaults.ranked(basket_losses(pool), self.rank - pool.defaulted.sum())
        return Writedown(paid, ended)


def basket_losses(pool: Pool, members: Array | None = None) -> Amounts:
    """What each name's default costs, per unit of the notional of a basket on `members`."""
    size = pool.notional / jnp.average(pool.notional, weights=members)
    return Amounts((1 - pool.recovery) * size, -size)


def checked_rank(rank: Numbers, what: str) -> Array:
    ranks = checks.floats(rank, what, [0, 1])
    checks.require(ranks, lambda k: (k >= 1) & (k % 1 == 0), what, "1, 2, 3, ...")
    return ranks


def require_within(rank: Array, size: int, what: str) -> None:
    checks.require(rank, lambda k: k <= size, what, f"at most the basket's size, {size}")

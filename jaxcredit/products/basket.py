"""The nth-to-default basket."""

from collections.abc import Iterator
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jaxcredit.market.pool import Pool
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.rules import Rule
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
        self.rank = checks.floats(rank, "rank", [0, 1])
        self._agree(schedule, coupon, notional, upfront, side, rank=self.rank)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield whole_rank(self.rank, "rank")

    def pool_rules(self, pool: Pool) -> Iterator[Rule]:
        yield rank_within(self.rank, pool.size, "rank")

    def outstanding(self, pool: Pool) -> Array:
        return jnp.where(self.rank > pool.defaulted.sum(), 1.0, 0.0)

    def writedown(self, pool: Pool, defaults: Defaults) -> Writedown:
        ended, paid = defaults.ranked(basket_losses(pool), self.rank - pool.defaulted.sum())
        return Writedown(paid, ended)


def basket_losses(pool: Pool, members: Array | None = None) -> Amounts:
    """What each name's default costs, per unit of the notional of a basket on `members`."""
    size = pool.notional / jnp.average(pool.notional, weights=members)
    return Amounts((1 - pool.recovery) * size, -size)


def whole_rank(rank: Array, what: str) -> Rule:
    return Rule(rank, lambda k: (k >= 1) & (k % 1 == 0), what, "1, 2, 3, ...")


def rank_within(rank: Array, size: int, what: str) -> Rule:
    return Rule(rank, lambda k: k <= size, what, f"at most the basket's size, {size}")

"""The nth-to-default basket."""

from collections.abc import Iterator
from typing import ClassVar

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxcredit.market.pool import Pool
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.rules import Rule
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Amounts, Defaults, PoolSwap, Swap, Writedown


class NthToDefault(PoolSwap):
    """A basket swap that pays the loss of the name that is nth to default, and then ends.

    The loss is `notional * (1 - recovery)`, times the name's notional over the pool's mean.

    Args:
        schedule: the premium dates and the maturity.
        rank: n, from 1; a list prices a strip. Names that have already defaulted count towards it.
        coupon: the running spread, a decimal a year (100 bp is 0.01); one number or `[strip]`.
        notional: the size, in currency and above 0; one number or `[strip]`.
        upfront: a clean upfront that has been agreed and is still to be paid by the buyer, as a
            fraction of notional.
        side: "buy" or "sell" protection.

    References:
        Hull and White (2004); Laurent and Gregory (2004).

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> first = jc.NthToDefault(jc.Schedule.regular(5.0), rank=1)
        >>> print(f"{jc.price(first, market, jc.Gaussian(0.0)).par_spread:.3f}")  # 5 * 0.012
        0.060
    """

    rank: Array
    is_basket: ClassVar[bool] = True

    def __init__(
        self,
        schedule: Schedule,
        rank: Float[Numbers, "*strip"],
        coupon: Float[Numbers, "*strip"] = 0.0,
        *,
        notional: Float[Numbers, "*strip"] = 1.0,
        upfront: Float[Numbers, "*strip"] = 0.0,
        side: str = "buy",
    ) -> None:
        self.rank = checks.floats(rank, "rank", [0, 1])
        Swap.__init__(self, schedule, coupon, notional, upfront, side, rank=self.rank)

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

"""The first-N-of-M basket."""

from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxcredit.market.pool import Pool
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.rules import Rule
from jaxcredit.products.basket import basket_losses, rank_within, whole_rank
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Defaults, PoolSwap, Swap, Writedown


class FirstNOfM(PoolSwap):
    """A basket swap that pays the loss on each of the pool's first few defaults.

    It is the first- to `count`-th-to-default swaps, each on `notional / count`, at one coupon.

    Args:
        schedule: the premium dates and the maturity.
        count: how many defaults are covered; a list prices a strip.
        coupon: the running spread, a decimal a year (100 bp is 0.01); one number or `[strip]`.
        notional: the size, in currency and above 0; one number or `[strip]`.
        upfront: a clean upfront that has been agreed and is still to be paid by the buyer, as a
            fraction of notional.
        side: "buy" or "sell" protection.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> every = jc.FirstNOfM(jc.Schedule.regular(5.0), count=5)
        >>> print(f"{jc.price(every, market, jc.Gaussian(0.3)).par_spread:.4f}")  # as an index
        0.0120
    """

    count: Array
    is_basket: ClassVar[bool] = True

    def __init__(
        self,
        schedule: Schedule,
        count: Float[Numbers, "*strip"],
        coupon: Float[Numbers, "*strip"] = 0.0,
        *,
        notional: Float[Numbers, "*strip"] = 1.0,
        upfront: Float[Numbers, "*strip"] = 0.0,
        side: str = "buy",
    ) -> None:
        self.count = checks.floats(count, "count", [0, 1])
        Swap.__init__(self, schedule, coupon, notional, upfront, side, count=self.count)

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

"""The CDS index."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxcredit.market.pool import Market, Pool
from jaxcredit.numerics.checks import Numbers
from jaxcredit.products.cds import CDS, LinearSwap, has_begun, member_legs, unit_legs
from jaxcredit.products.legs import Legs
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Defaults, Swap


class Index(LinearSwap):
    """A CDS on every name of the pool, in proportion to its notional, at one coupon.

    Its `pv` and `par_spread` are the index's intrinsic value and spread. If the schedule starts
    forward, names that default before then drop out and pay nothing.

    Args:
        schedule: the premium dates and the maturity.
        coupon: the running spread, a decimal a year (100 bp is 0.01); one number or `[strip]`.
        notional: the original size, in currency, before any defaults.
        upfront: a clean upfront that has been agreed and is still to be paid by the buyer, as a
            fraction of notional.
        side: "buy" or "sell" protection.
        fixed_recovery: if given, each default pays 1 less this.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> index = jc.Index(jc.Schedule.regular(5.0), coupon=0.01)
        >>> print(f"{jc.price(index, market).par_spread:.4f}")  # about 0.02 * (1 - 0.4)
        0.0120
    """

    def __init__(
        self,
        schedule: Schedule,
        coupon: Float[Numbers, "*strip"] = 0.0,
        *,
        notional: Float[Numbers, "*strip"] = 1.0,
        upfront: Float[Numbers, "*strip"] = 0.0,
        side: str = "buy",
        fixed_recovery: Float[Numbers, "*strip"] | None = None,
    ) -> None:
        self._fix_recovery(fixed_recovery)
        Swap.__init__(
            self, schedule, coupon, notional, upfront, side, fixed_recovery=self.fixed_recovery
        )

    def outstanding(self, pool: Pool) -> Array:
        return jnp.average(pool.alive, weights=pool.notional)

    def jumps_to_default(self, market: Market) -> Array:
        def member(name: Array, share: Array) -> Array:
            terms = {"upfront": self.upfront, "fixed_recovery": self.fixed_recovery}
            swap = CDS(self.schedule, self.coupon, name=name, notional=self.notional, **terms)  # type: ignore[arg-type]
            return self.sign * share * swap.gain_at_default(market)

        notional = market.pool.notional
        return jax.vmap(member)(jnp.arange(notional.size), notional / notional.sum())

    def paid_on(self, pool: Pool, default_mask: Array) -> Array:
        share = default_mask * pool.notional / pool.notional.sum()
        if self.fixed_recovery is None:
            loss = jnp.sum(share * (1 - pool.recovery))
        else:
            loss = share.sum() * (1 - self.fixed_recovery)
        return self._paid(loss * has_begun(self.schedule), share.sum())

    def legs(self, market: Market, defaults: Defaults | None) -> Legs:
        def pooled(members: Legs) -> Legs:
            return Legs(*(jnp.average(leg, weights=market.pool.notional) for leg in members))

        if self.fixed_recovery is None:
            return pooled(member_legs(self.schedule, market))
        protection, premium, chance = pooled(unit_legs(self.schedule, market))
        payout = 1 - self.fixed_recovery
        return Legs(*jnp.broadcast_arrays(payout * protection, premium, payout * chance))

"""The first-loss trade: a tranche stated in currency."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
from jax import Array
from jaxtyping import Float

from jaxcredit.market.pool import Market, Pool
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.rules import Rule
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Defaults, Trade, strip_shape
from jaxcredit.products.tranche import Tranche, ordered


class FirstLoss(Trade):
    """A tranche stated in the currency of the pool's notionals. Its notional is its width.

    Args:
        schedule: the premium dates and the maturity.
        attachment: the amount of loss at which protection starts.
        detachment: the amount at which it ends.
        coupon: the running spread, a decimal a year (100 bp is 0.01); one number or `[strip]`.
        amortize: whether recovered amounts are written off the top of the structure.
        upfront: a clean upfront that has been agreed and is still to be paid by the buyer, as a
            fraction of notional.
        side: "buy" or "sell" protection.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 50), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> layer = jc.FirstLoss(jc.Schedule.regular(5.0), 2.5, 7.5)  # of the pool's 50
        >>> print(f"{jc.price(layer, market, jc.Gaussian(0.3)).par_spread:.4f}")
        0.0450
    """

    attachment: Array
    detachment: Array
    terms: Tranche

    def __init__(
        self,
        schedule: Schedule,
        attachment: Float[Numbers, "*strip"],
        detachment: Float[Numbers, "*strip"],
        coupon: Float[Numbers, "*strip"] = 0.0,
        amortize: bool = False,
        *,
        upfront: Float[Numbers, "*strip"] = 0.0,
        side: str = "buy",
    ) -> None:
        self.attachment = checks.floats(attachment, "attachment", [0, 1])
        self.detachment = checks.floats(detachment, "detachment", [0, 1])
        strip_shape(attachment=attachment, detachment=detachment, coupon=coupon, upfront=upfront)
        self.terms = Tranche(schedule, 0.0, 1.0, coupon, amortize, upfront=upfront, side=side)

    @property  # type: ignore[misc]
    def schedule(self) -> Schedule:  # type: ignore[override]
        return self.terms.schedule

    def rules(self) -> Iterator[Rule]:
        yield rules.non_negative(self.attachment, "attachment")
        yield ordered(self.attachment, self.detachment)

    def bind(self, pool: Pool) -> Tranche:
        """The same trade, in fractions of `pool`."""
        low, high, notionals = (
            checks.host_or_traced(x, "amount")
            for x in (self.attachment, self.detachment, pool.notional)
        )
        total, xp = notionals.sum(), checks.namespace(high, notionals)
        most = total * (1 + 4 * xp.finfo(self.detachment.dtype).eps + 1e-12)
        if checks.is_concrete(total):
            rule = f"at most the pool's notional, {total:,.10g}"
            checks.require(high, lambda amount: amount <= most, "detachment", rule)
        # Only rounding is taken off, so a traced amount above the pool breaks a tranche's rule.
        top = xp.where(high <= most, xp.minimum(high / total, 1.0), high / total)
        return eqx.tree_at(
            lambda t: (t.attachment, t.detachment, t.notional),
            self.terms,
            tuple(map(checks.leaf, (low / total, top, high - low))),
        )

    def legs(self, market: Market, defaults: Defaults) -> Any:
        return self.bind(market.pool).legs(market, defaults)

    def figures(self, market: Market, legs: Any) -> Any:
        return self.bind(market.pool).figures(market, legs)

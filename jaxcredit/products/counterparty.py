"""Protection bought from a seller who is in the pool and can default."""

import abc
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxcredit.market.pool import Pool, label_or_position, position_of, position_rule
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.rules import Rule
from jaxcredit.products.basket import basket_losses, rank_within, whole_rank
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Defaults, PoolSwap, Swap, Writedown


class _FromSeller(PoolSwap):
    """If the seller defaults first, both legs continue on the fraction that it recovers.

    So each leg is R times its value with a safe seller, plus 1 - R times its value if the seller's
    default ends the trade, where R is the seller's mean recovery. A joint default counts as the
    seller's first. If the seller has already defaulted, R of the trade is outstanding.
    """

    seller: Any
    rank: eqx.AbstractVar[Array]
    has_seller: ClassVar[bool] = True
    is_basket: ClassVar[bool] = True
    shared: ClassVar[tuple[str, ...]] = ("schedule", "seller", "name")

    @abc.abstractmethod
    def members(self, pool: Pool) -> Array:
        """1 for each name that is protected, else 0."""

    def pool_rules(self, pool: Pool) -> Iterator[Rule]:
        yield position_rule(self.seller, pool, "seller")

    def bind(self, pool: Pool) -> Self:
        seller = position_of(self.seller, pool, "seller")
        bound = eqx.tree_at(lambda trade: trade.seller, self, seller)
        rules.enforce(bound.pool_rules(pool))
        return bound

    def outstanding(self, pool: Pool) -> Array:
        left = self.rank > jnp.sum(self.members(pool) * pool.defaulted)
        return left * jnp.sum(
            self._seller_mask(pool) * jnp.where(pool.alive > 0, 1.0, pool.recovery)
        )

    def writedown(self, pool: Pool, defaults: Defaults) -> Writedown:
        members, seller = self.members(pool), self._seller_mask(pool)
        amounts, rank = basket_losses(pool, members), self.rank - jnp.sum(members * pool.defaulted)
        safe, cut = (defaults.stopped(amounts, rank, members, s) for s in (0 * seller, seller))
        kept = jnp.sum(seller * pool.recovery)
        at_risk = (1 - kept) * jnp.sum(seller * pool.alive)
        ended, paid = jax.tree.map(lambda a, b: kept * a + at_risk * b, safe, cut)
        return Writedown(paid, ended)

    def _seller_mask(self, pool: Pool) -> Array:
        return (jnp.arange(pool.size) == self.seller).astype(float)


class CounterpartyCDS(_FromSeller):
    """A CDS bought from a seller who is in the pool and can default.

    If the seller defaults first, or at the same time, both legs continue on the fraction that it
    recovers.

    Args:
        schedule: the premium dates and the maturity.
        coupon: the running spread, a decimal a year (100 bp is 0.01); one number or `[strip]`.
        name: the reference name, by label or position in the pool.
        seller: likewise, the seller of protection.
        notional: the size, in currency and above 0; one number or `[strip]`.
        upfront: a clean upfront that has been agreed and is still to be paid by the buyer, as a
            fraction of notional.
        side: "buy" or "sell" protection.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> cds = jc.CounterpartyCDS(jc.Schedule.regular(5.0), name=0, seller=1)
        >>> print(f"{jc.price(cds, market, jc.MultivariatePoisson(0.2)).par_spread:.4f}")
        0.0115
    """

    name: str | Array

    def __init__(
        self,
        schedule: Schedule,
        coupon: Float[Numbers, "*strip"] = 0.0,
        *,
        name: str | int,
        seller: str | int,
        notional: Float[Numbers, "*strip"] = 1.0,
        upfront: Float[Numbers, "*strip"] = 0.0,
        side: str = "buy",
    ) -> None:
        self.name = label_or_position(name, "name", [0])
        self.seller = label_or_position(seller, "seller", [0])
        Swap.__init__(self, schedule, coupon, notional, upfront, side)

    @property  # type: ignore[misc]
    def rank(self) -> Array:  # type: ignore[override]
        return checks.leaf(1.0)

    def pool_rules(self, pool: Pool) -> Iterator[Rule]:
        yield from super().pool_rules(pool)
        yield position_rule(self.name, pool, "name")
        name = rules.on_host(self.name)
        wanted = "another name's; here the seller is the reference name itself"
        yield Rule(self.seller, lambda position: position != name, "the seller's position", wanted)

    def bind(self, pool: Pool) -> Self:
        named = eqx.tree_at(lambda trade: trade.name, self, position_of(self.name, pool, "name"))
        return _FromSeller.bind(named, pool)

    def members(self, pool: Pool) -> Array:
        return (jnp.arange(pool.size) == self.name) * (1 - self._seller_mask(pool))


class CounterpartyBasket(_FromSeller):
    """An nth-to-default swap on all the pool's names but one, which sells it and can default.

    The seller's default has the same effect as in a `CounterpartyCDS`.

    Args:
        schedule: the premium dates and the maturity.
        rank: n, from 1; a list prices a strip.
        coupon: the running spread, a decimal a year (100 bp is 0.01); one number or `[strip]`.
        seller: by label or position in the pool.
        notional: the size, in currency and above 0; one number or `[strip]`.
        upfront: a clean upfront that has been agreed and is still to be paid by the buyer, as a
            fraction of notional.
        side: "buy" or "sell" protection.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> basket = jc.CounterpartyBasket(jc.Schedule.regular(5.0), rank=1, seller=4)
        >>> print(f"{jc.price(basket, market, jc.MultivariatePoisson(0.2)).par_spread:.4f}")
        0.0405
    """

    rank: Array

    def __init__(
        self,
        schedule: Schedule,
        rank: Float[Numbers, "*strip"],
        coupon: Float[Numbers, "*strip"] = 0.0,
        *,
        seller: str | int,
        notional: Float[Numbers, "*strip"] = 1.0,
        upfront: Float[Numbers, "*strip"] = 0.0,
        side: str = "buy",
    ) -> None:
        self.rank = checks.floats(rank, "rank", [0, 1])
        self.seller = label_or_position(seller, "seller", [0])
        Swap.__init__(self, schedule, coupon, notional, upfront, side, rank=self.rank)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield whole_rank(self.rank, "rank")

    def pool_rules(self, pool: Pool) -> Iterator[Rule]:
        yield from super().pool_rules(pool)
        yield rank_within(self.rank, pool.size - 1, "rank")

    def members(self, pool: Pool) -> Array:
        return 1 - self._seller_mask(pool)

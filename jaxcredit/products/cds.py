"""The single-name credit default swap."""

from collections.abc import Iterator
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxcredit.market.pool import (
    Market,
    Pool,
    at_positions,
    chosen_positions,
    label_or_position,
    live_curve,
    position_rule,
)
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.rules import Rule
from jaxcredit.products.legs import Legs
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.single_name import single_name_legs
from jaxcredit.products.trade import Defaults, Swap, strip_shape


class LinearSwap(Swap):
    """A swap whose value is a sum over names, so that it needs no model."""

    fixed_recovery: Array | None
    needs_model: ClassVar[bool] = False
    starts_forward: ClassVar[bool] = True

    def _fix_recovery(self, recovery: Numbers | None) -> None:
        self.fixed_recovery = (
            None if recovery is None else checks.floats(recovery, "fixed_recovery", [0, 1])
        )

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        if self.fixed_recovery is not None:
            yield rules.fraction(self.fixed_recovery, "fixed_recovery")


class CDS(LinearSwap):
    """A credit default swap on each name of the pool, or on one of them.

    It is valued exactly, by the ISDA standard model, whatever the model and engine.

    Args:
        schedule: the premium dates and the maturity.
        coupon: the running spread, a decimal a year (100 bp is 0.01); one number or `[strip]`.
        name: a label or a position in the pool, or a list of positions; by default, each of its
            names.
        notional: the size, in currency and above 0; one number or `[strip]`.
        upfront: a clean upfront that has been agreed and is still to be paid by the buyer, as a
            fraction of notional.
        side: "buy" or "sell" protection.
        fixed_recovery: if given, a default pays 1 less this, whatever the name recovers.

    References:
        ISDA (2009).

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat(0.02), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), coupon=0.01, notional=1e6)
        >>> print(f"{jc.price(cds, market).pv:,.0f}")
        9,014
    """

    name: str | Array | None

    def __init__(
        self,
        schedule: Schedule,
        coupon: Float[Numbers, "*strip"] = 0.0,
        *,
        name: str | Numbers | None = None,
        notional: Float[Numbers, "*strip"] = 1.0,
        upfront: Float[Numbers, "*strip"] = 0.0,
        side: str = "buy",
        fixed_recovery: Float[Numbers, "*strip"] | None = None,
    ) -> None:
        self.name = None if name is None else label_or_position(name, "name", [0, 1])
        self._fix_recovery(fixed_recovery)
        Swap.__init__(
            self, schedule, coupon, notional, upfront, side, fixed_recovery=self.fixed_recovery
        )

    def pool_rules(self, pool: Pool) -> Iterator[Rule]:
        yield position_rule(self.name, pool, "name")

    def bind(self, pool: Pool) -> Self:
        position = chosen_positions(self.name, pool)
        terms = ("coupon", "notional", "upfront", "fixed_recovery")
        strip_shape(names=position, **{term: getattr(self, term) for term in terms})
        return eqx.tree_at(lambda trade: trade.name, self, position, is_leaf=lambda x: x is None)

    def jumps_to_default(self, market: Market) -> Array:
        gain = self.gain_at_default(market)
        return gain * (jnp.arange(market.pool.size).reshape(-1, *[1] * gain.ndim) == self.name)

    def gain_at_default(self, market: Market) -> Array:
        """If its name defaults now: what is paid, less the value that ends."""
        value = self.figures(market, self.legs(market, None)).pv
        return self.paid_on(market.pool, market.pool.alive) - value

    def paid_on(self, pool: Pool, default_mask: Array) -> Array:
        struck = self._chosen(default_mask)
        return self._paid(struck * self._payout(pool) * has_begun(self.schedule), struck)

    def outstanding(self, pool: Pool) -> Array:
        return self._chosen(pool.alive)

    def legs(self, market: Market, defaults: Defaults | None) -> Legs:
        protection, premium, chance = map(self._chosen, unit_legs(self.schedule, market))
        payout = self._payout(market.pool)
        return Legs(*jnp.broadcast_arrays(payout * protection, premium, payout * chance))

    def _payout(self, pool: Pool) -> Array:
        fixed = self.fixed_recovery
        return 1 - (self._chosen(pool.recovery) if fixed is None else fixed)

    def _chosen(self, values: Array) -> Array:
        return at_positions(values, self.name)


def member_legs(schedule: Schedule, market: Market) -> Legs:
    """The legs of a CDS on each name of the pool."""
    protection, premium, chance = unit_legs(schedule, market)
    loss = 1 - market.pool.recovery
    return Legs(loss * protection, premium, loss * chance)


def unit_legs(schedule: Schedule, market: Market) -> Legs:
    """The same where a default pays 1."""
    pool, curve = market.pool, live_curve(market.pool)
    legs = single_name_legs(schedule, curve, market.discount)
    chance = curve.default_probability(schedule.maturity)
    if schedule.start is not None:
        chance -= curve.default_probability(jnp.minimum(schedule.start, schedule.maturity))
    return Legs(legs.protection, pool.alive * legs.premium, chance)


def has_begun(schedule: Schedule) -> Array | float:
    """1 if a default now would be paid for, and otherwise 0."""
    return 1.0 if schedule.start is None else jnp.where(schedule.start > 0, 0.0, 1.0)

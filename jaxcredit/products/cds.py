"""The single-name credit default swap."""

from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.market.pool import Market, Pool, label_or_position, live_curve, position_of
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers
from jaxcredit.products.legs import Legs
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.single_name import single_name_legs
from jaxcredit.products.trade import Defaults, Swap, strip_shape


class CDS(Swap):
    """A CDS on each name of the pool, or on the one that `name` gives by label or position.

    It is valued exactly, by the ISDA standard model, whatever the model and engine. With a
    `fixed_recovery` a default pays 1 less that, whatever the name recovers.
    """

    name: str | Array | None
    fixed_recovery: Array | None
    needs_model: ClassVar[bool] = False
    starts_forward: ClassVar[bool] = True

    def __init__(
        self,
        schedule: Schedule,
        coupon: Numbers = 0.0,
        *,
        name: str | Numbers | None = None,
        notional: Numbers = 1.0,
        upfront: Numbers = 0.0,
        side: str = "buy",
        fixed_recovery: Numbers | None = None,
    ) -> None:
        self.name = None if name is None else label_or_position(name, "name", [0, 1])
        self.fixed_recovery = checked_recovery(fixed_recovery)
        self._agree(schedule, coupon, notional, upfront, side, fixed_recovery=self.fixed_recovery)

    def bind(self, pool: Pool) -> Self:
        if self.name is None:
            position = checks.leaf(0 if pool.curve.single else np.arange(pool.size))
        else:
            position = position_of(self.name, pool, "name")
        terms = ("coupon", "notional", "upfront", "fixed_recovery")
        strip_shape(names=position, **{term: getattr(self, term) for term in terms})
        return eqx.tree_at(lambda trade: trade.name, self, position, is_leaf=lambda x: x is None)

    def paid_on(self, pool: Pool, marks: Array) -> Array:
        struck = self._chosen(marks)
        return self._paid(struck * self._payout(pool) * has_begun(self.schedule), struck)

    def outstanding(self, pool: Pool) -> Array:
        return self._chosen(pool.alive)

    def legs(self, market: Market, defaults: Defaults | None) -> Legs:
        protection, premium, chance = map(self._chosen, unit_legs(self.schedule, market))
        payout = self._payout(market.pool)
        return Legs(*jnp.broadcast_arrays(payout * protection, premium, payout * chance))

    def _payout(self, pool: Pool) -> Array:
        fixed = self.fixed_recovery
        return 1 - self._chosen(pool.recovery) if fixed is None else fixed_payout(fixed)

    def _chosen(self, values: Array) -> Array:
        return values.at[jnp.asarray(self.name).astype(int)].get(mode="fill")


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


def checked_recovery(fixed: Numbers | None) -> Array | None:
    if fixed is None:
        return None
    recovery = checks.floats(fixed, "fixed_recovery", [0, 1])
    checks.require_fraction(recovery, "fixed_recovery")
    return recovery


def fixed_payout(recovery: Array) -> Array:
    """NaN for a traced recovery that is out of range."""
    return (1 - recovery) * jnp.where((recovery >= 0) & (recovery <= 1), 1.0, jnp.nan)

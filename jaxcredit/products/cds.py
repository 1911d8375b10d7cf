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

    It is valued exactly, by the ISDA standard model, whatever the model and engine.
    """

    name: str | Array | None
    needs_model: ClassVar[bool] = False

    def __init__(
        self,
        schedule: Schedule,
        coupon: Numbers = 0.0,
        *,
        name: str | Numbers | None = None,
        notional: Numbers = 1.0,
        upfront: Numbers = 0.0,
        side: str = "buy",
    ) -> None:
        self.name = None if name is None else label_or_position(name, "name", [0, 1])
        self._agree(schedule, coupon, notional, upfront, side)

    def bind(self, pool: Pool) -> Self:
        if self.name is None:
            position = checks.leaf(0 if pool.curve.single else np.arange(pool.size))
        else:
            position = position_of(self.name, pool, "name")
        strip_shape(
            names=position, coupon=self.coupon, notional=self.notional, upfront=self.upfront
        )
        return eqx.tree_at(lambda trade: trade.name, self, position, is_leaf=lambda x: x is None)

    def paid_on(self, pool: Pool, marks: Array) -> Array:
        return self._paid(self._chosen(marks * (1 - pool.recovery)), self._chosen(marks))

    def outstanding(self, pool: Pool) -> Array:
        return self._chosen(pool.alive)

    def legs(self, market: Market, defaults: Defaults | None) -> Legs:
        legs = member_legs(self.schedule, market)
        return Legs(*(self._chosen(leg) for leg in legs))

    def _chosen(self, values: Array) -> Array:
        return values.at[jnp.asarray(self.name).astype(int)].get(mode="fill")


def member_legs(schedule: Schedule, market: Market) -> Legs:
    """The legs of a CDS on each name of the pool."""
    pool, curve = market.pool, live_curve(market.pool)
    legs = single_name_legs(schedule, curve, market.discount)
    loss = 1 - pool.recovery
    expected = loss * curve.default_probability(schedule.maturity)
    return Legs(loss * legs.protection, pool.alive * legs.premium, expected)

"""What a trade gains if names default now."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.engines.pricing import price_prepared
from jaxcredit.market.pool import Market
from jaxcredit.numerics.programs import Program
from jaxcredit.products.legs import Flows, unit_flows
from jaxcredit.products.strips import with_schedule
from jaxcredit.products.trade import Amounts, Trade

_NAMES_AT_ONCE = 128


class _ImmediateDefaults(NamedTuple):
    """Answers a trade's questions if the names in `default_mask` default now, and no other ever.

    `unit` are the flows of an amount of 1 now.
    """

    default_mask: Array
    unit: Flows

    def layers(self, amounts: Amounts, lower: Array, upper: Array) -> list[Flows]:
        sums = jnp.sum(amounts.mean * self.default_mask, axis=1)
        rows = zip(sums, lower, upper, strict=True)
        return [self._flows(jnp.clip(total, low, high) - low) for total, low, high in rows]

    def ranked(self, amounts: Amounts, ranks: Array) -> tuple[Flows, Flows]:
        return self.stopped(
            amounts, ranks, jnp.ones_like(self.default_mask), jnp.zeros_like(self.default_mask)
        )

    def stopped(
        self, amounts: Amounts, ranks: Array, members: Array, seller: Array
    ) -> tuple[Flows, Flows]:
        struck, fails = self.default_mask * members, jnp.any(self.default_mask * seller > 0)
        reached = (ranks >= 1) & (ranks <= struck.sum())
        mean = jnp.sum(amounts.mean * struck) / jnp.maximum(struck.sum(), 1)
        return self._flows(reached | (fails & (ranks >= 1))), self._flows(mean * reached * ~fails)

    def _flows(self, amount: Array) -> Flows:
        return Flows(*(amount * flow for flow in self.unit))


def with_defaults(market: Market, default_mask: Any) -> Market:
    """The market once the names that `default_mask[names]` sets to 1 have defaulted too."""
    defaulted = market.pool.defaulted
    return eqx.tree_at(
        lambda m: m.pool.defaulted, market, defaulted + default_mask * (1 - defaulted)
    )


def deterministic_figures(trade: Trade, market: Market, default_mask: Array | None = None) -> Any:
    """The figures if the marked names default now, and no other ever does. A trade that needs no
    model is valued as it is."""
    default_mask = jnp.zeros(market.pool.size) if default_mask is None else default_mask
    defaults = _ImmediateDefaults(
        default_mask, unit_flows(trade.schedule, market.discount, jnp.zeros(()))
    )
    return trade.figures(market, trade.legs(market, defaults))


def default_payment(trade: Trade, market: Market, default_mask: Array) -> Array:
    """What the trade's side receives if the marked names default now: the loss and any principal,
    with no accrual and no wait for settlement."""
    none: Any = dict.fromkeys(("accrued", "default_accrual", "settlement"), jnp.zeros(()))
    trade = with_schedule(trade, dataclasses.replace(trade.schedule, **none))
    default_mask = default_mask * market.pool.alive
    if not trade.needs_model:
        return trade.paid_on(market.pool, default_mask)
    # With no later default, the values before and after differ by just what changes hands.
    struck, left = (
        deterministic_figures(trade, market, default_mask),
        deterministic_figures(trade, with_defaults(market, default_mask)),
    )
    return jnp.where(default_mask.any(), struck.pv - left.pv, 0)


payment = Program(default_payment)


@Program
def direct_jumps(trade: Trade, market: Market) -> Array:
    """`[names, *strip]`: each name's jump to default, but for its effect on later defaults.

    The rest is the derivative of `Engine.legs_after_jumps`. A trade that needs no model has none.
    """
    if not trade.needs_model:
        return trade.jumps_to_default(market)

    def value(name: Array) -> Array:
        default_mask = (jnp.arange(market.pool.size) == name) * 1.0
        left = deterministic_figures(trade, with_defaults(market, default_mask)).pv
        return left + default_payment(trade, market, default_mask)

    values = _each(value, jnp.arange(-1, market.pool.size))
    return (values[1:] - values[0]) * market.pool.alive.reshape(-1, *[1] * (values.ndim - 1))


def repriced_jumps(trade: Trade, market: Market, model: Any, engine: Any) -> np.ndarray:
    """`[names, *strip]`: the whole jumps, by one price for each name that is alive."""
    market, unmoved = jax.device_get(market), price_prepared(trade, market, model, engine).pv
    jumps = np.zeros((market.pool.size, *unmoved.shape))
    for name in np.flatnonzero(market.pool.defaulted == 0):
        default_mask = (np.arange(market.pool.size) == name).astype(unmoved.dtype)
        after = price_prepared(trade, with_defaults(market, default_mask), model, engine).pv
        jumps[name] = np.asarray(after) + np.asarray(payment(trade, market, default_mask)) - unmoved
    return jumps


@Program
def largest_payment(trade: Trade, market: Market) -> Array:
    """The most that one default pays or costs, were names to default in the pool's order."""
    order = jnp.arange(market.pool.size)
    paid = _each(lambda last: default_payment(trade, market, (order <= last) * 1.0), order)
    return jnp.abs(jnp.diff(paid, axis=0, prepend=0.0)).max(axis=0)


def _each(function: Callable[[Array], Array], names: Array) -> Array:
    return lax.map(function, names, batch_size=min(_NAMES_AT_ONCE, names.size))

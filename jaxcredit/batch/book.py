"""Many trades, priced as a few strips."""

from collections.abc import Sequence
from typing import Any

import jax

from jaxcredit.engines.base import Engine
from jaxcredit.engines.pricing import price
from jaxcredit.market.pool import Market
from jaxcredit.models.base import Model
from jaxcredit.products.strips import strips
from jaxcredit.products.trade import Trade


def price_book(
    trades: Sequence[Trade], market: Market, model: Model | None, engine: Engine | None = None
) -> list[Any]:
    """Each single trade's valuation, with NumPy scalars for figures."""
    valuations: list[Any] = [None] * len(trades)
    for strip in strips(trades, apart=engine is not None and engine.aims):
        leaves, tree = jax.tree.flatten(jax.device_get(price(strip.trade, market, model, engine)))
        for row, member in enumerate(strip.members):
            valuations[member] = tree.unflatten(x[row] if x.ndim else x[()] for x in leaves)
    return valuations

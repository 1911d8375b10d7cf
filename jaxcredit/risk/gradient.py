"""The gradient of a price, with its standard errors."""

import dataclasses
from typing import Any

import equinox as eqx
import jax

from jaxcredit.engines.base import Engine
from jaxcredit.engines.pricing import prepare, price_prepared
from jaxcredit.market.pool import Market
from jaxcredit.models.base import Model
from jaxcredit.numerics import checks
from jaxcredit.numerics.programs import program
from jaxcredit.products.trade import Trade
from jaxcredit.risk.batches import batches, mean_and_error, stacked


class Derivatives(eqx.Module):
    """Derivatives laid out as the `market` and the `model` are, after any axis of the strip."""

    market: Any
    model: Any


class Sensitivities(Derivatives):
    """Derivatives, and in `stderr` their standard errors (zero for exact engines)."""

    stderr: Derivatives


def sensitivities(
    trade: Trade,
    market: Market,
    model: Model | None = None,
    engine: Engine | None = None,
    *,
    of: str = "pv",
) -> Sensitivities:
    """The derivatives of the figure `of` in everything that the market and the model hold.

    They are what `jax.jacrev` of `price` gives, as NumPy arrays and with standard errors from 32
    independent batches. A pair's correlation is in a matrix twice, so its delta is two entries.
    """
    trade, market, model, engine = prepare(trade, market, model, engine)
    figures = [field.name for field in dataclasses.fields(trade.valuation)]
    checks.one_of(of, "of", figures[: figures.index("stderr")])
    parts = batches(engine, trade, market, model)
    mean, error = mean_and_error(stacked([_slopes(of, trade, market, model, e) for e in parts]))
    return Sensitivities(mean[0], mean[1], Derivatives(*error))


@program(static=1)
def _slopes(of: str, trade: Trade, market: Market, model: Any, engine: Any) -> Any:
    def figure(market: Market, model: Any) -> jax.Array:
        return getattr(price_prepared(trade, market, model, engine), of)

    return jax.jacrev(figure, (0, 1))(market, model)

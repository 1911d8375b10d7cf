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
    """What `sensitivities` gives: derivatives as NumPy arrays, after any axis of the strip.

    Attributes:
        market: laid out as the market is, such as `market.pool.curve.hazards`.
        model: laid out as the model is.
        stderr: the standard errors of both; zero for exact engines.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat(0.02), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), coupon=0.01, notional=1e6)
        >>> jc.sensitivities(cds, market).market.pool.curve.hazards.shape
        (1, 1)
    """

    stderr: Derivatives


def sensitivities(
    trade: Trade,
    market: Market,
    model: Model | None = None,
    engine: Engine | None = None,
    *,
    of: str = "pv",
) -> Sensitivities:
    """The derivatives of a figure in everything that the market and the model hold.

    They are what `jax.jacrev` of `price` gives, with standard errors from 32 independent batches. A
    pair's correlation is in a matrix twice, so its delta is two entries.

    Args:
        trade: a contract, or a strip of them.
        market: the pool and the discount curve.
        model: as for `price`.
        engine: how to take the expectation; by default as `price` chooses.
        of: the name of one of its `Figures`.

    Returns:
        `Sensitivities`, per +1 of each input.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat(0.02), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), coupon=0.01, notional=1e6)
        >>> print(jc.sensitivities(cds, market, of="par_spread").market.pool.recovery.round(3))
        [-0.02]
    """
    trade, market, model, engine = prepare(trade, market, model, engine)
    figures = [field.name for field in dataclasses.fields(trade.valuation)]
    checks.one_of(of, "of", figures[: figures.index("stderr")])
    parts = batches(engine, trade, market, model)
    mean, error = mean_and_error(stacked([_gradients(of, trade, market, model, e) for e in parts]))
    return Sensitivities(mean[0], mean[1], Derivatives(*error))


@program(static=1)
def _gradients(of: str, trade: Trade, market: Market, model: Any, engine: Any) -> Any:
    def figure(market: Market, model: Any) -> jax.Array:
        return getattr(price_prepared(trade, market, model, engine), of)

    return jax.jacrev(figure, (0, 1))(market, model)

"""The one entry to pricing."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from jaxcredit.engines.base import Engine, Estimate
from jaxcredit.engines.monte_carlo import MonteCarlo
from jaxcredit.engines.semi_analytic import SemiAnalytic
from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market, unlabelled
from jaxcredit.models.base import Model
from jaxcredit.products.legs import Valuation
from jaxcredit.products.trade import Trade

DEFAULT_PATHS = 100_000


def price(
    trade: Trade, market: Market, model: Model | None = None, engine: Engine | None = None
) -> Valuation:
    """Value `trade`. It works under `jax.jit`, `jax.vmap` and `jax.grad`.

    A single-name CDS needs no model. With no engine, a model with a factor form is priced
    semi-analytically, and any other by 100,000 paths from the seed 0.
    """
    return _price(*prepare(trade, market, model, engine))


def prepare(
    trade: Trade, market: Market, model: Model | None, engine: Engine | None
) -> tuple[Trade, Market, Model | None, Engine | None]:
    """Check that the four fit together, and drop what would only cause a new compilation."""
    require_type(trade, Trade, "trade")
    require_type(market, Market, "market")
    trade = trade.bind(market.pool)
    if not trade.needs_model:
        return trade, unlabelled(market), None, None
    if model is None:
        raise InputError(f"{type(trade).__name__} needs a dependence model, such as Gaussian(0.3)")
    require_model(model, market)
    if engine is None:
        engine = MonteCarlo(DEFAULT_PATHS, 0) if model.only_simulates(trade) else SemiAnalytic()
    require_type(engine, Engine, "engine")
    engine.check(trade, model)
    return trade, unlabelled(market), model, engine


def require_model(model: Model, market: Market) -> None:
    require_type(market, Market, "market")
    require_type(model, Model, "model")
    model.check(market.pool)


def require_type(value: Any, kind: type, what: str) -> None:
    if not isinstance(value, kind):
        given = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise InputError(f"{what} must be a jaxcredit {kind.__name__.lower()}, not {given}")


@jax.jit
def _price(trade: Trade, market: Market, model: Model | None, engine: Engine | None) -> Valuation:
    if model is None or engine is None:
        estimate = Estimate(trade.legs(market, None))  # type: ignore[arg-type]
    elif model.composite:
        legs = model.combine(trade, market, lambda t, m: engine.estimate(t, market, m).legs)
        estimate = Estimate(legs)
    else:
        estimate = engine.estimate(trade, market, model)
    figures = trade.figures(market, estimate.legs)
    fields = {field.name: getattr(figures, field.name) for field in dataclasses.fields(figures)}
    return trade.valuation(**fields, stderr=_standard_errors(trade, market, estimate, figures))


def _standard_errors(trade: Trade, market: Market, estimate: Estimate, figures: Any) -> Any:
    """By the delta method, since a par spread is a ratio of two correlated means."""
    if estimate.covariance is None:
        return jax.tree.map(jnp.zeros_like, figures)
    trade, market, (legs, covariance) = jax.lax.stop_gradient((trade, market, estimate))

    def shifted(shift: jax.Array) -> Any:
        return trade.figures(market, type(legs)(*(leg + shift[k] for k, leg in enumerate(legs))))

    def error(slopes: jax.Array) -> jax.Array:
        pairs = jnp.moveaxis(covariance, (0, 1), (-2, -1))
        variance = jnp.sum(slopes[..., None] * pairs * slopes[..., None, :], axis=(-2, -1))
        return jnp.sqrt(jnp.maximum(variance, 0))

    return jax.tree.map(error, jax.jacfwd(shifted)(jnp.zeros(len(legs))))

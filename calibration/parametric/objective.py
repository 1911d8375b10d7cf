"""The weighted errors of a model on a sheet of quotes, and one compiled step that lowers them."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from calibration import descent
from calibration.parametric.parameters import Layout, to_model
from calibration.quotes import QuoteStrip
from jaxcredit.engines.pricing import price
from jaxcredit.market.pool import Market
from jaxcredit.models.base import Model
from jaxcredit.numerics.autodiff.platforms import forward_only
from jaxcredit.numerics.precision import matmul
from jaxcredit.numerics.programs import Program

MEASURES = ("upfront", "spread", "relative", "bid_ask")
ENGINE_ACCURACY = 1e-5
"""Of notional. Prices jump by less than this where the quadrature changes its nodes."""


class Problem(eqx.Module):
    """`weights` has an entry for each place in the padded `strips`, and `measure` is a position in
    `MEASURES`. Only `layout` and the shapes cause a new compilation."""

    layout: Layout = eqx.field(static=True)
    template: Model
    strips: tuple[QuoteStrip, ...]
    engines: tuple[Any, ...]
    market: Market
    weights: Any
    measure: Any


def quote_errors(strip: QuoteStrip, market: Market, model: Model, engine: Any) -> tuple[Array, ...]:
    """The model's upfronts less the quoted ones, the annuities that turn those into running
    spreads, and the upfronts' standard errors."""
    value = price(strip.trade, market, model, engine)
    settles = market.discount.factor(strip.trade.schedule.settlement)
    annuity = value.annuity / (settles * strip.trade.outstanding(market.pool))
    return value.upfront - strip.upfront, annuity, value.stderr.upfront


def residuals(x: Array, problem: Problem) -> tuple[Array, Array]:
    """The weighted errors. Beside them, in rows: the errors in upfront and in spread, the
    upfront's standard error, and what a unit of upfront weighs."""
    model, rows = to_model(problem.layout, x, problem.template), []
    for strip, engine in zip(problem.strips, problem.engines, strict=True):
        error, annuity, stderr = quote_errors(strip, problem.market, model, engine)
        halves = jnp.nan_to_num(strip.asks - strip.bids) / 2
        protection = strip.upfront + strip.trade.coupon * annuity
        units = [jnp.ones_like(annuity), annuity, protection, halves[0] + halves[1] * annuity]
        unit = jnp.stack(units)[problem.measure]
        rows.append(jnp.stack([error, error / annuity, stderr, unit]))
    error, spread_error, stderr, unit = jnp.concatenate(rows, axis=1)
    used = problem.weights > 0
    unit = jnp.where(used, jnp.where(unit > 0, unit, jnp.nan), 1.0)
    scale = used * jnp.sqrt(jnp.where(used, problem.weights, 1.0)) / unit
    return scale * jnp.where(used, error, 0.0), jnp.stack([error, spread_error, stderr, scale])


def loss(x: Array, problem: Problem) -> Array:
    return jnp.sum(residuals(x, problem)[0] ** 2) / 2


def _with_jacobian(x: Array, problem: Problem) -> tuple[Array, Array, Array]:
    """`residuals`, and the derivatives of the first of them."""

    def of(x: Array) -> tuple[Array, Any]:
        found = residuals(x, problem)
        return found[0], found

    if x.size > 2 * problem.weights.size:
        jacobian, (errors, details) = jax.jacrev(of, has_aux=True)(x)
        return errors, details, jacobian
    with forward_only():  # under which values come with each slope, so `jacfwd` will not do
        each = jax.vmap(lambda move: jax.jvp(of, (x,), (move,), has_aux=True))(jnp.eye(x.size))
    _, slopes, (errors, details) = each
    return errors[0], details[0], slopes.T


@Program
def evaluate(x: Array, problem: Problem) -> descent.Iterate:
    errors, details, jacobian = _with_jacobian(x, problem)
    stderr, scale = details[2:]
    exact = max(1e-11, 10 * float(jnp.finfo(x.dtype).eps))
    floors = jnp.stack([exact + stderr / 10, ENGINE_ACCURACY + stderr]) * scale
    gradient = matmul(errors, jacobian)
    return descent.Iterate(
        jnp.sum(errors**2) / 2, gradient, jacobian, jnp.sum(floors**2, axis=1), details
    )


@jax.jit
def step(search: descent.Search, problem: Problem) -> descent.Search:
    """One whole iteration as a single program, for `jax.export`."""
    return descent.advance(search, evaluate(search.trial, problem))

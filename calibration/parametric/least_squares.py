"""Any model's parameters, fitted to quotes or to another model's prices."""

import warnings
from collections.abc import Sequence
from typing import Any, overload

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from calibration import descent
from calibration.dates import for_each_date
from calibration.implicit import as_minimum
from calibration.parametric import parameters
from calibration.parametric.objective import ENGINE_ACCURACY, MEASURES, Problem, evaluate, loss
from calibration.parametric.starts import Starts, search_from, starts_of
from calibration.quotes import Quote, Quotes, Sheet, arrange, known, quote_weights
from calibration.result import Fit
from calibration.screening import impossible, out_of_order, outside_bid_ask, quoted
from jaxcredit.engines.base import Engine
from jaxcredit.engines.pricing import prepare, price, require_type
from jaxcredit.errors import InputError, ModelWarning
from jaxcredit.market.pool import Market, unlabelled
from jaxcredit.models.base import Model
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers
from jaxcredit.products.trade import Trade


@overload
def fit(initial_model: Model, quotes: Quotes, market: Market, **options: Any) -> Fit: ...


@overload
def fit(
    initial_model: Model, quotes: Sequence[Quotes], market: Sequence[Market], **options: Any
) -> list[Fit]: ...


def fit(  # type: ignore[misc]
    initial_model: Model,
    quotes: Quotes | Sequence[Quotes],
    market: Market | Sequence[Market],
    *,
    weights: Float[Numbers, " quotes"] | None = None,
    measure: str | None = None,
    fixed: str | Sequence[str] = (),
    starts: int | Sequence[Model] | None = None,
    max_steps: int = 300,
    engine: Engine | None = None,
) -> Fit | list[Fit]:
    """Fit a model's parameters to quotes, by weighted least squares.

    Args:
        initial_model: the kind of model, and the first start of the search.
        quotes: a `Quote` or a list of them. With a list of markets, such a list for each date.
        market: the pool and the discount curve, or a list with one for each date.
        weights: of each quote's squared error.
        measure: errors are in "upfront", in running "spread", "relative" to the quoted spread, or
            in half-widths of the "bid_ask". The default is the last if every quote has one, else
            the first.
        fixed: parameters to keep, such as "dof" or "correlations[0]".
        starts: a list of further starts, or a number of starts in all, of which the later ones are
            the most promising of a scatter over the parameters' ranges. By default there is one
            more than there are parameters, up to 5. They stop at the first exact fit.
        max_steps: from each start.
        engine: how to take the expectation; by default as `price` chooses.

    Returns:
        A `Fit`, or one for each date. The model is differentiable in the quotes, the market and the
        fixed parameters, and is NaN if a traced fit fails.

    Examples:
        >>> import calibration, jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 50), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> strip = jc.Tranche(jc.Schedule.regular(5.0), [0.0, 0.05], [0.05, 0.15], coupon=0.01)
        >>> quote = calibration.Quote(strip, jc.price(strip, market, jc.Gaussian(0.3)).upfront)
        >>> print(f"{calibration.fit(jc.Gaussian(0.6), quote, market).model.correlation:.4f}")
        0.3000
    """
    require_type(initial_model, Model, "initial_model")
    if measure is not None:
        checks.one_of(measure, "measure", MEASURES)
    layout = parameters.layout_of(initial_model, fixed)
    points = starts_of(layout, _held(initial_model), starts)
    steps = checks.whole_number(max_steps, "max_steps", 1, 1_000_000)

    def one(quotes: Any, market: Market) -> Fit:
        sheet = arrange(quotes, market.pool)
        problem = pose(layout, initial_model, sheet, market, weights, measure, engine)
        return _solve(problem, sheet, market, points, steps)

    return for_each_date(one, quotes, market)


def compile_fit_ahead(
    model: Model, quotes: Any, market: Market, fixed: Sequence[str], engine: Engine | None
) -> None:
    """Start compiling the objective of a later `fit`, while other work goes on."""
    layout = parameters.layout_of(model, fixed)
    problem = pose(layout, model, arrange(quotes, market.pool), market, engine=engine)
    evaluate.compile_ahead(parameters.to_vector(layout, model), jax.device_put(problem))


def match(
    initial_model: Model,
    target: Model,
    trade: Trade | Sequence[Trade],
    market: Market,
    **options: Any,
) -> Fit:
    """Fit a model to the par spreads that another gives a trade, to compare the two elsewhere.

    Args:
        initial_model: as for `fit`.
        target: the model whose spreads are to be matched.
        trade: a tranche or a basket, or a list of them.
        market: the pool and the discount curve.
        **options: the keywords of `fit`.

    Returns:
        A `Fit`.

    References:
        Laurent and Gregory (2004).

    Examples:
        >>> import calibration, jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> first = jc.NthToDefault(jc.Schedule.regular(5.0), rank=1)
        >>> found = calibration.match(jc.Clayton(0.5), jc.Gaussian(0.3), first, market)
        >>> print(f"{found.model.theta:.3f}")
        0.203
    """
    quotes = []
    for each in trade if isinstance(trade, Sequence) else [trade]:
        spread = price(each, market, target, options.get("engine")).par_spread
        bound = Quote(each).trade.bind(market.pool)
        quotes.append(Quote(eqx.tree_at(lambda t: t.coupon, bound, spread)))
    return fit(initial_model, quotes, market, **options)


def pose(
    layout: parameters.Layout,
    model: Model,
    sheet: Sheet,
    market: Market,
    weights: Numbers | None = None,
    measure: str | None = None,
    engine: Engine | None = None,
) -> Problem:
    supplied = quote_weights(weights, len(sheet.labels))
    places = np.arange(sum(strip.upfront.size for strip in sheet.strips))
    spread = ((places[:, None] == sheet.slots) * supplied).sum(axis=1)

    bids = known(sheet.gather([strip.bids for strip in sheet.strips]))
    lacking: Any = [] if bids is None else np.flatnonzero(np.isnan(bids).all(axis=0))
    if bids is None and measure is None:
        raise InputError("give a measure when bids and asks are traced")
    if measure == "bid_ask" and len(lacking):
        raise InputError(
            f"the measure is bid_ask, but {sheet.labels[lacking[0]]} has no bid or ask"
        )
    position = MEASURES.index(measure or ("upfront" if len(lacking) else "bid_ask"))
    with warnings.catch_warnings():  # what the start would cap says nothing about the result
        warnings.simplefilter("ignore", ModelWarning)
        engines = tuple(prepare(strip.trade, market, model, engine)[3] for strip in sheet.strips)
    plain = unlabelled(market)
    return Problem(layout, model, sheet.strips, engines, plain, spread, np.int32(position))


def _held(tree: Any) -> Any:
    return tree if checks.is_concrete(tree) else lax.stop_gradient(tree)


def _solve(problem: Problem, sheet: Sheet, market: Market, starts: Starts, steps: int) -> Fit:
    held = _held(problem)
    placed = jax.device_put(held)
    best = search_from(starts, lambda x: evaluate(x, placed), steps)
    taken = best.steps
    x = as_minimum(loss, best.x, problem)
    details = best.point.extra if known(best) is None else np.asarray(best.point.extra)
    errors, spread_errors, stderr, scale = details[:, sheet.slots]
    missed = (scale > 0) & (abs(errors) > ENGINE_ACCURACY + stderr)
    # With one quote, or no slope to follow, a minimum that misses is no solution.
    hopeless = ((scale > 0).sum() == 1) | (abs(best.point.jacobian).max() < 1e-12)  # type: ignore[arg-type]
    converged = (best.status == descent.CONVERGED) & ~(hopeless & missed.any())
    figures = {"errors": errors, "spread_errors": spread_errors, "loss": best.point.value}
    figures["labels"] = tuple(sheet.labels)
    traced = not checks.is_concrete(converged)
    x = x + jnp.where(converged, 0, jnp.nan) if traced else x
    model = parameters.to_model(problem.layout, x, problem.template)
    model = parameters.in_order_of(problem.layout, model, held.template)
    if traced:
        return Fit(model, converged, taken, "traced: see `converged`", **figures)

    plain, numbers = known(sheet.strips), known(problem.market)
    sheet = sheet._replace(strips=plain)
    faults = impossible(sheet, numbers, known(model))
    faults = {k: fault for k, fault in faults.items() if scale[k] != 0}
    coupons = sheet.gather([strip.trade.coupon for strip in plain])
    upfronts = sheet.gather([strip.upfront for strip in plain])
    worst = int(np.argmax(np.nan_to_num(abs(errors * scale), nan=np.inf)))
    miss = (
        f"{sheet.labels[worst]} at {quoted(coupons[worst], upfronts[worst])} is missed most, by "
        f"{100 * errors[worst]:+.3g}% upfront ({1e4 * spread_errors[worst]:+.3g} bp)"
    )
    message = descent.outcome(best) + (f"; {miss}" if missed.any() else "")
    if faults:
        message = "; ".join(faults.values())
    elif int(best.status) == descent.NOT_FINITE:
        message = f"{descent.outcome(best)}, on {sheet.labels[worst]}"
    elif int(best.status) == descent.CONVERGED and not converged:
        message = f"{type(model).__name__} does not reach the quotes from this start: {miss}"
    notes = [*out_of_order(sheet, numbers), *outside_bid_ask(sheet, errors, spread_errors)]
    notes += _caveats(problem.layout, known(model), held.template, known(market), (scale > 0).sum())
    return Fit(model, bool(converged) and not faults, int(taken), message, tuple(notes), **figures)


def _caveats(
    layout: parameters.Layout, model: Model, start: Model, market: Market, quotes: int
) -> list[str]:
    notes = list(parameters.at_bounds(layout, model, start))
    if (size := sum(block.size for block in layout)) > quotes:
        notes.append(f"{quotes} quotes cannot settle {size} parameters, so others may fit as well")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        model.check(market.pool)
    return notes + [str(warning.message) for warning in caught]

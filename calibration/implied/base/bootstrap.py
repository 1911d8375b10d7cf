"""Base correlations across detachments and maturities."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, overload

import equinox as eqx
import jax
import numpy as np
from jax import Array, lax

from calibration.dates import for_each_date
from calibration.implicit import as_root
from calibration.implied.base import solver
from calibration.implied.base.arbitrage import BaseLosses, arbitrages
from calibration.implied.compound import solve_sheet
from calibration.quotes import Quotes, QuoteStrip, Sheet, arrange, known, largest_loss
from calibration.result import Fit
from calibration.screening import impossible, out_of_order, quoted, reach
from jaxcredit.engines.base import Engine
from jaxcredit.engines.factor.base import FactorEngine
from jaxcredit.engines.factor.semi_analytic import SemiAnalytic
from jaxcredit.engines.pricing import price
from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market, unlabelled
from jaxcredit.models.base import Model
from jaxcredit.models.base_correlation import INTERPOLATIONS, BaseCorrelation
from jaxcredit.models.copulas.gaussian import Gaussian
from jaxcredit.numerics import checks
from jaxcredit.numerics.programs import Program
from jaxcredit.products.tranche import Tranche

METHODS = ("bootstrap", "textbook")
_SAME_POINT = 1e-7


class _Curve(NamedTuple):
    """One maturity. `errors[2, quotes]` are in upfront and in spread."""

    maturity: float
    detachments: np.ndarray
    correlations: Any
    errors: Any
    solved: Any
    evaluations: Any
    failure: str | None = None
    notes: tuple[str, ...] = ()
    losses: BaseLosses | None = None


@overload
def base_correlations(quotes: Quotes, market: Market, **options: Any) -> Fit: ...
@overload
def base_correlations(
    quotes: Sequence[Quotes], market: Sequence[Market], **options: Any
) -> list[Fit]: ...
def base_correlations(  # type: ignore[misc]
    quotes: Quotes | Sequence[Quotes],
    market: Market | Sequence[Market],
    *,
    method: str = "bootstrap",
    interpolation: str = "linear",
    engine: Engine | None = None,
    recovery: Model | Callable[[Model], Model] | None = None,
) -> Fit | list[Fit]:
    """The base-correlation curve of tranches that stack up from 0 without gaps, in any order.

    Each maturity gets its own curve. A tranche that ends above the pool's largest loss says nothing
    about correlation, and is only checked. But one that ends at 100% gives the correlation at its
    attachment, if no other ends there.

    Args:
        quotes: a `Quote` or a list of them. With a list of markets, such a list for each date.
        market: the pool and the discount curve, or a list with one for each date.
        method: "bootstrap" reprices each quote in turn. "textbook" (Hull) instead matches each
            tranche's protection leg at its lowest compound correlation, and so does not reprice the
            quotes.
        interpolation: between detachments, "linear" or "monotone_cubic".
        engine: a factor engine; by default `SemiAnalytic`.
        recovery: a random recovery such as `FactorRecovery(Gaussian(0.3), [0.1, 0.7])`, whose own
            copula is set aside, or a function that wraps a model in one. It then wraps the fitted
            curve.

    Returns:
        A `Fit` of a `BaseCorrelation`, or one for each date. The model is differentiable in the
        quotes and the market; where a quote has no root it holds NaN, and cannot be priced.

    Examples:
        >>> import calibration, jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 50), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> strip = jc.Tranche(jc.Schedule.regular(5.0), [0.0, 0.05], [0.05, 0.15], coupon=0.01)
        >>> quote = calibration.Quote(strip, jc.price(strip, market, jc.Gaussian(0.3)).upfront)
        >>> print(calibration.base_correlations(quote, market).model.correlations.round(4))
        [0.3 0.3]
    """
    checks.one_of(method, "method", METHODS)
    checks.one_of(interpolation, "interpolation", INTERPOLATIONS)
    engine = SemiAnalytic() if engine is None else engine
    if not isinstance(engine, FactorEngine):
        raise InputError(f"base correlations need a factor engine, not {type(engine).__name__}")
    model = _trial_model(recovery)
    one = functools.partial(_fit, model, method, interpolation, engine)
    return for_each_date(one, quotes, market)


def _trial_model(recovery: Any) -> Model:
    """A Gaussian copula with the fit's recoveries. Its own correlation only sets the dates."""
    copula = Gaussian(0.1)
    if recovery is None:
        return copula
    wrapped = (
        recovery(copula) if callable(recovery) and not isinstance(recovery, type) else recovery
    )
    if not (isinstance(wrapped, Model) and wrapped.random_recovery):
        raise InputError(
            "recovery must be a random recovery, such as "
            f"FactorRecovery(Gaussian(0.3), [0.1, 0.7]), not {type(wrapped).__name__}"
        )
    return wrapped.around(copula)


def _fit(
    trial: Model, method: str, interpolation: str, engine: Any, quotes: Any, market: Market
) -> Fit:
    trial.check(market.pool)
    sheet, market = arrange(quotes, market.pool, _detachments), unlabelled(market)
    curves = [
        _curve(
            Sheet((strip,), (np.arange(m.size),), [sheet.labels[k] for k in m]),
            market,
            method,
            engine,
            trial,
        )
        for strip, m in zip(sheet.strips, sheet.members, strict=True)
    ]
    errors = sheet.gather([curve.errors for curve in curves])
    curves.sort(key=lambda curve: curve.maturity)
    solved = functools.reduce(lambda a, b: a & b, [curve.solved for curve in curves])
    steps = sum(curve.evaluations for curve in curves)
    model = trial.around(_model(curves, interpolation))
    labels = tuple(sheet.labels)
    if not checks.is_concrete(solved):
        message = "traced: see `converged`"
        return Fit(model, solved, steps, message, (), errors[0], errors[1], labels=labels)
    failures = [curve.failure for curve in curves if curve.failure]
    notes = [note for curve in curves for note in curve.notes]
    notes += arbitrages([curve.losses for curve in curves if curve.losses])
    message = "; ".join(failures) or f"converged after {steps} prices"
    return Fit(
        model, not failures, int(steps), message, tuple(notes), errors[0], errors[1], labels=labels
    )


def _detachments(trade: Any) -> np.ndarray:
    if not isinstance(trade, Tranche):
        raise InputError(f"base correlations need tranches, not a {type(trade).__name__}")
    terms = known((trade.attachment, trade.detachment, trade.schedule.ends))
    if terms is None:
        raise InputError("the quotes' strikes and schedules set shapes, so cannot be traced")
    return np.where(terms[1] < 1, terms[1], 1 + terms[0])


def _curve(sheet: Sheet, market: Market, method: str, engine: Any, trial: Model) -> _Curve:
    (strip,), count = sheet.strips, len(sheet.labels)
    trade = strip.trade
    low, high, ends = known((trade.attachment, trade.detachment, trade.schedule.ends))
    numbers = known((strip, market))
    plain = None if numbers is None else sheet._replace(strips=numbers[:1])
    faults = {} if plain is None else impossible(plain, numbers[1], known(trial))
    parents = _parents(low, high, sheet.labels, known((market.pool, trial)), faults)

    worth = _upfront_worth(trade, market)
    coupons, targets = trade.coupon, strip.upfront * worth
    if method == "textbook":
        coupons, (targets, missing) = 0 * coupons, _protection(sheet, market, engine, trial)
        faults = missing | faults
    sound = min(faults, default=count) if method == "textbook" else count
    structure = solver.Structure(
        trade, coupons, targets, parents, np.int32(sound), market, engine, trial
    )
    solution = solver.solve(known(structure) or lax.stop_gradient(structure))
    if checks.is_concrete(solution):
        solution = jax.device_get(solution)
    xp, status = checks.namespace(solution), solution.status[:count]
    good = status <= solver.IDLE

    # A detachment of 100% is the whole pool, whose price has no correlation in it.
    strikes = np.where(parents == solver.FROM_TOP, low, high)[:count]
    nodes = np.argsort(strikes)[: np.sum(strikes < 1)]
    roots = xp.where(good, solution.correlations[:count], _SAME_POINT)[: nodes.max() + 1]
    roots = as_root(solver.conditions, roots, (structure, solution.status))
    correlations = roots[nodes] + xp.where(good, 0.0, np.nan)[nodes]
    terms = known((strip, worth)) or lax.stop_gradient((strip, worth))
    errors = xp.where(solution.status < solver.BROKEN, _errors(solution.legs, *terms), np.nan)
    curve = _Curve(ends[-1], strikes[nodes], correlations, errors, good.all(), solution.evaluations)
    if plain is None or xp is not np:
        return curve
    limits = [_errors(solution.limits[:, end], *terms) for end in (0, 1)]
    failure, notes = _diagnosis(plain, status, faults, errors, np.array(limits))
    done, layers = int(good.sum()), np.stack([low, high], axis=1)
    losses = BaseLosses(
        sheet.labels[:done], layers[:done], solution.times, solution.legs[:done, 2:]
    )
    notes = [*out_of_order(plain, numbers[1]), *notes]
    return curve._replace(failure=failure, notes=tuple(notes), losses=losses)


def _parents(
    low: np.ndarray, high: np.ndarray, labels: list[str], concrete: Any, faults: dict[int, str]
) -> np.ndarray:
    """For each tranche, the one that ends where it starts, or else `FROM_BOTTOM` or `FROM_TOP`.

    `concrete` are the pool and the model, if their numbers are known.
    """
    lost, most = 0.0, 1.0
    if concrete is not None:
        pool, most = concrete[0], float(largest_loss(*concrete))
        lost = np.sum((1 - pool.recovery) * pool.notional * pool.defaulted) / pool.notional.sum()
    parents = np.full(low.size, solver.FROM_BOTTOM, np.int32)
    for k, label in enumerate(labels):
        meets = np.flatnonzero(np.abs(high[:k] - low[k]) <= _SAME_POINT)
        if high[k] <= lost + _SAME_POINT:
            raise InputError(f"{label} has been wiped out by past defaults; leave its quote out")
        if k and high[k] - high[k - 1] + (high[k] == 1) * (low[k] - low[k - 1]) <= _SAME_POINT:
            raise InputError(f"{labels[k - 1]} and {label} have the same detachment and maturity")
        if meets.size:
            parents[k] = meets[0]
        elif high[k] == 1 and lost + _SAME_POINT < low[k] < most - _SAME_POINT and k not in faults:
            parents[k] = solver.FROM_TOP
        elif low[k] > lost + _SAME_POINT:
            gap = f"{label} needs a quote of the same schedule that detaches at {100 * low[k]:g}%"
            raise InputError(f"{faults[k].rstrip('?')}; and {gap}" if k in faults else gap)
    if high[0] >= most - _SAME_POINT and parents[0] != solver.FROM_TOP:
        raise InputError(f"{labels[0]} takes all of the pool's losses, so implies no correlation")
    return parents


@Program
def _upfront_worth(trade: Tranche, market: Market) -> Array:
    return trade.outstanding(market.pool) * market.discount.factor(trade.schedule.settlement)


def _errors(legs: Any, strip: QuoteStrip, worth: Any) -> Any:
    gap = legs[:, 0] - strip.trade.coupon * legs[:, 1] - strip.upfront * worth
    with np.errstate(divide="ignore", invalid="ignore"):
        return checks.namespace(gap).stack([gap / worth, gap / legs[:, 1]])


def _protection(
    sheet: Sheet, market: Market, engine: Any, trial: Model
) -> tuple[Any, dict[int, str]]:
    """Each protection leg at its lowest compound correlation, and the quotes that have none."""
    trade, most = sheet.strips[0].trade, largest_loss(*known((market.pool, trial)))
    legs: list[Any] = [np.float64(0.0)] * trade.coupon.size
    missing = {}
    for k, roots in enumerate(solve_sheet(sheet, market, engine, trial)):
        if roots:
            legs[k] = price(trade, market, trial.around(Gaussian(roots[0])), engine).protection[k]
        elif known(trade.detachment)[k] < most - _SAME_POINT:
            missing[k] = f"the textbook method needs a compound correlation, but {roots.message}"
    return checks.namespace(legs).stack(legs), missing


def _diagnosis(
    sheet: Sheet, status: np.ndarray, faults: dict[int, str], errors: Any, limits: np.ndarray
) -> tuple[str | None, list[str]]:
    """Why the bootstrap stopped, if it did, and what else is doubtful."""
    strip = sheet.strips[0]
    notes: list[str] = []
    for k, label in enumerate(sheet.labels):
        coupon, upfront = strip.trade.coupon[k], strip.upfront[k]
        quote = f"{label} at {quoted(coupon, upfront)}"
        if status[k] in (solver.TOO_DEAR, solver.TOO_CHEAP):
            spreads = coupon + limits[:, 1, k]
            within = reach(upfront, upfront + limits[:, 0, k], spreads)
            cause = faults.get(k, f"no base correlation reprices {quote}")
            below = "given the tranches below, " if k else ""
            return f"{cause} ({below}correlations from 0 to 1 give {within})", notes
        if k in faults:
            return faults[k], notes
        if status[k] == solver.BROKEN:
            return f"the price of {quote} is not finite, or has no root that can be found", notes
        miss = f"{100 * errors[0, k]:+.3g}% upfront ({1e4 * errors[1, k]:+.3g} bp)"
        if status[k] == solver.ROUGH:
            notes.append(f"{quote} falls between two quadratures, and is missed by {miss}")
        if status[k] == solver.IDLE and abs(errors[0, k]) > 1e-5:
            notes.append(
                f"{quote} is missed by {miss}: the pool's expected loss and the tranches below "
                "leave no freedom to fit it"
            )
    return None, notes


def _model(curves: list[_Curve], interpolation: str) -> BaseCorrelation:
    maturities = np.array([curve.maturity for curve in curves])
    for maturity in maturities[1:][np.diff(maturities) < 1e-9][:1]:
        raise InputError(f"the {maturity:.3g}-year quotes differ in schedule or in amortisation")
    grid = np.unique(np.concatenate([curve.detachments for curve in curves]))
    grid = grid[np.diff(grid, prepend=0.0) > _SAME_POINT]
    xp = checks.namespace([curve.correlations for curve in curves])

    def on_grid(curve: _Curve) -> Any:
        if curve.detachments.size == grid.size:
            return curve.correlations
        return xp.interp(grid, curve.detachments, curve.correlations)

    rows = xp.stack(list(map(on_grid, curves)))
    rows = rows[0] if len(curves) == 1 else rows
    zeros = np.zeros(rows.shape)
    blank = BaseCorrelation(grid, zeros, maturities=maturities, interpolation=interpolation)
    return eqx.tree_at(lambda model: model.correlations, blank, checks.leaf(rows))

"""`implied_copula`: the law of the factor that reprices every quote."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, overload

import numpy as np
from jaxtyping import Float
from scipy.special import log_softmax

from calibration.dates import for_each_date
from calibration.implied.copula.derivative import fitted_law
from calibration.implied.copula.entropy import LawSearch, Objective, maximise_entropy
from calibration.implied.copula.pricer import BP, LawPricer
from calibration.quotes import Quotes, Sheet, arrange, known, quote_weights
from calibration.result import Fit
from calibration.screening import impossible, out_of_order, outside_bid_ask, quoted
from jaxcredit.engines.base import Engine
from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market
from jaxcredit.models.copulas.implied import ImpliedCopula
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers

LEVELS = np.linspace(-2.5, 7.84, 48)
LOG_PRIOR = log_softmax(-np.logaddexp(2 * LEVELS, -2 * LEVELS))
"""A bell with fat tails, as wide as a Gaussian copula's at a correlation of 0.38."""

_EXACT, _NEAR = 0.05 * BP, BP  # as running spreads
_MOST_SUSPECTS, _MOST_NAMED = 8, 6


class LawSolution(NamedTuple):
    fit: Fit
    pricer: LawPricer
    found: LawSearch


@overload
def implied_copula(quotes: Quotes, market: Market, **options: Any) -> Fit: ...


@overload
def implied_copula(
    quotes: Sequence[Quotes], market: Sequence[Market], **options: Any
) -> list[Fit]: ...


def implied_copula(  # type: ignore[misc]
    quotes: Quotes | Sequence[Quotes],
    market: Market | Sequence[Market],
    *,
    weights: Float[Numbers, " quotes"] | None = None,
    recoveries: Float[Numbers, "2"] | None = (0.0, 1.0),
    strength: Float[Numbers, ""] = 1.0,
    max_steps: int = 100,
    engine: Engine | None = None,
) -> Fit | list[Fit]:
    """Fit the law of an `ImpliedCopula`'s factor to tranches.

    Of the laws that fit, it finds the one of the highest entropy. If none does, it finds the
    nearest in upfront, and the fit's `message` says which quotes conflict. The model has first
    derivatives in the quotes and the market by `jax.grad`, but the search cannot be compiled.

    Args:
        quotes: a `Quote` or a list of them. With a list of markets, such a list for each date.
        market: the pool and the discount curve, or a list with one for each date.
        weights: of each quote's squared error; 0 leaves it out.
        recoveries: as for `ImpliedCopula`. None keeps recoveries fixed, which seldom reaches senior
            quotes.
        strength: as for `ImpliedCopula`.
        max_steps: of the search.
        engine: a factor engine.

    Returns:
        A `Fit`, or one for each date. One to a single maturity has not `converged` if it misses a
        quote by over 1 bp.

    References:
        Hull and White (2006).

    Examples:
        >>> import calibration, jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 50), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> strip = jc.Tranche(jc.Schedule.regular(5.0), [0.0, 0.05], [0.05, 0.15], coupon=0.01)
        >>> quote = calibration.Quote(strip, jc.price(strip, market, jc.Gaussian(0.3)).upfront)
        >>> print(abs(calibration.implied_copula(quote, market).spread_errors).max() < 1e-6)
        True
    """
    model = prior_model(recoveries, strength)

    def one(quotes: Any, market: Market) -> Fit:
        return solve(model, arrange(quotes, market.pool), market, weights, max_steps, engine).fit

    return for_each_date(one, quotes, market)


def prior_model(recoveries: Numbers | None, strength: Numbers) -> ImpliedCopula:
    return ImpliedCopula(LEVELS, np.exp(LOG_PRIOR), recoveries, strength)


def solve(
    start: ImpliedCopula,
    sheet: Sheet,
    market: Market,
    weights: Numbers | None,
    max_steps: int,
    engine: Engine | None,
) -> LawSolution:
    steps = checks.whole_number(max_steps, "max_steps", 1, 1_000_000)
    if (numbers := known((sheet.strips, market, start, weights))) is None:
        raise InputError("implied_copula searches on the host, so cannot run under jit or vmap")
    used_weights = np.broadcast_to(quote_weights(numbers[3], len(sheet.labels)), len(sheet.labels))
    plain = sheet._replace(strips=numbers[0])
    faults = {k: x for k, x in impossible(plain, *numbers[1:3]).items() if used_weights[k] > 0}
    if len(faults) < np.count_nonzero(
        used_weights
    ):  # the others still show what the market implies
        used_weights = used_weights * ~np.isin(np.arange(used_weights.size), list(faults))

    def search(weights: np.ndarray) -> tuple[LawPricer, LawSearch, np.ndarray, np.ndarray]:
        pricer = LawPricer.of(numbers[2], plain, numbers[1], weights, engine)
        first = pricer.point(LOG_PRIOR)
        if not np.isfinite(first.miss):
            raise InputError("; ".join(faults.values()) or "the engine cannot price these quotes")
        found = maximise_entropy(pricer.point, first, Objective(LOG_PRIOR), steps)
        errors, annuities = (x[sheet.slots] for x in found.point.details)
        with np.errstate(invalid="ignore", divide="ignore"):  # a tranche that is wiped out
            return pricer, found, errors, errors / annuities

    pricer, found, errors, spread_errors = search(used_weights)
    worst, names = np.abs(spread_errors[used_weights > 0]).max(), _quoted(plain)
    outside, one_term = outside_bid_ask(plain, errors, spread_errors), len(sheet.strips) == 1
    has_sides = ~np.isnan(sheet.gather([strip.bids for strip in plain.strips])).all(axis=0)
    missed = one_term and worst > _NEAR and (bool(outside) or not has_sides.all())
    parts = [f"{'converged in' if found.settled else 'not converged after'} {found.steps} steps"]
    if worst > _EXACT and found.settled:
        parts = [_conflict(names, errors * (used_weights > 0), spread_errors)]
    if missed and found.settled and 2 < np.count_nonzero(used_weights) <= _MOST_SUSPECTS:
        parts += _suspects(lambda weights: search(weights)[2:], used_weights, names)
    notes = [*out_of_order(plain, numbers[1]), *outside]
    converged = found.settled and not missed and not faults
    notes += parts[:1] * bool(converged and worst > _EXACT)

    moving = LawPricer.of(start, sheet, market, used_weights, engine)
    fit = Fit(
        moving.under(fitted_law(found, pricer, moving)),
        bool(converged),
        found.steps,
        "; ".join([*faults.values(), *parts]),
        tuple(notes),
        errors=errors,
        spread_errors=spread_errors,
        loss=np.sum(used_weights * errors**2, where=used_weights > 0) / 2,
        labels=tuple(sheet.labels),
    )
    return LawSolution(fit, pricer, found)


def _quoted(sheet: Sheet) -> list[str]:
    coupons = sheet.gather([strip.trade.coupon for strip in sheet.strips])
    upfronts = sheet.gather([strip.upfront for strip in sheet.strips])
    terms = zip(sheet.labels, coupons, upfronts, strict=True)
    return [f"{label} at {quoted(coupon, upfront)}" for label, coupon, upfront in terms]


def _by(error: float, spread_error: float) -> str:
    return f"{100 * error:+.3g}% upfront ({spread_error / BP:+.3g} bp)"


def _conflict(names: Sequence[str], errors: np.ndarray, spread_errors: np.ndarray) -> str:
    """At the nearest law, a quote is missed in proportion to its part in the conflict."""
    sizes = np.nan_to_num(np.abs(errors))
    order = [k for k in np.argsort(-sizes) if sizes[k] > 0.02 * sizes.max()]
    misses = [f"{names[k]} by {_by(errors[k], spread_errors[k])}" for k in order[:_MOST_NAMED]]
    more = f", and {len(order) - _MOST_NAMED} more by less" * (len(order) > _MOST_NAMED)
    return (
        "the quotes conflict with each other or with the pool's curves, so no law fits them all: "
        f"the nearest misses {', '.join(misses)}{more}"
    )


def _suspects(refit: Any, weights: np.ndarray, names: Sequence[str]) -> Iterator[str]:
    """Each quote whose removal ends the conflict, or else the one whose removal helps most."""
    rows = []
    for k in np.flatnonzero(weights).tolist():
        others = weights * (np.arange(weights.size) != k)
        errors, spread_errors = refit(others)
        left = np.abs(spread_errors[others > 0]).max()
        rest = "the others fit" + f" within {left / BP:.3g} bp" * bool(left > _EXACT)
        gap = _by(errors[k], spread_errors[k])
        rows.append((left, f"without {names[k]} {rest}, and miss it by {gap}"))
    rows.sort()
    yield from [text for left, text in rows if left <= _NEAR] or [rows[0][1]]

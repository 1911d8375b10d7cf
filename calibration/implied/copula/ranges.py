"""How far the price of a trade can move among the laws that fit the quotes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from calibration.implied.copula.entropy import LawPoint, Objective, descend, maximise_entropy
from calibration.implied.copula.fitting import LOG_PRIOR, LawSolution, prior_model, solve
from calibration.implied.copula.pricer import LawPricer
from calibration.quotes import Quote, Quotes, Sheet, arrange
from jaxcredit.engines.base import Engine
from jaxcredit.engines.pricing import require_type
from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market
from jaxcredit.models.copulas.implied import ImpliedCopula
from jaxcredit.numerics.checks import Numbers
from jaxcredit.products.trade import Trade

# Weights of the price against the entropy, per standard deviation of its unhedged part.
_TARGET_WEIGHTS = (1.0, 10.0, 100.0)
_STEPS = 15
_SLACK = 0.1  # in basis points of upfront, beyond the fit's own errors


@dataclass(frozen=True)
class PriceRange:
    """One trade's price under the lowest law found, the fitted one, and the highest.

    Attributes:
        label: the trade, as a quote on it would be named.
        upfronts: those three at the trade's coupon, as fractions of its notional.
        par_spreads: the same as running spreads, in decimals.
        models: the three laws. Each reprices the quotes as well as the fit does.

    Examples:
        >>> import calibration
        >>> span = calibration.PriceRange("5-10%", (0.0, 0.01, 0.02), (0.01, 0.012, 0.014), ())
        >>> low, fitted, high = span.upfronts
    """

    label: str
    upfronts: tuple[float, ...]
    par_spreads: tuple[float, ...]
    models: tuple[ImpliedCopula, ...]


def price_ranges(
    trades: Trade | Sequence[Trade],
    quotes: Quotes,
    market: Market,
    *,
    bespoke: Market | None = None,
    weights: Float[Numbers, " quotes"] | None = None,
    recoveries: Float[Numbers, "2"] | None = (0.0, 1.0),
    strength: Float[Numbers, ""] = 1.0,
    engine: Engine | None = None,
) -> list[PriceRange]:
    """The model risk of tranches or baskets: their prices' range among implied copulas that fit.

    The search is local and the family is `ImpliedCopula`, so the true range is at least as wide.

    Args:
        trades: those to find ranges for. A strip counts as its members.
        quotes: a `Quote` or a list of them, which every law must fit.
        market: that of the quotes.
        bespoke: the trades' own market, if they are on another pool.
        weights: as for `implied_copula`.
        recoveries: likewise.
        strength: likewise.
        engine: likewise.

    Returns:
        A `PriceRange` for each trade.

    Examples:
        >>> import calibration, jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 50), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> strip = jc.Tranche(jc.Schedule.regular(5.0), [0.0, 0.05], [0.05, 0.15], coupon=0.01)
        >>> quote = calibration.Quote(strip, jc.price(strip, market, jc.Gaussian(0.3)).upfront)
        >>> unquoted = jc.Tranche(jc.Schedule.regular(5.0), 0.03, 0.07)
        >>> (span,) = calibration.price_ranges(unquoted, quote, market)
        >>> span.par_spreads[0] < span.par_spreads[2]
        True
    """
    require_type(market, Market, "market")
    start = prior_model(recoveries, strength)
    solution = solve(start, arrange(quotes, market.pool), market, weights, 100, engine)
    return ranges_of(solution, trades, bespoke or market)


def ranges_of(solution: LawSolution, trades: Any, market: Market) -> list[PriceRange]:
    if not solution.fit.converged:
        raise InputError(f"there is no range, since the fit failed: {solution.fit.message}")
    listed = trades if isinstance(trades, Sequence) else [trades]
    sheet = arrange([Quote(trade) for trade in listed], market.pool)
    return [_range(solution, sheet, market, k) for k in range(len(sheet.labels))]


def _range(solution: LawSolution, sheet: Sheet, market: Market, position: int) -> PriceRange:
    index = next(k for k, members in enumerate(sheet.members) if position in members)
    strip, place = sheet.strips[index], sheet.members[index].tolist().index(position)
    coupon, fitted = float(strip.trade.coupon[place]), solution.found.point
    alone = Sheet((strip,), (np.arange(place + 1),), sheet.labels)
    model, engine = solution.pricer.model, solution.pricer.engine
    own = LawPricer.of(model, alone, market, np.arange(place + 1.0) == place, engine)

    def priced(log_law: np.ndarray) -> tuple[float, float]:
        upfront, annuity = (x[place] for x in own.point(log_law).details)
        if not annuity > 0:
            raise InputError(f"{sheet.labels[position]} has been wiped out by past defaults")
        return float(upfront), coupon + float(upfront / annuity)

    # With no coupon the par spread is wanted, which moves as the upfront at par does.
    at_par = strip.trade.coupon * 0 + (coupon or priced(fitted.log_law)[1])
    target = eqx.tree_at(lambda pricer: pricer.strips[0].trade.coupon, own, at_par)
    laws = [_extreme(solution, target, 1.0), fitted.log_law, _extreme(solution, target, -1.0)]
    upfronts, spreads = zip(*map(priced, laws), strict=True)
    models = tuple(own.under(np.exp(log_law)) for log_law in laws)
    return PriceRange(sheet.labels[position], upfronts, spreads, models)


def _extreme(solution: LawSolution, target: LawPricer, sign: float) -> np.ndarray:
    """The law that fits with the lowest `sign` times the target's upfront."""
    fitted = solution.found.point

    def fitting(log_law: np.ndarray) -> LawPoint:
        point = solution.pricer.point(log_law)
        return point._replace(errors=point.errors - fitted.errors)

    def evaluate(log_law: np.ndarray) -> LawPoint:
        own = target.point(log_law)
        return fitting(log_law)._replace(target=own.errors[0], target_slopes=own.jacobian[0])

    best = point = evaluate(fitted.log_law)
    # Regress the target on the quotes. Its hedges set the penalty, and the rest its weight.
    roots = np.exp(LOG_PRIOR / 4 + fitted.log_law / 4)
    hedges = np.linalg.lstsq((point.jacobian * roots).T, point.target_slopes * roots, rcond=1e-4)[0]
    unhedged = np.linalg.norm((point.target_slopes - hedges @ point.jacobian) * roots) + _SLACK
    for weight in np.array(_TARGET_WEIGHTS) / unhedged:
        penalty = solution.found.penalty + 5 * weight * (1 + np.linalg.norm(hedges))
        objective = Objective(LOG_PRIOR, penalty, sign * weight)
        point = descend(evaluate, point, objective, _STEPS, weight * unhedged).point
        # Only a law that fits counts, so take the nearest one that does.
        nearest = maximise_entropy(fitting, point, Objective(point.log_law), _STEPS).point
        nearest = evaluate(nearest.log_law)
        if nearest.miss < _SLACK and sign * nearest.target < sign * best.target:
            best = nearest
    return best.log_law

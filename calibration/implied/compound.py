"""Compound correlation: each flat Gaussian correlation that reprices one quote."""

import functools
import itertools
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self, overload

import jax
import numpy as np
from jax import Array
from scipy import optimize

from calibration.dates import paired
from calibration.implicit import as_root
from calibration.quotes import Quote, Quotes, QuoteStrip, Sheet, arrange, known
from calibration.screening import impossible, quoted, reach
from jaxcredit.engines.base import Engine
from jaxcredit.engines.pricing import price, require_type
from jaxcredit.errors import InputError, ModelWarning
from jaxcredit.market.pool import Market, unlabelled
from jaxcredit.models.base import Model
from jaxcredit.models.copulas.gaussian import Gaussian
from jaxcredit.numerics import checks

_ANGLES = np.linspace(0, np.pi / 2, 25)  # prices are smooth in the angle whose sine is the loading

Prices = Callable[[float], np.ndarray]


class Roots(tuple[Any, ...]):
    """The compound correlations of one quote: a tuple in rising order, perhaps empty.

    Attributes:
        message: the outcome in words.
        upfronts: the least and the greatest upfront that any correlation gives.
        spreads: the same for the par spread.
        prices: how many had been taken, for this quote and those before it on its schedule.

    Examples:
        >>> import calibration, jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 50), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> strip = jc.Tranche(jc.Schedule.regular(5.0), [0.0, 0.05], [0.05, 0.15], coupon=0.01)
        >>> quote = calibration.Quote(strip, jc.price(strip, market, jc.Gaussian(0.3)).upfront)
        >>> equity, mezzanine = calibration.compound_correlations(quote, market)
        >>> print(len(equity), f"{equity[0]:.4f}")
        1 0.3000
    """

    message: str
    upfronts: tuple[float, float]
    spreads: tuple[float, float]
    prices: int = 0

    @classmethod
    def of(cls, roots: Iterable[Any], message: str, upfronts: Any, spreads: Any) -> Self:
        found = cls(roots)
        found.message = message
        found.upfronts, found.spreads = (
            (float(min(x)), float(max(x))) for x in (upfronts, spreads)
        )
        return found


@overload
def compound_correlations(quote: Quote, market: Market, **options: Any) -> Roots | list[Roots]: ...


@overload
def compound_correlations(
    quote: Sequence[Quote], market: Market, **options: Any
) -> list[Roots]: ...


@overload
def compound_correlations(
    quote: Sequence[Quotes], market: Sequence[Market], **options: Any
) -> list[Roots] | list[list[Roots]]: ...


def compound_correlations(  # type: ignore[misc]
    quote: Quotes | Sequence[Quotes],
    market: Market | Sequence[Market],
    *,
    engine: Engine | None = None,
) -> Roots | list[Roots] | list[list[Roots]]:
    """Every correlation from 0 to 1 at which the Gaussian copula reprices a tranche or a basket.

    A mezzanine tranche often has two. If there is none, a `ModelWarning` gives the range of quotes
    that can be reached. Roots can be differentiated, but their number is unknown under `jax.jit`.

    Args:
        quote: a `Quote` or a list of them. With a list of markets, one such for each date.
        market: the pool and the discount curve, or a list with one for each date.
        engine: how to take the expectation; by default as `price` chooses.

    Returns:
        `Roots`; a list of them for a list or a strip of quotes; and for a list of markets, one
        answer a date.

    Examples:
        >>> import calibration, jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 50), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> strip = jc.Tranche(jc.Schedule.regular(5.0), [0.0, 0.05], [0.05, 0.15], coupon=0.01)
        >>> quote = calibration.Quote(strip, jc.price(strip, market, jc.Gaussian(0.3)).upfront)
        >>> print(f"{calibration.compound_correlations(quote, market)[0][0]:.4f}")
        0.3000
    """
    if isinstance(market, Sequence):
        dates: list[Any] = [_of_one_date(*date, engine) for date in paired(quote, market)]
        return dates
    return _of_one_date(quote, market, engine)


def _of_one_date(quote: Any, market: Market, engine: Engine | None) -> Roots | list[Roots]:
    require_type(market, Market, "market")
    found = solve_sheet(arrange(quote, market.pool), unlabelled(market), engine, Gaussian(0.0))
    for roots in found:
        if not roots:
            warnings.warn(roots.message, ModelWarning, stacklevel=2)
    return found[0] if isinstance(quote, Quote) and len(found) == 1 else found


def solve_sheet(sheet: Sheet, market: Market, engine: Engine | None, model: Model) -> list[Roots]:
    """The roots of each quote, with the recoveries of `model`. One scan serves a whole strip."""
    if (numbers := known((sheet.strips, market, model))) is None:
        raise InputError("the number of compound correlations is not known under jit or vmap")
    faults = impossible(sheet._replace(strips=numbers[0]), *numbers[1:])
    found = {}
    for strip, plain, members in zip(sheet.strips, numbers[0], sheet.members, strict=True):
        prices = _prices(plain, numbers[1], numbers[2], engine)
        for k, position in enumerate(members):
            roots = _roots(prices, plain, k, sheet.labels[position], faults.get(position))
            if not checks.is_concrete(strip, market, model):
                inputs = (strip, market, model, engine, np.int32(k))
                moving = [as_root(_gap, checks.leaf([root]), inputs)[0] for root in roots]
                roots = Roots.of(moving, roots.message, roots.upfronts, roots.spreads)
            roots.prices = prices.cache_info().currsize  # type: ignore[attr-defined]
            found[position] = roots
    return [found[position] for position in range(len(found))]


def _gap(correlation: Array, inputs: Any) -> Array:
    strip, market, model, engine, member = inputs
    value = price(strip.trade, market, model.around(Gaussian(correlation[0])), engine)
    return (value.upfront - strip.upfront)[member, None]


def _prices(strip: QuoteStrip, market: Market, model: Model, engine: Engine | None) -> Prices:
    trade, market = jax.device_put((strip.trade, market))

    @functools.cache
    def at(angle: float) -> np.ndarray:
        value = price(trade, market, model.around(Gaussian(np.sin(angle) ** 2)), engine)
        figures = np.array([value.upfront, value.par_spread], dtype=float)
        if not np.isfinite(figures).all():
            raise FloatingPointError(f"no price at a correlation of {np.sin(angle) ** 2:g}")
        return figures

    return at


def _roots(prices: Prices, strip: QuoteStrip, k: int, label: str, fault: str | None) -> Roots:
    coupon, upfront = strip.trade.coupon[k], strip.upfront[k]
    eps = float(np.finfo(jax.dtypes.canonicalize_dtype(float)).eps)
    tiny = eps**0.75

    def gap(angle: float) -> float:
        return prices(angle)[0, k] - upfront

    # With the turning points among the angles, two close roots cannot hide between neighbours.
    turns = [_turning_points(lambda a, row=row: prices(a)[row, k], tiny) for row in (0, 1)]  # type: ignore[misc]
    angles = sorted({*_ANGLES, *turns[0], *turns[1]})
    upfronts, spreads = np.array([prices(angle)[:, k] for angle in angles]).T
    gaps = upfronts - upfront
    signs = np.where(np.abs(gaps) <= tiny, 0, np.sign(gaps))
    # At 0 and 1 no change of sign can be seen, so a match within the engine's accuracy counts.
    for end, inner in ((0, 1), (-1, -2)):
        if signs[end] == signs[inner] and abs(gaps[end]) <= 1e-6 * abs(gaps[inner]):
            signs[end] = 0
    runs = itertools.groupby(zip(angles, signs, strict=True), lambda pair: pair[1] == 0)
    found = [next(run)[0] for touches, run in runs if touches]
    for j in np.flatnonzero(signs[:-1] * signs[1:] < 0):
        found.append(optimize.brentq(gap, angles[j], angles[j + 1], xtol=tiny))
    roots = [float(np.sin(angle) ** 2) for angle in sorted(found)]

    quote, within = f"{label} at {quoted(coupon, upfront)}", reach(upfront, upfronts, spreads)
    if fault is not None:
        roots, message = [], f"{fault.rstrip('.')}{'' if fault[-1] == '?' else '.'} "
        message += f"Correlations from 0 to 1 give {within}"
    elif np.ptp(upfronts) <= eps**0.5:
        roots, message = [], f"{quote} does not depend on correlation: any gives {within}"
    elif not roots:
        message = f"no correlation reprices {quote}: those from 0 to 1 give {within}"
    else:
        message = f"{quote} is repriced at {' and '.join(f'{root:.4f}' for root in roots)}"
    return Roots.of(roots, message, upfronts, spreads)


def _turning_points(function: Callable[[float], float], tiny: float) -> list[float]:
    """Each interior extreme that the scan brackets, and any in the first or the last step."""
    probes = np.concatenate([[0, _ANGLES[1] / 8], _ANGLES[1:-1], [np.pi / 2 - 0.02, np.pi / 2]])
    rises = np.diff([function(angle) for angle in probes])
    moving = np.flatnonzero(np.abs(rises) > tiny)
    turns = []
    for before, after in itertools.pairwise(moving):
        if rises[before] * rises[after] < 0:
            best = optimize.minimize_scalar(
                lambda angle, side: side * function(angle),
                bounds=(probes[before], probes[after + 1]),
                args=(np.sign(rises[after]),),
                options={"xatol": 1e-4},
            )
            turns.append(best.x)
    return turns

"""Volatilities from premiums, and a surface from quoted options."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.engines.pricing import require_type, setting_rules
from jaxcredit.errors import InputError, ModelWarning
from jaxcredit.market.pool import Market, unlabelled
from jaxcredit.market.volatility import VolatilitySurface
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.precision import tie_width
from jaxcredit.numerics.programs import Program
from jaxcredit.numerics.roots import bracketed_newton
from jaxcredit.products.options.base import Option
from jaxcredit.products.schedule import schedule_rules
from jaxcredit.products.strips import padded
from jaxcredit.products.trade import strip_shape

_TOLERANCE = 1e-7  # of notional: an arbitrage smaller than this is the quotes' rounding
_MOST_LISTED = 3


class Smile(NamedTuple):
    """The quotes of one `expiry`, in years. `parity` is what a payer less a receiver is worth, and
    `time_value` what either is worth above its intrinsic value."""

    expiry: float
    strikes: np.ndarray
    volatilities: np.ndarray
    parity: np.ndarray
    time_value: np.ndarray


def implied_volatility(
    option: Option, market: Market, premium: Float[Numbers, "*strip"]
) -> Float[Array, "*strip"]:
    """The volatility at which an option is worth a premium.

    It works under `jax.jit`, `jax.vmap` and `jax.grad`, in the premium and the market alike.

    Args:
        option: an `IndexOption` or a `CDSOption`. Any volatility that it has is ignored.
        market: the pool and the discount curve.
        premium: the value today as a fraction of notional; one number or `[strip]`.

    Returns:
        `[strip]`, decimals a year. A premium at the intrinsic value gives 0. One that no volatility
        gives is an error, or NaN if it is traced.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat(0.02), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> schedule = jc.Schedule.option("2025-10-23", "2026-01-21", "5Y")
        >>> payer = jc.IndexOption(schedule, 0.01, strike=0.012, volatility=0.5)
        >>> print(f"{jc.implied_volatility(payer, market, jc.price(payer, market).premium):.4f}")
        0.5000
    """
    premium, bound = checks.floats(premium, "premium", [0, 1]), _bound(option, market, 0.0)
    strip_shape(premium=premium, strike=bound.quoted_strike, right=bound.right)
    found, least, most = _implied(bound, unlabelled(market), premium)
    if checks.is_concrete(found) and np.isnan(found).any():
        bound.require_reach(market)
        k = int(np.argmax(np.isnan(found)))
        paid, low, high = (
            1e4 * np.broadcast_to(x, found.shape).flat[k] for x in (premium, least, most)
        )
        limit = (
            f"below the intrinsic value, {low:.6g} bp"
            if paid < low
            else f"above {high:.6g} bp, which the highest volatility gives"
        )
        raise InputError(f"premium{f'[{k}]' * (found.size > 1)} is {paid:.6g} bp, {limit}")
    return found


def volatility_surface(
    options: Option | Sequence[Option],
    market: Market,
    premiums: Sequence[Float[Numbers, "*strip"]] | None = None,
) -> VolatilitySurface:
    """The surface through quoted options on one underlying, with a warning if it allows arbitrage.

    At each expiry, a payer's premium must be convex in what exercise is worth, and rise by no more
    than that does. At each strike, total variance should not fall with the expiry.

    Args:
        options: a strip for each expiry, with its volatilities unless there are `premiums`.
        market: the pool and the discount curve.
        premiums: for each of those strips, as `implied_volatility` takes them.

    Returns:
        A `VolatilitySurface`.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat(0.02), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> schedule = jc.Schedule.option("2025-10-23", "2026-01-21", "5Y")
        >>> smile = jc.IndexOption(schedule, 0.01, strike=[0.012, 0.016], volatility=[0.5, 0.6])
        >>> print(f"{jc.volatility_surface(smile, market).volatility(0.25, 0.014):.2f}")
        0.55
    """
    strips = list(options) if isinstance(options, Sequence) else [options]
    if premiums is not None:
        premiums = premiums if isinstance(options, Sequence) else [premiums]
        if len(premiums) != len(strips):
            raise InputError(f"{len(strips)} strips of options, but {len(premiums)} of premiums")
        pairs = zip(strips, premiums, strict=True)
        strips = [o.with_volatility(implied_volatility(o, market, paid)) for o, paid in pairs]
    smiles = [smile_of(strip, market) for strip in strips]
    surface = surface_of(smiles)
    if faults := arbitrage(smiles, surface, [f"{smile.expiry:.4g} years" for smile in smiles]):
        warnings.warn(f"the surface allows arbitrage: {faults}", ModelWarning, stacklevel=2)
    return surface


def smile_of(option: Option, market: Market) -> Smile:
    bound = _bound(option, market)
    if not checks.is_concrete(bound, market):
        raise InputError("arbitrage is looked for in concrete quotes; trace a VolatilitySurface")
    bound.require_reach(market)
    values: Any = (bound.quoted_strike, bound.volatility, *_parts(bound, unlabelled(market)))
    columns = np.array(np.broadcast_arrays(*values)).reshape(len(values), -1)
    return Smile(float(bound.exercise.expiry), *columns[:, np.argsort(columns[0])])


def surface_of(smiles: Sequence[Smile]) -> VolatilitySurface:
    points = [(np.full(s.strikes.size, s.expiry), s.strikes, s.volatilities) for s in smiles]
    return VolatilitySurface(*np.concatenate(points, axis=1))


def arbitrage(
    smiles: Sequence[Smile], surface: VolatilitySurface, labels: Sequence[str], unit: float = 1.0
) -> str:
    """Where the quotes allow it, in words. `labels` name the expiries, and strikes are shown
    multiplied by `unit`."""
    faults = [
        f"{kind} at the strike {unit * strike:.6g}, expiry {label}"
        for smile, label in zip(smiles, labels, strict=True)
        for kind, strike in itertools.chain(_across_strikes(smile), _in_time(smile, surface))
    ]
    more = len(faults) - _MOST_LISTED
    return "; ".join(faults[:_MOST_LISTED]) + f"; and {more} more" * (more > 0)


def _across_strikes(smile: Smile) -> Iterator[tuple[str, float]]:
    order = np.argsort(smile.parity)
    parity, strikes = smile.parity[order], smile.strikes[order]
    payers = np.maximum(parity, 0) + smile.time_value[order]
    steps, gains = np.diff(parity), np.diff(payers)
    for k in np.flatnonzero((gains < -_TOLERANCE) | (gains > steps + _TOLERANCE)):
        yield "a spread of two options has a negative price", strikes[k]
    widths = np.maximum(steps[:-1] + steps[1:], np.finfo(float).tiny)
    chords = (payers[:-2] * steps[1:] + payers[2:] * steps[:-1]) / widths
    for k in np.flatnonzero(payers[1:-1] > chords + _TOLERANCE):
        yield "a butterfly has a negative price", strikes[k + 1]


def _in_time(smile: Smile, surface: VolatilitySurface) -> Iterator[tuple[str, float]]:
    """Against the expiry before, where that is quoted too."""
    known = jax.device_get(surface)
    expiries, strikes, volatilities = known.expiries, known.strikes, known.volatilities
    if (row := np.sum(expiries < smile.expiry * (1 - 1e-6)) - 1) < 0:
        return
    earlier = np.interp(smile.strikes, strikes[row], volatilities[row], left=0, right=0)
    falls = smile.volatilities**2 * smile.expiry < earlier**2 * expiries[row] * (1 - 1e-9)
    yield from (("total variance falls", strike) for strike in smile.strikes[falls])


def _bound(option: Option, market: Market, volatility: float | None = None) -> Option:
    require_type(option, Option, "option")
    require_type(market, Market, "market")
    marked = option if volatility is None else option.with_volatility(volatility)
    return padded(marked.bind(market.pool))


@Program
def _parts(option: Option, market: Market) -> tuple[Array, Array]:
    assert option.volatility is not None
    payoff = option.payoff(market.discount, option.legs(market, None))  # type: ignore[arg-type]
    return payoff.parity, option.time_value(payoff, option.volatility)


@Program
def _implied(option: Option, market: Market, premium: Array) -> tuple[Array, Array, Array]:
    """The volatility, and the lowest and highest premiums that have one."""
    payoff = option.payoff(market.discount, option.legs(market, None))  # type: ignore[arg-type]
    least = option.intrinsic_value(payoff)
    wanted, most = premium - least, option.most_volatility
    top = lax.stop_gradient(option.time_value(payoff, most * jnp.ones_like(wanted)))
    # Within rounding of the intrinsic value, a premium says nothing of the volatility.
    flat = jnp.abs(wanted) <= tie_width(wanted) * least

    def gap(volatility: Array) -> Array:
        return jnp.where(
            flat, volatility - most / 8, option.time_value(payoff, volatility) - wanted
        )

    root = bracketed_newton(gap, jnp.full(top.shape, most / 8), 0.0, most, 0.01)
    shared = [*setting_rules(market, None, None), *schedule_rules(option.schedule)]
    sound = rules.nan_unless(shared, [*option.rules(), *option.pool_rules(market.pool)])
    found = root.value * ~flat + jnp.where(root.found, 0.0, jnp.nan) * wanted
    return sound * found, least, least + top

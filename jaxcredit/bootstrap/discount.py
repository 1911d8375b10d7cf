"""The discount curve from deposit, swap and OIS quotes, as the ISDA model builds it."""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.dates.calendars import CalendarLike, as_calendar
from jaxcredit.dates.day_counts import year_fraction
from jaxcredit.dates.rates import INSTRUMENTS, RateConventions, fixed_leg, rate_conventions
from jaxcredit.dates.tenors import DateLike, as_date, as_tenor
from jaxcredit.errors import InputError
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.roots import bracketed_newton, host_newton

_LOWEST_FORWARD, _HIGHEST_FORWARD = -0.5, 2.0
_RATE_SCALE = 0.01


class _Flows(NamedTuple):
    """What each instrument pays, in order of maturity, on the dates when any of them does."""

    spent: Any  # [dates, pillars]: time at each forward rate between spot and the date
    principal: Any  # [pillars, dates]
    accruals: Any  # [pillars, dates]


def bootstrap_discount(
    valuation_date: DateLike,
    tenors: Sequence[str],
    instruments: str | Sequence[str],
    rates: Float[Numbers, " tenors"],
    currency: str = "USD",
    *,
    calendar: CalendarLike | None = None,
    spot_days: int | None = None,
    swap_day_count: str | None = None,
    swap_frequency: int | None = None,
    deposit_day_count: str | None = None,
    ois_day_count: str | None = None,
    ois_frequency: int | None = None,
    business_day_rule: str | None = None,
) -> DiscountCurve:
    """The discount curve on which every deposit, swap and OIS quote is at par.

    It is differentiable in `rates`. If they are traced, impossible ones give NaN.

    Args:
        valuation_date: a date, or its ISO form.
        tenors: such as "1W" or "30Y", in any order.
        instruments: "deposit", "swap" or "ois", for all or for each.
        rates: as decimals.
        currency: it sets the conventions, as the ISDA model has them for USD, EUR, GBP, JPY, CHF,
            AUD, CAD, NZD, SGD and HKD. The keywords override them, or give those of another
            currency.
        calendar: as for `Schedule.standard`.
        spot_days: business days from the valuation date to the instruments' start.
        swap_day_count: of a swap's fixed leg, such as "30/360". In a curve with no "swap", it
            applies to the "ois".
        swap_frequency: likewise, fixed payments a year.
        deposit_day_count: of a deposit.
        ois_day_count: of an OIS's fixed leg.
        ois_frequency: its payments a year.
        business_day_rule: "modified_following", "following", "preceding" or "unadjusted".

    Returns:
        Piecewise-constant forward rates, with a pillar at each maturity.

    References:
        ISDA (2009).

    Examples:
        >>> import jaxcredit as jc
        >>> curve = jc.bootstrap_discount("2025-10-23", ["1Y", "5Y"], "ois", [0.036, 0.033])
        >>> print(f"{curve.factor(5.0):.4f}")
        0.8484
    """
    today = as_date(valuation_date, "valuation date")
    rates = checks.host_or_traced(rates, "rates", [1])
    tenors = [tenors] if isinstance(tenors, str) else list(tenors)
    kinds = [instruments] * len(tenors) if isinstance(instruments, str) else list(instruments)
    if not len(tenors) == len(kinds) == rates.size:
        raise InputError(
            f"discount curve: {len(tenors)} tenors, {len(kinds)} instruments and "
            f"{rates.size} rates, but there must be as many of each"
        )
    labels = [f"the {tenor} {kind}" for tenor, kind in zip(tenors, kinds, strict=True)]
    kinds = [_instrument(kind, tenor) for kind, tenor in zip(kinds, tenors, strict=True)]
    overrides = {
        "calendar": calendar,
        "spot_days": spot_days,
        "swap_day_count": swap_day_count,
        "swap_frequency": swap_frequency,
        "deposit_day_count": deposit_day_count,
        "ois_day_count": ois_day_count,
        "ois_frequency": ois_frequency,
        "business_day_rule": business_day_rule,
    }
    spot, legs = _fixed_legs(today, tenors, kinds, rate_conventions(currency, kinds, overrides))
    rule = "a decimal between -1 and 1 (0.04 is 4%)"
    checks.require(rates, lambda r: abs(r) < 1, "rate", rule, labels)

    maturities = [max(leg) for leg in legs]
    order = sorted(range(len(legs)), key=maturities.__getitem__)
    for one, other in pairwise(order):
        if maturities[one] == maturities[other]:
            raise InputError(
                f"discount curve: {labels[one]} and {labels[other]} both end on {maturities[one]}"
            )
    times = np.array([year_fraction(today, maturities[k]) for k in order])
    flows = _flows(today, spot, [legs[k] for k in order], times)
    rates = rates[np.array(order)]
    if checks.is_concrete(rates):
        return DiscountCurve(times, _solve_on_host(flows, rates, [labels[k] for k in order]))
    return DiscountCurve(times, _solve_traced(flows, rates))


def _instrument(kind: str, tenor: str) -> str:
    if (instrument := str(kind).strip().lower()) not in INSTRUMENTS:
        raise InputError(
            f"discount curve: the instrument at {tenor} is {kind!r}, "
            f"but must be one of {', '.join(INSTRUMENTS)}"
        )
    return instrument


def _fixed_legs(
    today: date, tenors: Sequence[str], kinds: Sequence[str], conventions: RateConventions
) -> tuple[date, list[dict[date, float]]]:
    calendar = as_calendar(conventions.calendar)
    spot = calendar.add_business_days(today, int(conventions.spot_days))
    legs = []
    for tenor, kind in zip(tenors, kinds, strict=True):
        length = as_tenor(tenor, "discount curve: tenor")
        legs.append(fixed_leg(spot, length, kind, conventions, calendar))
        if not legs[-1]:
            raise InputError(f"discount curve: the {tenor} {kind} starts and ends on {spot}")
    return spot, legs


def _flows(today: date, spot: date, legs: Sequence[dict[date, float]], times: np.ndarray) -> _Flows:
    dates = sorted({day for leg in legs for day in leg})
    starts = np.concatenate([[0.0], times[:-1]])
    since_today = np.array([year_fraction(today, day) for day in [spot, *dates]])
    spent = np.clip(since_today[:, None], starts, times)
    maturities = [max(leg) for leg in legs]
    return _Flows(
        spent=spent[1:] - spent[0],
        principal=np.array([[float(day == last) for day in dates] for last in maturities]),
        accruals=np.array([[leg.get(day, 0.0) for day in dates] for leg in legs]),
    )


# On one curve a floating leg with its principal is worth 1 at spot. So each quote says that its
# fixed coupons and principal are too, which settles the forward rate up to its maturity.


def _solve_on_host(flows: _Flows, rates: np.ndarray, labels: Sequence[str]) -> np.ndarray:
    forwards = np.zeros(rates.size)
    for k, rate in enumerate(rates):
        paid = (flows.principal[k] + rate * flows.accruals[k]) * np.exp(-flows.spent @ forwards)
        forward = _host_forward(paid, flows.spent[:, k], rate)
        if forward is None:
            raise InputError(
                f"discount curve: no forward rate between {_LOWEST_FORWARD:.0%} and "
                f"{_HIGHEST_FORWARD:.0%} fits {labels[k]} at {rate:.10g} after the shorter quotes"
            )
        forwards[k] = forward
    return forwards


def _host_forward(paid: np.ndarray, spent: np.ndarray, guess: float) -> float | None:
    def shortfall(forward: float) -> tuple[float, float]:
        values = paid * np.exp(-forward * spent)
        return 1 - values.sum(), values @ spent

    return host_newton(shortfall, guess, _LOWEST_FORWARD, _HIGHEST_FORWARD, _RATE_SCALE)


@jax.jit
def _solve_traced(flows: _Flows, rates: Array) -> Array:
    def step(exponent: Array, quote: tuple[Array, ...]) -> tuple[Array, Array]:
        rate, spent, principal, accruals = quote

        def shortfall(forward: Array) -> Array:
            # Written with expm1, since 32 bits cannot see a week's interest beside the principal.
            change = jnp.expm1(-exponent - forward * spent)
            return -jnp.sum(principal * change + rate * accruals * (1 + change))

        root = bracketed_newton(shortfall, rate, _LOWEST_FORWARD, _HIGHEST_FORWARD, _RATE_SCALE)
        # NaN times the rate, so that a failure's derivative is NaN too, rather than zero.
        forward = root.value + rate * jnp.where(root.found & (abs(rate) < 1), 0.0, jnp.nan)
        return exponent + forward * spent, forward

    quotes = (rates, flows.spent.T, flows.principal, flows.accruals)
    return lax.scan(step, jnp.zeros_like(flows.spent[:, 0]), quotes)[1]

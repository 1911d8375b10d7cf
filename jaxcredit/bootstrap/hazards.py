"""Hazard curves from CDS quotes: checks the input, and explains any quote that cannot be fitted."""

import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxcredit.bootstrap.stripping import HIGHEST_HAZARD, Outcome, Quotes, strip_hazards
from jaxcredit.errors import InputError, ModelWarning
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers
from jaxcredit.products.schedule import Schedule, stack_schedules
from jaxcredit.products.strips import filled, rounded

_MOST_LISTED = 5


def bootstrap_hazards(
    schedules: Sequence[Schedule],
    discount: DiscountCurve,
    recovery: Float[Numbers, "*names"],
    *,
    spreads: Float[Numbers, "*names tenors"] | None = None,
    upfronts: Float[Numbers, "*names tenors"] | None = None,
    coupons: Float[Numbers, "..."] | None = None,
    missing: Bool[Numbers, "*names tenors"] | None = None,
    names: Sequence[str] | None = None,
    tenors: Sequence[str] | None = None,
    floor_negative: bool = False,
) -> HazardCurve:
    """Hazard curves that reprice every CDS quote. Give `spreads`, or `upfronts` and `coupons`.

    The curve is differentiable in the quotes, recovery and discount curve. Under `jit` or `vmap`
    nothing can raise or warn: a name that cannot be fitted has NaN hazard rates.

    Args:
        schedules: one for each tenor, in any order.
        discount: the discount curve.
        recovery: one number or `[names]`.
        spreads: par spreads as decimals, `[names, tenors]`; or `[tenors]` for one name.
        upfronts: clean, as fractions of notional, in the same shape.
        coupons: those of the upfronts: one number, one per name or one per quote.
        missing: true for a quote to ignore. The name's hazard rate is flat through the gap.
        names: labels for messages.
        tenors: likewise.
        floor_negative: where a quote needs a negative hazard rate, use 0, leave that quote unfitted
            and warn. Otherwise it is an error.

    Returns:
        Piecewise-constant hazard rates, with a pillar at each maturity.

    References:
        ISDA (2009).

    Examples:
        >>> import jaxcredit as jc
        >>> schedules = [jc.Schedule.standard("2025-10-23", tenor) for tenor in ("1Y", "5Y")]
        >>> discount = jc.DiscountCurve.flat(0.03)
        >>> curve = jc.bootstrap_hazards(schedules, discount, 0.4, spreads=[0.006, 0.012])
        >>> print(curve.hazards.round(4))
        [[0.0101 0.0235]]
    """
    stacked = _stack(schedules, discount)
    if (spreads is None) == (upfronts is None) or (upfronts is None) != (coupons is None):
        raise InputError("bootstrap: give either spreads, or upfronts and coupons")
    kind = "spread" if upfronts is None else "upfront"
    values = _numbers(spreads if upfronts is None else upfronts, f"{kind}s")
    count = len(schedules)
    if values.ndim not in (1, 2) or values.shape[-1] != count or values.size == 0:
        raise InputError(
            f"bootstrap: {count} schedules need {kind}s of shape [names, {count}] or [{count}], "
            f"not {list(values.shape)}"
        )
    shape = values.shape
    values = values.reshape(-1, count)
    places = _Places(names, tenors, stacked, values.shape, single=len(shape) == 1)
    places.require_distinct_maturities()

    absent = _missing(missing, shape, places)
    recovery = _recovery(recovery, places)
    places.require(values, np.isfinite, absent, kind, "finite, or marked as missing")
    zeros = np.zeros(values.shape)
    if coupons is None:
        quotes, paid = Quotes(values, zeros, absent), "spread"  # type: ignore[arg-type]
    else:
        quotes, paid = Quotes(_coupons(coupons, shape), values, absent), "coupon"
    places.require(quotes.coupons, lambda c: np.isfinite(c) & (c >= 0), absent, paid, "0 or more")

    floor = bool(floor_negative)
    times, hazards, outcomes = stripped(stacked, discount, recovery, quotes, floor)
    if checks.is_concrete(outcomes, stacked):
        _report(np.asarray(outcomes), values, kind, places, floor)
    if checks.is_concrete(hazards):
        hazards = np.asarray(hazards)
    if checks.is_concrete(stacked):
        times = np.sort(places.maturities)  # stays concrete under jit, for later checks
    return HazardCurve(times, hazards[0] if places.single else hazards)


def stripped(
    stacked: Schedule, discount: DiscountCurve, recovery: Any, quotes: Quotes, floor: bool
) -> tuple[Any, Any, Any]:
    """Known quotes are padded to a power of two, so that pools of many sizes share a program."""
    if not checks.is_concrete(stacked, discount, recovery, quotes):
        return strip_hazards(stacked, discount, recovery, quotes, floor)
    size = len(recovery)
    rows = filled(np.arange(size), rounded(size, 1, 2))
    padded = Quotes(*(field[rows] for field in quotes))
    times, *found = strip_hazards(stacked, discount, recovery[rows], padded, floor)
    hazards, outcomes = (np.asarray(x)[:size] if checks.is_concrete(x) else x[:size] for x in found)
    return times, hazards, outcomes


class _Places:
    """Names the quotes in messages."""

    def __init__(
        self,
        names: Sequence[str] | None,
        tenors: Sequence[str] | None,
        stacked: Schedule,
        shape: tuple[int, int],
        single: bool,
    ) -> None:
        names = [names] if isinstance(names, str) else names
        for labels, size, what in ((names, shape[0], "names"), (tenors, shape[1], "tenors")):
            if labels is not None and len(labels) != size:
                raise InputError(f"bootstrap: {len(labels)} {what}, but quotes for {size}")
        self.single = single
        self.names = [f"name {i}" for i in range(shape[0])] if names is None else list(names)
        self.anonymous = single and names is None
        self.maturities: Any = None
        self.tenors = [f"tenor {k}" for k in range(shape[1])]
        if checks.is_concrete(stacked):
            self.maturities = np.asarray(stacked.ends)[:, -1]
            self.tenors = [f"{years:.3g}-year" for years in self.maturities]
        if tenors is not None:
            self.tenors = list(tenors)

    def quote(self, name: int, tenor: int, what: str) -> str:
        owner = "" if self.anonymous else f" of {self.names[name]}"
        return f"the {self.tenors[tenor]} {what}{owner}"

    def require(self, values: Any, holds: Any, absent: Any, what: str, rule: str) -> None:
        if checks.is_concrete(values, absent):
            for name, tenor in np.argwhere(~(holds(values) | absent))[:1]:
                place = self.quote(name, tenor, what)
                raise InputError(f"{place} is {values[name, tenor]:.10g}, but must be {rule}")

    def require_distinct_maturities(self) -> None:
        if self.maturities is None:
            return
        for one, other in pairwise(np.argsort(self.maturities, kind="stable")):
            if self.maturities[one] == self.maturities[other]:
                raise InputError(
                    f"bootstrap: schedules {one} ({self.tenors[one]}) and {other} "
                    f"({self.tenors[other]}) have the same maturity"
                )


def require_schedule_and_discount(schedule: Any, discount: Any) -> None:
    """Catch arguments in the wrong order before JAX complains about them."""
    if not isinstance(schedule, Schedule):
        raise InputError(f"a quote's schedule must be a Schedule, not {type(schedule).__name__}")
    if not isinstance(discount, DiscountCurve):
        raise InputError(f"discount must be a DiscountCurve, not {type(discount).__name__}")


def _stack(schedules: Sequence[Schedule], discount: DiscountCurve) -> Schedule:
    if not isinstance(schedules, Sequence) or not schedules:
        raise InputError("bootstrap: schedules must be a list with one Schedule per tenor")
    for schedule in schedules:
        require_schedule_and_discount(schedule, discount)
    return stack_schedules(schedules)


def _numbers(value: Any, what: str) -> Any:
    """Like `checks.host_or_traced`, but NaN is left to be judged beside `missing`."""
    if not checks.is_concrete(value):
        return checks.host_or_traced(value, what)
    try:
        if np.asarray(value).dtype.kind not in "USc":
            return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"bootstrap: {what} must be numbers, in rows of equal length")


def _missing(missing: Numbers | None, shape: tuple[int, ...], places: _Places) -> Any:
    marks = np.zeros(shape) if missing is None else checks.host_or_traced(missing, "missing")
    if marks.shape != shape:
        raise InputError(
            f"bootstrap: missing has shape {list(marks.shape)}, but the quotes have {list(shape)}"
        )
    checks.require(marks, lambda m: (m == 0) | (m == 1), "missing", "true or false")
    absent = marks.reshape(-1, shape[-1]) != 0
    if checks.is_concrete(absent):
        for name in np.flatnonzero(absent.all(axis=1))[:1]:
            raise InputError(f"bootstrap: every quote of {places.names[name]} is missing")
    return absent


def _recovery(recovery: Numbers, places: _Places) -> Any:
    recovery, size = _numbers(recovery, "recovery"), len(places.names)
    if recovery.shape not in ((), (size,)):
        raise InputError(
            f"bootstrap: recovery has shape {list(recovery.shape)}, "
            f"but must be one number or one for each of {size} names"
        )
    labels = None if places.anonymous else places.names
    checks.require(recovery, lambda r: (r >= 0) & (r < 1), "recovery", "in [0, 1)", labels)
    return checks.namespace(recovery).broadcast_to(recovery, (size,))


def _coupons(coupons: Numbers, shape: tuple[int, ...]) -> Any:
    coupons = _numbers(coupons, "coupons")
    if coupons.shape not in ((), shape[:-1], shape):
        raise InputError(
            f"bootstrap: coupons has shape {list(coupons.shape)}, but must be one number, "
            f"one per name or of the upfronts' shape {list(shape)}"
        )
    if coupons.shape != shape:
        coupons = coupons[..., None]
    return checks.namespace(coupons).broadcast_to(coupons, shape).reshape(-1, shape[-1])


def _report(
    outcomes: np.ndarray, values: Any, kind: str, places: _Places, floor_negative: bool
) -> None:
    if not outcomes.any():
        return
    order = np.argsort(places.maturities)

    def describe(name: int, pillar: int) -> str:
        place = places.quote(name, order[pillar], kind)
        if not checks.is_concrete(values):
            return place
        value = values[name, order[pillar]]
        size = f"{1e4 * value:.6g} bp" if kind == "spread" else f"{100 * value:.6g}%"
        return f"{place} ({size})"

    refused = outcomes > (Outcome.NEGATIVE if floor_negative else Outcome.FITTED)
    for name, pillar in np.argwhere(refused)[:1]:
        cause = {
            Outcome.NEGATIVE: "needs a negative hazard rate: it is too low"
            + (" beside the shorter quotes" if pillar else " for its coupon"),
            Outcome.TOO_HIGH: f"is too high: no hazard rate up to {HIGHEST_HAZARD:g} reaches it"
            + (" after the shorter quotes" if pillar else " at this recovery"),
            Outcome.FAILED: "could not be fitted: an input is out of range or not finite",
        }[outcomes[name, pillar]]
        others = refused.any(axis=1).sum() - 1
        tally = f"; {others} more of the names cannot be fitted either" if others else ""
        raise InputError(f"{describe(name, pillar)} {cause}{tally}")
    floored = [describe(name, pillar) for name, pillar in np.argwhere(outcomes)]
    listed = ", ".join(floored[:_MOST_LISTED])
    if len(floored) > _MOST_LISTED:
        listed += f" and {len(floored) - _MOST_LISTED} more"
    message = f"a negative hazard rate was floored at zero, so the curve overprices {listed}"
    warnings.warn(message, ModelWarning, stacklevel=3)

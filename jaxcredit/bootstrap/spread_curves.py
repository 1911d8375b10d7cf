"""Hazard curves as the par spreads that fix them, which is how risk and scenarios move them."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np
from jax import Array, lax

from jaxcredit.bootstrap.hazards import bootstrap_hazards, stripped
from jaxcredit.bootstrap.stripping import Quotes
from jaxcredit.market.pool import Market, with_hazards, with_names
from jaxcredit.numerics.programs import Program
from jaxcredit.products.schedule import Schedule, stack_schedules
from jaxcredit.products.single_name import single_name_legs
from jaxcredit.products.strips import filled, padded_schedule, rounded

_SPARE_QUOTE, _SPARE_RECOVERY = 0.01, 0.4  # fitted in place of a name that has defaulted


@dataclasses.dataclass(frozen=True, eq=False)
class SpreadCurves:
    """`spreads[names, tenors]`, for contracts that mature at the pillars, shortest first.

    A curve is flat through a `missing` quote. With `floor`, a quote that needs a negative hazard
    gets none, and so lies below its par spread.
    """

    tenors: dict[str, Schedule]
    spreads: np.ndarray
    missing: np.ndarray
    floor: bool

    @functools.cached_property
    def schedules(self) -> Schedule:
        return stacked_tenors(self.tenors)

    def at(self, spreads: np.ndarray) -> Self:
        return dataclasses.replace(self, spreads=spreads)

    def fitted(self, market: Market) -> Market:
        """`market` with the hazards that these give at its rates and recoveries. A name that
        cannot be fitted is an error, and one that is floored a warning."""
        recovery, spreads = fittable_inputs(market.pool, self.spreads)
        curve = bootstrap_hazards(
            _padded(self.tenors),
            market.discount,
            recovery,
            spreads=spreads,
            missing=self.missing,
            names=market.pool.names,
            tenors=list(self.tenors),
            floor_negative=self.floor,
        )
        return _put(market, curve.times, curve.hazards)

    def fitted_or_nan(self, market: Market) -> Market:
        """The same with no word, and NaN for a name that cannot be fitted."""
        recovery, spreads = fittable_inputs(market.pool, self.spreads)
        quotes = Quotes(spreads, np.zeros(spreads.shape), self.missing)  # type: ignore[arg-type]
        return _put(
            market, *stripped(self.schedules, market.discount, recovery, quotes, self.floor)[:2]
        )


def fittable_inputs(pool: Any, spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Recoveries and spreads that can be fitted whatever those of defaulted names are."""
    gone = np.asarray(pool.defaulted) > 0
    recovery = np.where(gone, _SPARE_RECOVERY, pool.recovery)
    return recovery, np.where(gone[..., None], _SPARE_QUOTE, spreads)


def stacked_tenors(tenors: dict[str, Schedule]) -> Schedule:
    return stack_schedules(_padded(tenors))


def par_terms(schedules: Schedule, market: Market) -> tuple[Array, Array]:
    """For stacked `schedules`, as if no name had defaulted: `[names, tenors]` of par spreads, and
    of the upfront that a unit of spread is worth."""

    def terms(schedule: Schedule) -> tuple[Array, Array]:
        legs = single_name_legs(schedule, market.pool.curve, market.discount)
        settles = market.discount.factor(schedule.settlement)
        annuity = legs.premium - schedule.accrued * settles
        return (1 - market.pool.recovery) * legs.protection / annuity, annuity / settles

    spreads, annuities = lax.map(terms, schedules)
    return spreads.T, annuities.T


_par_terms = Program(par_terms)


def known_par_terms(tenors: dict[str, Schedule], market: Market) -> tuple[np.ndarray, ...]:
    """`par_terms` in NumPy. Names are padded, so that pools of many sizes share a program."""
    size = market.pool.size
    padded = with_names(market, filled(np.arange(size), rounded(size, 1, 2)))
    return tuple(np.asarray(x)[:size] for x in _par_terms(stacked_tenors(tenors), padded))


def still_missing(missing: np.ndarray, market: Market, bends: np.ndarray | bool) -> np.ndarray:
    """The `missing` quotes that curves are still flat through. Scaling bends a curve at the index's
    maturities, and it then needs a spread there. `bends[pillars - 1]` are known to be such."""
    hazards = np.asarray(market.pool.curve.hazards)
    close = 1e-9 + 8 * np.finfo(hazards.dtype).eps
    bent = ~np.isclose(hazards[:, :-1], hazards[:, 1:], rtol=close, atol=0) | bends
    bent = np.pad(bent, [(0, 0), (0, 1)])
    quoted = ~missing | bent
    last = quoted & (np.cumsum(quoted[:, ::-1], axis=1)[:, ::-1] == 1)
    quoted |= np.roll(last & bent, 1, axis=1)  # for the rate beyond the last bend
    return ~quoted & (np.asarray(market.pool.defaulted) == 0)[:, None]


def _padded(tenors: dict[str, Schedule]) -> list[Schedule]:
    """A book of quoted CDS has a pool of one tenor for every maturity, and they share programs."""
    return [padded_schedule(one) if len(tenors) == 1 else one for one in tenors.values()]


def _put(market: Market, times: Any, hazards: Any) -> Market:
    alive = np.asarray(market.pool.defaulted)[:, None] == 0
    return with_hazards(market, np.where(alive, hazards, 0), np.asarray(times))

"""A market with the quotes that it was built from, so that it can be built again from others."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxcredit.bootstrap.index import IndexLevel, index_levels, pillars_with, scale_to_levels
from jaxcredit.bootstrap.spread_curves import SpreadCurves, known_par_terms, still_missing
from jaxcredit.bootstrap.stripping import Quotes
from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market, with_hazards
from jaxcredit.numerics.checks import Numbers
from jaxcredit.products.schedule import Schedule, without_exercise, years_of

Tenors = Sequence[Schedule] | Mapping[str, Schedule] | None


@dataclasses.dataclass(frozen=True, eq=False)
class QuotedMarket:
    """The names' quotes for `tenors` give `unscaled`, and scaling that to the `index`, shortest
    first, gives `market`.

    Curves that were given as upfronts or hazards count as quoted at their par spreads. `floored`
    has the quotes themselves, if some may lie below those.
    """

    market: Market
    unscaled: Market
    tenors: dict[str, Schedule]
    missing: np.ndarray
    index: tuple[IndexLevel, ...] = ()
    floor: bool = False
    floored: Quotes | None = None

    @functools.cached_property
    def own(self) -> SpreadCurves:
        """The spreads that stand in the pool's table."""
        spreads = known_par_terms(self.tenors, self.unscaled)[0] - self._shortfall
        missing = still_missing(self.missing, self.unscaled, False)
        return SpreadCurves(self.tenors, spreads, missing, self.floor)

    @functools.cached_property
    def priced(self) -> SpreadCurves:
        """The spreads of the curves that trades are priced on, which CS01 and scenarios move."""
        if not self.index:
            return self.own
        missing = self._by_pillar(self.own.missing, True)
        bends = np.diff(self.periods) > 0
        missing = still_missing(missing, self.market, bends)
        return SpreadCurves(self.pillars, self._priced_spreads(self.market), missing, self.floor)

    @functools.cached_property
    def pillars(self) -> dict[str, Schedule]:
        """The contract that matures at each pillar of `market`: a name's, or else the index's."""
        times = np.asarray(self.unscaled.pool.curve.times).tolist()
        found = dict(zip(times, self.tenors.items(), strict=True))
        for level in self.index if len(self.index) > 1 else ():
            label = f"{level.label} index" if level.label in self.tenors else level.label
            found.setdefault(years_of(level.schedule), (label, level.schedule))
        return dict(found[time] for time in sorted(found))

    @property
    def periods(self) -> np.ndarray:
        """Which of the index's factors holds up to each pillar of `market`."""
        return _steps([years_of(level.schedule) for level in self.index], self.market)

    @property
    def owners(self) -> np.ndarray:
        """Which pillar of `unscaled` holds up to each of `market`."""
        return _steps(np.asarray(self.unscaled.pool.curve.times), self.market)

    @property
    def factors(self) -> np.ndarray:
        """What hazards were multiplied by, up to each maturity of the index."""
        before = np.asarray(self.unscaled.pool.curve.hazards).sum(axis=0)[self.owners]
        after = np.asarray(self.market.pool.curve.hazards).sum(axis=0)
        top, bottom = (np.bincount(self.periods, x, len(self.index)) for x in (after, before))
        return np.divide(top, bottom, out=np.ones_like(top), where=bottom > 0)

    def spreads_at(self, market: Market) -> np.ndarray:
        """Those of `priced` at the rates and recoveries of `market`, with every quote held."""
        if not self.index:
            return self.own.spreads
        return self._priced_spreads(scale_to_levels(self.own.fitted(market), self.index))

    def _priced_spreads(self, market: Market) -> np.ndarray:
        return known_par_terms(self.pillars, market)[0] - self._by_pillar(self._shortfall, 0.0)

    def _by_pillar(self, values: np.ndarray, otherwise: Any) -> np.ndarray:
        own = [label in self.tenors for label in self.pillars]
        return np.where(own, values[:, self.owners], otherwise)

    @functools.cached_property
    def _shortfall(self) -> np.ndarray:
        """How far each floored quote lies below its par spread."""
        if self.floored is None:
            return np.zeros(self.missing.shape)
        spreads, annuities = known_par_terms(self.tenors, self.unscaled)
        gaps = spreads - (self.floored.coupons + self.floored.upfronts / annuities)
        at_floor = ~self.missing & (np.asarray(self.unscaled.pool.curve.hazards) == 0)
        return np.where(at_floor, gaps, 0.0)


def with_factors(market: Market, index: Sequence[IndexLevel], factors: np.ndarray) -> Market:
    """`market` with its hazards multiplied by a factor up to each maturity of `index`."""
    if not index:
        return market
    curve, maturities = market.pool.curve, [years_of(level.schedule) for level in index]
    scaled = with_hazards(market, curve.hazards, pillars_with(curve.times, maturities))
    hazards = np.asarray(curve.hazards)[:, _steps(np.asarray(curve.times), scaled)]
    return with_hazards(scaled, hazards * factors[_steps(maturities, scaled)])


def quoted_market(
    market: Market,
    tenors: Tenors,
    missing: Numbers | None,
    horizon: Schedule,
    floor: bool = False,
    index: Any = None,
    upfront: Numbers = 0.0,
) -> QuotedMarket:
    """From the arguments of `risk_report` and `Book`. By default a flat curve is quoted to
    `horizon`, and any other quarterly to its pillars."""
    times, shape = np.asarray(market.pool.curve.times), market.pool.curve.hazards.shape
    if tenors is None:
        tenors = (
            [without_exercise(horizon)] if times.size == 1 else [Schedule.regular(t) for t in times]
        )
    require_schedules(tenors)
    if not isinstance(tenors, Mapping):
        labelled = {f"{years_of(schedule):.3g}-year": schedule for schedule in tenors}
        tenors = labelled if len(labelled) == len(tenors) else dict(enumerate(tenors))  # type: ignore[arg-type]
    ordered = {str(k): v for k, v in sorted(tenors.items(), key=lambda pair: years_of(pair[1]))}
    ends = np.array(list(map(years_of, ordered.values())))
    if ends.size != times.size or not np.allclose(ends[:-1], times[:-1], atol=0.02):
        raise InputError(
            f"tenors must mature at the hazard curve's pillars, {np.round(times, 3).tolist()} "
            f"years, not at {np.round(ends, 3).tolist()}"
        )
    absent = np.zeros(shape, bool) if missing is None else np.asarray(missing, bool)
    if absent.shape != shape:
        raise InputError(f"missing has shape {list(absent.shape)}, not {list(shape)}")
    if np.any(absent.all(axis=1) & (np.asarray(market.pool.defaulted) == 0)):
        raise InputError("missing marks every quote of a name that has not defaulted")
    levels = () if index is None else in_order(index_levels(index, upfront))
    if len(levels) > 1:  # the last pillar is about to matter
        market = with_hazards(market, market.pool.curve.hazards, np.append(times[:-1], ends[-1]))
    return QuotedMarket(scale_to_levels(market, levels), market, ordered, absent, levels, floor)


def require_schedules(tenors: Any) -> None:
    supplied = tenors.values() if isinstance(tenors, Mapping) else tenors
    listed = isinstance(tenors, Mapping | Sequence) and len(tenors) > 0
    if tenors is not None and not (listed and all(isinstance(one, Schedule) for one in supplied)):
        raise InputError(
            "tenors must list the schedules of the quotes, such as "
            '[Schedule.standard(trade_date, "5Y")], since a market does not know its date'
        )


def in_order(levels: Sequence[IndexLevel]) -> tuple[IndexLevel, ...]:
    return tuple(sorted(levels, key=lambda level: years_of(level.schedule)))


def _steps(ends: Any, market: Market) -> np.ndarray:
    """Which of the steps that end at `ends` holds up to each of the market's pillars."""
    return np.searchsorted(ends[:-1], np.asarray(market.pool.curve.times))

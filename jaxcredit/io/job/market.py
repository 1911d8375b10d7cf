"""A job's curves, pools, models and engines."""

import datetime
import statistics
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from jaxcredit.bootstrap.discount import bootstrap_discount
from jaxcredit.bootstrap.hazards import bootstrap_hazards
from jaxcredit.bootstrap.index import scale_to_index
from jaxcredit.bootstrap.quoted import upfront_from_spread
from jaxcredit.dates.cds import rolled_maturity, step_in_date
from jaxcredit.dates.day_counts import year_fraction
from jaxcredit.dates.tenors import as_tenor
from jaxcredit.engines.base import Engine
from jaxcredit.engines.factor.fourier import Fourier
from jaxcredit.engines.factor.large_pool import LargePool
from jaxcredit.engines.factor.semi_analytic import SemiAnalytic
from jaxcredit.engines.montecarlo.engine import MonteCarlo
from jaxcredit.errors import InputError, located
from jaxcredit.io.job.inputs import MarketInputs
from jaxcredit.io.job.schema import EngineSection, IndexQuote, MarketJob, PoolSection
from jaxcredit.io.job.terms import ScheduleTerms
from jaxcredit.io.tables import PoolTable, RateTable
from jaxcredit.io.tables.readings import note
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.market.pool import Market, Pool
from jaxcredit.models.base import Model
from jaxcredit.products.index import Index
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.strips import padded_schedule
from jaxcredit.products.trade import Trade

ENGINES: dict[str, type] = {
    "semi_analytic": SemiAnalytic,
    "monte_carlo": MonteCarlo,
    "fourier": Fourier,
    "large_pool": LargePool,
}


@dataclass(frozen=True)
class PoolMarket:
    """One pool, ready to price. `schedules` are those of its quotes, labelled by `tenors`."""

    market: Market
    model: Model | None
    tenors: tuple[str, ...]
    schedules: tuple[Schedule, ...]


class Markets:
    """Builds each of a job's pools when it is first asked for."""

    def __init__(self, inputs: MarketInputs) -> None:
        self.inputs = inputs
        self.spec: MarketJob = inputs.job.spec
        with located(str(self.spec.discount.file or f"{inputs.job.path}: discount")):
            self.discount = _discount_curve(self.spec, inputs.rates)
        self.pool: Callable[[str], PoolMarket] = cache(self._build_pool)
        self._schedule = cache(self._build_schedule)

    def schedule(self, terms: ScheduleTerms, spot: bool = False) -> Schedule:
        """With `spot`, of the same contract if it did not start forward."""
        today, start = self.spec.valuation_date, getattr(terms, "start_date", None)
        maturity = terms.maturity_years or terms.maturity
        if spot and start is not None and start > step_in_date(today):
            maturity, start = rolled_maturity(start, terms.maturity or "", self.spec.roll), None
        return self._schedule(maturity, terms.frequency or 4, terms.accrual_on_default, start)

    def _build_schedule(
        self,
        maturity: float | str | datetime.date,
        frequency: int = 4,
        accrued: bool = True,
        start: datetime.date | None = None,
    ) -> Schedule:
        if isinstance(maturity, int | float):
            return Schedule.regular(maturity, frequency, accrued)
        return Schedule.standard(
            self.spec.valuation_date,
            maturity,
            roll=self.spec.roll,
            calendar=self.spec.cds_calendar,
            accrued=accrued,
            start_date=start,
            frequency=frequency,
        )

    def _index(self, quote: IndexQuote, table: PoolTable) -> tuple[Index, float]:
        """The contract that is quoted, and its upfront."""
        schedule, term = self.schedule(quote), quote.maturity or f"{quote.maturity_years:g}Y"
        coupon = (quote.coupon_bp or quote.spread_bp or 0.0) / 1e4
        upfront = quote.quoted_upfront if quote.quoted else (quote.upfront_pct or 0.0) / 100
        if quote.quoted_spread_bp is not None:
            recovery = quote.recovery
            if recovery is None:
                assert table.recovery is not None
                recovery = statistics.mode(table.recovery[~table.defaulted].tolist())
                note(f"The {term} index's quote took the pool's usual recovery = {recovery:g}.")
            spread = quote.quoted_spread_bp / 1e4
            padded = padded_schedule(schedule)  # or each maturity would be compiled for
            upfront = float(upfront_from_spread(padded, self.discount, spread, coupon, recovery))
        return Index(schedule, coupon), upfront or 0.0

    def _build_pool(self, name: str) -> PoolMarket:
        section, table = self.inputs.sections[name], self.inputs.tables[name]
        with located(str(section.file)):
            schedules = tuple(map(self._schedule, table.tenors))
            pool = Pool(
                self._hazard_curve(section, table, schedules),
                table.recovery,
                1.0 if table.notional is None else table.notional,
                defaulted=table.defaulted,
                names=table.names,
            )
        market = Market(pool, self.discount)
        if section.index:
            with located(f"{self.inputs.job.path}: {name}.index"):
                index, upfronts = zip(*(self._index(q, table) for q in section.index), strict=True)
                market = scale_to_index(market, index, upfronts)
        model = None
        if (model_section := section.model or self.spec.model) is not None:
            with located(f"{self.inputs.job.path}: model"):
                model = model_section.resolve(table)
                model.check(market.pool)
        return PoolMarket(market, model, table.tenors, schedules)

    def _hazard_curve(
        self, section: PoolSection, table: PoolTable, schedules: tuple[Schedule, ...]
    ) -> HazardCurve:
        times = [np.asarray(schedule.ends)[-1] for schedule in schedules]
        hazards, alive = np.zeros(table.quotes.shape), ~table.defaulted
        names = [name for name, live in zip(table.names, alive, strict=True) if live]
        if table.quote == "hazard":
            for name, tenor in np.argwhere(table.missing[alive])[:1]:
                raise InputError(f"{names[name]} has no {table.tenors[tenor]} hazard rate")
            hazards[alive] = table.quotes[alive]
        elif alive.any():
            assert table.recovery is not None
            quotes = {f"{table.quote}s": table.quotes[alive]}
            if table.quote == "upfront" and table.coupon is not None:
                quotes["coupons"] = table.coupon[alive]
            hazards[alive] = bootstrap_hazards(
                schedules,
                self.discount,
                table.recovery[alive],
                missing=table.missing[alive],
                names=names,
                tenors=table.tenors,
                floor_negative=section.floor_negative_hazards,
                **quotes,
            ).hazards
        return HazardCurve(times, hazards)


def build_engine(section: EngineSection, model: Model, trade: Trade) -> Engine:
    if section.type == "monte_carlo" or (section.type == "auto" and model.only_simulates(trade)):
        target = section.target_stderr_bp
        return MonteCarlo(
            None if target and "paths" not in section.model_fields_set else section.paths,
            section.seed,
            sampling=section.sampling,
            estimator=section.estimator,
            target_stderr=target and target / 1e4,
        )
    kind = ENGINES.get(section.type, SemiAnalytic)
    return kind(fineness=section.fineness, cells=section.cells)


def engine_name(engine: Engine | None) -> str:
    """As a job names it. A trade that needs no engine is valued exactly."""
    return {kind: name for name, kind in ENGINES.items()}.get(type(engine), "exact")


def _discount_curve(spec: MarketJob, table: RateTable | None) -> DiscountCurve:
    section, today = spec.discount, spec.valuation_date
    if table is None:
        if section.compounding == "simple":
            raise InputError("a flat rate cannot have simple compounding")
        compounding = section.compounding or "continuous"
        return DiscountCurve.from_zero_rates([1.0], [section.rate], compounding)
    if table.kind == "quote":
        assert table.tenors is not None and table.instruments is not None
        return bootstrap_discount(
            today,
            table.tenors,
            table.instruments,
            table.values,
            spec.currency.upper(),
            **table.conventions,
        )
    base = table.base_date or (table.trade_date if table.dates else None) or today
    times = table.years
    if times is None:
        days = table.dates or [as_tenor(tenor).after(base) for tenor in table.tenors or ()]
        if days[0] < base or (days[0] > base and table.values[0] == 1 and table.dates):
            raise InputError(
                f"the curve starts on {days[0]}, not on {base}; "
                f"if it is to be used all the same, set base_date = {days[0]}"
            )
        times = np.array([year_fraction(base, day) for day in days])
    if table.kind == "zero_rate":
        curve = DiscountCurve.from_zero_rates(
            times, table.values, table.compounding or "continuous"
        )
    else:
        curve = DiscountCurve.from_factors(times, table.values)
    # Forward rates keep their dates, and the first reaches back to today if it starts later.
    times = np.asarray(curve.times) + year_fraction(today, base)
    if times[-1] <= 0:
        raise InputError(f"the curve ends before the valuation date, {today}")
    return DiscountCurve(times[times > 0], np.asarray(curve.forwards)[times > 0])

"""A job's curves, pools, models and engines."""

import datetime
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcredit.bootstrap.hazards import bootstrap_hazards
from jaxcredit.bootstrap.index import IndexLevel, scale_to_levels
from jaxcredit.bootstrap.quoted_market import QuotedMarket, in_order
from jaxcredit.bootstrap.stripping import Quotes
from jaxcredit.dates.cds import rolled_maturity, step_in_date
from jaxcredit.dates.day_counts import year_fraction
from jaxcredit.engines.base import Engine
from jaxcredit.engines.factor.fourier import Fourier
from jaxcredit.engines.factor.large_pool import LargePool
from jaxcredit.engines.factor.semi_analytic import SemiAnalytic
from jaxcredit.engines.montecarlo.engine import MonteCarlo
from jaxcredit.errors import InputError, located
from jaxcredit.io.job.discount import discount_curve
from jaxcredit.io.job.inputs import MarketInputs
from jaxcredit.io.job.option_specs import OptionSection
from jaxcredit.io.job.schema import EngineSection, IndexQuote, MarketJob, PoolSection
from jaxcredit.io.job.terms import ScheduleTerms
from jaxcredit.io.tables import PoolTable
from jaxcredit.io.tables.pool_table import usual_recovery
from jaxcredit.io.tables.readings import note
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.market.pool import Market, Pool
from jaxcredit.models.base import Model
from jaxcredit.products.schedule import Schedule, years_of
from jaxcredit.products.trade import Trade

ENGINES: dict[str, type] = {
    "semi_analytic": SemiAnalytic,
    "monte_carlo": MonteCarlo,
    "fourier": Fourier,
    "large_pool": LargePool,
}


@dataclass(frozen=True)
class PoolMarket:
    """One pool, ready to price."""

    quoted: QuotedMarket
    model: Model | None

    @property
    def market(self) -> Market:
        return self.quoted.market


class Markets:
    """Builds each of a job's pools when it is first asked for."""

    def __init__(self, inputs: MarketInputs) -> None:
        self.inputs = inputs
        self.spec: MarketJob = inputs.job.spec
        with located(str(self.spec.discount.file or f"{inputs.job.path}: discount")):
            self.discount = discount_curve(self.spec, inputs.rates)
        self.pool: Callable[[str], PoolMarket] = functools.cache(self._build_pool)
        self._schedule = functools.cache(self._build_schedule)
        self._option_schedule = functools.cache(self._build_option_schedule)

    def schedule(self, terms: ScheduleTerms, spot: bool = False) -> Schedule:
        """With `spot`, of the same contract if it did not start forward, and were no option's."""
        today, start = self.spec.valuation_date, getattr(terms, "start_date", None)
        maturity = terms.maturity_years or terms.maturity
        if spot and start is not None and start > step_in_date(today):
            maturity, start = rolled_maturity(start, terms.maturity or "", self.spec.roll), None
        swap = (maturity, terms.frequency or 4, terms.accrual_on_default)
        if not spot and isinstance(terms, OptionSection):
            return self._option_schedule(terms.expiry, terms.type == "cds_option", *swap)
        return self._schedule(*swap, start)

    def _build_option_schedule(
        self, expiry: datetime.date, short: bool, maturity: Any, frequency: int, accrued: bool
    ) -> Schedule:
        today = self.spec.valuation_date
        if isinstance(maturity, int | float):
            return self._schedule(maturity, frequency, accrued).with_expiry(
                year_fraction(today, expiry)
            )
        terms = {"roll": self.spec.roll, "calendar": self.spec.cds_calendar, "frequency": frequency}
        return Schedule.option(
            today, expiry, maturity, short_first_coupon=short, accrued=accrued, **terms
        )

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

    def _index(self, quote: IndexQuote, table: PoolTable) -> IndexLevel:
        term = str(quote.maturity or f"{quote.maturity_years:g}Y")
        level = functools.partial(IndexLevel, term, self.schedule(quote))
        coupon = (quote.coupon_bp or quote.spread_bp or 0.0) / 1e4
        if quote.quoted_spread_bp is not None:
            recovery = quote.recovery
            if recovery is None:
                recovery = usual_recovery(table)
                note(f"The {term} index's quote took the pool's usual recovery = {recovery:g}.")
            return level("quoted_spread", quote.quoted_spread_bp / 1e4, coupon, recovery)
        if not quote.quoted and quote.upfront_pct is None:
            return level("par_spread", coupon)
        upfront = quote.quoted_upfront if quote.quoted else (quote.upfront_pct or 0.0) / 100
        return level("upfront", upfront, coupon)

    def _build_pool(self, name: str) -> PoolMarket:
        section, table = self.inputs.sections[name], self.inputs.tables[name]
        with located(str(section.file or self.inputs.job.path)):
            assert table.recovery is not None
            schedules = tuple(map(self._schedule, table.tenors))
            pool = Pool(
                self._hazard_curve(section, table, schedules),
                table.recovery,
                1.0 if table.notional is None else table.notional,
                defaulted=table.defaulted,
                names=table.names,
            )
        unscaled = Market(pool, self.discount)
        with located(f"{self.inputs.job.path}: {name}.index"):
            index = in_order([self._index(quote, table) for quote in section.index])
            market = scale_to_levels(unscaled, index)
        model = None
        if (model_section := section.model or self.spec.model) is not None:
            with located(f"{self.inputs.job.path}: model"):
                model = model_section.resolve(table)
                model.check(market.pool)
        tenors, floor = (
            dict(zip(table.tenors, schedules, strict=True)),
            section.floor_negative_hazards,
        )
        floored = _quotes(table) if floor and table.quote != "hazard" else None
        quoted = QuotedMarket(market, unscaled, tenors, table.missing, index, floor, floored)
        return PoolMarket(quoted, model)

    def _hazard_curve(
        self, section: PoolSection, table: PoolTable, schedules: tuple[Schedule, ...]
    ) -> HazardCurve:
        times = list(map(years_of, schedules))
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


def _quotes(table: PoolTable) -> Quotes:
    quotes: Any = np.nan_to_num(table.quotes)
    if table.quote == "upfront" and table.coupon is not None:
        return Quotes(table.coupon[:, None] + 0 * quotes, quotes, table.missing)  # type: ignore[arg-type]
    return Quotes(quotes, 0 * quotes, table.missing)  # type: ignore[arg-type]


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

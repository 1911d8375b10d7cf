"""A calibration job's tables, read and checked. Nothing here starts JAX."""

import dataclasses
import datetime
from typing import Any, NamedTuple

from calibration.job.quote_specs import QuoteSection
from calibration.job.quote_table import quote_rows
from calibration.job.schema import BaseFit, CompoundFit, ModelFit, QuotesJob
from jaxcredit.errors import InputError
from jaxcredit.io.job.inputs import (
    MAIN_POOL,
    PAR_SPREAD,
    MarketInputs,
    checked_trade,
    note_par_spreads,
    read_market,
)
from jaxcredit.io.job.loading import Job, validate
from jaxcredit.io.job.schema import IndexQuote
from jaxcredit.io.job.terms import ScheduleTerms
from jaxcredit.io.job.trade_base import TradeSection
from jaxcredit.io.job.trade_specs import AnyTrade
from jaxcredit.io.tables import Record
from jaxcredit.io.tables.cells import listed
from jaxcredit.io.tables.faults import Faults
from jaxcredit.io.tables.pool_table import unquoted_pool
from jaxcredit.io.tables.readings import note, remark, warn


class QuoteInput(NamedTuple):
    spec: QuoteSection
    trade: TradeSection
    place: str


class DateInput(NamedTuple):
    """One date's quotes and market, or the `fault` that keeps it from being fitted."""

    date: datetime.date
    quotes: list[QuoteInput]
    market: MarketInputs | None
    fault: str | None = None


def read_dates(job: Job[QuotesJob]) -> list[DateInput]:
    """Oldest first. Where there are several dates, one with bad input does not stop the rest."""
    rows: dict[datetime.date, list[Record]] = {}
    for row in quote_rows(job):
        if (date := row.values.get("date") or job.spec.valuation_date) is None:
            remedy = "give the quote a date, or the job a valuation_date"
            raise row.error or InputError(f"{row.place}: {remedy}")
        rows.setdefault(date, []).append(row)
    if (chosen := job.spec.valuation_date) is not None:
        if chosen not in rows:
            raise InputError(f"{job.path}: no quote is dated {chosen}, the valuation_date")
        rows = {chosen: rows[chosen]}
    dates = []
    for date in sorted(rows):
        try:
            dates.append(_checked(rows[date], _market_on(job, date)))
        except InputError as error:
            dates.append(DateInput(date, [], None, str(error)))
    if all(date.fault for date in dates):
        raise InputError(dates[0].fault)
    scaled = {d.date: bool(d.market.sections[MAIN_POOL].index) for d in dates if d.market}
    if len(set(scaled.values())) > 1:
        bare = listed((date for date in scaled if not scaled[date]), 5)
        warn(f"the index has no quote on {bare}, so there the pool is not scaled to it")
    return dates


def fits_of(spec: QuotesJob, dates: list[DateInput]) -> list[Any]:
    """By default the job's `[model]`, or else compound correlations and tranches' base ones."""
    if spec.fits:
        return list(spec.fits)
    if spec.model is not None:
        return [ModelFit.model_construct(type="model", id=spec.model.type, start=spec.model)]
    tranches = all(quote.spec.rank is None for date in dates for quote in date.quotes)
    return [CompoundFit(type="compound"), *[BaseFit(type="base")] * tranches]


def _checked(rows: list[Record], market: MarketInputs) -> DateInput:
    """The quotes, in their market with its pool scaled to their index."""
    faults, entries = Faults(row.error for row in rows if row.error), []
    for row in (row for row in rows if row.error is None):
        if spec := faults.attempt(validate, QuoteSection, row.values, row.place):
            entries.append((spec, row.place))

    def quote(spec: QuoteSection, place: str) -> QuoteInput:
        trade = validate(AnyTrade, spec.trade_keys(), place)
        return QuoteInput(spec, checked_trade(trade, place, market).spec, place)

    quotes = [faults.attempt(quote, *entry) for entry in entries if not entry[0].index_only]
    levels = faults.attempt(_index_levels, entries)
    faults.raise_any()
    job, pool = market.job, market.job.spec.pool
    if not quotes:
        raise InputError(f"{rows[0].place}: there is no tranche or basket quote on this date")
    if levels and pool.index:
        raise InputError(f"{job.path}: give the index with the quotes or as pool.index, not both")
    if pool.size and not levels and not pool.index:
        raise InputError(
            f"{rows[0].place}: a pool with no file needs index_bp, quoted_spread_bp or "
            "quoted_price, or else pool.index"
        )
    sections = {MAIN_POOL: pool.model_copy(update={"index": levels or pool.index})}
    return DateInput(
        job.spec.valuation_date, quotes, dataclasses.replace(market, sections=sections)
    )


def _index_levels(entries: list[tuple[QuoteSection, str]]) -> list[IndexQuote]:
    levels: dict[str, IndexQuote] = {}
    terms = set(ScheduleTerms.model_fields)
    for spec, place in entries:
        if (keys := spec.index_keys()) is None:
            continue
        if spec.index_bp is not None and spec.index_upfront_pct is None:
            note(PAR_SPREAD.format("index_bp", "index_coupon_bp"))
        elif spec.index_bp is None and "coupon_bp" not in keys:
            keys["coupon_bp"] = _index_coupon(spec, [other for other, _ in entries], place)
        level = validate(IndexQuote, keys, f"{place}: the index")
        earlier = levels.get(spec.term, level)
        if earlier.model_dump(exclude=terms) != level.model_dump(exclude=terms):
            raise InputError(f"{place}: an earlier {spec.term} quote has another index level")
        levels[spec.term] = level
    return list(levels.values())


def _index_coupon(spec: QuoteSection, others: list[QuoteSection], place: str) -> float:
    """Its own, in an entry for the index alone; or else the one that all the tranches pay."""
    alike = [spec] if spec.index_only else [q for q in others if q.term == spec.term]
    coupons = {quote.coupon_bp for quote in alike if quote.coupon_bp is not None}
    if len(coupons) != 1:
        raise InputError(f"{place}: the index's quote needs its coupon; give index_coupon_bp")
    if not spec.index_only:
        remark(f"took the default index_coupon_bp = {min(coupons):g}, which the tranches pay")
    return coupons.pop()


def _market_on(job: Job[QuotesJob], date: datetime.date) -> MarketInputs:
    pool: Any = job.spec.pool
    changes = {"valuation_date": date, "model": None}
    today = dataclasses.replace(job, spec=job.spec.model_copy(update=changes))
    if pool.size is None:
        return read_market(today)
    bare = read_market(
        dataclasses.replace(today, spec=today.spec.model_copy(update={"pool": None}))
    )
    note_par_spreads(pool.index)
    table = unquoted_pool(
        [f"name {k + 1}" for k in range(pool.size)], "5Y", pool.recovery, str(job.path)
    )
    return MarketInputs(today, bare.rates, {MAIN_POOL: pool}, {MAIN_POOL: table})

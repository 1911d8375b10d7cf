"""A calibration job's tables, read and checked. Nothing here starts JAX."""

import dataclasses
import datetime
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter

from calibration.job.quote_specs import COLUMNS, QuoteFile, QuoteSection
from calibration.job.schema import BaseFit, CompoundFit, HistoryJob, ModelFit, QuotesJob
from jaxcredit.errors import InputError
from jaxcredit.io.job.inputs import MAIN_POOL, MarketInputs, checked_trade, read_market
from jaxcredit.io.job.loading import Job, validate
from jaxcredit.io.job.trade_specs import AnyTrade, TradeSection
from jaxcredit.io.tables import Origin, PoolTable, read_history, read_records

_FIRST_HAZARD = 0.01  # of a pool with no file, before it is scaled to the index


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


class Returns(NamedTuple):
    """`values[dates, names]`, with NaN for gaps. Low values are bad news."""

    names: tuple[str, ...]
    dates: tuple[datetime.date, ...]
    values: np.ndarray


def read_dates(job: Job[QuotesJob]) -> list[DateInput]:
    """Oldest first. Where there are several dates, one with bad input does not stop the rest."""
    rows: dict[datetime.date, list[tuple[Any, str]]] = {}
    for keys, place in _quote_rows(job):
        if (date := keys.get("date") or job.spec.valuation_date) is None:
            if isinstance(keys.get("fault"), InputError):
                raise keys["fault"]
            raise InputError(f"{place}: give the quote a date, or the job a valuation_date")
        rows.setdefault(date, []).append((keys, place))
    if (chosen := job.spec.valuation_date) is not None:
        if chosen not in rows:
            raise InputError(f"{job.path}: no quote is dated {chosen}, the valuation_date")
        rows = {chosen: rows[chosen]}
    dates = []
    for date in sorted(rows):
        try:
            market = _market_on(job, date)
            dates.append(DateInput(date, _checked(rows[date], market), market))
        except InputError as error:
            dates.append(DateInput(date, [], None, str(error)))
    if all(date.fault for date in dates):
        raise InputError(dates[0].fault)
    return dates


def fits_of(spec: QuotesJob, dates: list[DateInput]) -> list[Any]:
    """By default the job's `[model]`, or else compound correlations and tranches' base ones."""
    if spec.fits:
        return list(spec.fits)
    if spec.model is not None:
        return [ModelFit.model_construct(type="model", id=spec.model.type, start=spec.model)]
    tranches = all(quote.spec.rank is None for date in dates for quote in date.quotes)
    return [CompoundFit(type="compound"), *[BaseFit(type="base")] * tranches]


def read_returns(job: Job[HistoryJob]) -> Returns:
    """Log returns of prices, or minus the log changes of spreads. None spans a gap."""
    section = job.spec.history
    table = read_history(section.file, section.names, section)
    if len(table.names) < 2:
        raise InputError(f"{table.sources[0]}: a copula needs the history of two or more names")
    first, last = section.first_date or datetime.date.min, section.last_date or datetime.date.max
    rows = [k for k, date in enumerate(table.dates) if first <= date <= last]
    rows = rows[::-1][:: section.step_dates][::-1]
    if len(rows) < 3:
        raise InputError(f"{job.path}: history: only {len(rows)} dates are in use, too few to fit")
    values, dates = table.values[rows], tuple(table.dates[k] for k in rows)
    if section.kind == "returns":
        return Returns(table.names, dates, values)
    for row, name in np.argwhere(values <= 0)[:1]:
        raise InputError(
            f"{table.at(rows[row], name)}: {table.names[name]} is {values[row, name]:g}, but "
            f'{section.kind} must be above 0; if these are returns, set kind = "returns"'
        )
    changes = np.diff(np.log(values), axis=0)
    return Returns(table.names, dates[1:], -changes if section.kind == "spreads" else changes)


def _quote_rows(job: Job[QuotesJob]) -> Iterator[tuple[dict[str, Any], str]]:
    source = job.spec.quotes
    if not isinstance(source, QuoteFile):
        for number, quote in enumerate(source, 1):
            yield quote.model_dump(exclude_none=True), f"{job.path}: quotes[{number}]"
        return
    for record in read_records(source.file, COLUMNS, source, keep_errors=True):
        shared = source.shared()
        if "maturity" in record.values or "maturity_years" in record.values:
            shared = {key: shared[key] for key in shared if not key.startswith("maturity")}
        yield {**shared, **record.values, "fault": record.error}, record.place


def _checked(rows: list[tuple[Any, str]], market: MarketInputs) -> list[QuoteInput]:
    quotes, levels = [], {}  # type: ignore[var-annotated]
    for keys, place in rows:
        if fault := keys.pop("fault", None):
            raise fault
        spec = validate(_QUOTE, keys, place)
        trade = validate(_TRADE, spec.trade_keys(), place)
        quotes.append(QuoteInput(spec, checked_trade(trade, place, market).spec, place))
        level = (spec.index_bp, spec.index_upfront_pct or 0.0)
        if spec.index_bp is not None and levels.setdefault(spec.term, level) != level:
            raise InputError(f"{place}: an earlier {spec.term} quote has another index level")
    pool = market.job.spec.pool
    if levels and pool.index:
        raise InputError(
            f"{market.job.path}: give index_bp with the quotes or pool.index, not both"
        )
    if pool.size and not levels and not pool.index:
        raise InputError(f"{rows[0][1]}: a pool with no file needs index_bp, or else pool.index")
    return quotes


def _market_on(job: Job[QuotesJob], date: datetime.date) -> MarketInputs:
    def dated(section: Any) -> Any:
        where = {section.date_column: date} if section.date_column else {}
        return section.model_copy(update={"where": section.where | where})

    pool, discount = dated(job.spec.pool), dated(job.spec.discount)
    changes = {"valuation_date": date, "discount": discount, "model": None, "pool": pool}
    today = dataclasses.replace(job, spec=job.spec.model_copy(update=changes))
    if pool.size is None:
        return read_market(today)
    bare = read_market(
        dataclasses.replace(today, spec=today.spec.model_copy(update={"pool": None}))
    )
    table = _alike(pool.size, pool.recovery, job.path)
    return MarketInputs(today, bare.rates, {MAIN_POOL: pool}, {MAIN_POOL: table})


def _alike(size: int, recovery: float, source: Path) -> PoolTable:
    return PoolTable(
        names=tuple(f"name {k + 1}" for k in range(size)),
        quote="hazard",
        tenors=("5Y",),
        quotes=np.full((size, 1), _FIRST_HAZARD),
        missing=np.zeros((size, 1), bool),
        defaulted=np.zeros(size, bool),
        recovery=np.full(size, recovery),
        notional=None,
        sectors=None,
        loading=None,
        coupon=None,
        origin=Origin(str(source), (0,) * size),
    )


_QUOTE: TypeAdapter[Any] = TypeAdapter(QuoteSection)
_TRADE: TypeAdapter[Any] = TypeAdapter(AnyTrade)

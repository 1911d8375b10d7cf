"""A job's tables, read and checked against each other. Nothing here starts JAX."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcredit.dates.cds import maturity_date, require_expiry, rolled_maturity, step_in_date
from jaxcredit.errors import InputError, located
from jaxcredit.io.job import option_inputs
from jaxcredit.io.job.fit_checks import review_fit
from jaxcredit.io.job.loading import Job, validate
from jaxcredit.io.job.market_tables import pool_table, rate_table
from jaxcredit.io.job.option_specs import IndexOptionSection, OptionSection
from jaxcredit.io.job.schema import IndexQuote, MarketJob, PoolSection, TradeFile
from jaxcredit.io.job.sections import chosen_section
from jaxcredit.io.job.surface_table import SurfaceTable, read_surface
from jaxcredit.io.job.trade_base import EndedSection, TradeSection
from jaxcredit.io.job.trade_specs import AnyTrade
from jaxcredit.io.job.trade_table import TradeRow, has_ended, note_defaults, trade_rows
from jaxcredit.io.tables import PoolTable, RateTable
from jaxcredit.io.tables.cells import listed
from jaxcredit.io.tables.faults import Faults
from jaxcredit.io.tables.pool_table import position
from jaxcredit.io.tables.readings import note, warn
from jaxcredit.io.tables.stamps import tier_of

MAIN_POOL = "pool"
"""The name of the `[pool]` section among any `[pools.NAME]`."""
PAR_SPREAD = "{} is taken as a par spread. For the market's quote, give quoted_spread_bp with {}."
_FACTOR_ROUNDING = 5e-4


@dataclass(frozen=True)
class MarketInputs:
    """`tables[name]` is the pool of `sections[name]`, with recoveries and defaults filled in."""

    job: Job[Any]
    rates: RateTable | None
    sections: dict[str, PoolSection]
    tables: dict[str, PoolTable]
    surfaces: dict[str, SurfaceTable] = dataclasses.field(default_factory=dict)


@dataclass(frozen=True)
class TradeInput:
    """A trade and where it was written. `pool` is None for one that brings its own quote, and for
    one that has `ended`."""

    spec: TradeSection
    place: str
    pool: str | None
    ended: bool = False


def read_market(job: Job[Any], crif: bool = False) -> MarketInputs:
    """With `crif`, the pools' qualifiers and buckets are read too."""
    spec: MarketJob = job.spec
    sections, faults = _named_sections(job, MAIN_POOL), Faults()
    tables = {
        name: faults.attempt(pool_table, section, job, crif) for name, section in sections.items()
    }
    rates = faults.attempt(rate_table, job)
    surfaces = {
        name: faults.attempt(read_surface, section, spec.terms)
        for name, section in _named_sections(job, option_inputs.MAIN_SURFACE).items()
    }
    if faults.errors and isinstance(trades := getattr(spec, "trades", None), TradeFile):
        faults.attempt(_check_cells, trades, spec)  # one run shows what every table needs
    faults.raise_any()
    for name, section in sections.items():
        review_fit(spec, name, section, tables[name].names)
        note_par_spreads(section.index)
    return MarketInputs(job, rates, sections, tables, surfaces)


def _named_sections(job: Job[Any], kind: str) -> dict[str, Any]:
    """The section `[kind]` under that name, and then each `[kinds.NAME]`."""
    main, others = getattr(job.spec, kind, None), getattr(job.spec, f"{kind}s", {})
    if main is not None and kind in others:
        raise InputError(f"{job.path}: [{kind}s.{kind}] clashes with [{kind}]; rename it")
    return dict(others) if main is None else {kind: main, **others}


def _check_cells(trades: TradeFile, spec: MarketJob) -> None:
    Faults(row.error for row in trade_rows(trades, spec) if row.error).raise_any()


def note_par_spreads(index: list[IndexQuote]) -> None:
    if any(quote.spread_bp is not None and quote.upfront_pct is None for quote in index):
        note(PAR_SPREAD.format("The index's spread_bp", "coupon_bp"))


def read_trades(market: MarketInputs) -> list[TradeInput]:
    job, faults = market.job, Faults()
    if isinstance(job.spec.trades, TradeFile):
        rows = trade_rows(job.spec.trades, job.spec)
        trades = [faults.attempt(trade_of, row, market) for row in rows]
    else:
        places = ((spec, f"{job.path}: trades[{spec.id!r}]") for spec in job.spec.trades)
        trades = [faults.attempt(checked_trade, *pair, market, True) for pair in places]
        note_defaults([spec.model_dump(exclude_unset=True) for spec in job.spec.trades])
    seen: set[str] = set()
    for trade in filter(None, trades):
        if trade.spec.id in seen:
            faults.add(InputError(f"{trade.place}: an earlier trade has the same id"))
        seen.add(trade.spec.id)
    faults.raise_any()
    warn_of_ended(trades)
    return trades


def trade_of(row: TradeRow, market: MarketInputs) -> TradeInput:
    if row.error is not None:
        raise row.error
    try:
        spec = validate(AnyTrade, row.keys, row.place)
    except InputError:
        if not has_ended(row.keys, market.job.spec):
            raise
        common = {key: row.keys[key] for key in EndedSection.model_fields if key in row.keys}
        spec = validate(EndedSection, common, row.place)
    trade = checked_trade(spec, row.place, market, may_have_ended=True)
    if row.tier and trade.pool and (name := getattr(trade.spec, "name", None)):
        table = market.tables[trade.pool]
        theirs = table.tiers and table.tiers[table.names.index(name)]
        if theirs and tier_of(theirs) != tier_of(row.tier):
            raise InputError(
                f"{row.place}: its tier is {row.tier}, but the pool's curve of {name!r} is "
                f"{theirs}; give it a pool of its own tier, or list the column in ignore_columns"
            )
    return trade


def warn_of_ended(trades: Iterable[TradeInput]) -> None:
    if ended := [trade for trade in trades if trade.ended]:
        days = (getattr(trade.spec, "expiry", None) or trade.spec.maturity for trade in ended)
        labels = listed((f"{t.spec.id} ({day})" for t, day in zip(ended, days, strict=True)), 10)
        warn(f"these trades have ended, and are worth 0: {labels}")


def checked_trade(
    spec: TradeSection, place: str, market: MarketInputs, may_have_ended: bool = False
) -> TradeInput:
    job: MarketJob = market.job.spec
    expiry = getattr(spec, "expiry", None)
    with located(place):
        if may_have_ended and expiry is not None and expiry < job.valuation_date:
            return TradeInput(spec, place, None, True)
        if spec.maturity is not None:
            last = rolled_maturity(spec.start_date or job.valuation_date, spec.maturity, job.roll)
            if expiry is not None:
                require_expiry(job.valuation_date, expiry, last)
            if may_have_ended and last <= job.valuation_date:
                return TradeInput(spec.model_copy(update={"maturity": last}), place, None, True)
            maturity_date(job.valuation_date, spec.maturity, job.roll, spec.start_date)
        if spec.currency is not None and spec.currency.upper() != (ours := job.currency.upper()):
            raise InputError(f"currency is {spec.currency}, but the job's curves are in {ours}")
        forward = spec.start_date is not None and spec.start_date > step_in_date(job.valuation_date)
        if forward and (not spec.starts_forward or getattr(spec, "seller", None)):
            raise InputError(
                f"start_date is {spec.start_date}, but only an index, or a CDS with no seller, can "
                "start forward"
            )
        alone = getattr(spec, "quoted", False)
        if isinstance(spec, OptionSection):
            spec = option_inputs.with_surface(spec, market.surfaces)
            alone = alone or option_inputs.stands_on_its_forward(spec, bool(market.tables))
        if alone:
            if getattr(spec, "defaulted_before", None):
                raise InputError("defaulted_before needs a pool; give index_factor in its place")
            return TradeInput(spec, place, None)
        pool = _pool_of(spec, market)
        if isinstance(spec, IndexOptionSection):
            taken = option_inputs.on_pool(spec, market.sections[pool], market.tables[pool])
            return TradeInput(spec.model_copy(update=taken), place, pool)
        if market.sections[pool].is_index_alone and spec.type != "index":
            raise InputError(f"this trade needs names, but the pool {pool!r} has no file of them")
        names = market.tables[pool].names
        for key in ("rank", "count"):
            if (rank := getattr(spec, key, 1)) > len(names):
                raise InputError(f"{key} is {rank}, but the basket has only {len(names)} names")
        changes: dict[str, Any] = {
            key: names[position(label, names)]
            for key in ("name", "seller")
            if (label := getattr(spec, key, None)) is not None
        }
        if spec.type == "index" and _pool_gives_the_factor(spec, market.tables[pool]):
            changes["index_factor"] = None
        return TradeInput(spec.model_copy(update=changes) if changes else spec, place, pool)


def _pool_gives_the_factor(spec: Any, table: PoolTable) -> bool:
    """A pool's defaulted names already shrink an index, so a factor must not do it again."""
    if spec.index_factor is None or not table.defaulted.any():
        return False
    left = np.average(~table.defaulted, weights=table.notional)
    if abs(left - spec.index_factor) > _FACTOR_ROUNDING:
        raise InputError(
            f"index_factor is {spec.index_factor:g}, but the pool's defaulted names leave "
            f"{left:.6g}; correct one, or list only the surviving names"
        )
    return True


def _pool_of(spec: TradeSection, market: MarketInputs) -> str:
    if not market.tables:
        raise InputError("this trade needs a pool, but the job has no [pool] section")
    return chosen_section(MAIN_POOL, spec.pool, market.tables)

"""A job's tables, read and checked against each other. Nothing here starts JAX."""

import dataclasses
import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from jaxcredit.dates.cds import maturity_date
from jaxcredit.errors import InputError, located
from jaxcredit.io.job.loading import Job, validate
from jaxcredit.io.job.schema import MarketJob, PoolSection, TableFile
from jaxcredit.io.job.trade_specs import COLUMNS, AnyTrade, TradeSection
from jaxcredit.io.tables import PoolTable, RateTable, read_pool, read_rates, read_records
from jaxcredit.io.tables.table import name_key
from jaxcredit.io.tables.tenors import is_dated

MAIN_POOL = "pool"
"""The name of the `[pool]` section among any `[pools.NAME]`."""


@dataclass(frozen=True)
class MarketInputs:
    """`tables[name]` is the pool of `sections[name]`, with recoveries and defaults filled in."""

    job: Job[Any]
    rates: RateTable | None
    sections: dict[str, PoolSection]
    tables: dict[str, PoolTable]


@dataclass(frozen=True)
class TradeInput:
    """A trade and where it was written. `pool` is None for one that brings its own quote."""

    spec: TradeSection
    place: str
    pool: str | None


def read_market(job: Job[Any]) -> MarketInputs:
    spec: MarketJob = job.spec
    sections = dict(spec.pools)
    if spec.pool is not None:
        if MAIN_POOL in sections:
            raise InputError(f"{job.path}: [pools.{MAIN_POOL}] clashes with [pool]; rename it")
        sections = {MAIN_POOL: spec.pool, **sections}
    tables = {name: _read_pool(section, job) for name, section in sections.items()}
    return MarketInputs(job, _read_rates(spec), sections, tables)


def read_trades(market: MarketInputs) -> list[TradeInput]:
    job, trades = market.job, []
    if isinstance(job.spec.trades, TableFile):
        adapter: TypeAdapter[Any] = TypeAdapter(AnyTrade)
        for record in read_records(job.spec.trades.file, COLUMNS, job.spec.trades):
            place = f"{record.place} (trade {record.values['id']!r})"
            trades.append(checked_trade(validate(adapter, record.values, place), place, market))
    else:
        for spec in job.spec.trades:
            trades.append(checked_trade(spec, f"{job.path}: trades[{spec.id!r}]", market))
    seen: set[str] = set()
    for trade in trades:
        if trade.spec.id in seen:
            raise InputError(f"{trade.place}: an earlier trade has the same id")
        seen.add(trade.spec.id)
    return trades


def checked_trade(spec: TradeSection, place: str, market: MarketInputs) -> TradeInput:
    with located(place):
        ours = market.job.spec.currency.upper()
        if spec.currency is not None and spec.currency.upper() != ours:
            raise InputError(f"currency is {spec.currency}, but the job's curves are in {ours}")
        if spec.maturity is not None:
            maturity_date(market.job.spec.valuation_date, spec.maturity, market.job.spec.roll)
        if getattr(spec, "quoted", False):
            return TradeInput(spec, place, None)
        pool = _pool_of(spec, market)
        names = market.tables[pool].names
        for key in ("rank", "count"):
            if (rank := getattr(spec, key, 1)) > len(names):
                raise InputError(f"{key} is {rank}, but the basket has only {len(names)} names")
        labels = {
            key: names[position(label, names)]
            for key in ("name", "seller")
            if (label := getattr(spec, key, None)) is not None
        }
        return TradeInput(spec.model_copy(update=labels) if labels else spec, place, pool)


def position(label: str, names: Sequence[str]) -> int:
    """Where a name stands, whatever its case and spacing."""
    if label in names:
        return names.index(label)
    keys = [name_key(name) for name in names]
    if name_key(label) in keys:
        return keys.index(name_key(label))
    near = difflib.get_close_matches(label, names, n=1)
    hint = f"; did you mean {near[0]!r}?" if near else ""
    raise InputError(f"the name {label!r} is not in the pool{hint}")


def _pool_of(spec: TradeSection, market: MarketInputs) -> str:
    pools = market.tables
    if not pools:
        raise InputError("this trade needs a pool, but the job has no [pool] section")
    if spec.pool is None and (MAIN_POOL in pools or len(pools) == 1):
        return next(iter(pools))
    if spec.pool is None or spec.pool not in pools:
        given = "is missing" if spec.pool is None else f"is {spec.pool!r}"
        raise InputError(f"pool {given}, but must be one of {', '.join(pools)}")
    return spec.pool


def _read_rates(spec: MarketJob) -> RateTable | None:
    if spec.discount.file is None:
        return None
    table = read_rates(spec.discount.file, spec.discount)
    stated = (
        ("date", table.trade_date, spec.valuation_date),
        ("currency", table.currency and table.currency.upper(), spec.currency.upper()),
    )
    for what, theirs, ours in stated:
        if theirs is not None and theirs != ours:
            raise InputError(
                f"{spec.discount.file}: its {what} is {theirs}, but the job's is {ours}"
            )
    return table


def _read_pool(section: PoolSection, job: Job[Any]) -> PoolTable:
    table = read_pool(section.file, section)
    if (table.recovery is None) == (section.recovery is None):
        raise InputError(
            f"{section.file}: no recovery column; add one, or set recovery = 0.4 beside the file"
            if table.recovery is None
            else f"{job.path}: recovery is set, but {section.file} has a recovery column too; "
            "remove one, or list the column in ignore_columns"
        )
    today = job.spec.valuation_date
    if is_dated(first := table.tenors[0]) and first <= today.isoformat():
        raise InputError(
            f"{section.file}: the quotes to {first} have matured by the valuation date, {today}; "
            "leave them out with ignore_columns or skip_rows"
        )
    size = len(table.names)
    recovery = np.full(size, section.recovery) if table.recovery is None else table.recovery.copy()
    defaulted = table.defaulted.copy()
    with located(f"{job.path}: pool {section.file.name}"):
        for label, realised in section.defaulted.items():
            row = position(label, table.names)
            defaulted[row], recovery[row] = True, realised
        table = dataclasses.replace(table, recovery=recovery, defaulted=defaulted)
        if section.names is None:
            return table
        rows = [position(label, table.names) for label in section.names]
        if len(set(rows)) < len(rows):
            raise InputError("names lists a name twice")
    return _chosen_rows(table, rows)


def _chosen_rows(table: PoolTable, rows: list[int]) -> PoolTable:
    changes: dict[str, Any] = {}
    for field in dataclasses.fields(table):
        value = getattr(table, field.name)
        if isinstance(value, np.ndarray):
            changes[field.name] = value[rows]
        elif field.name in ("names", "sectors") and value is not None:
            changes[field.name] = tuple(value[row] for row in rows)
    return dataclasses.replace(table, **changes)

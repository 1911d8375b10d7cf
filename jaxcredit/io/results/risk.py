"""The results of a risk job."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcredit.bootstrap.quoted_market import QuotedMarket
from jaxcredit.engines.montecarlo.engine import MonteCarlo
from jaxcredit.errors import located
from jaxcredit.io.job.book import SubBook, build_books, by_pool
from jaxcredit.io.job.discount import rate_slopes
from jaxcredit.io.job.inputs import MarketInputs, TradeInput
from jaxcredit.io.job.market import Markets, PoolMarket
from jaxcredit.io.results import risk_plots
from jaxcredit.io.results.base import Picture, Results, plain
from jaxcredit.io.results.prices import job_notes, job_summary, maturity_of
from jaxcredit.io.results.risk_tables import risk_tables
from jaxcredit.io.tables.readings import warn
from jaxcredit.models.parameters import short_names
from jaxcredit.products.schedule import years_of
from jaxcredit.products.trade import Trade
from jaxcredit.risk.batches import Progress, mean_and_error
from jaxcredit.risk.groups import GROUPS
from jaxcredit.risk.measures import Measures
from jaxcredit.risk.report import RiskSamples, notional_of, sample_risk

_UNITS = (
    "CS01, hazard delta, IR01, rate01 and index01 are per +1 bp; recovery01, vega and correlation "
    "delta per +1 point; gamma is the change in CS01 per +1 bp; theta and carry are per day.",
    "Hedges are notionals of protection to buy; negative means sell.",
)
_SUMMED = (
    *("pv", "cs01", "hazard_delta", "spread_gamma", "index_hedge", "recovery01", "ir01"),
    *("theta", "carry", "correlation_delta", "vega"),
)
_MOST_POOLS = 6


class PoolRisk(NamedTuple):
    name: str
    pool: PoolMarket
    inputs: list[TradeInput]
    trades: list[Trade]
    samples: RiskSamples


class _Layout(NamedTuple):
    """What all entries share. `rate_slopes` lead from the discount `pillars` to quoted `rates`."""

    groups: frozenset[str]
    pillars: list[float]
    rates: list[str]
    rate_slopes: np.ndarray
    simulated: bool


def risk_job(
    inputs: MarketInputs, trades: list[TradeInput], groups: frozenset[str], progress: Progress
) -> tuple[Results, list[PoolRisk]]:
    spec, markets = inputs.job.spec, Markets(inputs)
    books = build_books(markets, trades)
    simulated = any(isinstance(book.engine, MonteCarlo) for book in books)
    with located(str(inputs.job.path)):
        pools = [_pool_risk(parts, groups, progress) for parts in by_pool(books)]
    rates, slopes = rate_slopes(spec, inputs.rates) if "ir01" in groups else ([], np.zeros(0))
    layout = _Layout(groups, np.asarray(markets.discount.times).tolist(), rates, slopes, simulated)

    rows = {row["id"]: row for risk in pools for row in _trade_entries(risk, layout)}
    ordered = [rows.get(entry.spec.id) or _ended(entry.spec.id, layout) for entry in trades]
    whole = _book(pools, layout) | {"pools": [_pool_entry(p, layout, spec) for p in pools]}
    if "vega" in whole:
        for row in ordered:
            row.setdefault("vega", 0.0)
    if any(None in row.values() for row in ordered):
        message = "some derivatives do not exist at these inputs, and are left blank"
        warn(message)
    results = Results(
        f"Risk on {spec.valuation_date}",
        {"trades": ordered, "book": whole, **job_summary(spec, simulated)},
        risk_tables(ordered, whole, {risk.name: risk.pool.model for risk in pools}),
        [*_UNITS, *job_notes(spec, simulated)],
        lambda: _pictures(pools, rows, whole["pools"]),
    )
    return results, pools


def _pool_risk(parts: list[SubBook], groups: frozenset[str], progress: Progress) -> PoolRisk:
    name, pool = parts[0].name, parts[0].pool
    trades = [trade for part in parts for trade in part.trades]
    engines = [part.engine for part in parts for _ in part.trades]
    samples = sample_risk(
        trades, pool.quoted, pool.model, engines, groups, lambda done: progress(f"{name}: {done}")
    )
    return PoolRisk(name, pool, [entry for part in parts for entry in part.inputs], trades, samples)


def _trade_entries(risk: PoolRisk, layout: _Layout) -> Iterator[dict[str, Any]]:
    for k, (entry, trade) in enumerate(zip(risk.inputs, risk.trades, strict=True)):
        own = jax.tree.map(lambda x, k=k: x[:, k], risk.samples.trades)
        row = {"id": entry.spec.id, **_entry(risk, own, layout)}
        if own.index_hedge is not None:
            delta = _with_errors({"index_delta": -own.index_hedge / notional_of(trade)}, layout)
            row.get("stderr", {}).update(delta.pop("stderr", {}))
            row |= delta
        yield row


def _pool_entry(risk: PoolRisk, layout: _Layout, spec: Any) -> dict[str, Any]:
    entry, names = _entry(risk, risk.samples.book, layout), risk.pool.market.pool.names or ()
    hedges = []
    for hedge in risk.samples.hedges:
        cs01 = risk.samples.trades.cs01[:, hedge.trades].sum(axis=(1, 2, 3))
        amounts = {"cs01": cs01, "index_hedge": hedge.index_hedge}
        amounts["cds_hedge"] = dict(zip(names, hedge.cds_hedge.T, strict=True))
        maturity = maturity_of(risk.inputs[hedge.trades[0]].spec, spec)
        hedges.append({"maturity": maturity, **_with_errors(amounts, layout)})
    return entry | {"hedge_maturity": hedges[-1]["maturity"], "hedges": hedges} if hedges else entry


def _book(pools: list[PoolRisk], layout: _Layout) -> dict[str, Any]:
    each = [_zero_totals(layout.groups), *(_totals(risk.samples.book, layout) for risk in pools)]
    keys = dict.fromkeys(key for totals in each for key in totals)
    sums: dict[str, Any] = {key: sum(totals.get(key, 0) for totals in each) for key in keys}
    if len(pools) > 1 and "index_hedge" in sums:  # each pool has an index of its own
        sums["index_hedge"] = np.nan * sums["index_hedge"]
    return _with_errors(sums, layout)


def _ended(label: str, layout: _Layout) -> dict[str, Any]:
    groups = layout.groups
    row = {"id": label, "pool": label, **_with_errors(_zero_totals(groups), layout), "names": []}
    if "correlation_delta" in groups:
        row["model_delta"] = {}
    if "ir01" in groups:
        row |= _by_rate(np.zeros((1, len(layout.pillars))), layout)
    return row | {"index_delta": 0.0} if "cs01" in groups else row


def _zero_totals(groups: frozenset[str]) -> dict[str, np.ndarray]:
    chosen = {name for group in groups for name in (group, *GROUPS[group])}
    chosen -= {"correlation_delta", "vega"}  # not every pool has these
    return {key: np.zeros(1) for key in (*_SUMMED, "rate01") if key in chosen}


def _totals(measures: Measures, layout: _Layout) -> dict[str, np.ndarray]:
    """Each measure summed over names and tenors, by batch."""
    chosen = {key: getattr(measures, key) for key in _SUMMED}
    if measures.ir01 is not None:
        chosen["rate01"] = measures.ir01 @ layout.rate_slopes
    if measures.index01 is not None and measures.index01.size:
        chosen["index01"] = measures.index01
    return {key: x.reshape(len(x), -1).sum(axis=1) for key, x in chosen.items() if x is not None}


def _entry(risk: PoolRisk, measures: Measures, layout: _Layout) -> dict[str, Any]:
    quoted = risk.pool.quoted
    entry = {"pool": risk.name, **_with_errors(_totals(measures, layout), layout)}
    if "correlation_delta" in layout.groups:
        entry["model_delta"] = _with_errors(_parameters(risk.pool.model, measures), layout)
    if measures.ir01 is not None:
        entry |= _by_rate(measures.ir01, layout)
    if measures.cs01 is not None and quoted.index:
        entry["index01_by_quote"] = {
            "maturity": [level.label for level in quoted.index],
            "quote": [level.kind for level in quoted.index],
            **_with_errors({"index01": measures.index01}, layout),
        }
    by_name, names = (
        _with_errors(_per_name(quoted, measures), layout),
        quoted.market.pool.names or (),
    )
    return entry | {"names": [{"name": name, **_row(by_name, k)} for k, name in enumerate(names)]}


def _per_name(quoted: QuotedMarket, measures: Measures) -> dict[str, Any]:
    tenors = (
        {} if measures.cs01 is None else dict.fromkeys(("cs01", "hazard_delta"), quoted.pillars)
    )
    if tenors and quoted.index:
        tenors["quote01"] = quoted.tenors
    found = {key: getattr(measures, key).sum(axis=2) for key in tenors}
    found |= {key: getattr(measures, key) for key in ("cds_hedge", "recovery01", "jump_to_default")}
    for key, labels in tenors.items():
        columns = np.moveaxis(getattr(measures, key), 2, 0)
        found[f"{key}_by_tenor"] = dict(zip(labels, columns, strict=True))
    return {key: value for key, value in found.items() if value is not None}


def _by_rate(ir01: np.ndarray, layout: _Layout) -> dict[str, Any]:
    quoted = _with_errors({"rate01": ir01 @ layout.rate_slopes}, layout)
    return {
        "ir01_by_pillar": {"years": layout.pillars, **_with_errors({"ir01": ir01}, layout)},
        "rate01_by_quote": {"quote": layout.rates, **quoted},
    }


def _parameters(model: Any, measures: Measures) -> dict[str, np.ndarray]:
    """By label. One inside a random recovery also has its bare name, unless another has that."""
    declared, found = [] if model is None else model.parameters(), {}
    for own in declared:
        slopes = own.of(measures.model_delta)
        if own.kind == "matrix":  # a pair's correlation stands twice
            slopes = (slopes + slopes.swapaxes(1, 2)) * (1 - np.eye(slopes.shape[1]))
        found[own.label] = slopes
    return {name: found[label] for label, name in short_names(declared).items()} | found


def _with_errors(samples: dict[str, Any], layout: _Layout) -> dict[str, Any]:
    def summary(tree: Any, side: int) -> Any:
        if isinstance(tree, dict):
            return {key: summary(value, side) for key, value in tree.items()}
        return plain(mean_and_error(tree)[side])

    return summary(samples, 0) | ({"stderr": summary(samples, 1)} if layout.simulated else {})


def _row(columns: dict[str, Any], k: int) -> dict[str, Any]:
    return {key: _row(x, k) if isinstance(x, dict) else x[k] for key, x in columns.items()}


def _pictures(
    pools: list[PoolRisk], rows: dict[str, Any], entries: list[dict[str, Any]]
) -> Iterator[Picture]:
    largest = sorted(zip(pools, entries, strict=True), key=lambda pair: -len(pair[1]["names"]))
    for risk, entry in largest[:_MOST_POOLS]:
        curves, alive = risk.pool.quoted.priced, np.asarray(risk.pool.market.pool.defaulted) == 0
        longest = max(years_of(trade.schedule) for trade in risk.trades)
        tenor = min(curves.tenors, key=lambda label: abs(years_of(curves.tenors[label]) - longest))
        spreads = np.where(alive, 1e4 * curves.spreads[:, list(curves.tenors).index(tenor)], np.nan)
        each = zip(risk.inputs, risk.trades, strict=True)
        trades = [(rows[own.spec.id], notional_of(trade)) for own, trade in each]
        if entry["names"][0].keys() & {"cds_hedge", "jump_to_default"}:
            draw = functools.partial(
                risk_plots.against_spreads, trades=trades, spreads=spreads, tenor=tenor
            )
            yield Picture(f"Hedge ratio and jump to default: {risk.name}", draw)
        if "cs01" in entry:
            yield Picture(
                f"CS01: {risk.name}", functools.partial(risk_plots.by_tenor, names=entry["names"])
            )

"""The results of a risk job."""

import functools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcredit.engines.montecarlo.engine import MonteCarlo
from jaxcredit.errors import ModelWarning, located
from jaxcredit.io.job.book import SubBook, build_books
from jaxcredit.io.job.inputs import MarketInputs, TradeInput
from jaxcredit.io.job.market import Markets, PoolMarket
from jaxcredit.io.results import risk_plots
from jaxcredit.io.results.base import Picture, Results, Table, flattened
from jaxcredit.io.results.prices import job_notes, job_summary
from jaxcredit.risk.batches import mean_and_error
from jaxcredit.risk.report import PERCENT, Measures, notional_of, sample_risk

BOOK = "(book)"
_UNITS = (
    "CS01, hazard delta and IR01 are per +1 bp; recovery01 and correlation delta per +1 point; "
    "gamma is the change in CS01 per +1 bp; theta and carry are per day.",
    "Hedges are notionals of protection to buy; negative means sell.",
)
_SHOWN = ("id", "pv", "cs01", "spread_gamma", "correlation_delta", "recovery01", "ir01", "theta")
_SUMMED = (
    *("pv", "cs01", "hazard_delta", "spread_gamma", "index_hedge", "recovery01", "ir01"),
    *("theta", "carry"),
)


class _PoolRisk(NamedTuple):
    name: str
    pool: PoolMarket
    ids: list[str]
    notionals: list[float]
    samples: Measures


def risk_job(inputs: MarketInputs, trades: list[TradeInput]) -> Results:
    spec, markets = inputs.job.spec, Markets(inputs)
    books = build_books(markets, trades)
    simulated = any(isinstance(book.engine, MonteCarlo) for book in books)
    groups: dict[int, list[SubBook]] = {}
    for book in books:
        groups.setdefault(id(book.pool), []).append(book)
    pools = [_pool_risk(group, inputs) for group in groups.values()]
    pillars = np.asarray(markets.discount.times).tolist()

    rows, totals, by_pool = {}, [], []
    for risk in pools:
        for k, trade in enumerate(risk.ids):
            own = jax.tree.map(lambda x, k=k: x[:, k], risk.samples)
            rows[trade] = {"id": trade, **_entry(risk, own, pillars, simulated)}
            rows[trade]["index_delta"] = -rows[trade]["index_hedge"] / risk.notionals[k]
        summed = jax.tree.map(lambda x: x.sum(axis=1), risk.samples)
        by_pool.append(_entry(risk, summed, pillars, simulated))
        totals.append(_totals(summed))
    for trade in (entry.spec.id for entry in trades if entry.ended):
        totals.append(dict.fromkeys(_SUMMED, np.zeros(1)))
        rows[trade] = {"id": trade, "pool": trade, **_with_errors(totals[-1], simulated)}
        by_pillar = {
            "years": pillars,
            **_with_errors({"ir01": np.zeros((1, len(pillars)))}, simulated),
        }
        rows[trade] |= {
            "model_delta": {},
            "ir01_by_pillar": by_pillar,
            "names": [],
            "index_delta": 0.0,
        }
    ordered = [rows[entry.spec.id] for entry in trades]
    keys = dict.fromkeys(key for total in totals for key in total)
    book_totals = {key: sum(total.get(key, 0) for total in totals) for key in keys}
    whole = {**_with_errors(book_totals, simulated), "pools": by_pool}
    if any(None in row.values() for row in ordered):
        message = "some derivatives do not exist at these inputs, and are left blank"
        warnings.warn(message, ModelWarning, stacklevel=1)
    return Results(
        f"Risk on {spec.valuation_date}",
        {"trades": ordered, "book": whole, **job_summary(spec, simulated)},
        _tables(ordered, whole),
        [*_UNITS, *job_notes(spec, simulated)],
        lambda: _pictures(by_pool),
    )


def _pool_risk(books: list[SubBook], inputs: MarketInputs) -> _PoolRisk:
    first, trades = books[0], [trade for book in books for trade in book.trades]
    engines = [book.engine for book in books for _ in book.trades]
    pool, shared = first.pool, first.inputs[0].pool
    missing = None if shared is None else inputs.tables[shared].missing
    with located(str(inputs.job.path)):
        samples = sample_risk(trades, pool.market, pool.model, engines, pool.schedules, missing)
    ids = [entry.spec.id for book in books for entry in book.inputs]
    return _PoolRisk(first.name, pool, ids, [notional_of(trade) for trade in trades], samples)


def _parameters(measures: Measures) -> dict[str, np.ndarray]:
    """Model deltas by the parameter's name."""
    leaves = jax.tree.leaves_with_path(measures.model_delta)
    return {path[-1].name: leaf for path, leaf in leaves if hasattr(path[-1], "name")}


def _totals(measures: Measures) -> dict[str, np.ndarray]:
    """Each measure summed over names and tenors, by batch."""
    chosen = {key: getattr(measures, key) for key in _SUMMED}
    correlations = [x for name, x in _parameters(measures).items() if name in _CORRELATIONS]
    totals = {key: value.reshape(len(value), -1).sum(axis=1) for key, value in chosen.items()}
    if correlations:
        totals["correlation_delta"] = PERCENT * sum(_pairs(x).sum(axis=1) for x in correlations)
    return totals


_CORRELATIONS = ("correlation", "correlations", "asset_correlation", "within", "between")


def _pairs(slopes: np.ndarray) -> np.ndarray:
    """By batch, without the diagonal of a correlation matrix."""
    if slopes.ndim == 3 and slopes.shape[1] == slopes.shape[2]:
        slopes = slopes * (1 - np.eye(slopes.shape[1]))
    return slopes.reshape(len(slopes), -1)


def _entry(
    risk: _PoolRisk, measures: Measures, pillars: list[float], simulated: bool
) -> dict[str, Any]:
    tenors, names = risk.pool.tenors, risk.pool.market.pool.names or ()
    per_name = {
        "cs01": measures.cs01.sum(axis=2),
        "hazard_delta": measures.hazard_delta.sum(axis=2),
        "cds_hedge": measures.cds_hedge,
        "recovery01": measures.recovery01,
        "jump_to_default": measures.jump_to_default,
        "cs01_by_tenor": {tenor: measures.cs01[..., k] for k, tenor in enumerate(tenors)},
        "hazard_delta_by_tenor": {t: measures.hazard_delta[..., k] for k, t in enumerate(tenors)},
    }
    columns = _with_errors(per_name, simulated)
    parameters = _parameters(measures)
    for name, slopes in parameters.items():
        if name in ("correlation", "asset_correlation") and slopes.ndim == 3:
            parameters[name] = (slopes + slopes.swapaxes(1, 2)) * (1 - np.eye(slopes.shape[1]))
    return {
        "pool": risk.name,
        **_with_errors(_totals(measures), simulated),
        "model_delta": _with_errors(parameters, simulated),
        "ir01_by_pillar": {"years": pillars, **_with_errors({"ir01": measures.ir01}, simulated)},
        "names": [{"name": name, **_row(columns, k)} for k, name in enumerate(names)],
    }


def _with_errors(samples: dict[str, Any], simulated: bool) -> dict[str, Any]:
    def plain(tree: Any) -> Any:
        if isinstance(tree, dict):
            return {key: plain(value) for key, value in tree.items()}
        return np.where(np.isfinite(tree), tree + 0.0, np.array(None)).tolist()

    def in_order(like: Any, tree: Any) -> Any:  # JAX sorts the keys of a dictionary
        return {k: in_order(like[k], tree[k]) for k in like} if isinstance(like, dict) else tree

    mean, error = (plain(in_order(samples, tree)) for tree in mean_and_error(samples))
    return {**mean, "stderr": error} if simulated else mean


def _row(columns: dict[str, Any], k: int) -> dict[str, Any]:
    return {key: _row(x, k) if isinstance(x, dict) else x[k] for key, x in columns.items()}


def _tables(trades: list[dict[str, Any]], book: dict[str, Any]) -> list[Table]:
    def flat(entry: dict[str, Any]) -> dict[str, Any]:
        skipped = ("names", "model_delta", "ir01_by_pillar", "pools")
        row = flattened(flattened({k: v for k, v in entry.items() if k not in skipped}))
        return {key.replace("_by_tenor", ""): value for key, value in row.items()}

    owners = [*trades, *({"id": BOOK, **pool} for pool in book["pools"])]
    names = [{"id": o["id"], "pool": o["pool"], **flat(n)} for o in owners for n in o["names"]]
    largest = sorted((n for n in names if n["id"] == BOOK), key=lambda n: -abs(n["cs01"] or 0))[:10]
    shown = ("name", "cs01", "stderr_cs01", "cds_hedge", "recovery01", "jump_to_default")
    summary = [*map(flat, trades), {"id": BOOK, **flat(book)}]
    parameters = [
        {"id": o["id"], "pool": o["pool"], "parameter": name + index, "delta": value}
        for o in owners
        for name, values in o["model_delta"].items()
        if name != "stderr"
        for index, value in _entries(values)
    ]
    return [
        Table("Risk", summary, (*_SHOWN[:3], "stderr_cs01", *_SHOWN[3:], "index_delta")),
        Table("Largest names", [{k: n[k] for k in shown if k in n} for n in largest]),
        Table("By name", names, ()),
        Table("Model deltas", parameters, ()),
    ]


def _entries(values: Any) -> Iterator[tuple[str, Any]]:
    for index, value in np.ndenumerate(np.array(values, dtype=object)):
        yield (str([k + 1 for k in index]) if index else ""), value


def _pictures(pools: list[dict[str, Any]]) -> Iterator[Picture]:
    for pool in sorted(pools, key=lambda p: -len(p["names"]))[:6]:
        for title, draw in (("Risk by name", risk_plots.by_name), ("CS01", risk_plots.by_tenor)):
            yield Picture(f"{title}: {pool['pool']}", functools.partial(draw, names=pool["names"]))

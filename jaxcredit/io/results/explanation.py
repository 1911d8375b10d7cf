"""The results of explaining the P&L between two jobs."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxcredit.io.job.book import build_books, whole_books
from jaxcredit.io.job.days import TwoDays
from jaxcredit.io.job.market import Markets
from jaxcredit.io.results import pnl_plots
from jaxcredit.io.results.base import BOOK, Picture, Results, ResultTable, flattened, plain
from jaxcredit.io.results.prices import job_notes, job_summary
from jaxcredit.io.tables.cells import listed
from jaxcredit.io.tables.readings import warn
from jaxcredit.pnl.explanation import CAUSES, Explanation, Pnl, PoolChanges, explain_books
from jaxcredit.risk.batches import Progress

_TOTALS = ("pv_before", "pv_after", "payments", "pnl", "unexplained")
_ACCOUNTS = ("sensitivities", "revaluation")
_MOST_NAMES = 10


def explanation_of(days: TwoDays, progress: Progress = lambda _: None) -> Explanation:
    old, new = (
        whole_books(build_books(Markets(day.market), day.trades))
        for day in (days.before, days.after)
    )
    return explain_books(old, new, days.days, progress)


def explain_job(days: TwoDays, progress: Progress) -> Results:
    found = explanation_of(days, progress)
    first, second = days.before.market.job.spec, days.after.market.job.spec
    simulated = bool(np.any(found.trades.stderr.pv_after) or np.any(found.trades.stderr.pv_before))
    by_name = {label: (pool, row) for pool in found.pools for row, label in enumerate(pool.ids)}
    rows = {
        label: {"id": label, "pool": found.books[k], "status": found.status[k]}
        | _entry(found.trades, k, simulated)
        | {"names": _names(*by_name[label]) if label in by_name else []}
        for k, label in enumerate(found.ids)
    }
    nothing = _zeros(_entry(found.book, (), simulated))
    ids = dict.fromkeys(trade.spec.id for day in (days.after, days.before) for trade in day.trades)
    trades = [
        rows.get(label) or {"id": label, "pool": None, "status": "ended", **nothing, "names": []}
        for label in ids
    ]
    if np.isnan(found.trades.unexplained).any():
        message = "some derivatives do not exist at these inputs, and their P&L is left blank"
        warn(message)
    gross, rest = (
        np.abs(amounts).sum() for amounts in (found.trades.pnl, found.trades.unexplained)
    )
    book = _entry(found.book, (), simulated) | {
        "gross_pnl": plain(gross),
        "gross_unexplained": plain(rest),
    }
    pools = [
        {"pool": p.pool, "joined": p.joined, "left": p.left, "defaulted": p.defaulted}
        for p in found.pools
    ]
    notes = ["P&L is the change in clean value, plus the coupon accrued and what defaults paid."]
    if gross > 0 and np.isfinite(rest):
        notes.append(
            f"Sensitivities leave {rest / gross:.2%} of the trades' gross P&L unexplained."
        )
    notes += [
        f"In {pool['pool']}, {listed(pool[change], 20)} {change}."
        for pool in pools
        for change in ("joined", "left", "defaulted")
        if pool[change]
    ]
    dates = {"previous_date": first.valuation_date.isoformat(), "days": days.days}
    return Results(
        f"P&L from {first.valuation_date} to {second.valuation_date}",
        {"trades": trades, "book": book, "pools": pools, **dates, **job_summary(second, simulated)},
        _tables([*trades, {"id": BOOK, **book}], found.pools),
        [*notes, *job_notes(second, simulated)],
        lambda: [Picture("P&L by cause", functools.partial(pnl_plots.waterfalls, book=book))],
    )


def _entry(pnl: Pnl, row: Any, simulated: bool) -> dict[str, Any]:
    entry: dict[str, Any] = {key: plain(getattr(pnl, key)[row]) for key in _TOTALS}
    for part in (*_ACCOUNTS, *(f"{account}_by_parameter" for account in _ACCOUNTS)):
        entry[part] = {key: plain(amount[row]) for key, amount in getattr(pnl, part).items()}
    return entry | {"stderr": _entry(pnl.stderr, row, False)} if simulated else entry


def _zeros(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: _zeros(value) if isinstance(value, dict) else 0.0 for key, value in entry.items()}


def _names(pool: PoolChanges, row: int) -> list[dict[str, Any]]:
    spreads, gamma = pool.spreads[row], pool.spread_gamma[row]
    return [
        {"name": pool.names[k], "spreads": plain(spreads[k]), "spread_gamma": plain(gamma[k])}
        for k in np.flatnonzero((spreads != 0) | (gamma != 0))
    ]


def _tables(owners: list[dict[str, Any]], pools: tuple[PoolChanges, ...]) -> list[ResultTable]:
    def account(entry: dict[str, Any], name: str) -> dict[str, Any]:
        row: dict[str, Any] = {key: entry[key] for key in ("id", "pool", "status") if key in entry}
        row |= {key: entry[key] for key in _TOTALS[:-1]} | entry[name]
        if errors := entry.get("stderr"):
            row["stderr"] = {"pnl": errors["pnl"], **errors[name]}
        return flattened(row)

    def table(name: str) -> ResultTable:
        rows = [account(owner, name) for owner in owners]
        least = 1e-9 * max(abs(row[key] or 0) for row in rows for key in _TOTALS[:-1])
        felt = [
            key
            for key in (*CAUSES, "unexplained")
            if any(row[key] is None or abs(row[key]) > least for row in rows)
        ]
        changed = ["status"] * any(row.get("status", "kept") != "kept" for row in rows)
        return ResultTable(f"P&L by {name}", rows, ("id", *changed, "pnl", "stderr_pnl", *felt))

    parameters = [
        {"id": owner["id"], "parameter": label}
        | {name: owner[f"{name}_by_parameter"][label] for name in _ACCOUNTS}
        for owner in owners
        for label in owner["revaluation_by_parameter"]
    ]
    names = [{"id": owner["id"], **name} for owner in owners for name in owner.get("names", ())]
    largest = sorted(_book_names(pools), key=lambda row: -abs(row["spreads"] or 0))
    return [
        *map(table, _ACCOUNTS),
        ResultTable("Largest names", largest[:_MOST_NAMES]),
        ResultTable(
            "The model's parameters",
            [row for row in parameters if row["id"] == BOOK],
            ("parameter", *_ACCOUNTS),
        ),
        ResultTable("By name", names, ()),
        ResultTable("By parameter", parameters, ()),
    ]


def _book_names(pools: tuple[PoolChanges, ...]) -> Iterator[dict[str, Any]]:
    """With the move of each name's quote that moved most."""
    for pool in pools:
        spreads, gamma = pool.spreads.sum(axis=0), pool.spread_gamma.sum(axis=0)
        for k in np.flatnonzero(spreads):
            tenor = np.abs(pool.moves[k]).argmax()
            yield {
                "name": pool.names[k],
                "pool": pool.pool,
                "tenor": pool.tenors[tenor],
                "move_bp": plain(1e4 * pool.moves[k, tenor]),
                "spreads": plain(spreads[k]),
                "spread_gamma": plain(gamma[k]),
            }

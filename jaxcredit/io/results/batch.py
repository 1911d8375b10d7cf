"""The results of a batch job."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl

from jaxcredit.batch.book import Book
from jaxcredit.batch.values import BookValues
from jaxcredit.engines.montecarlo.engine import MonteCarlo
from jaxcredit.errors import InputError
from jaxcredit.io.job.batch import Rejected
from jaxcredit.io.job.book import build_books, whole_books
from jaxcredit.io.job.inputs import MarketInputs, TradeInput
from jaxcredit.io.job.market import Markets
from jaxcredit.io.job.schema import MarketJob
from jaxcredit.io.results import batch_tables
from jaxcredit.io.results.base import Picture, Results, ResultTable
from jaxcredit.io.results.price_plots import ACCENT, INK
from jaxcredit.io.results.prices import job_notes, job_summary, warn_of_few_hits

_SHOWN = ("id", "scenario", "pv", "default_payment", "pnl", "par_spread_bp", "upfront_pct")
_MOST_ROWS, _MOST_BARS, _MOST_FAILURES = 200, 30, 100


@dataclass(frozen=True)
class Batch:
    """A job's books, and all its trades in order, those that are in no book as `Rejected`."""

    spec: MarketJob
    books: list[Book]
    trades: list[TradeInput | Rejected]
    simulated: set[str]

    @classmethod
    def of(cls, inputs: MarketInputs, trades: list[TradeInput | Rejected]) -> Self:
        markets, causes = Markets(inputs), {}
        sound = [trade for trade in trades if isinstance(trade, TradeInput)]
        parts = build_books(markets, sound, lambda trade, why: causes.update({id(trade): why}))
        trades = [Rejected(t.spec.id, causes[id(t)]) if id(t) in causes else t for t in trades]  # type: ignore[union-attr]
        if not parts and all(isinstance(trade, Rejected) for trade in trades):
            first = next(trade.message for trade in trades if isinstance(trade, Rejected))
            raise InputError(f"no trade can be priced. The first: {first}")
        sampled = (part for part in parts if isinstance(part.engine, MonteCarlo))
        simulated = {entry.spec.id for part in sampled for entry in part.inputs}
        return cls(inputs.job.spec, whole_books(parts), trades, simulated)

    def results(self, values: BookValues, format: str, whole: bool, about: Any) -> Results:
        """Only as many rows leave their columns as `format` needs."""
        count, simulated = len(values.scenarios), bool(self.simulated)
        losses = zip(values.ids, values.expected_loss, values.stderr.expected_loss, strict=True)
        alive = values.annuity[:, 0] != 0
        warn_of_few_hits(
            (label, loss[0], error[0])
            for (label, loss, error), live in zip(losses, alive, strict=True)
            if live and label in self.simulated
        )
        table = batch_tables.values_table(self.trades, values)
        totals = batch_tables.totals_table(table, count)
        document = {"scenarios": totals.to_dicts(), **job_summary(self.spec, simulated)}
        content = None
        if format in ("csv", "parquet"):
            content = batch_tables.encoded(table, format, job_summary(self.spec, simulated) | about)
        elif format == "json":
            document = {"trades": _by_trade(table, count), **document}
        listed = table if format == "xlsx" or (whole and format == "table") else table[:_MOST_ROWS]
        title = "Values" + f" (the first {len(listed)} of {len(table):,})" * (
            len(listed) < len(table)
        )
        shown = _SHOWN + ("stderr_pv",) * simulated
        tables = [
            ResultTable(
                title, [*listed.drop([] if format == "xlsx" else "version").to_dicts()], shown
            ),
            ResultTable("Totals", [*totals.to_dicts()]),
        ]
        rejected = [trade.message for trade in self.trades if isinstance(trade, Rejected)]
        failures = [*rejected, *map(str, values.failures)]
        notes = job_notes(self.spec, simulated)
        notes.append("P&L is the value after the scenario, plus what its defaults pay, less base.")
        if failures:
            lost = table["pv"].null_count()
            tally = f"{lost:,} of {len(table):,} values are missing; the error column says why"
            failures = [*failures[:_MOST_FAILURES], *[tally] * bool(lost)]
            notes.append("Totals leave out any trade that has no value in any scenario.")
        return Results(
            f"Scenarios on {self.spec.valuation_date}",
            document,
            tables,
            notes,
            lambda: _pictures(totals, values),
            failures,
            2 if rejected or any(failure.bad_input for failure in values.failures) else 1,
            content,
        )


def _by_trade(table: pl.DataFrame, scenarios: int) -> list[dict[str, Any]]:
    """Each figure as a list, in the order of the scenarios."""
    groups = table.group_by(trade=pl.int_range(pl.len()) // scenarios, maintain_order=True)
    lists = groups.agg(pl.col("id", "pool").first(), *batch_tables.FIGURES, "error")
    return lists.drop("trade").to_dicts()


def _pictures(totals: pl.DataFrame, values: BookValues) -> Iterator[Picture]:
    moved = totals[1:].drop_nulls("pnl")
    if len(moved):
        largest = _largest(moved["pnl"].to_numpy())
        title = "P&L by scenario" + ", the largest" * (len(largest) < len(moved))
        labels, pnl = moved["scenario"].gather(largest).to_list(), moved["pnl"].to_numpy()[largest]
        yield Picture(title, functools.partial(_bars, labels=labels, pnl=pnl))
        worst = moved["scenario"][int(moved["pnl"].to_numpy().argmin())]
        by_trade = np.nan_to_num(values.pnl[:, values.scenarios.index(worst)])
        largest = _largest(by_trade)
        labels = [values.ids[k] for k in largest]
        draw = functools.partial(_bars, labels=labels, pnl=by_trade[largest])
        yield Picture(f"The trades that move most in the worst scenario, {worst}", draw)


def _largest(pnl: np.ndarray) -> np.ndarray:
    return np.sort(np.argsort(-np.abs(pnl), kind="stable")[:_MOST_BARS])


def _bars(figure: Any, labels: list[str], pnl: np.ndarray) -> None:
    figure.set_figheight(1 + 0.22 * len(labels))
    axes = figure.subplots()
    axes.barh(np.arange(len(pnl)), pnl, color=np.where(pnl < 0, ACCENT, INK))
    axes.set_yticks(np.arange(len(pnl)), [label[:70] for label in labels])
    axes.set(xlabel="P&L", ylim=(len(pnl) - 0.5, -0.5))
    axes.xaxis.set_major_formatter("{x:,.10g}")

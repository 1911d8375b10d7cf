"""The results of a pricing job."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator
from typing import Any

from jaxcredit.batch.book import price_each
from jaxcredit.dates.cds import rolled_maturity
from jaxcredit.engines.base import Engine
from jaxcredit.engines.montecarlo.engine import MonteCarlo
from jaxcredit.errors import InputError, located
from jaxcredit.io.job.book import SubBook, build_books
from jaxcredit.io.job.inputs import MarketInputs, TradeInput
from jaxcredit.io.job.market import Markets, engine_name
from jaxcredit.io.job.option_marks import OptionMarks
from jaxcredit.io.job.schema import LossesSection, MarketJob
from jaxcredit.io.job.trade_base import TradeSection
from jaxcredit.io.results import price_plots
from jaxcredit.io.results.base import Picture, Results, ResultTable, flattened
from jaxcredit.io.results.contributions import contribution_tables
from jaxcredit.io.results.losses import job_losses, last_maturity, pool_law
from jaxcredit.io.results.smiles import smile_pictures, surface_entries
from jaxcredit.io.results.tail_plots import contribution_pictures, tail_pictures
from jaxcredit.io.results.terms import in_words, model_name, model_notes, own_terms
from jaxcredit.io.tables.cells import listed
from jaxcredit.io.tables.readings import warn
from jaxcredit.products.legs import Figures, Valuation

_UNITS = {
    "par_spread": ("par_spread_bp", 1e4),
    "upfront": ("upfront_pct", 100.0),
    "price": ("price_pct", 100.0),
    "par_coupon": ("par_coupon_bp", 1e4),
    "premium": ("premium_bp", 1e4),
    "forward": ("forward_pct", 100.0),
    "exercise_amount": ("exercise_amount_pct", 100.0),
}
_SHOWN = (
    "id",
    "type",
    "terms",
    "maturity",
    "side",
    "coupon_bp",
    "par_spread_bp",
    "upfront_pct",
    "pv",
)
_ZEROS: Any = [0.0] * len(dataclasses.fields(Figures))
_NOTHING = Valuation(*_ZEROS, stderr=Figures(*_ZEROS), variance_ratio=_ZEROS[0], paths=_ZEROS[0])  # type: ignore[misc]
_MOST_POOLS, _MOST_PANELS = 6, 4
_FEW_HITS = 0.2  # a relative standard error that means under about 25 paying paths


def price_job(
    inputs: MarketInputs, trades: list[TradeInput], losses: LossesSection | None = None
) -> Results:
    spec: MarketJob = inputs.job.spec
    marks, rows = OptionMarks(Markets(inputs)), dict[str, dict[str, Any]]()
    books = build_books(marks.markets, trades, marks=marks)
    for book in books:
        alone = len(book.inputs) == 1
        with located(book.inputs[0].place if alone else f"{inputs.job.path}: {book.name}"):
            values = price_each(book.trades, book.pool.market, book.pool.model, book.engine)
        for entry, value in zip(book.inputs, values, strict=True):
            rows[entry.spec.id] = trade_row(entry, spec, value, book.engine) | {
                "model": model_name(book)
            }
    for entry in (entry for entry in trades if entry.ended):
        rows[entry.spec.id] = trade_row(entry, spec, _NOTHING, None) | {"model": None}
        if getattr(entry.spec, "expiry", None):
            rows[entry.spec.id] |= {"premium_bp": 0.0, "volatility": None}
    ordered = [rows[entry.spec.id] for entry in trades]
    simulated = any(row["engine"] == "monte_carlo" for row in ordered)
    warn_of_few_hits(
        (row["id"], row["expected_loss"], row["stderr"]["expected_loss"])
        for row in ordered
        if row["engine"] == "monte_carlo" and row.get("annuity") != 0
    )
    document = {"trades": ordered, **job_summary(spec, simulated)}
    for row, entry in zip(ordered, trades, strict=True):
        row |= own_terms(entry.spec)
    described = [flattened(row) | in_words(row) for row in ordered]
    tables = [ResultTable("Trades", described, _shown(spec, ordered))]
    if losses is not None and books:
        found = job_losses(marks.markets, books, losses)
        nothing = [
            {**x, "expected_loss": 0.0, "stderr": 0.0} for x in next(iter(found.trades.values()))
        ]
        found = found._replace(
            trades={r["id"]: found.trades.get(r["id"], nothing) for r in ordered}
        )
        for row in ordered:
            row["expected_loss_by_date"] = found.trades[row["id"]]
        document["losses"] = found.pools
        tables += [*found.tables(), *contribution_tables(found.pools)]
    if surfaces := surface_entries(marks.surfaces.values()):
        document["surfaces"] = surfaces
        quotes = [{"surface": s["surface"], **quote} for s in surfaces for quote in s["quotes"]]
        tables.append(ResultTable("Volatility surfaces", quotes, ()))
    options = [
        (entry.pool or row.get("name", "options"), row)
        for entry, row in zip(trades, ordered, strict=True)
        if row.get("volatility") is not None
    ]
    title, notes = f"Prices on {spec.valuation_date}", job_notes(spec, simulated)
    notes += model_notes(books, inputs)
    return Results(
        title,
        document,
        tables,
        notes,
        lambda: [
            *smile_pictures(surfaces, options),
            *_pictures(books, spec),
            *contribution_pictures(document.get("losses", [])),
        ],
    )


def losses_job(inputs: MarketInputs, section: LossesSection) -> Results:
    """A job with no trades. Its first table, which a CSV file holds, is of any contributions."""
    spec: MarketJob = inputs.job.spec
    if not inputs.sections:
        raise InputError(f"{inputs.job.path}: a job with no trades needs a [pool] section")
    found = job_losses(Markets(inputs), [], section)
    simulated = any(entry["paths"] for entry in found.pools)
    document = {"trades": [], **job_summary(spec, simulated), "losses": found.pools}
    notes = ["Losses are not discounted. Percentages are of the pool's original exposure."]
    return Results(
        f"Losses from {spec.valuation_date}",
        document,
        [*contribution_tables(found.pools), *found.tables()],
        notes + job_notes(spec, simulated)[1:],
        lambda: [*tail_pictures(found.pools), *contribution_pictures(found.pools)],
    )


def _shown(spec: MarketJob, rows: list[dict[str, Any]]) -> tuple[str, ...]:
    """The columns that a terminal has room for."""
    shown: tuple[str, ...] = (*_SHOWN, "accrued", "cash_settlement")
    if all("premium_bp" in row for row in rows):
        shown = tuple(key for key in _SHOWN if key != "upfront_pct")
    if any(row["engine"] == "monte_carlo" for row in rows):
        shown = (*_SHOWN[:7], "stderr_par_spread_bp", *_SHOWN[7:], "stderr_pv")
        if (spec.engine.sampling, spec.engine.estimator) != ("random", "plain"):
            shown += ("variance_ratio",)
        if spec.engine.target_stderr_bp:
            shown += ("paths",)
    return (*shown, "price_pct", "par_coupon_bp", "premium_bp", "volatility")


def trade_row(
    entry: TradeInput, spec: MarketJob, value: Any, engine: Engine | None
) -> dict[str, Any]:
    trade, simulated = entry.spec, isinstance(engine, MonteCarlo)
    figures, errors = in_units(value), in_units(value.stderr)
    if not all(map(math.isfinite, [*figures.values(), *errors.values()])):
        raise FloatingPointError(f"{entry.place}: the price is not a finite number")
    return {
        "id": trade.id,
        "type": trade.type,
        "maturity": maturity_of(trade, spec),
        "side": trade.side,
        "notional": trade.notional,
        "coupon_bp": trade.coupon_bp,
        **figures,
        "engine": engine_name(engine),
        "paths": int(value.paths) if simulated else None,
        "variance_ratio": float(value.variance_ratio) if simulated else None,
        "stderr": errors,
    }


def maturity_of(trade: TradeSection, spec: MarketJob) -> str:
    if trade.maturity is None:
        return f"{trade.maturity_years:g} years"
    return str(rolled_maturity(trade.start_date or spec.valuation_date, trade.maturity, spec.roll))


def in_units(figures: Any) -> dict[str, float]:
    """Figures under keys that carry their units."""
    converted = {}
    for field in dataclasses.fields(figures):
        if field.name not in ("stderr", "variance_ratio", "paths"):
            key, scale = _UNITS.get(field.name, (field.name, 1.0))
            converted[key] = float(getattr(figures, field.name)) * scale + 0.0
    return converted


def job_summary(spec: MarketJob, simulated: bool) -> dict[str, Any]:
    return {
        "valuation_date": spec.valuation_date.isoformat(),
        "currency": spec.currency.upper(),
        "paths": spec.engine.paths if simulated and not spec.engine.target_stderr_bp else None,
        "seed": spec.engine.seed if simulated else None,
    }


def job_notes(spec: MarketJob, simulated: bool) -> list[str]:
    notes = [f"Clean values in {spec.currency.upper()} on {spec.valuation_date}, to each side."]
    if simulated:
        target = spec.engine.target_stderr_bp
        size = (
            f"to a standard error of {target:g} bp" if target else f"on {spec.engine.paths:,} paths"
        )
        notes.append(f"Simulated {size}, from seed {spec.engine.seed}.")
    return notes


def warn_of_few_hits(losses: Iterable[tuple[str, float, float]]) -> None:
    """From each simulated trade's id, expected loss and the standard error of that."""
    if rare := [trade for trade, loss, error in losses if error >= _FEW_HITS * loss]:
        warn(
            f"few or no paths pay on {listed(rare, 5)}, so the standard error is itself "
            "unreliable; use more paths"
        )


def _pictures(books: list[SubBook], spec: MarketJob) -> Iterator[Picture]:
    largest = sorted(books, key=lambda book: -len(book.trades))
    for name in list(dict.fromkeys(book.name for book in largest))[:_MOST_POOLS]:
        own = [book for book in largest if book.name == name]
        horizon = max(map(last_maturity, own))
        specs: list[Any] = [entry.spec for book in own for entry in book.inputs]
        if (law := pool_law(own[0], spec, horizon)) is not None:
            layers = {(s.attachment, s.detachment) for s in specs if hasattr(s, "detachment")}
            draw = functools.partial(price_plots.loss_distribution, law=law, layers=sorted(layers))
            yield Picture(f"Loss distribution of {name} in {horizon:.2f} years", draw)
        for book in own:
            if isinstance(book.engine, MonteCarlo) and (runs := _shorter_runs(book, book.engine)):
                yield Picture(
                    f"Convergence on {name}", functools.partial(price_plots.convergence, runs=runs)
                )
        draw = functools.partial(
            price_plots.hazard_curves, pool=own[0].pool.market.pool, horizon=horizon
        )
        yield Picture(f"Hazard rates of {name}", draw)


def _shorter_runs(book: SubBook, engine: MonteCarlo) -> dict[str, list[Any]]:
    """The first few trades' valuations on a half, a quarter and so on of the paths."""
    market, model, trades = book.pool.market, book.pool.model, book.trades[:_MOST_PANELS]
    paths = max(int(value.paths) for value in price_each(trades, market, model, engine))
    counts = [paths >> halvings for halvings in range(7, -1, -1) if paths >> halvings >= 256]
    runs = [price_each(trades, market, model, engine.part(0, 1, count)) for count in counts]
    ids = (entry.spec.id for entry in book.inputs)
    return dict(zip(ids, map(list, zip(*runs, strict=True)), strict=False))

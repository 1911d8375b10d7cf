"""Losses by date in a pricing job: each pool's distribution, and each trade's expected loss."""

import dataclasses
import datetime
import re
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcredit.dates.cds import maturity_date
from jaxcredit.dates.day_counts import year_fraction
from jaxcredit.dates.tenors import add_months
from jaxcredit.engines.base import Engine
from jaxcredit.engines.montecarlo.engine import MonteCarlo
from jaxcredit.errors import InputError, located
from jaxcredit.io.job.book import SubBook
from jaxcredit.io.job.market import ENGINES, Markets
from jaxcredit.io.job.schema import EngineSection, LossesSection, MarketJob
from jaxcredit.io.results.base import ResultTable, flattened
from jaxcredit.io.results.contributions import contribution_entries, in_units
from jaxcredit.io.tables.readings import warn
from jaxcredit.losses.contributions import loss_contributions
from jaxcredit.losses.distribution import LossDistribution, loss_distribution
from jaxcredit.losses.expected_losses import expected_losses
from jaxcredit.models.base import Model
from jaxcredit.numerics.programs import Program
from jaxcredit.products.schedule import years_of
from jaxcredit.products.strips import singles, strips


class LossDate(NamedTuple):
    date: str
    years: float


class LossResults(NamedTuple):
    """`pools` has an entry for each pool and horizon; `trades[id]` one for each horizon."""

    pools: list[dict[str, Any]]
    trades: dict[str, list[dict[str, Any]]]

    def tables(self) -> list[ResultTable]:
        def rows(part: str) -> list[Any]:
            keys = ("pool", "date", *["expected_loss_pct"] * (part == "measures"))
            return [{k: e[k] for k in keys} | flattened(x) for e in self.pools for x in e[part]]

        by_date = [
            {"id": trade, **{entry["date"]: entry["expected_loss"] for entry in entries}}
            for trade, entries in self.trades.items()
        ]
        measures = rows("measures")
        amounts = any("exposure" in entry for entry in self.pools)  # then their errors are enough
        columns = ResultTable("", measures).columns
        shown = tuple(c for c in columns if not (amounts and re.fullmatch("stderr_.*_pct", c)))
        return [
            *[ResultTable("Expected loss by date", by_date)] * bool(by_date),
            ResultTable("Pool losses", measures, shown, leads=not by_date),
            ResultTable("Loss distribution", rows("distribution"), ()),
        ]


def job_losses(markets: Markets, books: list[SubBook], section: LossesSection) -> LossResults:
    """Of the pools that the `books` are on, or of all if there are none."""
    spec, inputs = markets.spec, markets.inputs
    usual = (table.probability_years or 1.0 for table in inputs.tables.values())
    horizons = _horizons(section, spec, max(map(last_maturity, books) if books else usual))
    years, found = np.array([horizon.years for horizon in horizons]), LossResults([], {})
    for book in books:
        market, model, engine = book.pool.market, book.pool.model, book.engine
        trades = [single for trade in book.trades for single in singles(trade, market.pool)]
        for strip in strips(trades, engine is not None and engine.is_importance_sampled):
            losses = jax.device_get(expected_losses(strip.trade, market, model, years, engine))
            for column, member in enumerate(strip.members):
                figures = zip(
                    losses.expected_loss[:, column], losses.stderr[:, column], strict=True
                )
                found.trades[book.inputs[member].spec.id] = [
                    {**horizon._asdict(), "expected_loss": float(loss), "stderr": float(error)}
                    for horizon, (loss, error) in zip(horizons, figures, strict=True)
                ]
    names = [book.name for book in books if book.pool.model] if books else inputs.sections
    for name in dict.fromkeys(names):
        if (model := markets.pool(name).model) is None:
            raise InputError(f"{inputs.job.path}: the losses of {name} need a [model] section")
        if model.composite and books:
            message = f"{name}: base correlations give the pool no one loss distribution"
            warn(message)
            continue
        for horizon in horizons:
            with located(f"the losses of {name}"):
                entry = _pool_entry(markets, name, horizon.years, section, bool(books))
            found.pools.append({"pool": name, **horizon._asdict(), **entry})
    return found


def _pool_entry(
    markets: Markets, name: str, years: float, section: LossesSection, has_trades: bool
) -> dict[str, Any]:
    pool, table, levels = markets.pool(name), markets.inputs.tables[name], section.levels
    assert pool.model is not None
    engine = _engine(markets.spec.engine, pool.model, section.contributions or not has_trades)
    size = None if table.notional is None else float(table.notional.sum())
    if not section.contributions:
        law = loss_distribution(pool.market, pool.model, years, engine, level=levels)
        return _entry(law, section, size if table.is_tape else None)
    parts = loss_contributions(pool.market, pool.model, years, levels, engine)
    entry = _entry(parts.distribution, section, size if table.is_tape else None)
    return entry | {"contributions": contribution_entries(parts, table, levels)}


def _engine(section: EngineSection, model: Model, for_the_tail: bool) -> Engine:
    """The job's kind. Paths are aimed where the job says so, or is about the tail and is silent."""
    if section.type == "monte_carlo" or (section.type == "auto" and model.without_factor_form()):
        silent = for_the_tail and "estimator" not in section.model_fields_set
        aimed = model.has_importance_sampling and (silent or section.estimator == "importance")
        return MonteCarlo(section.paths, section.seed, estimator="importance" if aimed else "plain")
    kind = ENGINES.get(section.type, ENGINES["semi_analytic"])
    return kind(fineness=section.fineness, cells=section.cells)


def pool_law(book: SubBook, spec: MarketJob, years: float) -> LossDistribution | None:
    """None if the model has no law."""
    if (model := book.pool.model) is None or model.composite:
        return None
    with located(f"the losses of {book.name}"):
        return loss_distribution(book.pool.market, model, years, _engine(spec.engine, model, False))


def last_maturity(book: SubBook) -> float:
    return max(years_of(trade.schedule) for trade in book.trades)


def _horizons(section: LossesSection, spec: MarketJob, longest: float) -> list[LossDate]:
    """By default the last maturity, and the same day in each year before it."""
    today = spec.valuation_date

    def of(years: float) -> LossDate:
        return LossDate(str(today + datetime.timedelta(round(365 * years))), years)

    if section.horizon_years:
        return [of(years) for years in sorted(set(section.horizon_years))]
    if section.horizons:
        with located("losses.horizons"):
            days = {maturity_date(today, horizon, spec.roll) for horizon in section.horizons}
        return [of(year_fraction(today, day)) for day in sorted(days)]
    last = datetime.date.fromisoformat(of(longest).date)
    earlier = (add_months(last, -12 * back) for back in range(int(longest), 0, -1))
    times = (year_fraction(today, day) for day in earlier)
    return [*(of(years) for years in times if years > 0.05), of(longest)]


def _entry(law: LossDistribution, section: LossesSection, size: float | None) -> dict[str, Any]:
    """With the pool's `size`, measures are amounts too."""
    figures, errors = jax.device_get(_measures(_padded(law), np.array(section.levels)))
    simulated = bool(np.isfinite(law.paths))

    def in_percent(values: Any, k: int) -> dict[str, float]:
        return in_units(float(values[1][k]), float(values[2][k]), size=size)

    atoms = zip(
        np.asarray(law.losses).tolist(), np.asarray(law.probabilities).tolist(), strict=True
    )
    return {
        "paths": int(law.paths) if simulated else None,
        **({} if size is None else {"exposure": size, "expected_loss": size * float(figures[0])}),
        "expected_loss_pct": 100 * float(figures[0]),
        "stderr": {"expected_loss_pct": 100 * float(errors[0])},
        "measures": [
            {"level_pct": round(100 * level, 10), **in_percent(figures, k)}
            | ({"stderr": in_percent(errors, k)} if simulated else {})
            for k, level in enumerate(section.levels)
        ],
        "distribution": [{"loss_pct": 100 * loss, "probability": p} for loss, p in atoms],
    }


def _padded(law: LossDistribution) -> LossDistribution:
    """To a power of two, so that horizons share one compilation."""
    spare = (1 << law.losses.size.bit_length()) - law.losses.size
    padded = jax.tree.map(lambda x: np.pad(x, (0, spare)) if x.ndim else x, law)
    return dataclasses.replace(padded, losses=np.pad(law.losses, (0, spare), "edge"))


@Program
def _measures(law: LossDistribution, levels: Any) -> list[tuple[Any, ...]]:
    return [
        (x.mean, x.value_at_risk(levels), x.expected_shortfall(levels)) for x in (law, law.stderr)
    ]

"""Losses by date in a pricing job: each pool's distribution, and each trade's expected loss."""

import datetime
import warnings
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcredit.dates.cds import maturity_date
from jaxcredit.dates.day_counts import year_fraction
from jaxcredit.dates.tenors import add_months
from jaxcredit.engines.montecarlo.engine import MonteCarlo
from jaxcredit.errors import ModelWarning, located
from jaxcredit.io.job.book import SubBook
from jaxcredit.io.job.market import ENGINES
from jaxcredit.io.job.schema import LossesSection, MarketJob
from jaxcredit.io.results.base import Table, flattened
from jaxcredit.losses.distribution import LossDistribution, loss_distribution
from jaxcredit.losses.expected_losses import expected_losses
from jaxcredit.numerics.programs import Program
from jaxcredit.products.schedule import years_of
from jaxcredit.products.strips import singles, strips


class Horizon(NamedTuple):
    date: str
    years: float


class Losses(NamedTuple):
    """`pools` has an entry for each pool and horizon; `trades[id]` one for each horizon."""

    pools: list[dict[str, Any]]
    trades: dict[str, list[dict[str, Any]]]

    def tables(self) -> list[Table]:
        def rows(part: str) -> list[Any]:
            keys = ("pool", "date", *["expected_loss_pct"] * (part == "measures"))
            return [{k: e[k] for k in keys} | flattened(x) for e in self.pools for x in e[part]]

        by_date = [
            {"id": trade, **{entry["date"]: entry["expected_loss"] for entry in entries}}
            for trade, entries in self.trades.items()
        ]
        return [
            Table("Expected loss by date", by_date),
            Table("Pool losses", rows("measures")),
            Table("Loss distribution", rows("distribution"), ()),
        ]


def job_losses(books: list[SubBook], spec: MarketJob, section: LossesSection) -> Losses:
    horizons = _horizons(section, spec, max(map(last_maturity, books)))
    years, found = np.array([horizon.years for horizon in horizons]), Losses([], {})
    for book in books:
        market, model, engine = book.pool.market, book.pool.model, book.engine
        trades = [single for trade in book.trades for single in singles(trade, market.pool)]
        for strip in strips(trades, engine is not None and engine.aims):
            losses = jax.device_get(expected_losses(strip.trade, market, model, years, engine))
            for column, member in enumerate(strip.members):
                figures = zip(
                    losses.expected_loss[:, column], losses.stderr[:, column], strict=True
                )
                found.trades[book.inputs[member].spec.id] = [
                    {**horizon._asdict(), "expected_loss": float(loss), "stderr": float(error)}
                    for horizon, (loss, error) in zip(horizons, figures, strict=True)
                ]
    for book in {book.name: book for book in books if book.pool.model is not None}.values():
        for horizon in horizons:
            if (law := pool_law(book, spec, horizon.years)) is None:
                message = f"{book.name}: base correlations give the pool no one loss distribution"
                warnings.warn(message, ModelWarning, stacklevel=1)
                break
            found.pools.append({"pool": book.name, **horizon._asdict(), **_entry(law, section)})
    return found


def pool_law(book: SubBook, spec: MarketJob, years: float) -> LossDistribution | None:
    """By the job's kind of engine, on plain paths if simulated. None if the model has no law."""
    model, section = book.pool.model, spec.engine
    if model is None or model.composite:
        return None
    if section.type == "monte_carlo" or (section.type == "auto" and model.without_factor_form()):
        engine = MonteCarlo(section.paths, section.seed)
    else:
        kind = ENGINES.get(section.type, ENGINES["semi_analytic"])
        engine = kind(fineness=section.fineness, cells=section.cells)
    with located(f"the losses of {book.name}"):
        return loss_distribution(book.pool.market, model, years, engine)


def last_maturity(book: SubBook) -> float:
    return max(years_of(trade.schedule) for trade in book.trades)


def _horizons(section: LossesSection, spec: MarketJob, longest: float) -> list[Horizon]:
    """By default the last maturity, and the same day in each year before it."""
    today = spec.valuation_date

    def of(years: float) -> Horizon:
        return Horizon(str(today + datetime.timedelta(round(365 * years))), years)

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


def _entry(law: LossDistribution, section: LossesSection) -> dict[str, Any]:
    figures, errors = jax.device_get(_measures(_padded(law), np.array(section.levels)))
    simulated = bool(np.isfinite(law.paths))

    def in_percent(values: Any, k: int) -> dict[str, float]:
        keys = ("value_at_risk_pct", "expected_shortfall_pct")
        return {key: 100 * float(x[k]) for key, x in zip(keys, values[1:], strict=True)}

    atoms = zip(
        np.asarray(law.losses).tolist(), np.asarray(law.probabilities).tolist(), strict=True
    )
    return {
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
    losses, mass = np.pad(law.losses, (0, spare), "edge"), np.pad(law.probabilities, (0, spare))
    return LossDistribution(losses, mass, law.paths)  # type: ignore[arg-type]


@Program
def _measures(law: LossDistribution, levels: Any) -> list[tuple[Any, ...]]:
    return [
        (x.mean, x.value_at_risk(levels), x.expected_shortfall(levels)) for x in (law, law.stderr)
    ]

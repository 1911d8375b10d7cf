"""The results of a job that fits quotes."""

import functools
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from calibration.job import plots
from calibration.job.fitting import Entry, fit_date
from calibration.job.inputs import DateInput
from calibration.job.schema import QuotesJob
from jaxcredit.errors import InputError, ModelWarning
from jaxcredit.io.fit_file import FIT_VERSION
from jaxcredit.io.job.inputs import MAIN_POOL
from jaxcredit.io.results.base import Picture, Results, ResultTable

_QUOTES_SHOWN = (
    *("fit", "quote", "running_bp", "upfront_pct", "error_upfront_pct", "error_spread_bp"),
    *("base_correlation", *(f"compound_{k}" for k in range(1, 5))),
)
_MOST_DRAWN = 3  # dates, counted from the last


def quotes_job(spec: QuotesJob, dates: list[DateInput], fits: list[Any]) -> Results:
    several, entries, failures = len(dates) > 1, [], []
    levels = any(d.market.sections[MAIN_POOL].index != spec.pool.index for d in dates if d.market)
    if several and not levels and (spec.pool.as_of or not spec.pool.date_column):
        _warn("every date uses the same spreads; give index_bp with the quotes, or date_column")
    for date in dates:
        for entry in fit_date(date, fits):
            place = f"{date.date}, {entry['id']}" if several else entry["id"]
            for note in entry["warnings"]:
                _warn(f"{place}: {note}")
            if not entry["converged"]:
                failures.append(f"{place}: {entry['message']}")
            entries.append(entry)
    refused = [entry.pop("refused", False) for entry in entries]
    if all(refused):
        raise InputError(failures[0])
    lead = ("date",) * several
    rows = [row for entry in entries for row in _quote_rows(entry)]
    columns = sorted(
        ResultTable("", rows).columns, key=lambda key: key not in ("date", *_QUOTES_SHOWN)
    )  # type: ignore[arg-type]
    tables = [
        ResultTable(
            "Quotes", [{key: row.get(key) for key in columns} for row in rows], lead + _QUOTES_SHOWN
        ),
        ResultTable("Fits", [_summary(entry, several) for entry in entries]),
        ResultTable("Parameters", [row for e in entries for row in _parameter_rows(e, several)]),
        *_listed(entries, "ranges", "Prices among the laws that fit", several, None),
        *_listed(entries, "states", "Implied law", several, ()),
    ]
    span = f"from {dates[0].date} to {dates[-1].date}" if several else f"on {dates[0].date}"
    return Results(
        f"Calibration to quotes {span}",
        {"fits": entries, "currency": spec.currency.upper(), "seed": spec.engine.seed},
        tables,
        ["Errors are the model's price less the quoted one."],
        lambda: _pictures(entries),
        failures,
        2 if any(refused) else 1,
        version=FIT_VERSION,
    )


def _listed(
    entries: list[Entry], key: str, title: str, dated: bool, shown: Any
) -> list[ResultTable]:
    rows = [
        {**({"date": entry["date"]} if dated else {}), "fit": entry["id"], **row}
        for entry in entries
        for row in entry.get(key, ())
    ]
    return [ResultTable(title, rows, shown)] * bool(rows)


def _warn(message: str) -> None:
    warnings.warn(message, ModelWarning, stacklevel=1)


def _quote_rows(entry: Entry) -> Iterator[dict[str, Any]]:
    for quote in entry["quotes"]:
        row = {"date": entry["date"], "fit": entry["id"], "converged": entry["converged"]}
        row |= {key: value for key, value in quote.items() if not isinstance(value, list)}
        row |= {f"compound_{k}": root for k, root in enumerate(quote.get("correlations", ()), 1)}
        yield row


def _summary(entry: Entry, dated: bool) -> dict[str, Any]:
    row = {"date": entry["date"]} if dated else {}
    row |= {"fit": entry["id"], "converged": entry["converged"], "iterations": entry["iterations"]}
    for key in ("error_upfront_pct", "error_spread_bp"):
        errors = [quote.get(key) for quote in entry["quotes"]]
        whole = errors and None not in errors
        row[f"rms_{key}"] = math.sqrt(np.mean(np.square(errors))) if whole else None
    return row


def _parameter_rows(entry: Entry, dated: bool) -> Iterator[dict[str, Any]]:
    lead = {"date": entry["date"]} if dated else {}
    if entry["type"] == "model" and entry["model"]:
        for name, value in _numbers(entry["model"]):
            yield {**lead, "fit": entry["id"], "parameter": name, "value": value}


def _numbers(value: Any, name: str = "") -> Iterator[tuple[str, float]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _numbers(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list):
        for k, item in enumerate(value):
            yield from _numbers(item, f"{name}[{k}]")
    elif isinstance(value, float):
        yield name, value


def _pictures(entries: list[Entry]) -> Iterator[Picture]:
    entries = [entry for entry in entries if entry["quotes"]]
    dates = list(dict.fromkeys(entry["date"] for entry in entries))
    for date in dates[-_MOST_DRAWN:]:
        for kind, title, draw in (
            ("compound", "Compound correlation smile", plots.smile),
            ("base", "Base correlation", plots.base_curves),
            ("implied_copula", "Implied law", plots.implied_law),
            ("model", "Model against market", plots.model_against_market),
        ):
            own = [e for e in entries if e["date"] == date and e["type"] == kind]
            if kind == "model":
                others = ("base", "implied_copula")
                own = own or [e for e in entries if e["date"] == date and e["type"] in others]
            if own:
                yield Picture(f"{title} on {date}", functools.partial(draw, entries=own))
    for id in dict.fromkeys(entry["id"] for entry in entries) if len(dates) > 1 else ():
        series: dict[str, dict[str, float]] = {}
        for entry in (e for e in entries if e["id"] == id and e["converged"]):
            for name, value in _followed(entry):
                series.setdefault(name, {})[entry["date"]] = value
        if series:
            draw_dates = functools.partial(plots.by_date, series=series, dates=dates)
            yield Picture(f"{id} by date", draw_dates)


def _followed(entry: Entry) -> Iterator[tuple[str, float]]:
    """A model's parameters, or each quote's base or lowest compound correlation."""
    if entry["type"] == "model":
        yield from _numbers(entry["model"])
    for quote in entry["quotes"]:
        if value := min(quote.get("correlations", ()), default=quote.get("base_correlation")):
            yield quote["quote"], value

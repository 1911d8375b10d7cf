"""A batch's tables. They can have millions of rows, so they stay in columns."""

import io
import json
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
import polars as pl

from jaxcredit.batch.book import Book
from jaxcredit.batch.values import BookValues, Deltas
from jaxcredit.io.job.batch import Rejected
from jaxcredit.io.job.inputs import TradeInput
from jaxcredit.io.output import export
from jaxcredit.io.results.base import RESULT_VERSION
from jaxcredit.models.base import Model
from jaxcredit.models.parameters import entry_label, short_names

FIGURES = (
    "pv",
    "default_payment",
    "pnl",
    "par_spread_bp",
    "upfront_pct",
    "expected_loss",
    "accrued",
    "stderr_pv",
    "stderr_par_spread_bp",
)
_SCALES = {"bp": 1e4, "pct": 100.0}


def values_table(trades: Sequence[TradeInput | Rejected], values: BookValues) -> pl.DataFrame:
    """A row for each trade, in the job's order, and scenario. One with no value has an error."""
    count, position = len(values.scenarios), {label: k for k, label in enumerate(values.ids)}
    # The last row is a spare one of zeros, for the trades that are in no book.
    rows = np.array(
        [-1 if isinstance(t, Rejected) or t.ended else position[t.spec.id] for t in trades]
    )
    trade, scenario = np.divmod(np.arange(len(trades) * count, dtype=np.uint32), count)
    causes: list[str | None] = [None]
    cause = np.zeros((len(values.ids) + 1, count), np.uint32)
    column = {name: k for k, name in enumerate(values.scenarios)}
    for failure in values.failures:
        cause[list(failure.rows), column[failure.scenario]] = len(causes)
        causes.append(failure.cause)
    cause = cause[rows]
    for k, entry in enumerate(trades):
        if isinstance(entry, Rejected):
            cause[k] = len(causes)
            causes.append(entry.message)

    def figure(key: str) -> pl.Series:
        stem, _, unit = key.removeprefix("stderr_").rpartition("_")
        name = stem if unit in _SCALES else key.removeprefix("stderr_")
        numbers = getattr(values.stderr if key.startswith("stderr_") else values, name)
        numbers = np.pad(numbers, [(0, 1), (0, 0)])[rows]
        numbers = np.where(cause > 0, np.nan, numbers * _SCALES.get(unit, 1.0) + 0.0)
        return pl.Series(numbers.ravel(), nan_to_null=True)

    ids = [t.id if isinstance(t, Rejected) else t.spec.id for t in trades]
    pools = [None if isinstance(t, Rejected) else t.pool for t in trades]
    columns = {
        "id": _text(ids, trade),
        "pool": _text(pools, trade),
        "scenario": _text(values.scenarios, scenario),
        **{key: figure(key) for key in FIGURES},
        "error": _text(causes, cause.ravel()),
    }
    return _versioned(pl.DataFrame(columns))


def deltas_table(books: Sequence[Book], values: BookValues) -> pl.DataFrame:
    """For each pool and scenario: per +1 bp of each hazard, and per +1 of each parameter."""
    texts = dict.fromkeys(("pool", "scenario", "measure", "name", "tenor"), pl.String)
    numbers = dict.fromkeys(("delta", "stderr"), pl.Float64)
    frames = [pl.DataFrame(schema=texts | numbers | {"parameter": pl.String})]
    for book, deltas in zip(books, values.deltas, strict=True):
        tenors, names = list(book._quoted.pillars), book.market.pool.names or ()
        labels: list[Any] = [("hazard_delta", name, tenor) for name in names for tenor in tenors]
        entries = [] if book.model is None else list(_entries(book.model))
        labels += [("model_delta", name, None) for name, _ in entries]
        whole = [None] * (len(labels) - len(entries)) + [label for _, label in entries]
        scenario, row = np.divmod(np.arange(len(values.scenarios) * len(labels)), len(labels))
        keys = zip(("measure", "name", "tenor"), zip(*labels, strict=True), strict=True)
        columns = {
            "pool": _text([book.name], 0 * row),
            "scenario": _text(values.scenarios, scenario),
            **{key: _text(texts, row) for key, texts in keys},
            "delta": _flat(deltas),
            "stderr": _flat(deltas.stderr),
            "parameter": _text(whole, row),
        }
        frames.append(pl.DataFrame(columns))
    return _versioned(pl.concat(frames)).select(pl.exclude("parameter"), "parameter")


def totals_table(table: pl.DataFrame, scenarios: int) -> pl.DataFrame:
    """Over the trades that have a value in some scenario; blank if one of those has none here."""
    counted = pl.col("pv").is_not_null().any().over(pl.int_range(pl.len()) // scenarios)
    sums = [
        pl.when(pl.col(key).null_count() == 0).then(pl.col(key).sum()).alias(key)
        for key in ("pv", "default_payment", "pnl")
    ]
    groups = table.filter(counted).group_by("scenario", maintain_order=True)
    return groups.agg(*sums, trades_valued=pl.col("pv").count())


def encoded(table: pl.DataFrame, format: str, about: dict[str, Any]) -> bytes:
    """As CSV, or as Parquet with `about` in its metadata."""
    buffer = io.BytesIO()
    if format == "parquet":
        table.write_parquet(buffer, metadata={"jaxcredit": json.dumps(about)})
    else:
        text = pl.col(pl.String)
        table.with_columns(text.str.replace(export.FORMULA, "'$0")).write_csv(buffer)
    return buffer.getvalue()


def _text(texts: Sequence[str | None], index: np.ndarray) -> pl.Series:
    return pl.Series(list(texts), dtype=pl.String).gather(index)


def _versioned(table: pl.DataFrame) -> pl.DataFrame:
    return table.with_columns(version=pl.lit(RESULT_VERSION))


def _entries(model: Model) -> Iterator[tuple[str, str]]:
    """Each number of a model, in the order of its leaves: its short name and its label."""
    short = short_names(model.parameters())
    for path, leaf in jax.tree.leaves_with_path(model):
        label = jax.tree_util.keystr(path, simple=True, separator=".")
        for index in np.ndindex(np.shape(leaf)):
            yield entry_label(short.get(label, label), index), entry_label(label, index)


def _flat(deltas: Deltas) -> pl.Series:
    leaves = [1e-4 * deltas.hazard, *jax.tree.leaves(deltas.model)]
    rows = np.concatenate([leaf.reshape(len(leaf), -1) for leaf in leaves], axis=1)
    return pl.Series(rows.ravel() + 0.0, nan_to_null=True)

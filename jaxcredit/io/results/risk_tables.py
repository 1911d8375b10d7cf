"""A risk job's entries, laid out as tables."""

from collections.abc import Iterator, Mapping
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np

from jaxcredit.io.results.base import BOOK, ResultTable, flattened
from jaxcredit.models.base import Model
from jaxcredit.models.parameters import entry_label, short_names

_SHOWN = (
    *("id", "pv", "cs01", "stderr_cs01", "spread_gamma", "correlation_delta", "recovery01"),
    *("ir01", "vega", "theta", "index_delta"),
)
_BY_NAME = ("cs01", "cds_hedge", "recovery01", "jump_to_default")
_NESTED = ("names", "model_delta", "ir01_by_pillar", "rate01_by_quote", "index01_by_quote", "pools")
_MOST_NAMES = 10

Entry = dict[str, Any]


def risk_tables(
    trades: list[Entry], book: Entry, models: Mapping[str, Model | None]
) -> list[ResultTable]:
    pools = [{"id": BOOK, **pool} for pool in book["pools"]]
    owners = [*trades, *pools]
    names = [_key(owner) | _flat(name) for owner in owners for name in owner["names"]]
    hedges = [
        {"pool": pool["pool"]} | {k: v for k, v in flattened(hedge).items() if "cds_hedge" not in k}
        for pool in pools
        if len(pool["names"]) > 1
        for hedge in pool.get("hedges", ())
    ]
    return [
        ResultTable("Risk", [*map(_flat, trades), {"id": BOOK, **_flat(book)}], _SHOWN),
        _largest_names(pools),
        ResultTable("By name", names, ()),
        ResultTable(
            "Model deltas",
            [row for o in owners for row in _parameters(o, models.get(o["pool"]))],
            (),
        ),
        ResultTable("Index hedges", hedges, ("pool", "maturity", "cs01", "index_hedge")),
        ResultTable("Index quotes", [row for o in owners for row in _by_quote(o, "index01")], ()),
        ResultTable("Quoted rates", [row for o in owners for row in _by_quote(o, "rate01")], ()),
    ]


def _largest_names(pools: list[Entry]) -> ResultTable:
    rows = [
        {"name": name["name"], "pool": pool["pool"], "hedge_maturity": pool.get("hedge_maturity")}
        | {k: v for k, v in _flat(name).items() if k.removeprefix("stderr_") in _BY_NAME}
        for pool in pools
        for name in pool["names"]
    ]
    measures = [key for key in _BY_NAME if rows and key in rows[0]]
    rows = sorted(rows, key=lambda row: -abs(row[measures[0]] or 0)) if measures else []
    shown = ("name", *["pool"] * (len(pools) > 1), "cs01", "stderr_cs01", "cds_hedge")
    shown += (*["hedge_maturity"] * ("cs01" in measures), "recovery01", "jump_to_default")
    return ResultTable("Largest names", rows[:_MOST_NAMES], shown)


def _parameters(owner: Entry, model: Model | None) -> Iterator[Entry]:
    """`parameter` counts entries from 1. `label` is as a fit or a batch has it."""
    deltas = owner.get("model_delta", {})
    for label, name in short_names(model.parameters()).items() if deltas and model else ():
        for index in np.ndindex(np.shape(deltas[label])):
            row = _key(owner) | {"parameter": entry_label(name, tuple(k + 1 for k in index))}
            row |= {
                "delta": reduce(getitem, index, deltas[label]),
                "label": entry_label(label, index),
            }
            if "stderr" in deltas:
                row["stderr_delta"] = reduce(getitem, index, deltas["stderr"][label])
            yield row


def _by_quote(owner: Entry, measure: str) -> Iterator[Entry]:
    columns = flattened(owner.get(f"{measure}_by_quote", {}))
    for cells in zip(*columns.values(), strict=True):
        yield _key(owner) | dict(zip(columns, cells, strict=True))


def _key(owner: Entry) -> Entry:
    return {"id": owner["id"], "pool": owner["pool"]}


def _flat(entry: Entry) -> Entry:
    row = flattened(flattened({key: value for key, value in entry.items() if key not in _NESTED}))
    return {key.replace("_by_tenor", ""): value for key, value in row.items()}

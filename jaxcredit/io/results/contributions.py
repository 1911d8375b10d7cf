"""Contributions to a pool's value at risk and expected shortfall, by name and by group."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxcredit.io.results.base import ResultTable, flattened
from jaxcredit.io.tables import PoolTable
from jaxcredit.losses.contributions import LossContributions

Entry = dict[str, Any]

LARGEST = 15


def in_units(at_risk: float, shortfall: float, *, size: float | None) -> dict[str, float]:
    """From fractions of a pool to percentages, and to amounts if it has a `size`."""
    figures = {"value_at_risk_pct": 100 * at_risk, "expected_shortfall_pct": 100 * shortfall}
    if size is None:
        return figures
    return figures | {"value_at_risk": size * at_risk, "expected_shortfall": size * shortfall}


def contribution_entries(
    parts: LossContributions, table: PoolTable, levels: Sequence[float]
) -> list[Entry]:
    """One for each level, with its `names` and the `groups` of each column."""
    notional = np.ones(len(table.names)) if table.notional is None else table.notional
    size, shares = float(notional.sum()) if table.is_tape else None, notional / notional.sum()
    groups = {}
    for heading, labels in (table.groups or {}).items():
        places = {label: k for k, label in enumerate(dict.fromkeys(labels))}
        held = np.bincount([places[label] for label in labels], shares)
        groups[heading] = list(_rows("group", parts.by(labels), held, size))
    return [
        {
            "level_pct": round(100 * level, 10),
            "names": names,
            "groups": {heading: rows[k] for heading, rows in groups.items()},
        }
        for k, (level, names) in enumerate(
            zip(levels, _rows("name", parts, shares, size), strict=True)
        )
    ]


def _rows(
    key: str, parts: LossContributions, shares: np.ndarray, size: float | None
) -> Iterator[list[Entry]]:
    """For each level, a row for each label."""
    figures = np.array([[x.value_at_risk, x.expected_shortfall] for x in (parts, parts.stderr)])
    if not np.isfinite(figures).all():
        raise FloatingPointError("a contribution is not a finite number")
    simulated = bool(np.isfinite(parts.distribution.paths))
    for level in np.moveaxis(figures, (0, 1), (-2, -1)).tolist():
        yield [
            {key: label, "exposure_pct": 100 * share, **in_units(*values, size=size)}
            | ({"stderr": in_units(*errors, size=size)} if simulated else {})
            for label, share, (values, errors) in zip(
                parts.labels or (), shares.tolist(), level, strict=True
            )
        ]


def largest(rows: list[Entry]) -> list[Entry]:
    return sorted(rows, key=lambda row: -row["expected_shortfall_pct"])[:LARGEST]


def highest_level(entry: Entry) -> Entry:
    return max(entry["contributions"], key=lambda level: level["level_pct"])


def contribution_tables(entries: list[Entry]) -> list[ResultTable]:
    """Files hold every row. A terminal shows the largest, at the last date and highest level."""
    entries = [entry for entry in entries if "contributions" in entry]

    def rows(entry: Entry, level: Entry, own: list[Entry], **more: str) -> list[Entry]:
        lead = {"pool": entry["pool"], "date": entry["date"], "level_pct": level["level_pct"]}
        return [lead | more | flattened(row) for row in own]

    every = [(entry, level) for entry in entries for level in entry["contributions"]]
    last = [(e, highest_level(e)) for e in {entry["pool"]: entry for entry in entries}.values()]
    by_name = [row for e, level in every for row in rows(e, level, level["names"])]
    by_group = [
        row
        for e, level in every
        for heading, own in level["groups"].items()
        for row in rows(e, level, own, column=heading)
    ]
    top = [row for e, level in last for row in rows(e, level, largest(level["names"]))]
    top_groups = [
        row
        for e, level in last
        for heading, own in level["groups"].items()
        for row in rows(e, level, largest(own), column=heading)
    ]
    unit = "" if top and "value_at_risk" in top[0] else "_pct"
    measures = [
        f"{x}{y}{unit}" for y in ("value_at_risk", "expected_shortfall") for x in ("", "stderr_")
    ]
    shown = ("pool", "date", "level_pct", "column", "group", "name", "exposure_pct", *measures)
    tables = [
        ResultTable("Contributions", by_name, ()),
        ResultTable("Contributions by group", by_group, ()),
        ResultTable("Largest groups", top_groups, shown),
        ResultTable("Largest contributions", top, shown),
    ]
    return [table for table in tables if table.rows]

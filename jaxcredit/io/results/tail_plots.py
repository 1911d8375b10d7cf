"""Pictures of a pool's tail, and of who makes it up."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxcredit.io.results.base import Picture
from jaxcredit.io.results.contributions import Entry, highest_level, largest
from jaxcredit.io.results.price_plots import ACCENT, INK, log_scale


def tail_pictures(entries: list[Entry]) -> Iterator[Picture]:
    for entry in _last_dates(entries):
        title = f"The tail of {entry['pool']} by {entry['date']}"
        yield Picture(title, functools.partial(_tail, entry=entry))


def contribution_pictures(entries: list[Entry]) -> Iterator[Picture]:
    for entry in _last_dates([entry for entry in entries if "contributions" in entry]):
        level = highest_level(entry)
        for heading, rows in {"name": level["names"], **level["groups"]}.items():
            title = f"Contributions to {entry['pool']} at {level['level_pct']:g}%, by {heading}"
            total = sum(row["expected_shortfall_pct"] for row in rows)
            yield Picture(title, functools.partial(_bars, rows=largest(rows), total=total))


def _last_dates(entries: list[Entry]) -> list[Entry]:
    return list({entry["pool"]: entry for entry in entries}.values())


def _tail(figure: Any, entry: Entry) -> None:
    axes = figure.subplots()
    losses, mass = np.transpose([(x["loss_pct"], x["probability"]) for x in entry["distribution"]])
    beyond, rarest = (
        np.cumsum(mass[::-1])[::-1],
        1 - max(x["level_pct"] for x in entry["measures"]) / 100,
    )
    far = beyond > rarest / 30
    axes.step(losses[far], beyond[far], where="pre", color=INK)
    for k, measure in enumerate(entry["measures"]):
        tail = 1 - measure["level_pct"] / 100
        ends = [measure["value_at_risk_pct"], measure["expected_shortfall_pct"]]
        axes.plot(ends, [tail] * 2, color=ACCENT, lw=0.8)
        axes.plot(ends[0], tail, "o", color=ACCENT, label=None if k else "value at risk")
        axes.plot(ends[1], tail, "s", color=ACCENT, mfc="white", label=None if k else "shortfall")
        axes.annotate(
            f"{measure['level_pct']:g}%", (ends[1], tail), (8, -3), textcoords="offset points"
        )
    axes.axvline(entry["expected_loss_pct"], color="0.4", ls=":", label="expected loss")
    log_scale(axes.yaxis)
    axes.set(xlabel="pool loss (%)", ylabel="probability of this loss or more", xlim=(0, None))
    axes.legend()


def _bars(figure: Any, rows: list[Entry], total: float) -> None:
    """Shares of the shortfall, within two standard errors, beside those of the exposure."""
    figure.set_figheight(1.1 + 0.28 * len(rows))
    axes, places, scale = figure.subplots(), np.arange(len(rows)), 100 / (total or 1)
    shares = [scale * row["expected_shortfall_pct"] for row in rows]
    errors = [2 * scale * row.get("stderr", {}).get("expected_shortfall_pct", 0) for row in rows]
    axes.barh(
        places, shares, 0.7, xerr=errors if any(errors) else None, color=INK, label="shortfall"
    )
    axes.plot(
        [row["exposure_pct"] for row in rows], places, "D", ms=5, color=ACCENT, label="exposure"
    )
    axes.set_yticks(
        places, [(row.get("name") or row.get("group") or "(blank)")[:30] for row in rows]
    )
    axes.set(xlabel="share of the pool's (%)", ylim=(len(rows) - 0.5, -0.5))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))

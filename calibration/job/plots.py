"""Pictures of fits. Each function draws on a matplotlib figure, from entries of the fit file."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from calibration.history.ranks import pseudo_observations
from jaxcredit.io.results.price_plots import INK, log_scale

Entries = list[dict[str, Any]]

_MOST_LINES, _MOST_LABELS = 12, 30


def smile(figure: Any, entries: Entries) -> None:
    axes, slots = figure.subplots(), {}  # type: ignore[var-annotated]
    for k, (label, quotes) in enumerate(_by_maturity(entries)):
        places = [slots.setdefault(_layer(quote), len(slots)) for quote in quotes]
        roots = [quote["correlations"] for quote in quotes]
        axes.plot(places, [r[0] if r else np.nan for r in roots], "o-", color=f"C{k}", label=label)
        for place, found in zip(places, roots, strict=True):
            axes.plot([place] * len(found[1:]), found[1:], "o", color=f"C{k}", mfc="none")
            axes.plot([place] * (not found), [0] * (not found), "x", color=f"C{k}")
    for style, label in (
        ({"marker": "o", "mfc": "none"}, "further root"),
        ({"marker": "x"}, "none"),
    ):
        axes.plot([], [], ls="", color="grey", label=label, **style)
    axes.set_xticks(range(len(slots)), list(slots))
    axes.set(ylabel="compound correlation", ylim=(-0.03, 1.03))
    figure.legend(loc="outside right upper")


def base_curves(figure: Any, entries: Entries) -> None:
    axes = figure.subplots()
    for label, quotes in _by_maturity(entries):
        known = [quote for quote in quotes if quote["base_correlation"] is not None]
        # A tranche that ends at 100% can only give the correlation where it starts.
        ends = [q["detachment"] if q["detachment"] < 1 else q["attachment"] for q in known]
        curve = sorted((100 * k, q["base_correlation"]) for k, q in zip(ends, known, strict=True))
        axes.plot(*np.reshape(curve, (-1, 2)).T, "o-", label=label)
    axes.set(xlabel="detachment (%)", ylabel="base correlation", xlim=(0, None), ylim=(0, 1))
    figure.legend(loc="outside right upper")


def implied_law(figure: Any, entries: Entries) -> None:
    """Each state's probability against the pool's loss in it, and the tail that they add up to."""
    states, tail = figure.subplots(1, 2)
    for k, entry in enumerate(entries):
        law, losses = np.transpose(
            [(s["probability"], s["expected_loss_pct"]) for s in entry["states"]]
        )
        order = np.argsort(losses)
        law, losses = law[order], losses[order]
        shown = law > 1e-6
        states.vlines(losses[shown], 1e-4, 100 * law[shown], color=f"C{k}", lw=1)
        states.plot(losses[shown], 100 * law[shown], "o", ms=4, color=f"C{k}", label=entry["id"])
        tail.step(losses, 100 * np.cumsum(law[::-1])[::-1], where="pre", color=f"C{k}")
    for axes, label in (
        (states, "probability"),
        (tail, "probability of this state or a worse one"),
    ):
        log_scale(axes.yaxis)
        axes.set_xscale("symlog", linthresh=1)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set(xlim=(0, 110), ylim=(1e-3, 150), ylabel=f"{label} (%)")
        axes.set_xlabel("the state's expected pool loss at the last maturity (%)")
    if len(entries) > 1:
        figure.legend(loc="outside right upper")


def model_against_market(figure: Any, entries: Entries) -> None:
    """Running spreads at the quoted upfront, and beside them the errors in upfront."""
    levels, errors = figure.subplots(1, 2)
    quotes, width = entries[0]["quotes"], 0.8 / len(entries)
    places = np.arange(len(quotes))
    for k, entry in enumerate(entries):
        running, spread, upfront = (
            np.array([quote[key] for quote in entry["quotes"]], float)
            for key in ("running_bp", "error_spread_bp", "error_upfront_pct")
        )
        shifted = places + (k + 0.5) * width - 0.4
        levels.hlines(running, shifted - width / 2, shifted + width / 2, "black")
        levels.plot(shifted, running + spread, "o", ms=5, color=f"C{k % 10}", label=entry["id"])
        errors.bar(shifted, upfront, width, color=f"C{k % 10}")
    levels.plot([], [], color="black", label="market")
    if running.max() > 10 * running.min():
        levels.set_yscale("symlog", linthresh=max(running.min(), 1))
        levels.yaxis.set_major_formatter("{x:g}")
    levels.set_ylabel("running spread at the quoted upfront (bp)")
    errors.set_ylabel("model less market (% upfront)")
    for axes in (levels, errors):
        _label(axes.xaxis, [quote["quote"] for quote in quotes], 0 if len(quotes) < 5 else 45)
    figure.legend(loc="outside right upper")


def by_date(figure: Any, series: dict[str, dict[str, float]], dates: list[str]) -> None:
    axes, days = figure.subplots(), np.array(dates, "datetime64[D]")
    for name, values in list(series.items())[:_MOST_LINES]:
        axes.plot(days, [values.get(date, np.nan) for date in dates], "o-", ms=3, label=name)
    figure.legend(loc="outside right upper")


def matrix(figure: Any, values: np.ndarray, names: Sequence[str]) -> None:
    axes = figure.subplots()
    figure.colorbar(axes.imshow(values, cmap="RdBu", vmin=-1, vmax=1))
    axes.grid(False)
    _label(axes.xaxis, names, 45)
    _label(axes.yaxis, names, 0)


def closest_pairs(figure: Any, returns: np.ndarray, tau: np.ndarray, names: Sequence[str]) -> None:
    pairs = np.transpose(np.triu_indices(len(names), 1))
    pairs = pairs[np.argsort(-np.abs(tau[tuple(pairs.T)]))[:3]]
    for axes, pair in zip(figure.subplots(1, len(pairs), squeeze=False)[0], pairs, strict=True):
        both = returns[:, pair]
        axes.plot(*pseudo_observations(both[~np.isnan(both).any(axis=1)]).T, ".", ms=2, color=INK)
        axes.set(xlabel=names[pair[0]], ylabel=names[pair[1]], aspect=1)


def _by_maturity(entries: Entries) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    for entry in entries:
        ordered = sorted(entry["quotes"], key=lambda q: q.get("detachment") or q["rank"])
        for term in dict.fromkeys(quote["maturity"] for quote in entry["quotes"]):
            label = f"{entry['id']} {term}" if len(entries) > 1 else term
            yield label, [quote for quote in ordered if quote["maturity"] == term]


def _layer(quote: dict[str, Any]) -> str:
    if "rank" in quote:
        return f"rank {quote['rank']}"
    return f"{100 * quote['attachment']:g}-{100 * quote['detachment']:g}%"


def _label(axis: Any, labels: Sequence[str], rotation: int) -> None:
    step = -(-len(labels) // _MOST_LABELS)
    style = {"rotation": rotation, "ha": "right", "rotation_mode": "anchor"} if rotation else {}
    axis.set_ticks(range(0, len(labels), step), [text[:24] for text in labels[::step]], **style)

"""Pictures of risk. Each function draws on a matplotlib figure."""

from typing import Any

import numpy as np

from jaxcredit.io.results.price_plots import INK, log_scale

_MOST_TRADES = 10
_PANELS = {
    "cds_hedge": "hedge ratio: CDS to buy (% of notional)",
    "jump_to_default": "jump to default (% of notional)",
}


def against_spreads(
    figure: Any, trades: list[tuple[dict[str, Any], float]], spreads: np.ndarray, tenor: str
) -> None:
    """A point for each name and trade. `trades` has each one's entry and notional."""

    def figures(names: list[dict[str, Any]], key: str) -> np.ndarray:
        return np.array([name[key] for name in names], float)

    keys = [key for key in _PANELS if key in trades[0][0]["names"][0]]
    # A single-name swap is one point, so trades on the whole pool come first.
    chosen = sorted(trades, key=lambda t: -np.count_nonzero(figures(t[0]["names"], keys[0])))
    order, size = np.argsort(spreads), 5 if spreads.size <= 30 else 2.5
    for axes, key in zip(figure.subplots(1, len(keys), squeeze=False)[0], keys, strict=True):
        for entry, notional in chosen[:_MOST_TRADES]:
            names, scale = entry["names"], 100 / notional
            values = figures(names, key) * scale
            errors = (
                2 * scale * figures([n["stderr"] for n in names], key)[order]
                if "stderr" in entry
                else None
            )
            shown = np.where(values == 0, np.nan, values)[order]
            axes.errorbar(
                spreads[order], shown, errors, fmt="o", ms=size, lw=0.6, label=entry["id"][:30]
            )
        if np.nanmax(spreads, initial=0) > 20 * np.nanmin(spreads, initial=np.inf) > 0:
            log_scale(axes.xaxis)
        axes.set(xlabel=f"{tenor} spread (bp)", ylabel=_PANELS[key])
    title = f"{_MOST_TRADES} of {len(trades):,} trades" if len(trades) > _MOST_TRADES else None
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper", title=title)


def by_tenor(figure: Any, names: list[dict[str, Any]]) -> None:
    axes, tenors = figure.subplots(), list(names[0]["cs01_by_tenor"])
    figure.set_figheight(2.8)
    totals = [sum(name["cs01_by_tenor"][tenor] or 0 for name in names) for tenor in tenors]
    axes.bar(tenors, totals, color=INK, width=0.6)
    axes.set(xlabel="quoted tenor", ylabel="CS01 (per +1 bp)")

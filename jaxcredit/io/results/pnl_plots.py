"""Pictures of P&L. Each function draws on a matplotlib figure."""

from typing import Any

import numpy as np

from jaxcredit.io.results.price_plots import ACCENT, INK

_TOTAL = "#4a5361"


def waterfalls(figure: Any, book: dict[str, Any]) -> None:
    """From nothing to the book's P&L, cause by cause, in each of the two accounts."""
    accounts = ("sensitivities", "revaluation")
    sizes = {cause: max(abs(book[a][cause] or 0) for a in accounts) for cause in book[accounts[0]]}
    causes = [cause for cause, size in sizes.items() if size > 1e-7 * max(sizes.values())]
    labels = [*(cause.replace("_", " ") for cause in causes), "P&L"]
    figure.set_figheight(1.4 + 0.32 * max(len(labels), 5))
    for axes, account in zip(
        figure.subplots(1, 2, sharex=True, sharey=True), accounts, strict=True
    ):
        amounts = np.array([*(book[account][cause] or 0 for cause in causes), book["pnl"] or 0])
        starts = np.append(np.cumsum(amounts[:-1]) - amounts[:-1], 0)
        colours = [*np.where(amounts[:-1] >= 0, INK, ACCENT), _TOTAL]
        bars = axes.barh(labels, amounts, left=starts, color=colours, height=0.65)
        digits = 0 if np.abs(amounts).max() >= 100 else 4
        axes.bar_label(
            bars, [f"{amount:z,.{digits}f}" for amount in amounts], padding=3, fontsize=8
        )
        axes.vlines(
            (starts + amounts)[:-1],
            np.arange(len(causes)),
            np.arange(1, len(labels)),
            color=_TOTAL,
            lw=0.6,
        )
        axes.axvline(0, color=_TOTAL, lw=0.8)
        axes.use_sticky_edges = False
        axes.margins(x=0.22)
        axes.set_title(f"By {account}")
        axes.xaxis.set_major_formatter("{x:,.10g}")
        axes.locator_params(axis="x", nbins=5)
    axes.invert_yaxis()

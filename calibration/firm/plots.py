"""Pictures of a firm's history and of its fit. Each function draws on a matplotlib figure."""

from typing import Any

import numpy as np

from calibration.firm.history import FirmHistory
from calibration.firm.pricing import FirmResult
from jaxcredit.io.results.price_plots import ACCENT, INK


def history(figure: Any, past: FirmHistory, result: FirmResult) -> None:
    """Dropped quarters show as gaps."""
    amounts = {"cash flow": past.cash_flow, "debt service": past.debt_service, "cash": past.cash}
    panels = {
        "default probability\n(% a quarter)": {"": 100 * result.default_probability},
        "amount": {key: x for key, x in amounts.items() if np.nan_to_num(x).any()},
        **{name[:24]: {"": fits[0].observed} for name, fits in list(result.marginals.items())[1:]},
        "rate (%)": {"risk-free": 100 * past.risk_free, "bond coupon": 100 * past.bond_coupon},
    }
    panels = {label: lines for label, lines in panels.items() if lines}
    figure.set_figheight(1.6 * len(panels) + 0.3)
    quarters = np.arange(past.quarters[0], past.quarters[-1] + 1)
    for axes, label in zip(figure.subplots(len(panels), sharex=True), panels, strict=True):
        for (name, values), colour in zip(
            panels[label].items(), (INK, ACCENT, "0.5"), strict=False
        ):
            line = np.full(quarters.size, np.nan)
            line[past.quarters - quarters[0]] = values
            axes.plot((quarters + 0.5) / 4, line, ".-", color=colour, label=name, lw=1.2, ms=4)
        axes.set_ylabel(label, fontsize=9)
        axes.xaxis.get_major_locator().set_params(integer=True)
        if len(panels[label]) > 1:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    figure.align_ylabels()


def simulated_points(figure: Any, result: FirmResult) -> None:
    """The default probability's distribution, and then it against each key variable."""
    (name, drawn), *others = result.simulated.items()
    observed, count = 100 * result.default_probability, len(result.simulated)
    columns = min(count, 3)
    rows = -(-count // columns)
    figure.set_figheight(3.4 * rows)
    law = figure.add_subplot(rows, columns, 1)
    law.ecdf(100 * drawn, color=INK, label="simulated")
    law.ecdf(observed, color=ACCENT, label="observed")
    label = "default probability (% a quarter)"
    law.set(xlabel=label, ylabel="share at or below", title=result.marginals[name][0].family)
    law.legend(loc="lower right")
    for position, (name, values) in enumerate(others, 2):
        axes, marginal = figure.add_subplot(rows, columns, position), result.marginals[name][0]
        axes.scatter(values, 100 * drawn, s=5, color=INK, alpha=0.2, lw=0)
        axes.scatter(marginal.observed, observed, s=16, color=ACCENT, lw=0)
        axes.set(xlabel=name[:40], ylabel=label, title=marginal.family)
        # A heavy tail's furthest draws would squeeze the rest into a line.
        low, high = np.quantile(values, [0.002, 0.998])
        low, high = min(low, marginal.observed.min()), max(high, marginal.observed.max())
        axes.set_xlim(low - (high - low) / 20, high + (high - low) / 20)


def spreads(figure: Any, result: FirmResult) -> None:
    """Each scenario at the lowest recovery: the estimate, its interval and the observed figure."""
    recovery = min(row.recovery for row in result.spreads)
    rows = [row for row in result.spreads if row.recovery == recovery]
    figure.set_figheight(1.2 + 0.4 * len(rows))
    axes, places = figure.subplots(), np.arange(len(rows))
    spread, low, high, observed = 1e4 * np.array(
        [(row.spread, row.low, row.high, row.observed) for row in rows], dtype=float
    ).T  # fmt: skip
    if np.isfinite(low).any():
        axes.hlines(places, low, high, color=INK, alpha=0.3, lw=7, label="bootstrap interval")
    axes.plot(spread, places, "o", color=INK, label="simulated")
    axes.plot(observed, places, "x", color=ACCENT, label="observed quarters")
    axes.update_datalim([(0, 0)])  # so that the margin is a share of the whole axis
    axes.set_yticks(places, [row.scenario[:40] for row in rows])
    axes.set(xlabel=f"spread (bp) at a recovery of {recovery:.0%}", xlim=(0, None))
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))

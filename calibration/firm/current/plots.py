"""Pictures of a firm's current spread. Each function draws on a matplotlib figure."""

from typing import Any

import numpy as np

from calibration.firm.accounts import Accounts
from calibration.firm.current.spreads import INTERVAL, PastSpread
from jaxcredit.io.results.price_plots import ACCENT, INK

_PAST_QUARTERS = 20


def through_time(figure: Any, rows: list[PastSpread], accounts: Accounts, recovery: float) -> None:
    """Each point rests on the quarters up to it alone."""
    figure.set_figheight(5)
    above, below = figure.subplots(2, sharex=True)
    ends = np.array([int(row.quarter[:-2]) + int(row.quarter[-1]) / 4 for row in rows])
    above.plot(ends, [1e4 * row.spread for row in rows], ".-", color=INK, label="spread")
    paid = 1e4 * np.array([row.interest_over_debt for row in rows], float)
    if np.isfinite(paid).any():
        above.plot(ends, paid, color=ACCENT, label="interest over debt")
    above.set_yscale("symlog", linthresh=10)
    above.yaxis.set_major_formatter("{x:g}")
    above.set(ylabel=f"bp, at a recovery of {recovery:.0%}", ylim=(0, None))
    low, high = np.transpose([(row.low, row.high) for row in rows])
    label = f"{INTERVAL:.0%} forecast,\na quarter before"
    below.fill_between(ends + 0.25, low, high, color=INK, alpha=0.2, lw=0, label=label)
    below.plot((accounts.quarters + 1) / 4, accounts.cash_flow, ".", color=ACCENT, label="actual")
    below.set(ylabel="cash flow", xlim=(ends[0] - 3, ends[-1] + 0.5))
    below.xaxis.get_major_locator().set_params(integer=True)
    for axes in (above, below):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def cash_fan(figure: Any, accounts: Accounts, fan: np.ndarray) -> None:
    """A band that reaches the floor shows that so many paths have defaulted."""
    axes, past = figure.subplots(), accounts.latest(_PAST_QUARTERS)
    axes.plot((past.quarters + 1) / 4, past.cash, ".-", color=ACCENT, label="actual")
    ends = (past.quarters[-1] + 1 + np.arange(fan.shape[1] + 1)) / 4
    fan = np.pad(fan, [(0, 0), (1, 0)], constant_values=past.cash[-1])
    for k, label in enumerate(("5 to 95%", "25 to 75%")):
        axes.fill_between(
            ends, fan[k], fan[-1 - k], color=INK, alpha=0.15 * (k + 1), lw=0, label=label
        )
    axes.plot(ends, fan[2], color=INK, label="median")
    axes.axhline(0, color="0.3", lw=0.8)
    axes.set_ylabel("cash at the quarter's end")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))

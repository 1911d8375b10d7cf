"""Pictures of prices and markets. Each function draws on a matplotlib figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcredit.losses.distribution import LossDistribution
from jaxcredit.market.pool import Pool

INK, ACCENT = "#1f5fa8", "#c2571a"
_MOST_BARS = 160
_MOST_LAYERS = 10


def loss_distribution(
    figure: Any, law: LossDistribution, layers: Sequence[tuple[float, float]]
) -> None:
    """The probabilities, and beside them the tail on a log scale, with the tranches marked."""
    losses, mass = 100 * np.asarray(law.losses), np.asarray(law.probabilities)
    beyond = np.cumsum(mass[::-1])[::-1]
    body, tail = figure.subplots(1, 2)
    near = beyond > 2e-3
    if losses.size <= _MOST_BARS:
        width = 0.8 * np.diff(losses).min(initial=max(losses[near].max(), 1) / 30)
        body.bar(losses[near], 100 * mass[near], max(width, losses[near].max() / 300), color=INK)
    else:
        # Bins of one typical default, so that each holds the same number of outcomes.
        unit = losses[1:][np.argmax(mass[1:] * (losses[1:] < 2 * losses[1]))]
        unit *= np.ceil(losses[near].max() / unit / _MOST_BARS)
        binned = np.bincount(np.round(losses[near] / unit).astype(int), mass[near])
        body.bar(unit * np.arange(binned.size), 100 * binned, 0.8 * unit, color=INK)
    body.set(xlabel="pool loss (%)", ylabel="probability (%)")
    far = beyond > 1e-6
    tail.step(losses[far], beyond[far], where="pre", color=INK)
    log_scale(tail.yaxis)
    tail.set(xlabel="pool loss (%)", ylabel="probability of this loss or more")
    for axes in (body, tail):
        limits = axes.get_xlim()
        for k, (low, high) in enumerate(layers[:_MOST_LAYERS]):
            axes.axvspan(100 * low, 100 * high, color=f"C{k + 1}", alpha=0.13, lw=0, zorder=0,
                         label=f"{100 * low:g}-{100 * high:g}%")  # fmt: skip
        axes.set_xlim(limits)
    if layers:
        body.legend(title="tranches")


def convergence(figure: Any, runs: dict[str, list[Any]]) -> None:
    """Each trade's par spread as paths are added, within two standard errors."""
    figure.set_figheight(3)
    panels = figure.subplots(1, len(runs), squeeze=False)[0]
    for axes, (trade, values) in zip(panels, runs.items(), strict=True):
        paths, spreads, errors = np.transpose(
            [(v.paths, 1e4 * v.par_spread, 2e4 * v.stderr.par_spread) for v in values]
        )
        axes.fill_between(paths, spreads - errors, spreads + errors, color=INK, alpha=0.15, lw=0)
        axes.plot(paths, spreads, "o-", color=INK, ms=3)
        log_scale(axes.xaxis)
        axes.set(title=trade[:30], xlabel="paths")
    panels[0].set_ylabel("par spread (bp), 2 s.e.")


def hazard_curves(figure: Any, pool: Pool, horizon: float) -> None:
    axes, times = figure.subplots(), np.asarray(pool.curve.times)
    edges = np.concatenate([[0], times[:-1], [max(times[-1], horizon)]])
    alive = np.flatnonzero(np.asarray(pool.defaulted) == 0)
    few = alive.size <= 10
    style = {"lw": 1.6} if few else {"lw": 0.7, "alpha": 0.35, "color": INK}
    rates = 100 * np.asarray(pool.curve.hazards)
    lines = [axes.stairs(rates[name], edges, baseline=None, **style) for name in alive]
    if few and pool.names:
        axes.legend(lines, [pool.names[name] for name in alive])
    axes.set(xlabel="years", ylabel="hazard rate (% a year)", ylim=(0, None))


def log_scale(axis: Any) -> None:
    """With plain labels, since mathematical text is off to keep users' names as they are."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")

"""The papers' figures, redrawn. Each function draws on a matplotlib figure."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

import jaxcredit as jc
from jaxcredit.io.results.price_plots import ACCENT, INK, log_scale

FIVE_YEARS = jc.Schedule.regular(5.0)
BASKETS = jc.NthToDefault(FIVE_YEARS, np.arange(1, 11))
TRANCHES = jc.Tranche(FIVE_YEARS, [0, 0.1, 0.3], [0.1, 0.3, 1], amortize=False)
_RANKS, _LAYERS = ["first", "second", "third", "fourth"], ["0-10%", "10-30%", "30-100%"]
_GAUSSIAN = jc.Gaussian(0.3)


def market(hazards: Any, recovery: float = 0.4) -> jc.Market:
    return jc.Market(jc.Pool(jc.HazardCurve.flat(hazards), recovery), jc.DiscountCurve.flat(0.05))


def rivals() -> dict[str, Any]:
    """Models of about the same strength at a hazard of 2%."""
    return {
        "Gaussian 0.3": _GAUSSIAN,
        "Student-t 0.3, 7 dof": jc.StudentT(0.3, 7),
        "Clayton 0.2": jc.Clayton(0.2),
        "Marshall-Olkin 0.006": jc.MarshallOlkin(0.006),
    }


def _sweep(figure: Any, label: str, values: Sequence[float], inputs: Callable[..., Any]) -> None:
    """Baskets on 10 names at a hazard of 2%, and tranches on 100 at 6%, as Abid and Naifar have."""
    panels = ((BASKETS, np.full(10, 0.02), _RANKS), (TRANCHES, np.full(100, 0.06), _LAYERS))
    for axes, (trade, hazards, labels) in zip(figure.subplots(1, 2), panels, strict=True):
        spreads = np.array([jc.price(trade, *inputs(hazards, x)).par_spread for x in values])
        axes.plot(values, 1e4 * spreads[:, : len(labels)], label=labels)
        title = f"{'Baskets' if trade is BASKETS else 'Tranches'} on {hazards.size} names"
        axes.set(title=title, xlabel=label, ylabel="par spread (bp)")
        axes.legend()


def spread_by_correlation(figure: Any) -> None:
    values = np.sin(np.linspace(0, np.pi / 2, 31)) ** 2
    _sweep(figure, "Gaussian correlation", values, lambda h, rho: (market(h), jc.Gaussian(rho)))


def spread_by_theta(figure: Any) -> None:
    values = np.linspace(0.02, 2, 34)
    _sweep(figure, "Clayton theta", values, lambda h, theta: (market(h), jc.Clayton(theta)))


def spread_by_hazard(figure: Any) -> None:
    values = np.linspace(0.002, 0.08, 27)
    _sweep(figure, "hazard rate", values, lambda h, x: (market(0 * h + x), _GAUSSIAN))


def spread_by_recovery(figure: Any) -> None:
    values = np.linspace(0, 0.9, 19)
    _sweep(figure, "recovery, with hazards held", values, lambda h, r: (market(h, r), _GAUSSIAN))


def spread_by_rank(figure: Any) -> None:
    by_model, by_correlation = figure.subplots(1, 2, sharey=True)
    gaussians = {f"Gaussian {rho}": jc.Gaussian(rho) for rho in (0, 0.1, 0.3, 0.6, 0.9)}
    for axes, models in ((by_model, rivals()), (by_correlation, gaussians)):
        for label, model in models.items():
            spreads = jc.price(BASKETS, market(np.full(10, 0.02)), model).par_spread
            axes.plot(BASKETS.rank, 1e4 * spreads, "o-", ms=3, label=label)
        log_scale(axes.yaxis)
        axes.set(xlabel="rank, of 10 names", ylim=(0.01, 2000))
        axes.legend()
    by_model.set_ylabel("par spread (bp)")


def copula_samples(figure: Any) -> None:
    models = {
        "Gaussian 0.7": jc.Gaussian(0.7),
        "Student-t 0.7, 3 dof": jc.StudentT(0.7, 3),
        "Clayton 2": jc.Clayton(2.0),
        "Marshall-Olkin": jc.MarshallOlkin(0.012),
    }
    hazards = np.array([0.02, 0.03])
    figure.set_figheight(2.9)
    for axes, (label, model) in zip(
        figure.subplots(1, 4, sharey=True), models.items(), strict=True
    ):
        uniforms = -np.expm1(-hazards * jc.default_times(market(hazards), model, 2000, 1))
        axes.plot(*uniforms.T, ".", ms=1.5, color=INK)
        axes.set(title=label, aspect="equal", xlabel="0 is an early default")


def loss_distributions(figure: Any) -> None:
    by_correlation, by_model = figure.subplots(1, 2)
    pool = market(np.full(100, 0.02))
    for rho in (0, 0.1, 0.3, 0.6):
        law = jc.loss_distribution(pool, jc.Gaussian(rho), 5.0)
        by_correlation.plot(100 * law.losses, 100 * law.probabilities, label=f"Gaussian {rho}")
    for label, model in rivals().items():
        law = jc.loss_distribution(pool, model, 5.0)
        by_model.plot(100 * law.losses, np.cumsum(law.probabilities[::-1])[::-1], label=label)
    by_correlation.set(xlim=(0, 25), ylim=(0, 16), ylabel="probability (%)")
    log_scale(by_model.yaxis)
    by_model.set(ylim=(1e-4, 1), ylabel="probability of this loss or more")
    for axes in (by_correlation, by_model):
        axes.set_xlabel("loss of 100 names in 5 years (%)")
        axes.legend()


def simulated_delta(figure: Any) -> None:
    """Laurent and Gregory's six names: the 100 bp name's delta, on the same 20,000 paths."""
    hazards, bump = np.array([25, 50, 100, 150, 250, 500]) / 6000, 1e-4 * np.eye(6)[2]
    trade, engine = jc.NthToDefault(FIVE_YEARS, 2, notional=1e7), jc.MonteCarlo(20_000, 1)

    def pv(hazards: Any, model: Any, engine: Any = None) -> jax.Array:
        return jc.price(trade, market(hazards), model, engine).pv

    delta, rhos, rows = jax.jit(jax.grad(pv)), np.linspace(0.02, 0.9, 89), []
    for rho in rhos:
        matrix = jc.Gaussian(rho + (1 - rho) * np.eye(6))
        bumped = (pv(hazards + bump, matrix, engine) - pv(hazards - bump, matrix, engine)) / 2
        exact = delta(hazards, jc.Gaussian(rho)) @ bump
        rows.append((delta(hazards, matrix, engine) @ bump, bumped, exact))
    *simulated, exact = np.transpose(rows)
    titles = ("jax.grad of the simulation", "The same paths, bumped by 1 bp and repriced")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, title, deltas in zip(panels, titles, simulated, strict=True):
        axes.plot(rhos, deltas, color=INK, label="20,000 paths, one key")
        axes.plot(rhos, exact, "--", color=ACCENT, label="semi-analytic")
        axes.set(title=title, xlabel="correlation")
    panels[0].set_ylabel("second-to-default delta, per bp on 10m")
    panels[0].legend()


FIGURES = (
    spread_by_correlation,
    spread_by_theta,
    spread_by_rank,
    spread_by_hazard,
    spread_by_recovery,
    copula_samples,
    loss_distributions,
    simulated_delta,
)

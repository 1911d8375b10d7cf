"""The P&L that the first day's sensitivities account for."""

import itertools
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcredit.market.pool import Market, with_hazards
from jaxcredit.models.base import Model
from jaxcredit.pnl.mark_steps import MarkStep
from jaxcredit.pnl.market_steps import MarketSteps
from jaxcredit.pnl.model_steps import ModelStep, is_alike
from jaxcredit.pnl.positions import Positions
from jaxcredit.products.trade import Trade
from jaxcredit.risk.strip_gradients import RiskFactors, available_gradients, strip_gradients

_GAMMA_SHARE = 0.25  # of the way along the day's spread moves, deltas are taken again for gamma


class ByName(NamedTuple):
    """What each name's own quotes gave, `[batches, trades, names]`, and how far they moved."""

    delta: np.ndarray
    gamma: np.ndarray
    moves: np.ndarray


def by_sensitivities(
    positions: Positions,
    steps: MarketSteps,
    model: Any,
    models: list[ModelStep],
    marks: list[MarkStep],
) -> tuple[dict[str, np.ndarray], list[np.ndarray], ByName]:
    """By cause, by step of the model, and by name: deltas in hazards, recoveries and forward
    rates, times what each step's refit moves those by, and in each option's own marks."""
    grid = np.asarray(steps.start.discount.times)
    points = [_point(market, grid) for market in (steps.start, *steps.moves.values())]
    moves = {
        cause: RiskFactors(*map(np.subtract, new, old))
        for cause, (old, new) in zip(steps.moves, itertools.pairwise(points), strict=True)
    }
    # These offset each other, above all on a roll date, so gamma is that of their sum.
    spreads: Any = sum(moves[cause].hazards for cause in ("roll", "spreads", "index_basis"))
    changes = list(itertools.pairwise([model, *(change.model for change in models)]))

    def measure(strip: Trade, market: Market, strip_model: Any, engine: Any) -> Any:
        def gradients_at(share: float) -> dict[str, Any]:
            wanted = available_gradients(
                strip, strip_model, engine
            )  # the program of a full risk report
            moved = with_hazards(market, points[0].hazards + share * spreads)
            return jax.device_get(strip_gradients(wanted, strip, moved, strip_model, engine))

        def by_name(move: RiskFactors) -> np.ndarray:
            hazards = _times(gradients["hazards"], move.hazards).sum(axis=2)
            return hazards + _times(gradients["recovery"], move.recovery)

        gradients = gradients_at(0.0)
        bend = (gradients_at(_GAMMA_SHARE) if spreads.any() else gradients)["hazards"] - gradients[
            "hazards"
        ]
        gamma = _times(bend, spreads).sum(axis=2) / (2 * _GAMMA_SHARE)
        causes = {
            cause: by_name(move).sum(axis=1)
            + _times(gradients["forwards"], move.forwards).sum(axis=1)
            for cause, move in moves.items()
        }
        causes["spread_gamma"] = gamma.sum(axis=1)
        parameters = [
            np.zeros(len(gamma)) + _along(gradients.get("model"), *pair) for pair in changes
        ]
        own = [gradients.get(step.field, np.zeros(len(gamma))) for step in marks]
        return causes, parameters, own, by_name(moves["spreads"]), gamma

    causes, parameters, own, delta, gamma = positions.each(
        "sensitivities", steps.start, model, measure
    )
    for step, gradients in zip(marks, own, strict=True):
        causes[step.cause] = causes.get(step.cause, 0) + _times(gradients, step.moves)
    return causes, parameters, ByName(delta, gamma, steps.spread_moves)


def _along(gradients: Any, old: Model, new: Model) -> Any:
    """Nothing for a strip with no model, or for a change that no derivative leads through."""
    if gradients is None or not is_alike(old, new):
        return 0.0
    leaves = zip(*map(jax.tree.leaves, (gradients, old, new)), strict=True)
    return sum(_times(x, np.subtract(b, a)).reshape(len(x), -1).sum(axis=1) for x, a, b in leaves)


def _point(market: Market, grid: np.ndarray) -> RiskFactors:
    """In NumPy, with the mean forward rate up to each of `grid`, and no hazard for a name that has
    defaulted."""
    hazards, recovery, forwards = jax.device_get(RiskFactors.of(market))
    edges = np.concatenate([[0], np.asarray(market.discount.times)[:-1], [np.inf]])
    spent = np.diff(np.minimum(np.append(0, grid)[:, None], edges), axis=1)
    alive = np.asarray(market.pool.defaulted)[:, None] == 0
    return RiskFactors(
        hazards * alive, recovery, np.diff(spent @ forwards) / np.diff(grid, prepend=0)
    )


def _times(gradients: np.ndarray, move: np.ndarray) -> np.ndarray:
    """What has not moved explains nothing, even if it has no derivative."""
    return np.where(move == 0, 0, gradients * move)

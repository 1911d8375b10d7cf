"""The law of the highest entropy that fits, by mirror descent. No JAX here.

It minimises `KL(law, prior) + tilt * target + penalty * |errors|`. Prices are nearly linear in the
law, so each step takes them as linear, and goes to the best law within a relative entropy of the
last. That law is an exponential tilt, which Newton's method finds in a multiplier for each quote.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

SOFTENING = 0.005
"""In basis points: the norm of the errors is rounded off within this of 0."""

_FIT = 0.1  # a norm of the errors that counts as none
_PENALTY, _RAISE, _RAISES = 0.3, 10.0, 3
_LEAST_GAIN, _LEAST_CUT = 1e-8, 2e-3
_LEAST_DAMPING = 0.3  # with none, steps overshoot and swing about the solution
_MEMORY, _SHORT = 4, 0.1
_STEPS_AFTER_A_RAISE = 6


class LawPoint(NamedTuple):
    """A law, with the quotes' `errors` and a `target` price, in basis points of upfront, and their
    derivatives in each probability. Scaling all those together changes nothing."""

    log_law: np.ndarray
    errors: np.ndarray
    jacobian: np.ndarray
    target: float = 0.0
    target_slopes: np.ndarray | float = 0.0
    details: Any = None

    @property
    def miss(self) -> float:
        return float(np.linalg.norm(self.errors))


class LawSearch(NamedTuple):
    point: LawPoint
    multipliers: np.ndarray
    penalty: float
    steps: int
    settled: bool


class _Step(NamedTuple):
    """Where the linear model leads, the objective that it expects there, and the errors' norm."""

    log_law: np.ndarray
    value: float
    multipliers: np.ndarray
    miss: float


class Objective(NamedTuple):
    log_prior: np.ndarray
    penalty: float = _PENALTY
    tilt: float = 0.0

    def value(self, point: LawPoint) -> float:
        divergence = np.exp(point.log_law) @ (point.log_law - self.log_prior)
        return (
            divergence + self.tilt * point.target + self.penalty * np.hypot(SOFTENING, point.miss)
        )

    def step(self, point: LawPoint, damping: float) -> _Step:
        temperature, slopes = 1 + damping, self.tilt * point.target_slopes
        base = (self.log_prior - slopes + damping * point.log_law) / temperature
        multipliers, size = np.zeros(point.errors.size), np.hypot(SOFTENING, point.miss)
        for _ in range(100):  # the norm is the least of squares over their sizes
            multipliers, log_law = _tilted(
                base, point, temperature, size / self.penalty, multipliers
            )
            law = np.exp(log_law)
            errors = point.errors + point.jacobian @ law
            size, before = np.hypot(SOFTENING, np.linalg.norm(errors)), size
            if abs(size / before - 1) < 1e-5:
                break
        target = point.target + np.sum(law * point.target_slopes)
        there = LawPoint(log_law, errors, point.jacobian, target)
        value = self.value(there) + damping * law @ (log_law - point.log_law)
        return _Step(log_law, value, multipliers, there.miss)


def maximise_entropy(
    evaluate: Callable[[np.ndarray], LawPoint],
    start: LawPoint,
    objective: Objective,
    most_steps: int,
) -> LawSearch:
    """A low penalty is quick, and enough unless the quotes lie near the edge of what can be
    fitted. So it is raised only for as long as that brings the errors down."""
    found = descend(evaluate, start, objective, most_steps)
    for _ in range(_RAISES):
        if found.point.miss < _FIT or not found.settled:
            break
        objective = objective._replace(penalty=_RAISE * objective.penalty)
        trial = descend(evaluate, found.point, objective, _STEPS_AFTER_A_RAISE, found.penalty)
        steps = found.steps + trial.steps
        if trial.point.miss > 0.9 * found.point.miss:
            return found._replace(steps=steps)
        found = trial if trial.settled else descend(evaluate, trial.point, objective, most_steps)
        found = found._replace(steps=steps + found.steps * (not trial.settled))
    return found


def descend(
    evaluate: Callable[[np.ndarray], LawPoint],
    point: LawPoint,
    objective: Objective,
    most_steps: int,
    damping: float = 1.0,
) -> LawSearch:
    best, stiffness, settled, steps = point, 0.0, False, 0
    moves: list[tuple[np.ndarray, np.ndarray]] = []
    while True:
        step = objective.step(point, damping)
        left = objective.penalty * step.miss * (step.miss > SOFTENING / 2)
        enough = _LEAST_GAIN + _LEAST_CUT * left + 1e-3 * abs(objective.tilt) * SOFTENING
        settled = objective.value(point) - step.value < enough or damping > 1e8
        if settled or steps == most_steps:
            break
        moves = [*moves[-_MEMORY:], (point.log_law, step.log_law)]
        proposal = _extrapolated(moves)
        trial, steps, ratio = evaluate(proposal), steps + 1, -np.inf
        if np.isfinite(trial.miss + trial.jacobian.sum()):
            # A step is judged after one more short one, which would mend its second-order errors.
            stiffness = max(stiffness, 4 * damping + 4)
            before, after = (objective.step(p, stiffness).value for p in (point, trial))
            ratio = (before - after) / max(before - step.value, 1e-300)
            best = min(best, trial, key=objective.value)
        point, used = trial if ratio > 0 else point, damping
        if ratio <= 0.25 and np.any(proposal != step.log_law):  # the extrapolation is at fault
            moves = []
            continue
        damping = max(
            damping * (1 / 3 if ratio > 0.6 else 1 if ratio > 0.25 else 3), _LEAST_DAMPING
        )
        moves = moves if damping == used else []
    if not settled or damping > 1e8:
        point, step = best, objective.step(best, damping)
    return LawSearch(point, step.multipliers, objective.penalty, steps, bool(settled))


def _extrapolated(moves: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Anderson's mixing of the last few steps, each from one law to the next. It is kept for the
    short steps near a solution, where they shrink at a steady rate."""
    starts, ends = np.array(moves).swapaxes(0, 1)
    lengths = (ends - starts) * np.exp(np.maximum(starts[-1], ends[-1]) / 2)
    short = np.logical_and.accumulate(np.linalg.norm(lengths, axis=1)[::-1] < _SHORT)[::-1]
    if short.sum() < 2:
        return ends[-1]
    lengths, ends = lengths[short], ends[short]
    shares = np.linalg.lstsq(np.diff(lengths, axis=0).T, lengths[-1], rcond=1e-6)[0]
    mixed = ends[-1] - np.clip(shares @ np.diff(ends, axis=0), -2, 2)
    return mixed - logsumexp(mixed)


def _tilted(
    base: np.ndarray, point: LawPoint, temperature: float, variance: float, multipliers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The multipliers and the law that minimise
    `temperature * KL(law, base) + errors^2 / (2 variance)`."""
    errors, jacobian = point.errors, point.jacobian

    def dual(x: np.ndarray) -> tuple[float, np.ndarray]:
        exponents = base - x @ jacobian / temperature
        total = np.logaddexp.reduce(exponents)
        return temperature * total - x @ errors + variance * x @ x / 2, exponents - total

    value, log_law = dual(multipliers)
    for _ in range(200):
        law = np.exp(log_law)
        centred = jacobian - (means := jacobian @ law)[:, None]
        gradient = variance * multipliers - means - errors
        curvature = (centred * law) @ centred.T / temperature + variance * np.eye(errors.size)
        move = np.linalg.solve(curvature, gradient)
        length, fall = 1.0, gradient @ move
        exact = fall < 1e-11 * (
            temperature + abs(value)
        )  # the last step gains less than rounding shows
        while (trial := dual(multipliers - length * move))[0] > value - 1e-4 * length * fall:
            if exact or length < 1e-15:
                break
            length /= 3
        multipliers, (value, log_law) = multipliers - length * move, trial
        if exact:
            break
    return multipliers, log_law - logsumexp(log_law)

"""Our least-squares search beside optimistix's and optax's, on fits to index tranches.

    python -m benchmarks.solvers QUOTES.csv

The quotes are those of examples/compare_models.py. Nearly all of a fit's time goes on its prices
and their Jacobian, so this counts the points at which each solver asks for them.
"""

import csv
import itertools
import sys
from collections.abc import Callable
from typing import Any

import jaxcredit as jc  # isort: skip
import jax
import numpy as np
import optax
import optimistix as optx

from calibration import descent
from calibration.parametric import objective, parameters
from calibration.parametric.least_squares import pose
from calibration.quotes import arrange
from examples.compare_models import STARTS, market_of, quote_of

_MODELS = (jc.Gaussian, jc.DoubleT, jc.StochasticCorrelation, jc.RandomFactorLoading)
_STEPS, _TOLERANCES = 150, {"rtol": 1e-6, "atol": 1e-6}
_NEAR = 1.01  # a solver has arrived once its loss is within this ratio of the lowest of all
_RIVALS = {
    "optimistix LevenbergMarquardt": optx.LevenbergMarquardt(**_TOLERANCES),
    "optimistix Dogleg": optx.Dogleg(**_TOLERANCES),
    "optimistix BFGS": optx.BFGS(**_TOLERANCES),
}


class Counted:
    """One compiled objective for every solver, which keeps each point that it is asked for."""

    def __init__(self, problem: objective.Problem) -> None:
        self.problem, self.points = problem, dict[bytes, descent.Iterate]()

    def __call__(self, x: Any) -> descent.Iterate:
        if (key := np.asarray(x).tobytes()) not in self.points:
            self.points[key] = jax.device_get(objective.evaluate(np.asarray(x), self.problem))
        return self.points[key]

    def residuals(self, start: np.ndarray) -> Callable[[Any], Any]:
        """The weighted errors, as a function that a compiled solver can differentiate."""

        def on_host(x: Any) -> tuple[np.ndarray, np.ndarray]:
            point: Any = self(x)
            return point.extra[0] * point.extra[3], point.jacobian

        like = on_host(start)

        def linearised(x: Any) -> Any:
            fixed = jax.lax.stop_gradient(x)
            errors, jacobian = jax.pure_callback(on_host, like, fixed)
            return errors + jacobian @ (x - fixed)

        return linearised


def _optax_lbfgs(residuals: Callable[[Any], Any], x: Any) -> None:
    def loss(x: Any) -> Any:
        return (residuals(x) ** 2).sum() / 2

    @jax.jit
    def step(x: Any, state: Any) -> Any:
        value, grad = jax.value_and_grad(loss)(x)
        move, state = solver.update(grad, state, x, value=value, grad=grad, value_fn=loss)
        return x + move, state

    solver = optax.lbfgs()
    state = solver.init(x)
    for _ in range(_STEPS // 3):  # its line search takes several points a step
        before, (x, state) = x, step(x, state)
        if not np.abs(x - before).max() > 1e-6:
            break


def losses_by_solver(problem: objective.Problem, start: np.ndarray) -> list[np.ndarray]:
    runs = [Counted(problem) for _ in range(len(_RIVALS) + 2)]
    descent.minimise(runs[0], start, _STEPS)
    for run, solver in zip(runs[1:], _RIVALS.values(), strict=False):
        errors = run.residuals(start)
        found = optx.least_squares(
            lambda x, _, errors=errors: errors(x), solver, start, max_steps=_STEPS, throw=False
        )
        jax.block_until_ready(found.value)
    _optax_lbfgs(runs[-1].residuals(start), start)
    return [np.array([point.value for point in run.points.values()]) for run in runs]


def main(path: str) -> None:
    with open(path, newline="") as file:
        dates = itertools.groupby(csv.DictReader(file), lambda row: row["date"])
        days = {date: list(rows) for date, rows in dates}
    print("| Fit | Ours | " + " | ".join(_RIVALS) + " | optax lbfgs |\n" + "|---" * 6 + "|")
    for model, options in (pair for pair in STARTS if isinstance(pair[0], _MODELS)):
        layout = parameters.layout_of(model, options.get("fixed", ()))
        for date, rows in days.items():
            market = market_of(rows[0])
            sheet = arrange([quote_of(row) for row in rows], market.pool)
            problem = jax.device_put(pose(layout, model, sheet, market, measure="relative"))
            runs = losses_by_solver(problem, np.asarray(parameters.to_vector(layout, model)))
            best = min(map(np.nanmin, runs))
            cells = [
                f"{np.argmax(run <= _NEAR * best) + 1} of {run.size}"
                if np.nanmin(run) <= _NEAR * best
                else f"{np.nanmin(run) / best:.3g} times the loss"
                for run in runs
            ]
            print(f"| {type(model).__name__}, {date} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)

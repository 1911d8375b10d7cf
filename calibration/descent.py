"""L-BFGS in a trust region, one evaluation a step.

The objective stays outside `advance`, so it is compiled once and shared by all starts and dates.
For a sum of squares, coordinates are whitened by the Gauss-Newton matrix, afresh whenever the loss
falls quickly and never when it does not (Fletcher and Xu, 1987). Near an exact fit that converges
quadratically, and elsewhere L-BFGS learns the curvature that Gauss-Newton leaves out.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxcredit.numerics.checks import is_concrete
from jaxcredit.numerics.precision import matmul
from jaxcredit.numerics.programs import Program

RUNNING, CONVERGED, STALLED, NOT_FINITE = range(4)

_MEMORY = 12
_WIDEST = 1.5  # a longer step could land where a bound has flattened the objective
_QUICK_FALL = 0.8
_PATIENCE, _LEAST_GAIN = 25, 1e-3  # a sum of squares that falls less in so many steps has settled
_DAMPINGS = np.logspace(-18, 12, 241)


class Iterate(NamedTuple):
    """An objective's `value` and `gradient`; for half a sum of squares also the `jacobian`.

    A search stops once it can gain no more than `noise[0]`, and has not failed if it gets stuck
    within `noise[1]`. `extra` is carried along.
    """

    value: Array
    gradient: Array
    jacobian: Array | None = None
    noise: Array | None = None
    extra: Any = None


class Search(NamedTuple):
    """The best `x` so far with its `point`, and the `trial` to evaluate next.

    `mark` is the value when progress was last checked.
    """

    x: Array
    point: Iterate
    trial: Array
    radius: Array
    basis: Array | None
    memory: Any
    steps: Array
    status: Array
    mark: Array


def minimise(objective: Callable[[Array], Iterate], start: Array, most_steps: int) -> Search:
    """Search from `start`: on the host if the numbers are known, and else as a compiled loop."""
    search = begin(start, objective(start))
    if is_concrete(search):
        while int(search.status) == RUNNING and int(search.steps) < most_steps:
            search = advance(search, objective(search.trial))
        return search
    return lax.while_loop(
        lambda s: (s.status == RUNNING) & (s.steps < most_steps),
        lambda s: advance(s, objective(s.trial)),
        search,
    )


@Program
def begin(x: Array, point: Iterate) -> Search:
    search = _afresh(x, point, jnp.ones((), x.dtype), jnp.int32(0))
    return search._replace(status=jnp.where(_finite(point), _status(search), NOT_FINITE))


@Program
def advance(search: Search, point: Iterate) -> Search:
    """Take or refuse the trial, at which the objective is `point`, and propose the next."""
    step, before = search.trial - search.x, search.point
    length, slope = jnp.linalg.norm(step), jnp.vdot(before.gradient, step)
    taken = _finite(point) & (point.value < before.value + 1e-4 * slope)
    x, best = _either(taken, (search.trial, point), (search.x, before))
    good = point.value < before.value + 0.2 * slope
    wider = jnp.where(good, jnp.clip(2 * length, search.radius, _WIDEST), search.radius / 2)
    radius, steps = jnp.where(taken, wider, length / 3), search.steps + 1

    onward = _propose(search._replace(x=x, point=best, radius=radius, steps=steps))
    convex = jnp.vdot(point.gradient - before.gradient, step) > 0
    keep = taken & convex & (jnp.vdot(best.gradient, onward.trial - x) < 0)
    if point.jacobian is not None:
        keep &= (point.value > _QUICK_FALL * before.value) & (search.memory.count < _MEMORY)
    following = _either(keep, onward, _afresh(x, best, radius, steps))
    if point.jacobian is None:
        backtracked = search._replace(trial=search.x + step / 3, radius=radius, steps=steps)
        following = _either(taken, following, backtracked)
        return following._replace(status=_status(following))
    # Along a kink or towards a limit of the model, the gradient never vanishes.
    due = steps % _PATIENCE == 0
    settled = due & (steps > _PATIENCE) & (best.value > (1 - _LEAST_GAIN) * search.mark)
    status = jnp.where(settled, CONVERGED, _status(following)).astype(jnp.int32)
    return following._replace(status=status, mark=jnp.where(due, best.value, search.mark))


@Program
def better(first: Search, second: Search) -> Search:
    """The search that got lower. Where the two all but tie, one that converged is preferred."""
    ranks = [
        jnp.nan_to_num(s.point.value, nan=jnp.inf) * jnp.where(s.status == CONVERGED, 1, 1.001)
        for s in (first, second)
    ]
    return _either(ranks[1] < ranks[0], second, first)


def _lbfgs(whitened: bool) -> Any:
    return optax.scale_by_lbfgs(_MEMORY, scale_init_precond=not whitened)


def _afresh(x: Array, point: Iterate, radius: Array, steps: Array) -> Search:
    """A search with no memory: a damped Gauss-Newton step, or else steepest descent."""
    basis = None if point.jacobian is None else _whitening(point, radius)
    memory = _lbfgs(basis is not None).init(x if basis is None else basis[0])
    status = jnp.int32(RUNNING)
    search = _propose(Search(x, point, x, radius, basis, memory, steps, status, point.value))
    if basis is not None:
        return search
    size = jnp.maximum(jnp.linalg.norm(point.gradient), jnp.finfo(x.dtype).tiny)
    return search._replace(trial=x - point.gradient / size * radius / 4)


def _propose(search: Search) -> Search:
    x, gradient, basis = search.x, search.point.gradient, search.basis
    if basis is None:
        direction, memory = _lbfgs(False).update(gradient, search.memory, x)
    else:
        inverse = basis / jnp.sum(basis**2, axis=0)
        direction, memory = _lbfgs(True).update(
            matmul(gradient, basis), search.memory, matmul(x, inverse)
        )
        direction = matmul(basis, direction)
    shortened = direction * jnp.minimum(1, search.radius / jnp.linalg.norm(direction))
    return search._replace(trial=x - shortened, memory=memory)


def _whitening(point: Iterate, radius: Array | float) -> Array:
    """Orthogonal columns B, with B B' the inverse of J'J damped until its step fits `radius`."""
    assert point.jacobian is not None
    _, singular, rows = jnp.linalg.svd(point.jacobian, full_matrices=False)
    floor = jnp.finfo(singular.dtype).eps ** 2
    curvatures = singular**2 + (singular[0] ** 2 + floor) * _DAMPINGS[:, None]
    lengths = jnp.linalg.norm(matmul(rows, point.gradient) / curvatures, axis=1)
    return rows.T * lax.rsqrt(curvatures[jnp.minimum(jnp.sum(lengths > radius), len(lengths) - 1)])


def _status(search: Search) -> Array:
    point, eps = search.point, float(jnp.finfo(search.x.dtype).eps)
    if point.jacobian is None:
        steepest = jnp.abs(point.gradient).max()
        done, near = steepest <= eps**0.4, steepest <= eps**0.25
    else:
        assert point.noise is not None
        promised = jnp.sum(matmul(point.gradient, _whitening(point, 1.0)) ** 2)
        done = promised <= eps**0.6 * point.value + point.noise[0]
        near = promised <= 1e-4 * point.value + point.noise[1]
    stuck = ~(search.radius > eps**0.5)
    status = jnp.where(done | (stuck & near), CONVERGED, jnp.where(stuck, STALLED, RUNNING))
    return status.astype(jnp.int32)


def _finite(point: Iterate) -> Array:
    return jnp.isfinite(point.value) & jnp.all(jnp.isfinite(point.gradient))


def _either(condition: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def outcome(search: Search) -> str:
    """How a search ended, in words."""
    steps = int(search.steps)
    return {
        CONVERGED: f"converged in {steps} steps",
        RUNNING: f"not converged after {steps} steps",
        STALLED: f"stalled after {steps} steps, short of a minimum",
        NOT_FINITE: "the objective or its gradient is not finite at the start",
    }[int(search.status)]

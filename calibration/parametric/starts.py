"""Where a search starts, and the best of several searches."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from calibration import descent
from calibration.parametric import parameters
from jaxcredit.errors import InputError
from jaxcredit.models.base import Model
from jaxcredit.numerics import checks

_SCATTER = 3.0  # how far the probes lie, in logits or in logarithms
_PROBES = 6  # for each further start
_MOST_BY_DEFAULT = 5


class Starts(NamedTuple):
    """The user's own `points[n, size]`, and `probes` of which the best `further` are starts too."""

    points: Any
    probes: Any
    further: int


def starts_of(layout: parameters.Layout, model: Model, starts: Any) -> Starts:
    others = list(starts) if isinstance(starts, Sequence) else []
    for other in others:
        if jax.tree.map(np.shape, other) != jax.tree.map(np.shape, model):
            raise InputError("further starts must be of the initial model's type and shape")
    vectors = [parameters.to_vector(layout, start) for start in (model, *others)]
    points = checks.namespace(vectors).stack(vectors)
    if not checks.is_concrete(points):
        points = lax.stop_gradient(points)
    starts = min(points.shape[1] + 1, _MOST_BY_DEFAULT) if starts is None else starts
    count = 1 if isinstance(starts, Sequence) else checks.whole_number(starts, "starts", 1, 10_000)
    offsets = _SCATTER * (2 * _spread_evenly(_PROBES * (count - 1), points.shape[1]) - 1)
    return Starts(points, points[0] * parameters.is_scaled(layout) + offsets, count - 1)


def search_from(
    starts: Starts, objective: Callable[[Array], descent.Iterate], most_steps: int
) -> descent.Search:
    """The search that gets lowest, with the steps of all. The first exact fit ends the rest."""

    def again(best: descent.Search, start: Array) -> descent.Search:
        search = descent.minimise(objective, start, most_steps)
        return descent.better(best, search)._replace(steps=best.steps + search.steps)

    first = descent.minimise(objective, checks.leaf(starts.points[0]), most_steps)
    if len(starts.points) + starts.further == 1:
        return first
    if checks.is_concrete(first):
        if _is_exact(first):
            return first
        values = np.array([objective(checks.leaf(probe)).value for probe in starts.probes])
        best = first
        for start in (*starts.points[1:], *starts.probes[np.argsort(values)[: starts.further]]):
            best = best if _is_exact(best) else again(best, checks.leaf(start))
        return best

    def onward(best: descent.Search, start: Array) -> tuple[descent.Search, None]:
        return lax.cond(_is_exact(best), lambda: best, lambda: again(best, start)), None

    rest, probes = starts.points[1:], jnp.asarray(starts.probes)
    if starts.further:
        rest = probes[jnp.argsort(lax.map(lambda x: objective(x).value, probes))[: starts.further]]
    return lax.scan(onward, first, rest)[0]


def _is_exact(search: descent.Search) -> Any:
    assert search.point.noise is not None
    return search.point.value <= 1e2 * search.point.noise[0]


def _spread_evenly(count: int, size: int) -> np.ndarray:
    """Points in the unit cube, by multiples of the powers of a generalised golden ratio."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (size + 1))
    return (0.5 + np.arange(count)[:, None] * ratio ** -np.arange(1.0, size + 1)) % 1

"""Roots of rising functions: Newton's method, kept inside a bracket by bisection."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_MOST_STEPS = 100


class Root(NamedTuple):
    """`value` is a root where `found`. Elsewhere it is a bound, finite and with no derivative.

    `below` and `above` say that the function does not reach zero between the bounds, and on which
    side a root would lie. If none of the three holds, the function gave NaN or did not converge.
    """

    value: Array
    found: Array
    below: Array
    above: Array


class _Bracket(NamedTuple):
    x: Any
    lower: Any
    upper: Any
    step: Any
    step_before: Any
    done: Any


def bracketed_newton(
    function: Callable[[Array], Array],
    guess: Array,
    lower: Array | float,
    upper: Array | float,
    scale: float = 1.0,
) -> Root:
    """Solve `function(x) = 0` for every entry of `x` at once, in a bounded number of steps.

    Each entry of the result must depend on that entry of `x` alone, and be negative at `lower` and
    positive at `upper`. Precision is relative to `abs(x) + scale`. Derivatives with respect to what
    `function` closes over come from the implicit function theorem, to any order in either mode.
    """
    guess = jnp.asarray(guess, dtype=float)
    bounds = lax.stop_gradient(jnp.stack([jnp.full_like(guess, end) for end in (lower, upper)]))
    at_lower, at_upper = lax.stop_gradient(jax.vmap(function)(bounds))
    bracketed = (at_lower <= 0) & (at_upper >= 0)
    below = at_lower > 0
    above = (at_upper < 0) & ~below
    bound = jnp.where(above, bounds[1], bounds[0])

    def solve(residual: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
        def advance(state: tuple[int, _Bracket]) -> tuple[int, _Bracket]:
            count, search = state
            value, slope = jax.jvp(residual, (search.x,), (jnp.ones_like(start),))
            return count + 1, _advance(jnp, search, value, slope, scale)

        width = bounds[1] - bounds[0]
        _, search = lax.while_loop(
            lambda state: (state[0] < _MOST_STEPS) & ~jnp.all(state[1].done),
            advance,
            (0, _Bracket(start, bounds[0], bounds[1], width, width, ~bracketed)),
        )
        # custom_root gives auxiliary values a tangent of their own type, so this is a float.
        return search.x, search.done.astype(start.dtype)

    start = jnp.clip(jnp.nan_to_num(lax.stop_gradient(guess)), bounds[0], bounds[1])
    value, done = lax.custom_root(
        lambda x: jnp.where(bracketed, function(x), x - bound),
        jnp.where(bracketed, start, bound),
        solve,
        lambda linear, y: y / linear(jnp.ones_like(y)),
        has_aux=True,
    )
    return Root(value, bracketed & (done > 0), below, above)


def host_newton(
    value_and_slope: Callable[[float], tuple[float, float]],
    guess: float,
    lower: float,
    upper: float,
    scale: float = 1.0,
) -> float | None:
    """The same search for one number in NumPy, which compiles nothing. None if it finds no root."""
    if not value_and_slope(lower)[0] <= 0 <= value_and_slope(upper)[0]:
        return None
    start = np.float64(min(max(guess, lower), upper))
    search = _Bracket(start, lower, upper, upper - lower, upper - lower, np.False_)
    for _ in range(_MOST_STEPS):
        value, slope = map(np.float64, value_and_slope(float(search.x)))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            search = _advance(np, search, value, slope, scale)
        if search.done:
            return float(search.x)
    return None


def _advance(xp: Any, search: _Bracket, value: Any, slope: Any, scale: float) -> _Bracket:
    x = search.x
    lower = xp.where(value < 0, x, search.lower)
    upper = xp.where(value > 0, x, search.upper)
    newton = xp.where(value == 0, 0.0, -value / slope)
    inside = (x + newton >= lower) & (x + newton <= upper)
    trusted = inside & (2 * abs(newton) <= abs(search.step_before))
    step = xp.where(trusted, newton, (lower + upper) / 2 - x)
    # A Newton step squares the error, so it may stop early; bisection has to go all the way.
    eps = float(np.finfo(x.dtype).eps)
    tolerance = xp.where(trusted, eps ** (2 / 3), 2 * eps) * (abs(x) + scale)
    done = search.done | ((abs(step) <= tolerance) & xp.isfinite(value))
    return _Bracket(xp.where(search.done, x, x + step), lower, upper, step, search.step, done)

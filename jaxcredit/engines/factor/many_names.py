"""The same as `kernel`, for strikes that only many defaults reach, in one pass over the names.

Given the factor, the sum of many small amounts follows from four cumulants. Those are smooth in the
factor, so a few states are interpolated to many. The largest names still get a law in cells.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.factor.cells import TILTS, LossRecursion
from jaxcredit.engines.factor.conditional import DefaultAmounts, over_levels
from jaxcredit.engines.factor.grid import choose_grid, each_subset_apart, quantile
from jaxcredit.engines.factor.kernel import Strikes
from jaxcredit.models.base import States
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.distributions import cumulants
from jaxcredit.numerics.interpolation import SAMPLES, from_samples
from jaxcredit.numerics.precision import matmul
from jaxcredit.numerics.recursion import lanes, widest

_MANY_DEFAULTS = 48
_MOST_LARGE = 64


class LargeNames(NamedTuple):
    """`largest` are positions in the pool, and `large[names]` marks those of them that are well
    above the rest. The series is good for strikes above `least_strike`."""

    largest: Array
    large: Array
    least_strike: Array

    @classmethod
    def of(cls, amounts: Array) -> Self:
        amounts = lax.stop_gradient(amounts)

        def typical(among: Array) -> Array:
            return jnp.sum(amounts**2 * among) / (jnp.sum(amounts * among) + 1e-30)

        largest = lax.top_k(amounts, _MOST_LARGE)[1]
        top = jnp.zeros(amounts.size, bool).at[largest].set(True)
        large = top & (amounts > 2 * typical(~top))
        return cls(largest, large, (_MANY_DEFAULTS + 0.37) * typical(~large))


def series_excess(
    outcomes: DefaultAmounts, strikes: Strikes, split: LargeNames, cells: int
) -> Callable[[States], Array]:
    """As `counted_excess`."""
    unit = _lattice_unit(outcomes.times(~split.large))
    small, points = outcomes.times(~split.large / unit), strikes.points / unit
    large = jax.tree.map(lambda x: x[split.largest], outcomes.times(split.large / unit))
    room = max(cells // 32, 2 * _MOST_LARGE)
    grid = choose_grid(large, room)
    grid = each_subset_apart(grid._replace(exact=jnp.asarray(False)), large, room)
    counter, rows = LossRecursion.of(grid, large), max(3 * TILTS * room // lanes(), 1)
    width = widest(grid.size, rows, counter.tilts)
    whole = jnp.round(lax.stop_gradient(small.amounts))
    moments = [small.moment(k) for k in (1, 2, 3, 4)] + [small.moment(k, whole) for k in (1, 2)]
    run = SAMPLES * max(2, round(math.sqrt(len(whole)) / 11.5))

    def sums(p: Array) -> Array:
        """Rows of the small names' cumulants, two of their sum's distance from the lattice, and
        the largest names' probabilities. The mean goes last, among those that are watched."""
        *raw, off, off_second = (over_levels(moment[..., None] * p) for moment in moments)
        mean, *higher = cumulants.from_moments(*raw)
        terms = (*higher, off, off_second - off**2, mean)
        totals = [matmul(jnp.ones(len(p)), x) for x in terms]
        chances = p[split.largest] * split.large[split.largest, None, None]
        return jnp.concatenate([jnp.stack(totals), chances.reshape(-1, p.shape[-1])])

    def excess(mass: Array, small: Array, large: list[Array], wanted: Array | bool) -> Array:
        *higher, off, blur, mean = small
        higher = [a + b for a, b in zip(higher, large[1:], strict=True)]

        def at_strike(k: Array) -> Array:
            room = points[k] - large[0]
            value, density = cumulants.excess(mean - room, *higher)
            value += density * cumulants.lattice_term(room - off, blur + large[1])
            return jnp.sum(mass * value) * (jnp.arange(points.size) == k)

        total = jnp.sum(mass * (mean + large[0])) * wanted
        return jnp.append(dynamic_sum(at_strike, strikes.count * wanted), total)

    def over_run(states: States, block: Array) -> Array:
        index = block * run + jnp.arange(run, dtype=jnp.int32)
        nodes = states.nodes or (lambda at: (states.at(at)[0], jnp.zeros(at.size)))
        weights, factor = (x.ravel() for x in jax.vmap(nodes)(index.reshape(-1, SAMPLES)))
        real = jnp.minimum(states.count - block * run, run)
        found = from_samples(
            lambda at: sums(states.at(block * run + at)[1]),
            factor,
            real,
            slice(5, None),
        )
        p = found[6:].reshape(_MOST_LARGE, -1, run)
        p += lax.stop_gradient(jnp.clip(p, 0, 1) - p)  # interpolation may overshoot by a millionth
        each, concentrated = width // TILTS, split.large.any()

        def with_large(turn: Array) -> Array:
            tile = counter.tile(weights, turn * each + jnp.arange(lanes()), width, rows)
            mass, large, _, state = counter.cumulants(counter.law(p, tile, rows), tile)
            return excess(mass, found[:6, state], large, True)

        total = dynamic_sum(with_large, concentrated * ((real + each - 1) // each))
        return total + excess(weights, found[:6], [jnp.zeros(())] * 4, ~concentrated)

    def over(states: States) -> Array:
        blocks = (states.count + run - 1) // run
        return unit * dynamic_sum(lambda block: over_run(states, block), blocks)

    return over


def _lattice_unit(outcomes: DefaultAmounts) -> Array:
    """The spacing at which the sum is lumpy, if any: a common unit, or else the median amount."""
    names = len(outcomes.amounts)
    grid = choose_grid(outcomes, 8 * names, most_odd=names // 200)
    return jnp.where(grid.exact, grid.cell, quantile(outcomes.moment(1), 0.5))

"""What a sum over defaulted names is expected to exceed each strike by, given the factor.

In most states the sum is all but certain to stay on one side of every strike, and its mean is
enough. The others get a law in cells, each up to the highest strike that it may reach.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.factor.cells import TILTS, LossRecursion, Tile
from jaxcredit.engines.factor.conditional import DefaultAmounts, over_dates_and_states, over_levels
from jaxcredit.engines.factor.grid import MANY_NAMES, MOST_ODD, choose_grid, each_subset_apart
from jaxcredit.engines.time_grid import TimeGrid
from jaxcredit.models.base import States
from jaxcredit.numerics.autodiff.fusion import stored
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.autodiff.platforms import is_wide
from jaxcredit.numerics.distributions import cumulants
from jaxcredit.numerics.precision import matmul
from jaxcredit.numerics.quadrature.normal_rules import BLOCK
from jaxcredit.numerics.recursion import lanes, share_out, widest

_LEAST_ROWS, _WIDE_ROWS = 12, 64
# A loose bound on what a state's mean may miss of the pool, on an exact grid and on others.
_NEGLIGIBLE = 3e-11, 1e-8


class Strikes(NamedTuple):
    """The first `count` of `points`, which rise to at most `top`.

    With `flip` they are strikes on the amounts of the names that survive, and the shortfall of that
    sum is wanted. That equals the excess of the defaulted sum, by put-call parity, and takes fewer
    cells for a strike near the whole pool.
    """

    points: Array
    count: Array  # type: ignore[assignment]
    top: Array
    flip: Array


class _TailBounds(NamedTuple):
    """For each state: the sum's `mean`; the strikes from `first` to before `last` are within its
    reach; and rounding may put an outcome `slack` cells above its true place."""

    mean: Array
    first: Array
    last: Array
    slack: Array


def counted_excess(
    outcomes: DefaultAmounts, strikes: Strikes, parts: Array, cells: int
) -> Callable[[Callable[[Array], States], TimeGrid], Array]:
    """From each date's states to the flows of the excess over each strike, and last of the sum.

    The grid has at most `cells` cells: `parts` to the median amount, unless it is exact.
    """
    names, continuous = len(outcomes.amounts), outcomes.variances is not None
    room = max(cells, 2 * min(names, MANY_NAMES))
    merged = jnp.asarray(False)
    if continuous:  # a bell can be taken whole; other laws need cells to tell their bins apart
        means = lax.stop_gradient(outcomes.moment(1))
        square, fourth = outcomes.moment(2, means) ** 2, outcomes.moment(4, means)
        merged = (parts == 1) & jnp.all((fourth >= 2.1 * square) & (fourth <= 3.6 * square))
        parts = jnp.where(merged, parts, jnp.maximum(parts, 4))
    grid = choose_grid(outcomes, room, parts, strikes.top, MOST_ODD)
    if continuous:
        whole = jnp.round(means / grid.cell).astype(jnp.int32)
        grid = grid._replace(spans=jnp.where(merged, whole, grid.spans))
    grid = each_subset_apart(grid, outcomes, max(room // 4, 256))
    plain, place = LossRecursion.of(grid, outcomes), jnp.arange(strikes.points.size)
    # Most laws fit a tile that stays in the cache. A longer one is read in pieces of that size.
    rows = max(_LEAST_ROWS, -(-TILTS * (min(names, MANY_NAMES) + 8) // lanes()))
    rows = max(_WIDE_ROWS, -(-TILTS * room // lanes())) if is_wide() else rows
    pieces, merging = -(-TILTS * room // (rows * lanes())), continuous and not is_wide()

    def kernel(weights: Array, state_terms: tuple[Array, Array]) -> Array:
        importance, p = state_terms[0], jnp.where(strikes.flip, 1 - state_terms[1], state_terms[1])
        counter = plain.with_slope_lanes()
        seen = _tail_bounds(counter, importance, p, strikes)
        highest = lax.stop_gradient(strikes.points)[jnp.maximum(seen.last - 1, 0)]
        need = jnp.minimum(jnp.floor(highest / grid.cell + seen.slack + 1e-3) + 1, grid.size)
        need = jnp.where(seen.last > seen.first, jnp.minimum(need, room), 0).astype(jnp.int32)
        narrow = widest(need, rows, counter.tilts) * (merged | (not merging))
        widths = jnp.where(narrow > 0, narrow, widest(need, pieces * rows, counter.tilts))
        order, rank, turn = share_out(need, widths // counter.tilts)
        chances = counter.subset_chances(p)

        def lay_out(index: Array) -> tuple[Tile, Array, tuple[Array, Array]]:
            own = turn == index
            states = jnp.roll(order, -rank.min(initial=rank.size, where=own))
            tile = counter.tile(weights * own, states, widths[states[0]], rows)
            first = seen.first.min(initial=place.size, where=own)
            return tile, need[states[0]], (first, seen.last.max(initial=0, where=own))

        def read(law: Array, tile: Tile, reached: tuple[Array, Array]) -> Array:
            rounded = functools.partial(_shortfall, counter, seen, strikes.points, reached, tile)
            exact = counter.exact_shortfall(law, tile, chances, strikes.points)
            return (exact + dynamic_sum(lambda _: rounded(law), ~grid.exact, most=1)) * (
                place < reached[1]
            )

        def short_tile(index: Array) -> Array:
            tile, _, reached = stored(lambda: lay_out(long_turns + index))
            return read(counter.law(p, tile, rows, merging), tile, reached)

        def long_tile(index: Array) -> Array:
            tile, size, reached = stored(lambda: lay_out(index))
            law, each = counter.law(p, tile, pieces * rows), rows * lanes() // tile.width

            def piece(k: Array) -> Array:
                part = lax.dynamic_slice_in_dim(law, k * rows, rows)
                return read(part, tile._replace(cell=tile.cell + k * each), reached)

            return dynamic_sum(piece, (size + each - 1) // each)

        long_turns = turn.max(initial=-1, where=narrow == 0) + 1  # the neediest come first
        below = dynamic_sum(long_tile, long_turns) if pieces > 1 or merging else 0
        below += dynamic_sum(short_tile, turn.max() + 1 - long_turns)
        # On an exact grid, the states of a tile all go as far as the one that goes furthest.
        last = seen.last * (need > 0)
        last = jnp.where(grid.exact & (need > 0), (0 * last).at[turn].max(last)[turn], last)
        # Excess and shortfall differ by the gap from the mean.
        gaps = seen.mean - strikes.points[:, None]
        slopes = ((place[:, None] < last) | (gaps > 0)) * 1.0 - strikes.flip
        mean = jnp.where(strikes.flip, outcomes.amounts.sum() - seen.mean, seen.mean)
        return jnp.append(below + jnp.sum(weights * gaps * slopes, axis=1), jnp.sum(weights * mean))

    def over(states: Callable[[Array], States], dates: TimeGrid) -> Array:
        # Tied states are dear, so fewer are wasted at the end of shorter runs.
        run = BLOCK >> (outcomes.chances is None)
        return over_dates_and_states(kernel, lambda t: _with_importance(states(t)), dates, run)

    return over


def _with_importance(states: States) -> States:
    def at(index: Array) -> tuple[Array, Any]:
        weights, p = states.at(index)
        return weights, (_importance(weights) * (index < states.count), p)

    return States(states.count, at)


def _shortfall(
    counter: LossRecursion, seen: _TailBounds, strikes: Array, reached: Any, tile: Tile, law: Array
) -> Array:
    """Off an exact grid: `E[max(strike - sum, 0)]`, added up over the tile's states, for the
    strikes from the first of `reached` to before the second."""
    mass, (mean, variance, third, fourth), cell, state = stored(
        lambda: counter.cumulants(law, tile)
    )

    def at_strike(index: Array) -> Array:
        k = reached[0] + index
        used = (k < seen.last[state]) & (cell <= strikes[k] / counter.grid.cell + seen.slack[state])
        value = cumulants.excess(strikes[k] - mean, variance, -third, fourth)[0]
        if counter.outcomes.variances is not None:  # a cell may hold one bin of one name
            value = cumulants.flat_excess(strikes[k] - mean, variance, fourth, value)
        return jnp.sum(mass * used * value) * (jnp.arange(strikes.size) == k)

    return dynamic_sum(at_strike, reached[1] - reached[0], most=strikes.size)


def _importance(weights: Array) -> Array:
    """How much each state counts. One of little weight may be there for a derivative: then it has
    none at all, or is a node of a stencil beside a heavy one."""
    sizes = jnp.pad(jnp.abs(lax.stop_gradient(weights)), 2)
    near = functools.reduce(jnp.maximum, (sizes[k : k + weights.size] for k in range(5)))
    return jnp.where(weights == 0, 1.0, jnp.where(near > 0.3, near, sizes[2:-2]))


def _tail_bounds(
    counter: LossRecursion, importance: Array, p: Array, strikes: Strikes
) -> _TailBounds:
    def over_names(each: Array, p: Array) -> Array:
        """One row at a time, since XLA would hand a product of two matrices to other threads."""
        return matmul(each.ravel(), p.reshape(each.size, -1))

    grid, mean = counter.grid, over_names(counter.outcomes.moment(1), p)
    outcomes, p, centre = lax.stop_gradient((counter.outcomes, p, mean))
    places, own = grid.spans * grid.cell, over_levels(outcomes.moment(1)[..., None] * p)
    terms = (outcomes.moment(2), outcomes.moment(1, places), outcomes.moment(2, places))
    second, left, left_second = (over_names(term, p) for term in terms)
    variance = second - over_names(jnp.ones(len(p)), own**2)
    largest = outcomes.largest.max()
    at_stake = importance * jnp.sqrt(largest * jnp.maximum(largest, jnp.sqrt(jnp.abs(variance))))
    at_stake /= jnp.where(grid.exact, *_NEGLIGIBLE)
    log_odds = jnp.log(at_stake + 100)
    rise = cumulants.reach(variance, largest, log_odds)
    third = log_odds * second / jnp.maximum(3 * centre, 1e-30)  # a Poisson's lower tail is short
    fall = jnp.minimum(rise, jnp.sqrt(third**2 + 2 * log_odds * second) - third)
    real = jnp.arange(strikes.points.size) < strikes.count
    points = jnp.where(real, strikes.points, jnp.inf)[:, None]
    # One more default must be out of reach too, since that is the derivative in a probability.
    first = jnp.sum(points < centre - fall - largest, axis=0)
    last = jnp.sum(points <= centre + rise + largest, axis=0) * (at_stake > 0.003)

    blur = 0.0 if outcomes.variances is None else 4 * jnp.sqrt(outcomes.variances)
    over = jnp.maximum(places - outcomes.amounts + blur, 0).max(axis=1)
    slack = jnp.clip(cumulants.reach(left_second, over.max(), log_odds) - left, 0, over.sum())
    return _TailBounds(mean, first, last, jnp.where(grid.exact, 0, slack / grid.cell))

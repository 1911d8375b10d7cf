"""The recursion for a pool's loss distribution given the factor, and a put on that loss.

"Shortfall" here is that put, `E[max(strike - loss, 0)]`. A tile is the fixed array in which several
states' distributions are built at once, a lane is one of its columns, and a cell is a loss bucket.

Each state has one lane of a tile on an exact grid. On any other it has five, in which each default
is weighted by `exp(tilt * what was rounded away)`: together they give each cell's cumulants.
"""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.engines.factor.conditional import DefaultAmounts, over_levels, over_states
from jaxcredit.engines.factor.grid import MOST_ODD, LossGrid, choose_grid, each_subset_apart
from jaxcredit.models.base import States
from jaxcredit.numerics.autodiff import gathers
from jaxcredit.numerics.autodiff.derivatives import is_differentiated
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.autodiff.platforms import is_wide
from jaxcredit.numerics.distributions import cumulants
from jaxcredit.numerics.precision import constant, matmul, tie_width
from jaxcredit.numerics.quadrature.normal_rules import ladder
from jaxcredit.numerics.recursion import add_terms, cell_of, lanes, widest

TILTS = cumulants.TILTS.size

_SUBSETS = (np.arange(1 << MOST_ODD)[:, None] >> np.arange(MOST_ODD) & 1).astype(bool)


class Tile(NamedTuple):
    """Where laws stand in a tile: each entry's `cell[rows, lanes]`, and each lane's `state`. A
    state's first lane has its `weight`."""

    cell: Array
    state: Array
    weight: Array
    width: Array


class LossRecursion(NamedTuple):
    """Builds laws on a `grid`. A state takes `tilts` lanes, whose weights on a default at each
    level are `factors[names, levels, lanes]`. `step` is the first tilt. The grid's `odd` names
    are given by position, and each subset of them has the sum `offsets`."""

    grid: LossGrid
    outcomes: DefaultAmounts
    tilts: Array
    step: Array
    factors: Array
    odd: Array
    offsets: Array

    @classmethod
    def of(cls, grid: LossGrid, outcomes: DefaultAmounts) -> Self:
        amounts, lane = outcomes.amounts, jnp.arange(lanes())
        eps = float(jnp.finfo(amounts.dtype).eps)
        left = (amounts - grid.spans * grid.cell)[..., None]
        blur = 0.0 if outcomes.variances is None else outcomes.variances[..., None]
        size = lax.stop_gradient(jnp.sum(jnp.max(left**2 + blur, axis=1)))
        # On a ladder it is locally constant, so that derivatives agree with differences.
        step = ladder(2.75 * eps ** (1 / 16) * lax.rsqrt(size + 1e-4 * grid.cell**2))
        tilt = step * constant(cumulants.TILTS)
        tilts = jnp.where(grid.exact, 1, TILTS)
        move = (amounts - lax.stop_gradient(amounts))[..., None]
        spread = tilt**2 * blur  # with the kurtosis of a uniform law, as within a narrow bin
        rounded = jnp.tile(jnp.exp(tilt * left + spread / 2 - spread**2 / 20), lanes() // TILTS)
        factors = jnp.where(grid.exact, 1 + eps**0.25 * move * (lane % 2), rounded)
        if outcomes.chances is not None:
            factors *= outcomes.chances[..., None]
        odd = jnp.flatnonzero(grid.odd, size=MOST_ODD, fill_value=len(amounts))
        offsets = jnp.sum(constant(_SUBSETS) * gathers.rows(amounts[:, 0], odd), axis=1)
        step = jnp.where(grid.exact, eps**0.25, step)
        return cls(grid, outcomes, tilts, step, factors, odd, offsets)

    def with_slope_lanes(self) -> Self:
        """Nothing is left over on an exact grid, but a derivative in the amounts needs a second
        lane for its slope. Call it inside the loops, so that their values are found without it."""
        return self._replace(
            tilts=jnp.maximum(self.tilts, 1 + is_differentiated(self.outcomes.amounts))
        )

    def tile(self, weights: Array, states: Array, width: Array, rows: int) -> Tile:
        """Lanes for as many of `states` as fit."""
        slot, tilt = jnp.divmod(jnp.arange(lanes()) % width, self.tilts)
        state = jnp.take(states, slot, mode="fill", fill_value=weights.size)
        weight = gathers.rows(weights, state) * (tilt == 0)
        return Tile(cell_of(rows, width), jnp.minimum(state, weights.size - 1), weight, width)

    def law(self, p: Array, tile: Tile, rows: int, merged: bool = False) -> Array:
        """From `p[names, levels, states]`. With `merged`, a name's levels span the same cells."""
        p = gathers.columns(p, tile.state) * ~self.grid.odd[:, None, None]
        # A cell that only a name with no hazard reaches has a derivative, so must know its place.
        p += jnp.finfo(p.dtype).eps ** 2
        hit, spans = p * self.factors, self.grid.spans
        if merged:
            hit, spans = p * self.factors.sum(axis=1, keepdims=True), spans[:, :1]
        return add_terms(1 - over_levels(p), hit, spans, rows, tile.width)

    def cumulants(self, law: Array, tile: Tile) -> tuple[Array, list[Array], Array, Array]:
        """Off an exact grid, for each cell of each state: its weighted probability, the
        cumulants of the sum in it, its number and the state."""
        mass, found = cumulants.from_tilts(law.reshape(-1, TILTS))
        cell = tile.cell.ravel()[::TILTS]
        scales = self.step ** -jnp.arange(1.0, 5)
        found = [k * scale for k, scale in zip(found, scales, strict=True)]
        state, weight = (jnp.tile(x[::TILTS], len(law)) for x in (tile.state, tile.weight))
        return mass * weight, [found[0] + cell * self.grid.cell, *found[1:]], cell, state

    def subset_chances(self, p: Array) -> Array:
        """Of each subset of the odd names being those of them that default, in each state."""
        odd = gathers.rows(p[:, 0], self.odd)
        each = jnp.where(constant(_SUBSETS)[..., None], odd, 1 - odd)
        return math.prod(each[:, k] for k in range(MOST_ODD))  # type: ignore[return-value]

    def exact_shortfall(self, law: Array, tile: Tile, chances: Array, strikes: Array) -> Array:
        """On an exact grid: `E[max(strike - sum, 0)]`, added up over the tile's states."""
        grid = self.grid

        def for_subset(subset: Array) -> Array:
            weights = gathers.columns(gathers.take(chances, subset, 0), tile.state) * tile.weight
            room = strikes - self.offsets[subset]
            slope = (jnp.roll(law, -1, axis=1) - law) * (self.tilts - 1) / self.step
            parts = jnp.stack([law, law * tile.cell * grid.cell + slope])
            # An outcome exactly on a strike counts half, which makes slopes the mean of both sides.
            bounds = room + tie_width(room) * strikes * np.array([[-1], [1]])
            mass, moment = _sums_below(parts, weights, tile, jnp.ceil(bounds / grid.cell))
            return room * mass - moment

        subsets = jnp.where(grid.exact, 1 << jnp.sum(self.odd < grid.odd.size), 0)
        return dynamic_sum(for_subset, subsets, most=len(_SUBSETS))


def _sums_below(parts: Array, weights: Array, tile: Tile, cells: Array) -> Array:
    """Weighted sums of `parts[2, rows, lanes]` over the cells before each of `cells[2, strikes]`,
    averaged over the first axis of those."""
    ends = jnp.clip((cells - tile.cell[0, 0]) * tile.width, 0, tile.cell.size).astype(jnp.int32)
    if not is_wide():
        sums = jnp.cumsum((parts * weights).reshape(2, -1), axis=1)
        return jnp.mean(sums[:, jnp.maximum(ends - 1, 0)] * (ends > 0), axis=1)
    # A running sum would take many steps: add the whole rows, and then the start of one more.
    row, lane = jnp.divmod(ends[..., None], weights.size)
    whole = matmul(parts, weights)[:, None, None]
    whole = jnp.sum(whole * (jnp.arange(parts.shape[1]) < row), axis=-1)
    last = jnp.moveaxis(gathers.take(parts.swapaxes(0, 1), row[..., 0], 0), -2, 0)
    return jnp.mean(whole + jnp.sum(last * weights * (jnp.arange(weights.size) < lane), -1), axis=1)


def whole_law(outcomes: DefaultAmounts, states: States, cells: int) -> Array:
    """The sum's law on the finest grid, as each cell's probability and first moment."""
    names, subsets = len(outcomes.amounts), 1 << MOST_ODD
    size = max(cells, 3 * names, subsets * min(names + 1, 512))
    grid, few = (
        choose_grid(outcomes, size),
        choose_grid(outcomes, size // subsets, most_odd=MOST_ODD),
    )
    # Each subset of a few odd names gets a cell within each of the others' cells.
    apart = jnp.where(few.odd[:, None], 1 << jnp.cumsum(few.odd)[:, None] - 1, subsets * few.spans)
    spans = jnp.where(few.exact & ~grid.exact, apart, grid.spans)
    grid = each_subset_apart(
        grid._replace(spans=spans, exact=few.exact | grid.exact), outcomes, size
    )
    rows = -(-2 * size // lanes())
    width = widest(grid.size, rows)

    def kernel(weights: Array, p: Array) -> Array:
        def turn(index: Array) -> Array:
            state = index * width + jnp.arange(lanes()) % width
            hit = gathers.columns(p, state)
            hit *= 1.0 if outcomes.chances is None else outcomes.chances[..., None]
            law = jax.jvp(
                lambda moves: add_terms(1 - over_levels(hit), moves, grid.spans, rows, width),
                (hit,),
                (hit * outcomes.amounts[..., None],),
            )
            shares = jnp.stack(law) * jnp.take(weights, state, mode="fill", fill_value=0)
            return jnp.zeros((2, size)).at[:, cell_of(rows, width)].add(shares, mode="drop")

        return dynamic_sum(turn, (weights.size + width - 1) // width)

    return over_states(kernel, states)

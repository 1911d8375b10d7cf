"""The law of a sum over defaulted names in some states, cell by cell, and its expected shortfall.

Each state has one lane of a tile on an exact grid. On any other it has five, in which each default
is weighted by `exp(tilt * what was rounded away)`: together they give each cell's cumulants.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.engines.factor.conditional import Outcomes, over_levels, over_states
from jaxcredit.engines.factor.grid import MOST_ODD, Grid, choose_grid, each_subset_apart
from jaxcredit.models.base import States
from jaxcredit.numerics.autodiff.derivatives import is_differentiated
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.constants import constant, tie_width
from jaxcredit.numerics.distributions import cumulants
from jaxcredit.numerics.recursion import LANES, add_terms, cell_of, widest

TILTS = cumulants.TILTS.size

_SUBSETS = (np.arange(1 << MOST_ODD)[:, None] >> np.arange(MOST_ODD) & 1).astype(bool)


class Tile(NamedTuple):
    """`law[rows, LANES]`, whose cells start at `first`, and each lane's `state` and `weight`."""

    law: Array
    first: Array
    state: Array
    weight: Array
    width: Array

    @property
    def cell(self) -> Array:
        return self.first + cell_of(len(self.law), self.width)


class Counter(NamedTuple):
    """Builds laws on a `grid`. A state takes `tilts` lanes, whose weights on a default at each
    level are `factors[names, levels, LANES]`. `step` is the first tilt."""

    grid: Grid
    outcomes: Outcomes
    tilts: Array
    step: Array
    factors: Array

    @classmethod
    def of(cls, grid: Grid, outcomes: Outcomes) -> Self:
        amounts, lane = outcomes.amounts, jnp.arange(LANES)
        eps = float(jnp.finfo(amounts.dtype).eps)
        left = (amounts - grid.spans * grid.cell)[..., None]
        blur = 0.0 if outcomes.variances is None else outcomes.variances[..., None]
        size = lax.stop_gradient(jnp.sum(jnp.max(left**2 + blur, axis=1)))
        step = 2.6 * eps ** (1 / 16) * lax.rsqrt(size + 1e-4 * grid.cell**2)
        tilt = step * constant(cumulants.TILTS)[lane % TILTS]
        # Nothing is left over on an exact grid, but a derivative in the amounts needs its slope.
        tilts = jnp.where(grid.exact, 1 + is_differentiated(amounts), TILTS)
        move = (amounts - lax.stop_gradient(amounts))[..., None]
        spread = tilt**2 * blur  # with the kurtosis of a uniform law, as within a narrow bin
        rounded = jnp.exp(tilt * left + spread / 2 - spread**2 / 20)
        factors = jnp.where(grid.exact, 1 + eps**0.25 * move * (lane % tilts), rounded)
        if outcomes.chances is not None:
            factors *= outcomes.chances[..., None]
        return cls(grid, outcomes, tilts, jnp.where(grid.exact, eps**0.25, step), factors)

    def tile(self, weights: Array, states: Array, width: Array) -> Tile:
        """Lanes for as many of `states` as fit, and no law yet."""
        slot = jnp.arange(LANES) % width // self.tilts
        state = jnp.take(states, slot, mode="fill", fill_value=weights.size)
        weight = jnp.take(weights, state, mode="fill", fill_value=0)
        return Tile(jnp.zeros(0), 0 * width, jnp.minimum(state, weights.size - 1), weight, width)

    def law(self, p: Array, tile: Tile, rows: int, merged: bool = False) -> Array:
        """From `p[names, levels, states]`. With `merged`, a name's levels span the same cells."""
        p = _columns(p, tile.state) * ~self.grid.odd[:, None, None]
        # A cell that only a name with no hazard reaches has a derivative, so must know its place.
        p += jnp.finfo(p.dtype).eps ** 2
        hit, spans = p * self.factors, self.grid.spans
        if merged:
            hit, spans = p * self.factors.sum(axis=1, keepdims=True), spans[:, :1]
        return add_terms(1 - over_levels(p), hit, spans, rows, tile.width)

    def cumulants(self, tile: Tile) -> tuple[Array, list[Array], Array, Array]:
        """Off an exact grid, for each cell of each state: its weighted probability, the
        cumulants of the sum in it, its number and the state."""
        mass, found = cumulants.from_tilts(tile.law.reshape(-1, TILTS))
        cell = tile.cell.ravel()[::TILTS]
        found = [k / self.step ** (order + 1) for order, k in enumerate(found)]
        state, weight = (jnp.tile(x[::TILTS], len(tile.law)) for x in (tile.state, tile.weight))
        return mass * weight, [found[0] + cell * self.grid.cell, *found[1:]], cell, state

    def exact_shortfall(self, tile: Tile, p: Array, strikes: Array) -> Array:
        """On an exact grid: `E[max(strike - sum, 0)]`, added up over the tile's states."""
        grid, first = self.grid, jnp.arange(LANES) % self.tilts == 0
        listed = jnp.flatnonzero(grid.odd, size=MOST_ODD, fill_value=len(p))
        odd_p, odd_amounts = (
            jnp.take(x[:, 0], listed, axis=0, mode="fill", fill_value=0)
            for x in (p, self.outcomes.amounts)
        )
        slope = (jnp.roll(tile.law, -1, axis=1) - tile.law) * (self.tilts - 1) / self.step
        parts = jnp.stack([tile.law, tile.law * tile.cell * grid.cell + slope])

        def given(subset: Array) -> Array:
            inside = constant(_SUBSETS)[subset]
            chance = jnp.where(inside[:, None], odd_p, 1 - odd_p).prod(axis=0)
            sums = jnp.cumsum(
                (parts * (chance[tile.state] * tile.weight * first)).reshape(2, -1), axis=1
            )
            room = strikes - jnp.sum(inside * odd_amounts)
            # An outcome exactly on a strike counts half, which makes slopes the mean of both sides.
            bounds = room + tie_width(room) * strikes * np.array([[-1], [1]])
            cells = jnp.clip(
                jnp.ceil(bounds / grid.cell) - tile.first, 0, tile.law.size // tile.width
            )
            ends = cells.astype(jnp.int32) * tile.width - 1
            mass, moment = jnp.mean(sums[:, jnp.maximum(ends, 0)] * (ends >= 0), axis=1)
            return room * mass - moment

        return dynamic_sum(given, jnp.where(grid.exact, 1 << grid.odd.sum(), 0))


@jax.custom_jvp
def _columns(x: Array, chosen: Array) -> Array:
    return jnp.take(x, chosen, axis=-1, mode="clip")


@_columns.defjvp
def _columns_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """As a product, whose transpose is quicker than a scatter, and adds in a fixed order."""
    x, chosen = primals
    picks = (jnp.arange(x.shape[-1])[:, None] == chosen).astype(x.dtype)
    return _columns(x, chosen), jnp.matmul(tangents[0], picks, precision="highest")


def whole_law(outcomes: Outcomes, states: States, cells: int) -> Array:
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
    rows = -(-2 * size // LANES)
    width = widest(grid.size, rows)

    def kernel(weights: Array, p: Array) -> Array:
        def turn(index: Array) -> Array:
            state = index * width + jnp.arange(LANES) % width
            hit = _columns(p, state)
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

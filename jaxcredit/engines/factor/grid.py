"""The cells that a sum of amounts over defaulted names is counted in.

Amounts that share a unit are counted exactly. Others are rounded to whole cells, but only to decide
which outcomes share a cell: each cell keeps the cumulants of what was rounded away.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.engines.factor.conditional import DefaultAmounts
from jaxcredit.numerics.autodiff import gathers
from jaxcredit.numerics.precision import tie_width

MANY_NAMES = 256
"""In pools of more names than this, cells serve only the strikes that few defaults reach."""

MOST_ODD = 4
"""This many names may miss a common unit. Each subset of them is then valued by itself."""

_FEW_DEFAULTS = 4
_BINS, _BINS_A_NAME = 1024, 128


class LossGrid(NamedTuple):
    """Each level of each name moves the sum `spans[names, levels]` cells of the width `cell`.

    If it is `exact`, nothing is left over, except by the names that `odd[names]` marks.
    """

    cell: Array
    spans: Array
    exact: Array
    odd: Array

    @property
    def size(self) -> Array:
        """The number of cells that the sum can reach."""
        return jnp.minimum(self.spans.max(axis=1).sum(dtype=float) + 1, 2**30).astype(jnp.int32)


class Resolution(NamedTuple):
    """The cells that a default of the median amount needs: `fine` up to the sum `lumpy`, where
    single outcomes stand out, and `coarse` above it. The rules were set by comparison with exact
    laws of independent names, which are the lumpiest."""

    lumpy: Array
    fine: Array
    coarse: Array

    @classmethod
    def of(cls, outcomes: DefaultAmounts, chances: Array, scale: float) -> Self:
        """For a pool whose names default at each level with `chances[names, levels]`, `scale`
        times as fine as by default."""
        outcomes, chances = lax.stop_gradient((outcomes, chances))
        amounts, median = outcomes.amounts, quantile(outcomes.amounts, 0.5)
        chances = (chances + 1e-12) * (amounts > 0)
        bins = jnp.round(amounts / median * _BINS_A_NAME).astype(jnp.int32) % _BINS
        shares = gathers.totals(chances / (chances.sum() + 1e-30), bins, _BINS)
        # How often a default costs the commonest amount, and how often two others cost the same.
        common = shares.max()
        alike = (jnp.sum(shares**2) - common**2) / (1 - common + 1e-3) ** 2
        sharp = jnp.ones(())
        if outcomes.variances is not None:
            width = jnp.sqrt(12 * jnp.average(outcomes.variances, weights=chances + 1e-30))
            sharp = jnp.minimum(median / _BINS_A_NAME / width, 1)
        few_names = (100 / jnp.maximum(jnp.sum(outcomes.largest > 0), 1)) ** 2 * jnp.sqrt(sharp)
        coarse = jnp.maximum(
            jnp.where(alike * sharp > 0.065, 24 * alike * sharp, 1), few_names / 1.3
        )
        # The commonest amount stands out until it is unlikely to be that of every default.
        defaults = jnp.maximum(-4.6 / jnp.log(jnp.clip(common * sharp, 1e-9, 0.999)), _FEW_DEFAULTS)
        fine = jnp.maximum(jnp.where(sharp < 0.2, 8, jnp.where(defaults < 12, 64, 32)), 2 * coarse)
        # Two or three cells a name do worse than one, and few steps keep the choice steady.
        parts = scale * jnp.stack([fine, coarse])
        fine, coarse = jnp.where(
            parts < 1.3, 1, jnp.exp2(jnp.maximum(jnp.ceil(jnp.log2(parts) - 0.01), 2))
        )
        return cls((jnp.floor(defaults) + 0.37) * median, jnp.round(fine), jnp.round(coarse))


def quantile(amounts: Array, level: float | np.ndarray) -> Array:
    """One of the amounts that are above 0, or 1 if none is."""
    ordered = jnp.sort(lax.stop_gradient(amounts).ravel())
    above = jnp.floor((jnp.sum(ordered > 0) - 1) * (1 - np.asarray(level))).astype(jnp.int32)
    return jnp.where(ordered[-1] > 0, ordered[ordered.size - 1 - above], 1.0)


def choose_grid(
    outcomes: DefaultAmounts,
    room: int,
    parts: Array | float = np.inf,
    top: Array | float = np.inf,
    most_odd: int = 0,
) -> LossGrid:
    """The cheapest exact grid, or else one with `parts` cells to the median amount.

    Either way, sums up to `top` take at most `room` cells.
    """
    outcomes, top = lax.stop_gradient((outcomes, top))
    amounts, live, median = outcomes.amounts, outcomes.largest > 0, quantile(outcomes.amounts, 0.5)
    # Rounding at most doubles an amount, and adds at most half a cell to it.
    total, spare = amounts.max(axis=1).sum() + 1e-30, room - 2 - live.sum() / 2
    parts = jnp.minimum(parts, median * jnp.maximum((room - 2) / (2 * top), spare / total))
    cell = median / jnp.where(parts >= 1, jnp.floor(parts), jnp.exp2(jnp.floor(jnp.log2(parts))))
    # Round recoveries often fall on half a cell, where rounding errors must not pick the side.
    spans = jnp.round(amounts / cell - 1e-4).astype(jnp.int32)
    grid = LossGrid(cell, spans, jnp.asarray(False), jnp.zeros_like(live))
    if outcomes.variances is not None:
        return grid
    exact = _on_common_unit(amounts, room, top, most_odd * (amounts.shape[1] == 1))
    return LossGrid(*(jnp.where(exact.exact, a, b) for a, b in zip(exact, grid, strict=True)))


def each_subset_apart(grid: LossGrid, outcomes: DefaultAmounts, room: int) -> LossGrid:
    """A cell for each subset of the names, if `grid` is not exact and there is room."""
    if outcomes.amounts.shape[1] > 1:
        return grid
    live = outcomes.amounts > 0
    fits = ~grid.exact & (live.sum() < room.bit_length())
    spans = live * (1 << jnp.clip(jnp.cumsum(live)[:, None] - 1, 0, 30)).astype(jnp.int32)
    # Such cells say nothing of the sum, so no strike may cut any off.
    cell = jnp.where(fits, 1e-15, grid.cell)
    return grid._replace(cell=cell, spans=jnp.where(fits, spans, grid.spans))


def _on_common_unit(amounts: Array, room: int, top: Array | float, most_odd: int) -> LossGrid:
    # A common unit divides every amount but the odd ones, so it divides one of the quartiles.
    names, quartiles = len(amounts), quantile(amounts.max(axis=1), np.array([0.25, 0.75]))
    parts = np.arange(1, np.clip(5 * room // (4 * names), 4, 256) + 1)
    units = (quartiles[:, None] / parts).ravel()
    scaled = amounts / units[:, None, None]
    spans = jnp.round(scaled)
    odd = jnp.any(~(jnp.abs(scaled - spans) <= tie_width(scaled) * (1 + scaled)), axis=2)
    sizes = jnp.sum(spans.max(axis=2) * ~odd, axis=1)
    misses = odd.sum(axis=1, dtype=sizes.dtype)
    fits = (misses <= most_odd) & (jnp.minimum(sizes, top / units + 1) < room)
    best = jnp.argmin(jnp.where(fits, sizes + names / 8 * jnp.exp2(misses), jnp.inf))
    chosen = jnp.round(amounts / units[best]).astype(jnp.int32) * ~odd[best, :, None]
    return LossGrid(units[best], chosen, fits[best], odd[best])

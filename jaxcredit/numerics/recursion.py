"""The law of a sum of independent whole numbers, built by adding one term at a time.

Many laws are built at once in a tile of a fixed size, so that one compiled loop serves every
resolution. The tile is read row by row as `[cells, width]`, for any `width` that divides `LANES`:
a run-time choice between many short laws and a few long ones.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.numerics.autodiff.derivatives import is_differentiated
from jaxcredit.numerics.autodiff.linear import linear_map
from jaxcredit.numerics.autodiff.loops import only_if

LANES = 60
"""The length of a tile's rows. It has many divisors, and fills vector registers."""


def widest(cells: Array, rows: int, multiple: Array | int = 1) -> Array:
    """The largest width, among those `multiple` divides, that leaves a tile `cells`; or else 0."""
    widths = jnp.array([width for width in range(1, LANES + 1) if LANES % width == 0])
    fits = (widths % multiple == 0) & (widths * cells[..., None] <= rows * LANES)
    return jnp.max(fits * widths, axis=-1)


def cell_of(rows: int, width: Array) -> Array:
    """The cell that each entry of a tile belongs to, `[rows, LANES]`."""
    return jnp.arange(rows)[:, None] * (LANES // width) + jnp.arange(LANES) // width


def share_out(need: Array, fit: Array) -> tuple[Array, Array, Array]:
    """Puts the laws that `need` any cells in tiles, neediest first. A tile takes as many as `fit`
    beside its first. Gives that order, each law's rank in it, and its tile or else -1."""
    index = jnp.arange(need.size, dtype=jnp.int32)
    order = jnp.sort(index - need * need.size) % need.size
    rank = jnp.zeros_like(order).at[order].set(index, unique_indices=True)
    steps, wanted = jnp.maximum(fit[order], 1).astype(jnp.int32), jnp.sum(need > 0)
    _, starts = lax.while_loop(
        lambda done: done[0] < wanted,
        lambda done: (done[0] + steps[done[0]], done[1].at[done[0]].set(1)),
        (jnp.int32(0), jnp.zeros_like(index)),
    )
    return order, rank, jnp.where(need > 0, jnp.cumsum(starts)[rank] - 1, -1)


def add_terms(miss: Array, hit: Array, spans: Array, rows: int, width: Array) -> Array:
    """The product over terms of `miss + sum(hit * z**spans)`, cut off at the end of the tile.

    Nothing is subtracted, so small probabilities keep their digits.

    Args:
        miss: `[terms, LANES]`, the weight of a term being 0. Lanes repeat after `width`.
        hit: `[terms, branches, LANES]`, the weight of each of its other values.
        spans: `[terms, branches]`, those values, from 0 up.

    Returns:
        `[rows, LANES]`, laid out as `cell_of` says.
    """
    size = rows * LANES
    shifts = jnp.minimum(jnp.minimum(spans, size) * width, size).astype(jnp.int32)
    nothing = (jnp.arange(size) < width).reshape(rows, LANES).astype(miss.dtype)
    return _product(nothing, shifts, miss, hit)


def _shifted(buffer: Array, law: Array, shifts: Array, back: bool = False) -> tuple[Array, Any]:
    """`law` moved up, or `back`, by each of `shifts`. The half of `buffer` that comes in is empty.

    A loop that carries both takes two kernels a step. Padding at each step takes twice as long.
    """
    size = law.size
    buffer = lax.dynamic_update_slice(buffer, law.ravel(), (0 if back else size,))
    starts = (shift if back else size - shift for shift in shifts)
    moved = (lax.dynamic_slice(buffer, (k,), (size,), allow_negative_indices=False) for k in starts)
    return buffer, [part.reshape(law.shape) for part in moved]


def _apart(shifts: Array, *weights: Array) -> tuple[Any, ...]:
    """With an array for each of a few branches. XLA does not vectorise slices of slices."""
    if shifts.shape[1] > 6:
        return shifts, *weights
    return list(shifts.T), *(list(x.swapaxes(0, 1)) if x.ndim == 3 else x for x in weights)


def _mixed(miss: Array, hit: Array, law: Array, moved: list[Array]) -> Array:
    return sum((weight * part for weight, part in zip(hit, moved, strict=True)), miss * law)


def _products(law: Array, *terms: Array) -> tuple[Array, Array]:
    """The last law, and the law before each term."""

    def add(carry: tuple[Array, Array], term: tuple[Array, ...]) -> tuple[Any, Array]:
        (buffer, law), (shifts, miss, hit) = carry, term
        buffer, moved = _shifted(buffer, law, shifts)
        return (buffer, _mixed(miss, hit, law, moved)), law

    (_, law), before = lax.scan(add, (jnp.zeros(2 * law.size), law), _apart(*terms))
    return law, before


@jax.custom_jvp
def _product(nothing: Array, shifts: Array, miss: Array, hit: Array) -> Array:
    return _products(nothing, shifts, miss, hit)[0]


@_product.defjvp
def _product_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    law, before = _products(*primals)
    return law, _slope(before, *primals[1:], *tangents[2:])


def _forward(before: Array, *terms: Array) -> Array:
    def add(carry: tuple[Array, ...], term: tuple[Array, ...]) -> tuple[Any, None]:
        (spare, buffer, slope), (law, shifts, miss, hit, miss_slope, hit_slope) = carry, term
        spare, moved_law = _shifted(spare, law, shifts)
        buffer, moved = _shifted(buffer, slope, shifts)
        slope = _mixed(miss, hit, slope, moved) + _mixed(miss_slope, hit_slope, law, moved_law)
        return (spare, buffer, slope), None

    empty = jnp.zeros(2 * before[0].size)
    return lax.scan(add, (empty, empty, jnp.zeros_like(before[0])), (before, *_apart(*terms)))[0][
        -1
    ]


def _backward(seed: Array, before: Array, *terms: Array) -> tuple[Array, Array]:
    def remove(carry: tuple[Array, Array], term: tuple[Array, ...]) -> tuple[Any, Any]:
        (buffer, seed), (law, shifts, miss, hit) = carry, term
        buffer, moved = _shifted(buffer, seed, shifts, back=True)
        slopes = [_sum_rows(law * part) for part in (seed, *moved)]
        return (buffer, _mixed(miss, hit, seed, moved)), (slopes[0], jnp.stack(slopes[1:]))

    def slopes(seed: Array) -> tuple[Array, Array]:
        start = (jnp.zeros(2 * seed.size), seed)
        return lax.scan(remove, start, (before, *_apart(*terms)), reverse=True)[1]

    # Most seeds of a strip's Jacobian are 0 on any one tile. The others go one after another,
    # since XLA makes a batch of these shifts a scatter.
    return only_if(jnp.any(seed != 0) | is_differentiated(seed), slopes, seed)


def _sum_rows(tile: Array) -> Array:
    """Written out for a small tile, so that it fuses with the product before it."""
    return sum(tile[1:], tile[0]) if len(tile) <= 24 else tile.sum(axis=0)


_slope = linear_map("jaxcredit_recursion_slope", 4, _forward, _backward)

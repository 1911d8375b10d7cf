"""The law of a sum of independent whole numbers, built by adding one term at a time.

Many laws are built at once in a tile of a fixed size, so that one compiled loop serves every
resolution. The tile is read row by row as `[cells, width]`, for any `width` that divides its
lanes: a run-time choice between many short laws and a few long ones.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.numerics.autodiff.derivatives import is_differentiated
from jaxcredit.numerics.autodiff.linear import linear_map
from jaxcredit.numerics.autodiff.loops import only_if
from jaxcredit.numerics.autodiff.platforms import is_wide

_LANES, _WIDE_LANES = 60, 1920  # both have many divisors
_WIDE_BRANCHES, _WIDE_STEPS = 32, 64


def lanes() -> int:
    """The length of a tile's rows: enough to fill vector registers, or an accelerator."""
    return _WIDE_LANES if is_wide() else _LANES


def widest(cells: Array, rows: int, multiple: Array | int = 1) -> Array:
    """The largest width, among those `multiple` divides, that leaves a tile `cells`; or else 0."""
    widths = jnp.array([width for width in range(1, lanes() + 1) if lanes() % width == 0])
    fits = (widths % multiple == 0) & (widths * cells[..., None] <= rows * lanes())
    return jnp.max(fits * widths, axis=-1)


def cell_of(rows: int, width: Array) -> Array:
    """The cell that each entry of a tile belongs to, `[rows, lanes]`."""
    return jnp.arange(rows)[:, None] * (lanes() // width) + jnp.arange(lanes()) // width


def share_out(need: Array, fit: Array) -> tuple[Array, Array, Array]:
    """Puts the laws that `need` any cells in tiles, neediest first. A tile takes as many as `fit`
    beside its first. Gives that order, each law's rank in it, and its tile or else -1."""
    index = jnp.arange(need.size, dtype=jnp.int32)
    order = jnp.sort(index - need * need.size) % need.size
    rank = jnp.zeros_like(order).at[order].set(index, unique_indices=True)
    steps, wanted = jnp.maximum(fit[order], 1).astype(jnp.int32), jnp.sum(need > 0)
    if is_wide():  # every tile takes as many as the first, which needs no loop
        return order, rank, jnp.where(need > 0, rank // steps[0], -1)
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
        miss: `[terms, lanes]`, the weight of a term being 0. Lanes repeat after `width`.
        hit: `[terms, branches, lanes]`, the weight of each of its other values.
        spans: `[terms, branches]`, those values, from 0 up.

    Returns:
        `[rows, lanes]`, laid out as `cell_of` says.
    """
    size = rows * lanes()
    if is_wide():
        miss, hit, spans = _grouped(miss, hit, jnp.minimum(spans, size))
    shifts = jnp.minimum(jnp.minimum(spans, size) * width, size).astype(jnp.int32)
    nothing = (jnp.arange(size) < width).reshape(rows, lanes()).astype(miss.dtype)
    return _product(nothing, shifts, miss, hit)


def _grouped(miss: Array, hit: Array, spans: Array) -> tuple[Array, Array, Array]:
    """Several terms as one, with a branch for each combination of theirs: more work, in fewer
    steps."""
    weights, spans = jnp.hstack([miss[:, None], hit]), jnp.pad(spans, [(0, 0), (1, 0)])
    terms, branches = spans.shape
    each = min(max(1, int(math.log(_WIDE_BRANCHES + 0.5, branches))), terms)
    spare = -terms % each
    certain = jnp.broadcast_to(jnp.arange(branches)[:, None] == 0, (spare, *weights.shape[1:]))
    weights = jnp.vstack([weights, certain]).reshape(-1, each, *weights.shape[1:])
    spans = jnp.pad(spans, [(0, spare), (0, 0)]).reshape(-1, each, branches)

    def along(x: Array, k: int) -> Array:
        """Term k's branches, on an axis of their own."""
        return jnp.expand_dims(x[:, k], [1 + j for j in range(each) if j != k])

    weights = functools.reduce(jnp.multiply, (along(weights, k) for k in range(each)))
    spans = functools.reduce(jnp.add, (along(spans, k) for k in range(each)))
    weights, spans = weights.reshape(len(spans), -1, lanes()), spans.reshape(len(spans), -1)
    return weights[:, 0], weights[:, 1:], spans[:, 1:]


def _shifted(buffer: Array, law: Array, shifts: Array, back: bool = False) -> tuple[Array, Any]:
    """`law` moved up, or `back`, by each of `shifts`. The half of `buffer` that comes in is empty.

    A loop that carries both takes two kernels a step. Padding at each step takes twice as long.
    """
    size = law.size
    if _is_wide(law):
        origins = jnp.arange(size, dtype=jnp.int32) + (shifts if back else -shifts)[:, None]
        moved = law.ravel().at[origins].get(mode="fill", fill_value=0, wrap_negative_indices=False)
        return buffer, moved.reshape(-1, *law.shape)
    buffer = lax.dynamic_update_slice(buffer, law.ravel(), (0 if back else size,))
    starts = (shift if back else size - shift for shift in shifts)
    parts = (lax.dynamic_slice(buffer, (k,), (size,), allow_negative_indices=False) for k in starts)
    return buffer, [part.reshape(law.shape) for part in parts]


def _is_wide(tile: Array) -> bool:
    return tile.shape[-1] == _WIDE_LANES


def _scan(step: Any, start: Any, terms: Any, like: Array, reverse: bool = False) -> Any:
    """On an accelerator, each step is one kernel, with none to count the steps."""
    unroll = _is_wide(like) and len(jax.tree.leaves(terms)[0]) <= _WIDE_STEPS
    return lax.scan(step, start, terms, reverse=reverse, unroll=unroll)


def _apart(shifts: Array, *weights: Array) -> tuple[Any, ...]:
    """With an array for each of a few branches. XLA does not vectorise slices of slices."""
    if shifts.shape[1] > 6 or _is_wide(weights[0]):
        return shifts, *weights
    return list(shifts.T), *(list(x.swapaxes(0, 1)) if x.ndim == 3 else x for x in weights)


def _mixed(miss: Array, hit: Array, law: Array, moved: Any) -> Array:
    if _is_wide(law):
        mixed = miss * law + jnp.sum(hit[:, None] * moved, axis=0)
        # Or XLA would lay it out for whatever reads the last law, and transpose it at each step.
        return lax.optimization_barrier(mixed.ravel()).reshape(law.shape)
    return sum((weight * part for weight, part in zip(hit, moved, strict=True)), miss * law)


def _products(law: Array, *terms: Array, keep: bool = True) -> tuple[Array, Array]:
    """The last law, and if it is to `keep` them the law before each term."""

    def add(carry: tuple[Array, Array], term: tuple[Array, ...]) -> tuple[Any, Any]:
        (buffer, law), (shifts, miss, hit) = carry, term
        buffer, moved = _shifted(buffer, law, shifts)
        return (buffer, _mixed(miss, hit, law, moved)), law if keep else None

    (_, law), before = _scan(add, (jnp.zeros(2 * law.size), law), _apart(*terms), law)
    return law, before


@jax.custom_jvp
def _product(nothing: Array, shifts: Array, miss: Array, hit: Array) -> Array:
    return _products(nothing, shifts, miss, hit, keep=False)[0]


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
    start = (empty, empty, jnp.zeros_like(before[0]))
    return _scan(add, start, (before, *_apart(*terms)), before)[0][-1]


def _backward(seed: Array, before: Array, *terms: Array) -> tuple[Array, Array]:
    def remove(carry: tuple[Array, Array], term: tuple[Array, ...]) -> tuple[Any, Any]:
        (buffer, seed), (law, shifts, miss, hit) = carry, term
        buffer, moved = _shifted(buffer, seed, shifts, back=True)
        carry = (buffer, _mixed(miss, hit, seed, moved))
        if _is_wide(law):
            return carry, (jnp.sum(law * seed, axis=0), jnp.sum(law * moved, axis=1))
        slopes = [_sum_rows(law * part) for part in (seed, *moved)]
        return carry, (slopes[0], jnp.stack(slopes[1:]))

    def slopes(seed: Array) -> tuple[Array, Array]:
        start = (jnp.zeros(2 * seed.size), seed)
        return _scan(remove, start, (before, *_apart(*terms)), seed, reverse=True)[1]

    if _is_wide(seed):
        return slopes(seed)
    # Most seeds of a strip's Jacobian are 0 on any one tile. The others go one after another,
    # since XLA makes a batch of these shifts a scatter.
    return only_if(jnp.any(seed != 0) | is_differentiated(seed), slopes, seed)


def _sum_rows(tile: Array) -> Array:
    """Written out for a small tile, so that it fuses with the product before it."""
    return sum(tile[1:], tile[0]) if len(tile) <= 24 else tile.sum(axis=0)


_slope = linear_map("jaxcredit_recursion_slope", 4, _forward, _backward)

"""The pool's loss at a date, and each name's part in it, counted over simulated paths."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.montecarlo.chunks import chunk_size, fold_chunks
from jaxcredit.engines.montecarlo.engine import BATCHES
from jaxcredit.engines.montecarlo.horizon import LossSampler, losses_at
from jaxcredit.market.pool import Pool
from jaxcredit.models.base import Model
from jaxcredit.numerics.autodiff.platforms import by_platform
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.products.trade import Amounts

_CELLS = 32_768
# Cells are even in the root of the loss. An odd number of them keeps round losses off their edges.
_TO_THE_POOL = _CELLS - 1.6180339887
_BATCH_CHUNK = 128


class Simulation(NamedTuple):
    """So many `paths` of a `key`, of the `amounts` lost by the time `t`. They are plain, or else
    `target_level` at a level."""

    paths: Array
    key: Array
    pool: Pool
    model: Model
    amounts: Amounts
    t: Array
    target_level: Array | None

    def horizon(self) -> LossSampler:
        return losses_at(self.pool, self.model.tabulated(), self.amounts, self.t, self.target_level)


@jax.custom_jvp
def simulated_law(run: Simulation) -> Array:
    """`[3, cells]`: the mean over paths of each cell's weight, of that times the loss, and of its
    square. No loss has a cell alone."""
    return by_platform(_counted, jax.ShapeDtypeStruct((3, _CELLS), run.pool.recovery.dtype), run)


@simulated_law.defjvp
def _refuse(primals: Any, tangents: Any) -> Any:
    raise NotImplementedError(
        "a simulated loss distribution cannot be differentiated: path by path, that would miss "
        "defaults that cross the date. Use another engine, or differentiate price."
    )


def _counted(run: Simulation) -> Array:
    width, draw = run.horizon()
    tops = (jnp.arange(_CELLS) / _TO_THE_POOL) ** 2

    def add(first: Array, size: int, totals: Any) -> Any:
        draws = Draws.of(run.key, first, size)
        (loss, weight, _), used = draw(draws), draws.paths < run.paths.astype(jnp.uint32)
        weight, cell = used.astype(jnp.int32) if weight is None else weight * used, _cell_of(loss)
        terms = (weight, weight * (loss - tops[cell]), weight**2)
        return tuple(total.at[cell].add(x) for total, x in zip(totals, terms, strict=True))

    # Whole counts, and sums of small remainders, lose nothing over a billion paths.
    none = jnp.zeros(_CELLS, jnp.int32 if run.target_level is None else tops.dtype)
    counts, remainders, squares = fold_chunks(add, run.paths, width, (none, 0 * tops, none))
    moments = jnp.maximum(remainders + counts * tops, 0)
    return jnp.stack([counts.astype(float), moments, squares.astype(float)]) / run.paths


def sums_by_name(run: Simulation, payoffs: Array) -> tuple[Array, Array, Array]:
    """On the same paths, in batches: each name's loss times `payoffs[rows, cells]`, summed,
    `[batches, rows, names]`; the payoffs' own sums; and the number of paths."""
    width, draw = run.horizon()
    size = min(chunk_size(width), _BATCH_CHUNK)

    def add(chunk: Array, totals: tuple[Array, ...]) -> tuple[Array, ...]:
        draws = Draws.of(run.key, chunk * size, size)
        (loss, weight, by_name), used = draw(draws), draws.paths < run.paths.astype(jnp.uint32)
        rows = payoffs[:, _cell_of(loss)] * (used if weight is None else weight * used)
        terms = (by_name(rows), rows.sum(axis=1), used.sum(dtype=rows.dtype))
        return tuple(t.at[chunk % BATCHES].add(x) for t, x in zip(totals, terms, strict=True))

    shape = (BATCHES, len(payoffs), run.pool.size)
    empty = tuple(jnp.zeros(shape[:k]) for k in (3, 2, 1))
    return lax.fori_loop(jnp.int32(0), (run.paths - 1) // size + 1, add, empty)


def _cell_of(loss: Array) -> Array:
    place = jnp.sqrt(jnp.maximum(loss, 0)) * _TO_THE_POOL
    return jnp.clip(jnp.ceil(place - 1e-3).astype(jnp.int32), 0, _CELLS - 1)

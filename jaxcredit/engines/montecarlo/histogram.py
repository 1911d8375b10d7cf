"""The pool's loss at a date, counted over simulated paths."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.engines.montecarlo.chunks import fold_chunks
from jaxcredit.market.pool import Pool, live_curve
from jaxcredit.models.base import Model
from jaxcredit.numerics.autodiff.platforms import by_platform
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.products.trade import Amounts

_CELLS = 8192


@jax.custom_jvp
def simulated_law(
    paths: Array, key: Array, pool: Pool, model: Model, amounts: Amounts, t: Array
) -> Array:
    """Each cell's share of the paths and first moment, `[2, cells]`. No loss has a cell alone."""
    like = jax.ShapeDtypeStruct((2, _CELLS), pool.recovery.dtype)
    return by_platform(_counted, like, paths, key, pool, model, amounts, t)


def _counted(
    paths: Array, key: Array, pool: Pool, model: Model, amounts: Amounts, t: Array
) -> Array:
    curve, model = live_curve(pool), model.tabulated()
    sample, recoveries = model.sampler(curve, t), model.recovery_sampler(pool)
    thresholds = model.thresholds(curve, t)[:, None]
    # An odd number of cells to the whole pool keeps round losses off the cells' edges.
    cell = 1 / (_CELLS - 1.6180339887)

    def add(first: Array, size: int, totals: tuple[Array, Array]) -> tuple[Array, Array]:
        draws = Draws.of(key, first, size)
        each = amounts.mean[:, None]
        if recoveries:
            each = each + amounts.per_recovery[:, None] * recoveries(draws)
        latent = sample(draws)
        hit = jnp.where(jnp.isnan(latent) | jnp.isnan(thresholds), jnp.nan, latent <= thresholds)
        loss = jnp.sum(hit * each, axis=0)
        index = jnp.clip(jnp.ceil(loss / cell - 1e-6).astype(jnp.int32), 0, _CELLS - 1)
        used = draws.paths < paths.astype(jnp.uint32)
        # Whole counts, and sums of small remainders, lose nothing over a billion paths.
        counts, remainders = totals
        return (
            counts.at[index].add(used.astype(jnp.int32)),
            remainders.at[index].add(jnp.where(used, loss - index * cell, 0.0)),
        )

    empty = jnp.zeros(_CELLS, jnp.int32), jnp.zeros(_CELLS)
    counts, remainders = fold_chunks(add, paths, pool.size, empty)
    moments = jnp.maximum(remainders + counts * cell * jnp.arange(_CELLS), 0)
    return jnp.stack([counts.astype(float), moments]) / paths.astype(float)


@simulated_law.defjvp
def _refuse(primals: Any, tangents: Any) -> Any:
    raise NotImplementedError(
        "a simulated loss distribution cannot be differentiated: path by path, that would miss "
        "defaults that cross the date. Use another engine, or differentiate price."
    )

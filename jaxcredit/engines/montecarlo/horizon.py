"""Paths of the pool's loss at one date: plain, or aimed at its tail.

Aimed paths follow Glasserman and Li (2005). The factors are shifted, and the names' probabilities
given them are twisted exponentially, both to the likeliest way of reaching the level asked for.
Some paths are shifted less and some not at all, which bounds the weights and serves the body.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxcredit.market.pool import Pool, live_curve
from jaxcredit.models.base import FACTOR_STREAM, Model
from jaxcredit.models.copulas.correlation import combine
from jaxcredit.models.copulas.one_factor import own_deviation
from jaxcredit.numerics.distributions import normal
from jaxcredit.numerics.precision import matmul
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.products.trade import Amounts

_CHOICE_STREAM, _MIXTURE_STREAM = 102, 103
_PLAIN, _PART, _PART_SHIFT = 0.1, 0.1, 0.6  # two shares of the paths, and the second one's shift
_BLOCK = 1024  # names at a time, to stay in the cache
_MOST_TWIST, _STEPS = 25.0, 60


class PathLosses(NamedTuple):
    """Each path's `loss` and likelihood ratio `weight`, which is None on plain paths.

    `by_name` gives each name's loss summed over paths, `[rows, names]`, from `[rows, paths]`.
    """

    loss: Array
    weight: Array | None
    by_name: Callable[[Array], Array]


class LossSampler(NamedTuple):
    """`draw` holds about `width` numbers at a time for each path."""

    width: int
    draw: Callable[[Draws], PathLosses]


def losses_at(
    pool: Pool, model: Model, amounts: Amounts, t: Array, target_level: Array | None
) -> LossSampler:
    """`target_level` is a level such as 0.999, or None for plain paths."""
    if target_level is not None:
        return _aimed(model, model.thresholds(live_curve(pool), t), amounts.mean, target_level)
    curve = live_curve(pool)
    sample, recoveries = model.sampler(curve, t), model.recovery_sampler(pool)
    thresholds = model.thresholds(curve, t)[:, None]

    def draw(draws: Draws) -> PathLosses:
        each = amounts.mean[:, None]
        if recoveries:
            each = each + amounts.per_recovery[:, None] * recoveries(draws)
        latent = sample(draws)
        lost = each * jnp.where(
            jnp.isnan(latent) | jnp.isnan(thresholds), jnp.nan, latent <= thresholds
        )
        return PathLosses(lost.sum(axis=0), None, lambda rows: matmul(rows, lost.T))

    return LossSampler(pool.size, draw)


def _aimed(model: Any, thresholds: Array, amounts: Array, level: Array) -> LossSampler:
    names, scale_at = amounts.size, model.scale_by_score()
    common, own = model.split(names)
    deviation, sizes = own_deviation(own), amounts / jnp.maximum(amounts.max(), 1e-30)

    def edges(factors: Array) -> Array:
        """The last factor is the normal score of any common scale. A name's own deviation is
        floored, to give the search a gradient."""
        shared = matmul(common, factors[:-1])
        return (thresholds * scale_at(factors[-1]) - shared) / jnp.maximum(deviation, 0.1)

    shift, twist = _likeliest(edges, sizes, common.shape[1] + 1, level)
    blocks = -(-names // _BLOCK)
    width = -(-names // blocks)

    def in_blocks(x: Array, dtype: Any = jnp.float32) -> Array:
        padded = jnp.pad(x, [(0, blocks * width - names)] + [(0, 0)] * (x.ndim - 1))
        return padded.reshape(blocks, width, *x.shape[1:]).astype(dtype)

    # Draws have 24 bits, so single precision loses nothing.
    terms = (thresholds / deviation, common / deviation[:, None], jnp.expm1(twist * sizes))
    each = in_blocks(amounts, amounts.dtype)
    inputs = (jnp.arange(1, blocks + 1, dtype=jnp.uint32), each, *map(in_blocks, terms))

    def draw(draws: Draws) -> PathLosses:
        choice = draws.uniform(_MIXTURE_STREAM, 1)[0]
        aimed = choice > _PLAIN + _PART
        moved = jnp.where(aimed, 1.0, _PART_SHIFT * (choice > _PLAIN))
        factors = draws.normal(FACTOR_STREAM, shift.size) + moved * shift[:, None]
        z, scale = (x.astype(jnp.float32) for x in (factors[:-1], scale_at(factors[-1])))

        def block(_: None, block_terms: tuple[Array, ...]) -> tuple[None, tuple[Array, ...]]:
            number, own_amounts, levels, loadings, growth = block_terms
            p = normal.cdf(levels[:, None] * scale - combine(loadings, z))
            lift = p * growth[:, None]
            centred = Draws(draws.key + number, draws.paths).centred(_CHOICE_STREAM, width)
            hit = (1 + centred) * (1 + lift * aimed) < 2 * (p + lift * aimed)
            total = matmul(jnp.ones(width, p.dtype), jnp.log1p(lift)).astype(amounts.dtype)
            return None, (matmul(own_amounts, hit.astype(amounts.dtype)), total, hit)

        losses, cumulants, hits = lax.scan(block, None, inputs)[1]
        loss, along, square = losses.sum(axis=0), matmul(shift, factors), jnp.sum(shift**2) / 2
        twisted = twist * loss / jnp.maximum(amounts.max(), 1e-30) - cumulants.sum(axis=0)
        ratio = _PLAIN + _PART * jnp.exp(_PART_SHIFT * (along - _PART_SHIFT * square))
        ratio += (1 - _PLAIN - _PART) * jnp.exp(along - square + twisted)

        def by_name(rows: Array) -> Array:
            sums = lax.map(lambda hit: matmul(hit.astype(rows.dtype), rows.T), hits)
            return sums.reshape(-1, len(rows))[:names].T * amounts

        return PathLosses(loss, 1 / ratio, by_name)

    return LossSampler(width, draw)


def _likeliest(
    edges: Callable[[Array], Array], sizes: Array, factors: int, level: Array
) -> tuple[Array, Array]:
    """The shift and the twist of the largest loss that is as rare as `level`, by large deviations.

    There the shift is the gradient of the loss's cumulant generating function, and half its square
    and the twist's relative entropy add up to half the square of the level's normal score. `edges`
    gives the normal scores of the names' probabilities, from the factors.
    """
    score, origin = jnp.maximum(ndtri(level), 1e-3), jnp.zeros(factors)
    rate = score**2 / 2

    def cumulant(shift: Array, twist: Array | float) -> Array:
        return jnp.sum(jnp.log1p(normal.cdf(edges(shift)) * jnp.expm1(twist * sizes)))

    def step(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        shift, twist = state
        value, (gradient, mean) = jax.value_and_grad(cumulant, (0, 1))(shift, twist)
        spent = jnp.sum(gradient**2) / 2 + jnp.maximum(twist * mean - value, 0) + 1e-30
        twist = jnp.minimum(twist * jnp.clip(rate / spent, 0.01, 100) ** 0.25, _MOST_TWIST)
        return (shift + gradient * jnp.sqrt(rate / spent)) / 2, twist

    # Where correlations are high, nothing defaults near the origin. So start with the shift alone.
    possible = jnp.abs(edges(origin)) < 100
    direction = jax.grad(lambda shift: jnp.sum(sizes * possible * edges(shift)))(origin)
    start = score * direction / (jnp.linalg.norm(direction) + 1e-30)
    slope = jnp.linalg.norm(jax.grad(cumulant)(start, 1e-4)) / 1e-4
    return lax.fori_loop(0, _STEPS, step, (start, score / jnp.maximum(slope, score)))

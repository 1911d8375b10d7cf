"""Importance sampling of rare defaults under the Gaussian and Student-t copulas.

A strip shares one set of paths, aimed at its lowest rank or attachment.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxcredit.engines.montecarlo.paths import PathSetup
from jaxcredit.market.pool import Market
from jaxcredit.models.base import FACTOR_STREAM, OWN_STREAM
from jaxcredit.models.copulas.correlation import Elliptical, combine
from jaxcredit.models.copulas.one_factor import own_deviation
from jaxcredit.numerics.distributions import normal
from jaxcredit.numerics.precision import matmul
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.products.legs import Flows
from jaxcredit.products.trade import Amounts, Trade

Weighted = Callable[[Draws], tuple[Array, Array]]
"""From draws to latent variables `[names, paths]` and likelihood ratios `[paths]`."""

_CHOICE_STREAM, _MIXTURE_STREAM = 102, 103
_PLAIN_SHARE = 0.25  # of a tranche's paths; it bounds weights, which the premium leg needs
_MOST_TWIST = 40.0


def weighted_sampler(
    trade: Trade, market: Market, model: Elliptical, setting: PathSetup
) -> Weighted:
    target = _TargetFinder()
    trade.legs(market, target)
    thresholds = model.thresholds(setting.curve, setting.schedule.maturity)[:, None]
    if target.rank is not None:
        return _forced_defaults(model, thresholds, setting.alive, target.rank)
    return _shifted_and_twisted(model, thresholds, *target.layer)


class _TargetFinder:
    """Stands in for `Defaults`, to record the lowest rank or attachment that a trade asks for."""

    rank: Array | None = None
    layer: tuple[Array, Array]

    def layers(self, amounts: Amounts, lower: Array, upper: Array) -> list[Flows]:
        self.layer = amounts.mean[0], jnp.min(jnp.where(upper[0] > 0, lower[0], 1.0))
        return [Flows(row, row, row) for row in lower]

    def ranked(self, amounts: Amounts, ranks: Array) -> tuple[Flows, Flows]:
        self.rank = jnp.min(jnp.where(ranks >= 1, ranks, amounts.mean.size))
        return Flows(ranks, ranks, ranks), Flows(ranks, ranks, ranks)

    def stopped(
        self, amounts: Amounts, ranks: Array, members: Array, seller: Array
    ) -> tuple[Flows, Flows]:
        raise NotImplementedError


def _forced_defaults(model: Elliptical, thresholds: Array, alive: Array, rank: Array) -> Weighted:
    """Joshi and Kainth (2004): name by name, default often enough to reach the rank for certain."""
    names = alive.size
    common, own = model.factor_loadings(names)
    jitter = 16 * names * jnp.finfo(own.dtype).eps  # a singular matrix has no Cholesky factor
    matrix = matmul(common, common.T) + jnp.diag(own + jitter)
    columns, still_to_come = jnp.linalg.cholesky(matrix).T, lax.cumsum(alive, reverse=True)
    scale_of = model.scale_sampler()

    def sample(draws: Draws) -> tuple[Array, Array]:
        scale = scale_of(draws)
        choices, places = draws.uniform(_CHOICE_STREAM, names), draws.uniform(FACTOR_STREAM, names)

        def step(state: Any, i: Array) -> tuple[Any, None]:
            latent, needed, weight = state
            edge = (thresholds[i] * scale[0] - latent[i]) / columns[i, i]
            p, q = normal.cdf(edge), normal.cdf(-edge)
            chance = jnp.maximum(p, jnp.minimum(alive[i] * needed / still_to_come[i].clip(1), 1))
            hit = choices[i] < chance
            weight *= jnp.where(hit, p / chance, q / (1 - chance))
            z = _beyond(hit, p, q, places[i])
            return (latent + columns[i, :, None] * z, needed - hit, weight), None

        ones = jnp.ones(draws.paths.shape)
        start = (jnp.zeros_like(places), rank * ones, ones)
        latent, _, weight = lax.scan(step, start, jnp.arange(names))[0]
        return latent / scale, weight

    return sample


def _shifted_and_twisted(
    model: Elliptical, thresholds: Array, amounts: Array, target: Array
) -> Weighted:
    """Glasserman and Li (2005): shift the factors towards the likeliest way to lose `target`, then
    twist the conditional probabilities until that is the mean loss."""
    names, largest = amounts.size, jnp.maximum(amounts.max(), 1e-20)
    amounts, target = amounts[:, None] / largest, target / largest
    common, own = model.split(names)
    deviation, scale_of = own_deviation(own)[:, None], model.scale_sampler()

    def probabilities(edges: Array) -> tuple[Array, Array]:
        return normal.cdf(edges / deviation), normal.cdf(-edges / deviation)

    direction = -jnp.sum(amounts * common, axis=0)
    direction /= jnp.maximum(jnp.linalg.norm(direction), 1e-20)
    sizes = jnp.linspace(0.0, 6.0, 64)
    typical = model.typical_thresholds(thresholds)
    p, q = probabilities(typical - jnp.sum(common * direction, axis=1)[:, None] * sizes)
    twist, growth = _twist(p, q, amounts, target)
    shift = direction * sizes[jnp.argmax(jnp.log(growth).sum(0) - twist * target - sizes**2 / 2)]

    def sample(draws: Draws) -> tuple[Array, Array]:
        aimed = draws.uniform(_MIXTURE_STREAM, 1)[0] > _PLAIN_SHARE
        z, scale = draws.normal(FACTOR_STREAM, shift.size) + aimed * shift[:, None], scale_of(draws)
        shared = combine(common, z)
        p, q = probabilities(thresholds * scale - shared)
        twist, growth = _twist(p, q, amounts, target)
        hit = draws.uniform(_CHOICE_STREAM, names) < jnp.where(aimed, 1 - q / growth, p)
        log_ratio = jnp.sum(shift[:, None] * (z - shift[:, None] / 2), axis=0)
        log_ratio += jnp.sum(twist * amounts * hit - jnp.log(growth), axis=0)
        latent = shared + deviation * _beyond(hit, p, q, draws.uniform(OWN_STREAM, names))
        return latent / scale, 1 / (_PLAIN_SHARE + (1 - _PLAIN_SHARE) * jnp.exp(log_ratio))

    return sample


def _twist(p: Array, q: Array, amounts: Array, target: Array) -> tuple[Array, Array]:
    """The twist `[paths]` that lifts the mean loss to about `target`, and each name's moment
    generating function there. Any twist is unbiased, so a few Newton steps are enough."""

    def step(_: int, twist: Array) -> Array:
        lifted = p * jnp.exp(twist * amounts)
        chance = lifted / (q + lifted)
        mean = jnp.sum(amounts * chance, axis=0) + 1e-30
        variance = jnp.sum(amounts**2 * chance * (1 - chance), axis=0) + 1e-30
        move = jnp.log(jnp.maximum(target, 1e-30) / mean) * mean / variance
        return jnp.clip(twist + jnp.clip(move, -4, 4), 0, _MOST_TWIST)

    twist = lax.fori_loop(0, 5, step, jnp.zeros(p.shape[1]))
    return twist, q + p * jnp.exp(twist * amounts)


def _beyond(hit: Array, p: Array, q: Array, uniform: Array) -> Array:
    """A standard normal from its lower tail of probability `p` where `hit`, else from the rest."""
    tail = uniform * jnp.where(hit, p, q)
    return jnp.where(hit, 1.0, -1.0) * ndtri(jnp.maximum(tail, jnp.finfo(tail.dtype).tiny))

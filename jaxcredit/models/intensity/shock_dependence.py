"""Rank correlations and tail dependence of the Marshall-Olkin model, exact on sloped curves.

Write O_i(e) for name i's own cumulative hazard by the time that the shock's clock, as the name
feels it, reads e. It is piecewise linear in e, so the integrals below are sums of exponentials.
A hazard of 0 counts as the limit of small ones, which are all shock.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.market.hazard import HazardCurve, pillar_starts
from jaxcredit.numerics.steps import step_index, time_in_steps

_LAST = 100.0  # the clock's density is nothing beyond this


@jax.jit
def kendall_tau(intensity: Array, curve: HazardCurve) -> Array:
    """The integral of 2 exp(-2 (e + O_i + O_j))."""
    start, length, own, slope = _pieces(intensity, curve)
    rate = 2 * (1 + slope.sum(axis=0))
    tau = jnp.sum(2 * jnp.exp(-2 * (start + own.sum(axis=0))) * _decay(rate, length), axis=-1)
    return _with_unit_diagonal(tau)


@jax.jit
def spearman_rho(intensity: Array, curve: HazardCurve) -> Array:
    """12 E[m_i m_j], where m(e) is the mean of a name's centred uniform given the clock: 1/2 less
    the integral of (1 + O') exp(-x - 2 O) up to e."""
    start, length, own, slope = _pieces(intensity, curve)
    rate, height = 1 + 2 * slope, (1 + slope) * jnp.exp(-start - 2 * own)
    drop = height * _decay(rate, length)
    fading = height / rate
    level = 0.5 - (jnp.cumsum(drop, axis=-1) - drop) - fading
    product = (
        level[0] * level[1] * _decay(1.0, length)
        + jnp.sum(level[::-1] * fading * _decay(1 + rate, length), axis=0)
        + fading[0] * fading[1] * _decay(1 + rate.sum(axis=0), length)
    )
    return _with_unit_diagonal(12 * jnp.sum(jnp.exp(-start) * product, axis=-1))


@jax.jit
def tail_dependence(intensity: Array, curve: HazardCurve) -> tuple[Array, Array]:
    """Late defaults depend on each other only if both names end with no hazard of their own."""
    felt, slope = _slopes(intensity, curve)
    first = jnp.argmax(curve.hazards > 0, axis=1)
    share = 1 / (1 + slope[jnp.arange(curve.size), first])
    own = jnp.sum((felt * slope)[:, :-1] * jnp.diff(pillar_starts(curve)), axis=1)
    late = jnp.where(slope[:, -1] > 0, 0.0, jnp.exp(-own))
    lower, upper = (_with_unit_diagonal(jnp.minimum(x[:, None], x)) for x in (share, late))
    return lower, upper


def _slopes(intensity: Array, curve: HazardCurve) -> tuple[Array, Array]:
    """The rate at which each name feels the clock, and the slope of O, `[names, pillars]`."""
    rate = intensity + jnp.finfo(curve.hazards.dtype).eps ** 2
    felt = jnp.minimum(curve.hazards, rate)
    return felt, (curve.hazards - felt) / rate


def _pieces(intensity: Array, curve: HazardCurve) -> tuple[Array, Array, Array, Array]:
    """For each pair, the start and length `[names, names, pieces]` of the pieces on which both O
    are linear; and, with a leading axis for the two names, O at the start and its slope."""
    felt, slopes = _slopes(intensity, curve)
    ends = jnp.cumsum(felt[:, :-1] * jnp.diff(pillar_starts(curve)), axis=1)
    ends = jnp.minimum(jnp.pad(ends, [(0, 0), (0, 1)], constant_values=_LAST), _LAST)

    def pair(i: Array, j: Array) -> tuple[Array, Array, Array, Array]:
        knots = jnp.sort(jnp.concatenate([jnp.zeros(1), ends[i, :-1], ends[j]]))
        start, length = knots[:-1], jnp.diff(knots)
        own = [jnp.sum(time_in_steps(ends[k], start) * slopes[k], axis=-1) for k in (i, j)]
        slope = [slopes[k][step_index(ends[k], start + length / 2)] for k in (i, j)]
        return start, length, jnp.stack(own), jnp.stack(slope)

    names, axes = jnp.arange(curve.size), (0, 0, 1, 1)
    return jax.vmap(jax.vmap(pair, (None, 0), axes), (0, None), axes)(names, names)


def _decay(rate: Array | float, length: Array) -> Array:
    return -jnp.expm1(-rate * length) / rate


def _with_unit_diagonal(matrix: Array) -> Array:
    return jnp.where(jnp.eye(len(matrix), dtype=bool), 1.0, matrix)

"""What the first four cumulants of a variable say of its tail."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.numerics.distributions import normal

TILTS = np.array([0.0, 1.0, -1.0, 2.0, -2.0])
"""The multiples of a step at which `from_tilts` needs a moment generating function."""

_HARMONICS = 4


def from_moments(first: Array, second: Array, third: Array, fourth: Array) -> list[Array]:
    """Cumulants from moments about 0."""
    square = first * first
    return [
        first,
        second - square,
        third - first * (3 * second - 2 * square),
        fourth - 4 * first * third - 3 * second**2 + square * (12 * second - 6 * square),
    ]


def from_tilts(tilted: Array) -> tuple[Array, list[Array]]:
    """From `E[exp(TILTS * X); event]` along the last axis, the event's probability and the
    cumulants of X given it. They are differences of the logarithm, exact if X is normal or fixed.
    """
    floats = jnp.finfo(tilted.dtype)
    held = tilted.min(axis=-1) > floats.tiny**0.4
    safe = jnp.where(held[..., None], tilted, 1.0)
    up, down, far_up, far_down = jnp.moveaxis(jnp.log(safe[..., 1:] / safe[..., :1]), -1, 0)
    odd, far_odd, even, far_even = up - down, far_up - far_down, up + down, far_up + far_down
    variance = (16 * even - far_even) / 12
    varies = variance > 64 * floats.eps * (1 + jnp.abs(up))  # or it is only rounding
    higher = (variance, far_odd / 2 - odd, far_even - 4 * even)
    return tilted[..., 0], [(8 * odd - far_odd) / 12, *(jnp.where(varies, k, 0.0) for k in higher)]


def excess(mean: Array, variance: Array, third: Array, fourth: Array) -> tuple[Array, Array]:
    """`E[max(X, 0)]` and the density of X at 0, by Edgeworth's series.

    The series diverges for a variable that is far from normal. One that seldom strays is taken as
    an atom and a `share` with the same moments, and what is still too large fades.
    """
    varies = variance > jnp.finfo(variance.dtype).eps ** 1.5
    inverse = 1 / jnp.where(varies, variance, 1.0)
    kurtosis = jnp.clip(fourth * inverse * inverse, -2, 1e8)
    heavy = jnp.maximum(kurtosis, 0)
    share = 1 / (1 + heavy * heavy**2 / (3 * heavy**2 + 12))
    precision = jnp.sqrt(share * inverse)
    skew, kurtosis = jnp.clip(third * inverse * precision, -1e4, 1e4), share * (kurtosis + 3) - 3
    fade = 1 / (1 + (skew / 2) ** 4)
    d = jnp.clip(mean * precision, -30, 30)
    square, bell, skew, kurtosis = d * d, normal.pdf(d), fade * skew, fade * kurtosis
    series = 1 - skew * d / 6 + kurtosis * (square - 1) / 24
    series += skew**2 * (square * (square - 6) + 3) / 72
    value, share = mean * normal.cdf(d) + bell * series / precision, share * varies
    density = bell * precision * (1 - skew * d * (square - 3) / 6)
    return share * value + (1 - share) * jnp.maximum(mean, 0), share * density


def flat_excess(mean: Array, variance: Array, fourth: Array, otherwise: Array) -> Array:
    """`E[max(X, 0)]` for a uniform X, whose edges no series has. It gives way to `otherwise` as
    the kurtosis leaves that of a uniform law, -1.2."""
    varies = variance > jnp.finfo(variance.dtype).eps ** 1.5
    safe = jnp.where(varies, variance, 1.0)
    share = jnp.clip(2 - 5 * jnp.abs(fourth / safe / safe + 1.2), 0, 1) * varies
    half = jnp.sqrt(3 * safe)
    flat = jnp.maximum(mean, 0) + jnp.maximum(half - jnp.abs(mean), 0) ** 2 / (4 * half)
    return otherwise + share * (flat - otherwise)


def lattice_term(place: Array, variance: Array) -> Array:
    """What a smooth law's excess lacks, per unit of density, if its mass is at whole numbers.

    `place` is the strike, and each atom is blurred by a normal of the given `variance`. With none,
    this is the Euler-Maclaurin term: minus half of the second Bernoulli polynomial.
    """
    gap, blur = place - jnp.round(place), jnp.exp(-2 * math.pi**2 * jnp.maximum(variance, 0))
    # On an atom, the slope is the mean of both sides.
    side = jnp.where(jnp.abs(gap) > jnp.finfo(gap.dtype).eps ** 0.7, jnp.sign(gap), 0.0)
    rest = blur ** (_HARMONICS + 1) ** 2
    total, first = rest * (gap * (gap - side) + 1 / 6), jnp.cos(2 * math.pi * gap)
    wave, before = first, jnp.ones_like(first)
    for k in range(1, _HARMONICS + 1):
        total += (blur ** (k * k) - rest) * wave / (math.pi * k) ** 2
        wave, before = 2 * first * wave - before, wave
    return -total / 2


def reach(variance: Array, largest: Array, log_odds: Array) -> Array:
    """How far from its mean a sum of independent terms gets with a chance of `exp(-log_odds)` at
    most, by Bennett's inequality. No term strays further than `largest` from its own mean."""
    largest = jnp.maximum(largest, 1e-12)
    v = jnp.maximum(variance / largest**2, 1e-12)
    t = log_odds / 3 + jnp.sqrt(log_odds * (log_odds / 9 + 2 * v))  # Bernstein's, which is larger
    for _ in range(2):  # Newton's method stays above the root
        t = (t + log_odds) / jnp.log1p(t / v) - v
    return t * largest

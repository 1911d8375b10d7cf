"""The gamma distribution through its nearly normal score, differentiable in the shape.

Write a gamma variable as shape * exp(u), and let y^2/2 = shape (exp(u) - 1 - u), with the sign of
u. The density of y is a normal density times a smooth factor (Temme's variable), so an even grid
in y integrates well at any shape, and the logarithm never underflows.
"""

import math

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

_REACH = 6.0
_TABLE = 4096


def from_score(y: Array, shape: Array) -> tuple[Array, Array]:
    """u at the score `y`, and the density of the score over the normal's, up to a constant."""
    eta = y * lax.rsqrt(shape)
    small = jnp.abs(eta) < 0.02
    far = jnp.where(small, 1.0, eta)
    target = far * far / 2

    def newton(u: Array, _: None) -> tuple[Array, None]:
        return u - (jnp.expm1(u) - u - target) / jnp.expm1(u), None

    size = jnp.abs(far)
    start = jnp.where(
        far > 0, jnp.log1p(size + target), -jnp.minimum(size + target / 2, 1 + target)
    )
    u = lax.scan(newton, lax.stop_gradient(start), length=6)[0]
    series = eta * (1 + eta * (-1 / 6 + eta * (1 / 36 + eta * (-1 / 270 + eta / 4320))))
    slope = 1 + eta * (-1 / 3 + eta * (1 / 12 + eta * (-2 / 135 + eta / 864)))
    return jnp.where(small, series, u), jnp.where(small, slope, far / jnp.expm1(u))


def score(u: Array, shape: Array) -> Array:
    """The inverse of `from_score`."""
    small = jnp.abs(u) < 0.01
    far = jnp.where(small, 1.0, u)
    series = 1 + u * (1 / 3 + u * (1 / 12 + u * (1 / 60 + u / 360)))
    return u * jnp.sqrt(shape * jnp.where(small, series, 2 * (jnp.expm1(far) - far) / far**2))


def score_mass(shape: Array) -> Array:
    """The constant that `from_score` leaves out: the gamma function over Stirling's formula."""
    large = shape > 20
    k, r = jnp.where(large, 1.0, shape), 1 / jnp.where(large, shape, 20.0)
    series = r * (1 / 12 - r * r * (1 / 360 - r * r * (1 / 1260 - r * r / 1680)))
    direct = lax.lgamma(k) - (k - 0.5) * jnp.log(k) + k - math.log(2 * math.pi) / 2
    return jnp.exp(jnp.where(large, series, direct))


def quantile_table(shape: Array) -> Array:
    """u at evenly spaced normal quantiles, for `from_normal`."""
    edges = jnp.linspace(-_REACH - 2.5, _REACH + 2.5, _TABLE + 1)
    y = jnp.linspace(edges[0], edges[-1], 2 * _TABLE + 1)
    u, weight = from_score(y, shape)
    density = jnp.exp(-y * y / 2) * weight
    cells = density[:-1:2] + 4 * density[1::2] + density[2::2]
    cells = cells / cells.sum()
    below, above = jnp.cumsum(cells)[:-1], jnp.cumsum(cells[::-1])[::-1][1:]
    z = jnp.where(below < above, 1.0, -1.0) * ndtri(jnp.minimum(below, above))
    return jnp.interp(jnp.linspace(-_REACH, _REACH, _TABLE + 1), z, u[2:-1:2])


def from_normal(z: Array, table: Array) -> Array:
    """A `table` of values at normal quantiles from -6 to 6, read at `z`: good to about 1e-6."""
    position = (z + _REACH) * ((table.size - 1) / (2 * _REACH))
    cell = jnp.clip(position.astype(jnp.int32), 0, table.size - 2)
    return table[cell] + (position - cell) * (table[cell + 1] - table[cell])

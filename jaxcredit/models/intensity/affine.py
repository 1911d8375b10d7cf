"""The basic affine jump-diffusion X, and the transform of its integral Z.

dX = reversion (level - X) dt + volatility sqrt(X) dW + jumps (Duffie and Garleanu, 2001).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.numerics.precision import constant

_TILTS = np.exp2(np.arange(-24, 28) / 2 + 0.1371)


class Affine(NamedTuple):
    """Jumps come at `jump_rate`, and are exponential with the mean `jump_size`."""

    initial: Array
    reversion: Array
    level: Array
    volatility: Array
    jump_rate: Array
    jump_size: Array

    @property
    def long_run(self) -> Array:
        return self.level + self.jump_rate * self.jump_size / self.reversion

    def root(self, u: Array) -> Array:
        return jnp.sqrt(self.reversion**2 + 2 * self.volatility**2 * u)

    def exponent(self, u: Array, t: Array) -> Array:
        """`-log E[exp(-u Z)]` at `t`, for real or complex `u`.

        It is arranged never to divide by the volatility or the jump size, and never to cross a
        logarithm's branch cut.
        """
        c, spent, bend = self._parts(u, t)
        b = u * spent / (1 + bend)
        size = self.jump_size
        diffusion = c * (t - spent * _log_over(bend, jnp.log1p(bend)))
        both = _log_over(bend + size * u * spent, jnp.log1p(bend) + jnp.log1p(size * b))
        jumps = size * u / ((self.reversion + self.root(u)) / 2 + size * u) * (t - spent * both)
        return self.initial * b + self.reversion * self.level * diffusion + self.jump_rate * jumps

    def weighted_mean(self, u: Array, t: Array) -> Array:
        """`E[X exp(-u Z)] / E[exp(-u Z)]`, which is the time derivative of `exponent` over `u`."""
        _, spent, bend = self._parts(u, t)
        b = spent / (1 + bend)
        inflow = self.jump_rate * self.jump_size / (1 + self.jump_size * u * b)
        left = jnp.exp(-self.root(u) * t) / (1 + bend) ** 2
        return self.initial * left + (self.reversion * self.level + inflow) * b

    def tilt(self, t: Array) -> Array:
        """The largest g on a ladder for which `E[exp(g Z)]` is moderate, and well short of
        infinite. The tail of Z then falls faster than exp(-g z)."""
        u = jnp.asarray(-_TILTS + 0j)
        root = self.root(u)
        b = -jnp.real(2 * u / (self.reversion + root / jnp.tanh(root * t / 2)))
        fine = (jnp.abs(root.imag) * t < 5) & (b > 0) & (self.jump_size * b < 0.85)
        fine &= jnp.real(self.exponent(u, t)) > -2
        return constant(_TILTS)[jnp.maximum(jnp.cumprod(fine | (t == 0)).sum() - 1, 0)]

    def _parts(self, u: Array, t: Array) -> tuple[Array, Array, Array]:
        root = self.root(u)
        c, spent = 2 * u / (self.reversion + root), -jnp.expm1(-root * t) / root
        return c, spent, -(self.volatility**2) * c * spent / 2


def _log_over(x: Array, log: Array) -> Array:
    """`log / x`, where `log` is that of 1 + x."""
    small = jnp.abs(x) < jnp.finfo(x.dtype).eps ** 0.2
    series = 1 + x * (-1 / 2 + x * (1 / 3 + x * (-1 / 4 + x / 5)))
    return jnp.where(small, series, log / jnp.where(small, 1.0, x))

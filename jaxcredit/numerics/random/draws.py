"""Random numbers addressed by path, so that no result depends on how paths are split up."""

import functools
from statistics import NormalDist
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.numerics.autodiff.fusion import stored
from jaxcredit.numerics.polynomials import power_series

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_ROWS_PER_STREAM = 1 << 24


def threefry(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Threefry-2x32-20 (Salmon et al., 2011), JAX's own generator.

    JAX rolls its rounds into a loop on a CPU; written out, they fuse and run three times faster.
    """
    words = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    a, b = a + words[0], b + words[1]
    for group in range(5):
        for bits in _ROTATIONS[group % 2]:
            a = a + b
            b = ((b << bits) | (b >> (32 - bits))) ^ a
        a, b = a + words[(group + 1) % 3], b + words[(group + 2) % 3] + np.uint32(group + 1)
    return a, b


class Draws(eqx.Module):
    """The random numbers of some paths, which an engine hands to a model.

    Its methods take a `stream` from 0 to 99 and a number of `rows`, and give independent draws
    `[rows, paths]` in the working precision. The same stream always gives the same draws. Sobol
    points serve best if stream 0 is for what names share, and 1 for each name's own.

    Draws have 24 bits, so no event's probability is off by more than 6e-8.

    Attributes:
        key: the generator's two words.
        paths: the number of each path.

    References:
        Salmon, Moraes, Dror and Shaw (2011).

    Examples:
        >>> import jax, jaxcredit as jc
        >>> jc.Draws.of(jax.random.key(0), first=0, count=1000).normal(stream=1, rows=5).shape
        (5, 1000)
    """

    key: Array
    paths: Array

    @classmethod
    def of(cls, key: Array, first: Array | int, count: int) -> Self:
        """Paths `first` to `first + count - 1` of a JAX key."""
        paths = jnp.asarray(first, jnp.uint32) + jnp.arange(count, dtype=jnp.uint32)
        return cls(jax.random.bits(key, (2,), jnp.uint32), paths)

    def words(self, stream: int, rows: int) -> tuple[Array, Array]:
        """Two independent sets of random bits."""
        row = jnp.arange(rows, dtype=jnp.uint32)[:, None] + np.uint32(stream * _ROWS_PER_STREAM)
        return threefry(self.key, self.paths[None], row)

    def centred(self, stream: int, rows: int) -> Array:
        """Uniform on (-1, 1), in single precision."""
        if rows == 1:
            return from_bits(self.words(stream, 1)[0])
        # A loop has one result, so only as a complex number are both words found in one pass.
        both = stored(lambda: lax.complex(*map(from_bits, self.words(stream, (rows + 1) // 2))))
        return jnp.stack([both.real, both.imag], axis=1).reshape(-1, self.paths.size)[:rows]

    def uniform(self, stream: int, rows: int) -> Array:
        """Uniform, and never 0 or 1."""
        u = 0.5 + 0.5 * self.centred(stream, rows).astype(float)
        return jnp.minimum(u, 1 - jnp.finfo(u.dtype).epsneg)  # 32-bit sums can round up to 1

    def exponential(self, stream: int, rows: int) -> Array:
        """Exponential, with a mean of 1."""
        return -jnp.log1p(-self.uniform(stream, rows))

    def normal(self, stream: int, rows: int) -> Array:
        """Standard normal."""
        return _normal_quantile(stored(lambda: self.centred(stream, rows))).astype(float)


def from_bits(bits: Array) -> Array:
    """The top 24 of 32 bits as a number in (-1, 1), which single precision holds exactly."""
    odd = (bits >> 7 | 1).astype(jnp.int32) - (1 << 24)
    return odd.astype(jnp.float32) * np.float32(2.0**-24)


@functools.cache
def _quantile_fit() -> tuple[np.ndarray, float, float]:
    """The normal quantile over x, as a polynomial in sqrt(2 - log(1 - x^2)) mapped to [-1, 1]."""

    def ratio(roots: np.ndarray) -> np.ndarray:
        x = np.sqrt(-np.expm1(2 - roots**2))
        return np.array([NormalDist().inv_cdf(0.5 + 0.5 * value) for value in x]) / x

    fit = np.polynomial.Chebyshev.interpolate(ratio, 14, [np.sqrt(2), np.sqrt(18)])
    return np.polynomial.chebyshev.cheb2poly(fit.coef).astype(np.float32), *fit.mapparms()


def _normal_quantile(x: Array) -> Array:
    """At the probability (1 + x) / 2, to single precision, with no branch."""
    coefficients, offset, scale = _quantile_fit()
    root = stored(lambda: jnp.sqrt(2 - jnp.log((1 - x) * (1 + x))))
    return stored(
        lambda: x * power_series(coefficients, np.float32(offset) + np.float32(scale) * root)
    )

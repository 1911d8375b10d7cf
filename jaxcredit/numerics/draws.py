"""Random numbers addressed by path, so that no result depends on how paths are split up."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_ROWS_PER_STREAM = 1 << 24


def threefry(key: Array, a: Array, b: Array) -> Array:
    """The first word of Threefry-2x32-20 (Salmon et al., 2011), JAX's own generator.

    JAX rolls its rounds into a loop on a CPU; written out, they fuse and run three times faster.
    """
    words = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    a, b = a + words[0], b + words[1]
    for group in range(5):
        for bits in _ROTATIONS[group % 2]:
            a = a + b
            b = ((b << bits) | (b >> (32 - bits))) ^ a
        a, b = a + words[(group + 1) % 3], b + words[(group + 2) % 3] + np.uint32(group + 1)
    return a


class Draws(eqx.Module):
    """The random numbers of some paths. Each numbered stream has any number of independent rows.

    Draws have 24 bits, so no event's probability is off by more than 6e-8. They are returned in
    the working precision, with shape `[rows, paths]`.
    """

    key: Array
    paths: Array

    @classmethod
    def of(cls, key: Array, first: Array | int, count: int) -> Self:
        """Paths `first` to `first + count - 1` of a JAX key."""
        paths = jnp.asarray(first, jnp.uint32) + jnp.arange(count, dtype=jnp.uint32)
        return cls(jax.random.bits(key, (2,), jnp.uint32), paths)

    def bits(self, stream: int, rows: int) -> Array:
        row = jnp.arange(rows, dtype=jnp.uint32)[:, None] + np.uint32(stream * _ROWS_PER_STREAM)
        return threefry(self.key, self.paths[None], row)

    def uniform(self, stream: int, rows: int) -> Array:
        """Uniform, and never 0 or 1."""
        u = 0.5 + 0.5 * self._centred(stream, rows).astype(float)
        return jnp.minimum(u, 1 - jnp.finfo(u.dtype).epsneg)  # 32-bit sums can round up to 1

    def exponential(self, stream: int, rows: int) -> Array:
        return -jnp.log1p(-self.uniform(stream, rows))

    def normal(self, stream: int, rows: int) -> Array:
        single = np.float32(np.sqrt(2)) * lax.erf_inv(self._centred(stream, rows))
        return lax.optimization_barrier(single).astype(float)

    def _centred(self, stream: int, rows: int) -> Array:
        """Uniform on (-1, 1), exact in single precision."""
        odd = (self.bits(stream, rows) >> 7 | 1).astype(jnp.int32) - (1 << 24)
        return lax.optimization_barrier(odd.astype(jnp.float32) * np.float32(2.0**-24))

"""Draws that spread more evenly than random ones. Each single path is still exactly random."""

import functools
import operator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.numerics.internals import sobol_directions
from jaxcredit.numerics.random.draws import Draws, from_bits

_BITS = 27  # enough for the most points that one scrambling may have
_DIMENSIONS = 4096
_MIXERS = (0x6C50B47C, 0xB82F1E52, 0xC7AFE638, 0x8D22F6E6)


class Antithetic(Draws):
    """Each odd path mirrors the one before it."""

    def centred(self, stream: int, rows: int) -> Array:
        values = Draws(self.key, self.paths >> 1).centred(stream, rows)
        return jnp.where(self.paths & 1, -values, values)


class Sobol(Draws):
    """Sobol points under a nested scrambling (Burley, 2020), which the key chooses.

    The first three streams take the best dimensions; any others are random.
    """

    def centred(self, stream: int, rows: int) -> Array:
        # Common factor, then common scale, then factors and names' own draws in turn.
        first, step = {0: (0, 2), 1: (3, 2), 2: (1, _DIMENSIONS)}.get(stream, (_DIMENSIONS, 1))
        dimensions = first + step * np.arange(rows)
        if dimensions[-1] >= _DIMENSIONS:
            return super().centred(stream, rows)
        directions = _directions()[dimensions]
        x: Any = functools.reduce(
            operator.xor, (directions[:, k, None] * (self.paths >> k & 1) for k in range(_BITS))
        )
        # With bits reversed, sums and products by even numbers carry only towards finer digits.
        x += Draws(self.key, jnp.zeros(1, jnp.uint32)).words(stream, rows)[0]
        for mixer in _MIXERS:
            x ^= x * np.uint32(mixer)
        return from_bits(_reversed(x))


@functools.cache
def _directions() -> np.ndarray:
    """Joe and Kuo's direction numbers, as SciPy ships them, with their bits reversed."""
    return _reversed(sobol_directions(_DIMENSIONS))


def _reversed(x: Any) -> Any:
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF)):
        x = (x >> shift & np.uint32(mask)) | (x & np.uint32(mask)) << shift
    return x >> 16 | x << 16

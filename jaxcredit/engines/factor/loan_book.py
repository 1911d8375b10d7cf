"""The whole law of a large pool's loss, in time that is linear in its names.

Given the factor, the logarithm of the generating function is a sum over names of
`log(1 + p (z^span - 1))`. Its series in `p` (Hipp, 1986) has a few powers of z for each name, so
one FFT gives it at every frequency. A name with `p` above a half is counted by its survival, and
the largest names' factors are taken as they are.
"""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.engines.factor.conditional import DefaultAmounts, over_states
from jaxcredit.engines.factor.grid import choose_grid
from jaxcredit.models.base import States
from jaxcredit.numerics.autodiff.loops import only_if
from jaxcredit.numerics.distributions import cumulants
from jaxcredit.numerics.precision import constant, matmul

FEWEST_NAMES = 513
_TERMS, _LARGEST, _RUN = 12, 16, 8
_NOISE = 1e-15  # of a cell's probability, from the transform's rounding
_LOG_ODDS = 30.0

# The coefficient of p^m z^j in the series, for m and j from 1.
_SERIES = np.array(
    [
        [(-1) ** (j + 1) * math.comb(m, j) / m for j in range(1, _TERMS + 1)]
        for m in range(1, _TERMS + 1)
    ]
)


class Lattice(NamedTuple):
    """A default moves the loss `spans[names]` cells of the width `cell`.

    Amounts with no common unit are rounded up, and `scales` lower their probabilities so as to keep
    each name's expected loss. `waves[largest, frequencies]` are `z^span - 1` of the `largest`.
    """

    cell: Array
    spans: Array
    scales: Array
    largest: Array
    waves: Array

    @classmethod
    def of(cls, outcomes: DefaultAmounts, cells: int) -> Self:
        amounts = outcomes.amounts[:, 0]
        size = 1 << (max(16 * cells, 2 * amounts.size) - 1).bit_length()
        grid, fixed = choose_grid(outcomes, size), lax.stop_gradient(amounts)
        # Rounding up adds a little noise to the sum, which must not wrap round.
        cell = jnp.where(grid.exact, grid.cell, (fixed.sum() + 1e-30) / (size - 8 * size**0.5))
        spans = jnp.where(grid.exact, grid.spans[:, 0], jnp.ceil(fixed / cell)).astype(jnp.int32)
        largest = lax.top_k(fixed, _LARGEST)[1]
        waves = jnp.exp(_angles(spans[largest, None], size)) - 1
        return cls(cell, spans, amounts / (jnp.maximum(spans, 1) * cell), largest, waves)

    @property
    def size(self) -> int:
        return 2 * (self.waves.shape[1] - 1)

    def spectrum(self, p: Array) -> Array:
        """The generating function at the roots of unity, from the scaled `p[names]`."""
        others = p.at[self.largest].set(0.0)
        likely = others > 0.5
        chance, steps = jnp.where(likely, 1 - others, others), jnp.where(likely, -1, 1) * self.spans
        powers = jnp.stack([chance**m for m in range(1, _TERMS + 1)], axis=1)
        terms = matmul(powers, constant(_SERIES))
        places = steps[:, None] * np.arange(1, _TERMS + 1, dtype=np.int32) & (self.size - 1)
        logarithm = jnp.fft.rfft(jnp.zeros(self.size).at[places].add(terms))
        start = _angles(jnp.sum(self.spans * likely, dtype=jnp.int32), self.size)
        factors = (1 + p[self.largest[k]] * self.waves[k] for k in range(_LARGEST))
        return math.prod(factors, start=jnp.exp(logarithm - logarithm[0].real + start))

    def law(self, states: States) -> Array:
        """Each cell's probability and first moment."""

        def kernel(weights: Array, p: Array) -> Array:
            def add(total: Array, state: tuple[Array, Array]) -> tuple[Array, None]:
                return total + state[0] * self.spectrum(self.scales * state[1]), None

            total = lax.scan(add, jnp.zeros_like(self.waves[0]), (weights, p[:, 0].T))[0]
            return jnp.fft.irfft(total, self.size)

        mass = over_states(kernel, states, _RUN)
        mass = jnp.where(mass < _NOISE, 0.0, mass)
        return jnp.stack([mass, mass * self.cell * jnp.arange(self.size)])

    def contributions(self, states: States, payoffs: Array) -> Array:
        """As `FactorEngine.contributions`. Only states within reach of a payoff's first cell need
        a law."""
        first, spans = jnp.argmax(payoffs > 0, axis=1), self.spans.astype(payoffs.dtype)
        steady = jnp.max(payoffs * (jnp.arange(self.size) > first[:, None]), axis=1)

        def expected(p: Array) -> tuple[Array, Array]:
            law = jnp.fft.irfft(self.spectrum(p), self.size)
            return (matmul(payoffs, law),) * 2

        def given_default(p: Array) -> Array:
            """An expectation is linear in each name's probability."""
            slopes, values = jax.jacrev(expected, has_aux=True)(p)
            return values[:, None] + (1 - p) * slopes

        def add(total: Array, state: tuple[Array, Array]) -> tuple[Array, None]:
            weight, p = state[0], self.scales * state[1]
            mean, variance = jnp.sum(spans * p), jnp.sum(spans**2 * p * (1 - p))
            reach = cumulants.reach(variance, spans.max(), jnp.asarray(_LOG_ODDS)) + spans.max()
            near = jnp.any(jnp.abs(mean - first) <= reach) & (weight != 0)
            far = jnp.where(near, 0.0, steady * (mean > first))[:, None]
            return total + weight * p * (only_if(near, given_default, p) + far), None

        def kernel(weights: Array, p: Array) -> Array:
            return lax.scan(add, jnp.zeros((len(payoffs), spans.size)), (weights, p[:, 0].T))[0]

        return over_states(kernel, states, _RUN) * spans * self.cell


def _angles(spans: Array, size: int) -> Array:
    """The logarithm of z^span at each root. A product that overflows keeps its low bits."""
    return -2j * np.pi / size * (spans * jnp.arange(size // 2 + 1, dtype=jnp.int32) & (size - 1))

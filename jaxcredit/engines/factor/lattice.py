"""The exact law of a sum of amounts over defaulted names, when all but a few amounts are equal.

The equal ones are counted, and every subset of the odd ones is listed.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.polynomials import count_halves, summed_products

_MOST_ODD = 4
ALWAYS_EXACT = 8
"""In a pool no larger than this, every name is listed."""


def tie_width(like: Array) -> float:
    """The relative gap within which two amounts are the same but for rounding."""
    return 64 * float(jnp.finfo(like.dtype).eps)


class Lattice(NamedTuple):
    """`counted[names]` marks the names with the amount `unit`; `listed[odd, names]` the others."""

    unit: Array
    counted: Array
    listed: Array
    fits: Array

    @classmethod
    def of(cls, amounts: Array, alive: Array) -> Self:
        amounts = lax.stop_gradient(amounts)
        if amounts.size <= ALWAYS_EXACT:
            return cls(jnp.ones(()), 0 * alive, jnp.eye(amounts.size), jnp.asarray(True))
        ordered = jnp.sort(jnp.where(alive > 0, amounts, jnp.inf))
        median = ordered[jnp.maximum(alive.sum().astype(int) - 1, 0) // 2]
        unit = jnp.where(jnp.isfinite(median), median, 0.0)
        odd = (alive > 0) & (jnp.abs(amounts - unit) > tie_width(unit) * unit)
        listed = odd & (jnp.cumsum(odd) == np.arange(1, _MOST_ODD + 1)[:, None])
        return cls(unit, alive * ~odd, listed.astype(float), odd.sum() <= _MOST_ODD)

    def offsets(self, amounts: Array) -> Array:
        """The sum of the amounts in each subset of the listed names."""
        return jnp.sum(self._subsets() * jnp.sum(self.listed * amounts, axis=1), axis=1)

    def kernel(self, weights: Array, p: Array, gaps: Array | None = None) -> Array:
        """The probability of each subset and count, `[1, subsets, names + 1]`.

        With `gaps[names]`, a second row has the expected sum of the counted names' gaps there.
        """
        chosen = jnp.matmul(self.listed, p, precision="highest")
        inside = self._subsets()[:, :, None]
        subsets = weights
        for k in range(len(chosen)):
            subsets = subsets * jnp.where(inside[:, k], chosen[k], 1 - chosen[k])
        if p.shape[0] <= ALWAYS_EXACT:
            return subsets.sum(axis=1)[None, :, None]
        hit = p * self.counted[:, None]
        if gaps is None:
            pairs = [count_halves(hit, 1 - hit)]
        else:
            halves = lambda h: count_halves(h, 1 - hit)  # noqa: E731
            (a, b), (da, db) = jax.jvp(halves, (hit,), (hit * gaps[:, None],))
            pairs = [(a, b), (jnp.hstack([da, a]), jnp.hstack([b, db]))]

        def given(subset: Array) -> Array:
            share = subsets[subset]
            rows = [summed_products(a * jnp.resize(share, a.shape[1:]), b) for a, b in pairs]
            own = (jnp.arange(len(subsets)) == subset)[:, None]
            return jnp.where(own, jnp.stack(rows)[:, None, : len(p) + 1], 0.0)

        return dynamic_sum(given, self._possible_subsets())

    def excess(self, law: Array, amounts: Array, strikes: Array) -> Array:
        """The expected excess over each strike, from `law[..., rows, subsets, counts]`."""
        counts = jnp.arange(law.shape[-1])
        offsets = self.offsets(amounts)[:, None]
        mass = law[..., 0, :, :]
        moment = mass * (offsets + counts * self.unit) + law[..., 1:, :, :].sum(axis=-3)
        padded = jnp.pad(jnp.stack([mass, moment]), [(0, 0)] * mass.ndim + [(0, 1)])
        tails = lax.cumsum(padded, padded.ndim - 1, reverse=True)

        def given(subsets: Array) -> Array:
            def above(bound: Array) -> Array:
                steps = lax.stop_gradient(bound - offsets[subsets]) / jnp.maximum(self.unit, 1e-30)
                first = jnp.clip(jnp.floor(steps) + 1, 0, counts.size).astype(int)
                beyond = tails[..., subsets[:, None], first].sum(axis=-2)
                return beyond[1] - strikes * beyond[0]

            # An outcome exactly on a strike counts half, which makes slopes the mean of both sides.
            tie = tie_width(strikes)
            return (above(strikes * (1 - tie)) + above(strikes * (1 + tie))) / 2

        if amounts.size <= ALWAYS_EXACT:
            return given(jnp.arange(len(offsets)))
        return dynamic_sum(lambda subset: given(subset[None]), self._possible_subsets())

    def _possible_subsets(self) -> Array:
        return 1 << self.listed.sum().astype(jnp.int32)

    def _subsets(self) -> np.ndarray:
        odd = len(self.listed)
        return (np.arange(2**odd)[:, None] >> np.arange(odd) & 1).astype(bool)

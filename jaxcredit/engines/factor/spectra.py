"""The characteristic function of what one default costs, on a periodic grid of cells.

Both kinds give `[rows, names, levels, frequencies]`: a row for the probabilities and, for atoms, a
row for their first moments.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.engines.factor.outcomes import Outcomes
from jaxcredit.numerics.distributions import beta
from jaxcredit.products.trade import Amounts

Spectra = Callable[[Array], Array]
"""From a run of whole frequencies to the characteristic functions there."""

_CANDIDATES = 64
_MARGIN = 1.1  # of the period over the largest sum, so that nothing wraps round


def grid_size(cells: int, names: int) -> int:
    """At least `cells`, and 16 for each name, rounded up to a power of two."""
    return 1 << (max(cells, 16 * names) - 1).bit_length()


class Atoms(NamedTuple):
    """Amounts `[names, levels]`, each rounded to `spans` cells of the width `cell`.

    Rounding only decides which outcomes share a cell: as in `cells`, a cell stands at its exact
    mean. The spectrum repeats after `period` frequencies, which are few if the unit is coarse.
    """

    amounts: Array
    chances: Array
    spans: Array
    cell: Array
    period: Array

    @classmethod
    def of(cls, outcomes: Outcomes, size: int) -> Self:
        """On the coarsest unit that the amounts share, or else the one that rounds them least."""
        fixed = lax.stop_gradient(outcomes.amounts)
        names, largest = len(fixed), jnp.maximum(fixed.max(), 1e-30)
        sizes = fixed / largest
        finest = jnp.floor((size - 1 - names / 2) / jnp.maximum(sizes.max(axis=1).sum(), 1))
        coarse = jnp.minimum(jnp.arange(min(size, max(_CANDIDATES, 4 * size // names))) + 1, finest)
        parts = jnp.append(coarse, jnp.maximum(finest - jnp.arange(_CANDIDATES), 1))
        scaled = sizes.ravel() * parts[:, None]
        error = jnp.sum((jnp.round(scaled) - scaled) ** 2, axis=1) / parts**2
        best = parts[jnp.argmin(jnp.maximum(error, (2e-3 / finest) ** 2))]
        spans = jnp.round(sizes * best).astype(jnp.int32)
        powers = (1 << np.arange(size.bit_length())).astype(np.int32)
        period = jnp.min(jnp.where(powers > spans.max(axis=1).sum(), powers, size))
        return cls(*outcomes, spans * (size // period), largest / best * period / size, period)

    @property
    def frequencies(self) -> Array:
        return self.period // 2 + 1

    def only(self, name: Array) -> Self:
        return self._replace(
            amounts=self.amounts[name, None],
            chances=self.chances[name, None],
            spans=self.spans[name, None],
        )

    def terms(self) -> Array:
        """What two names must share to have the same law, `[names, any]`."""
        return jnp.concatenate([self.amounts, self.chances], axis=1)

    def spectra(self, size: int, mixed: bool) -> Spectra:
        """Of each level, or if `mixed` of their mixture."""
        turns = jnp.asarray(np.exp(-2j * np.pi * np.arange(size) / size))

        def at(frequency: Array) -> Array:
            # A product that overflows keeps its low bits, and only those matter.
            waves = turns[self.spans[..., None] * frequency & (size - 1)]
            rows = jnp.stack([waves, waves * self.amounts[..., None]])
            return jnp.sum(rows * self.chances[..., None], 2, keepdims=True) if mixed else rows

        return at


class Spread(NamedTuple):
    """Amounts `least + width * Beta(a, b)`, each shared between the cells on either side of it.

    That keeps its mean, and is smooth in all four parameters.
    """

    least: Array
    width: Array
    a: Array
    b: Array
    cell: Array
    frequencies: Array

    @classmethod
    def of(cls, amounts: Amounts, shapes: tuple[Array, Array], size: int) -> Self:
        rising = amounts.per_recovery > 0
        a, b = jnp.where(rising, *shapes), jnp.where(rising, *shapes[::-1])
        width = jnp.where(rising, amounts.per_recovery, -amounts.per_recovery)
        least = amounts.mean - width * a / (a + b)
        total = jnp.sum(least + width)
        cell = _MARGIN * jnp.where(total == 0, 1.0, total) / size
        return cls(least, width, a, b, cell, jnp.int32(size // 2 + 1))

    @property
    def means(self) -> Array:
        return self.least + self.width * self.a / (self.a + self.b)

    def only(self, name: Array) -> Self:
        return self._replace(**{key: getattr(self, key)[name, None] for key in self._fields[:4]})

    def terms(self) -> Array:
        return jnp.stack([self.least + self.width, self.width, self.a, self.b], axis=1)

    def spectra(self, size: int, mixed: bool) -> Spectra:
        names = self.least.size
        # Laid end to end, the cells that the names can reach are about as many as the grid's.
        reach = jnp.floor(lax.stop_gradient(self.least + self.width) / self.cell).astype(int) + 1
        slot, ends = jnp.arange(size + names), jnp.cumsum(reach)
        name = jnp.searchsorted(ends[:-1], slot, side="right")
        place = slot - (ends - reach)[name]
        least, width, a, b = (x[name] for x in self[:4])
        safe = jnp.where(width > 0, width, 1.0)
        excess = width * beta.excess((place * self.cell - least) / safe, a, b) / self.cell
        # A cell's share is the second difference of the expected excess over it.
        curve = jnp.zeros((names, size + 2)).at[name, place + 1].set(excess, mode="drop")
        mean = self.means / self.cell
        curve = curve.at[:, :2].set(jnp.stack([mean + 1, mean], axis=1))
        table = jnp.fft.rfft(jnp.diff(curve, 2, axis=1))[None, :, None]
        return lambda frequency: jnp.take(table, frequency, axis=-1, mode="clip")

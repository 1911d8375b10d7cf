"""Pricing by characteristic function (Laurent and Gregory, 2004).

Given the factor it is the product over names of `1 - p + p phi`, where phi is that of the name's
loss in whole cells. Its derivative along the true losses gives each cell's first moment.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.engines.factor.base import FactorEngine, excess_flows
from jaxcredit.engines.factor.conditional import (
    ConditionalModel,
    DefaultAmounts,
    over_dates,
    over_states,
)
from jaxcredit.engines.factor.grid import choose_grid
from jaxcredit.engines.factor.sectors import count_law, over_sectors
from jaxcredit.engines.time_grid import TimeGrid
from jaxcredit.models.base import ObservationDate
from jaxcredit.numerics.autodiff.derivatives import is_differentiated
from jaxcredit.numerics.autodiff.loops import dynamic_sum, only_if
from jaxcredit.numerics.checks import Numbers
from jaxcredit.products.trade import Amounts

_BAND, _RUN = 32, 16  # frequencies and states at a time


class Fourier(FactorEngine):
    """Finds the law of the pool's loss by FFT of its characteristic function.

        E exp(i u L) = E prod_j (1 - p_j(z) + p_j(z) phi_j(u))

    Here phi_j is the characteristic function of name j's loss given default. The expected loss is
    exact, and so is the law if the losses share a unit that fits the grid. Baskets are priced as by
    `SemiAnalytic`.

    Args:
        fineness: from 1 to 16. It multiplies the density of dates and factor nodes, to check
            convergence.
        cells: the grid has at least so many, and 16 a name.

    References:
        Laurent and Gregory (2004).

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 50), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> mezzanine = jc.Tranche(jc.Schedule.regular(5.0), 0.05, 0.15, coupon=0.01)
        >>> print(f"{jc.price(mezzanine, market, jc.Gaussian(0.3), jc.Fourier()).par_spread:.4f}")
        0.0450
    """

    title: ClassVar[str] = "Fourier"

    def __init__(self, *, fineness: Float[Numbers, ""] = 1.0, cells: int = 4096) -> None:
        self._set_resolution(fineness, cells)

    def inner_excess(
        self,
        conditional: ConditionalModel,
        dates: TimeGrid,
        amounts: Amounts,
        strikes: Array,
        wanted: Array,
    ) -> Array:
        law, places = _inversion(conditional, amounts, self.cells)
        found = over_dates(lambda t: _excess(law(t), places, strikes), dates)
        return excess_flows(found, dates, amounts)

    def cell_law(self, conditional: ConditionalModel, amounts: Amounts, t: Array) -> Array:
        mass, moment = _inversion(conditional, amounts, self.cells)[0](t)
        # What is below the transform's rounding error is no probability, of either sign.
        noise = 4 * jnp.finfo(mass.dtype).eps
        return jnp.where(mass < noise, 0.0, jnp.stack([mass, jnp.maximum(moment, 0)]))


def _inversion(
    conditional: ConditionalModel, amounts: Amounts, cells: int
) -> tuple[Callable[[Array], Array], Array]:
    """From a date to each cell's probability and first moment; and where the cells stand."""
    model, pool = conditional.model, conditional.pool
    size = 1 << (max(cells >> model.random_recovery, 16 * pool.size) - 1).bit_length()
    levels = model.recovery_levels(pool, min(size // pool.size, 256))
    outcomes = conditional._replace(levels=levels).outcomes(amounts)
    grid = choose_grid(outcomes, size)
    # On a coarse unit the spectrum repeats, so few frequencies are needed.
    powers = 1 << np.arange(size.bit_length(), dtype=np.int32)
    period = jnp.min(jnp.where(powers >= grid.size, powers, size))
    spans, frequencies = grid.spans * (size // period), period // 2 + 1
    terms, first = jnp.hstack([outcomes.amounts, levels.chances]), jnp.argmax(pool.alive)
    same = jnp.abs(terms - terms[first]) <= jnp.finfo(terms.dtype).eps ** 0.75 * terms[first]
    alike = jnp.all(same | (pool.alive[:, None] == 0)) & (not model.tied_recovery)
    alike &= ~is_differentiated(terms)
    waves = _waves(outcomes, spans, size)
    shared = _waves(jax.tree.map(lambda x: x[first, None], outcomes), spans[first, None], size)
    phi, slope = shared(jnp.arange(size // 2 + 1))[:, 0, 0]

    def by_count(t: Array) -> Array:
        """If all names have the same phi, the count's generating function at it."""
        counts = count_law(conditional, ObservationDate.at(conditional.curve, t), pool.alive)
        value = jax.jvp(lambda z: jnp.polyval(counts[::-1], z, unroll=8), (phi,), (slope,))
        return jnp.stack(value)

    def law(t: Array) -> Array:
        spectrum = only_if(~alike, lambda t: _by_name(conditional, t, waves, frequencies, size), t)
        if not model.tied_recovery:
            spectrum += only_if(alike, by_count, t)
        repeat = jnp.arange(size // 2 + 1) % period
        mirrored = repeat >= frequencies
        spectrum = spectrum[:, jnp.where(mirrored, period - repeat, repeat)]
        return jnp.fft.irfft(jnp.where(mirrored, spectrum.conj(), spectrum), size)

    return law, jnp.arange(size) * grid.cell * period / size


def _waves(outcomes: DefaultAmounts, spans: Array, size: int) -> Callable[[Array], Array]:
    """From frequencies to each phi and its derivative, `[2, names, levels, frequencies]`."""
    weights = jnp.stack([jnp.ones_like(outcomes.amounts), outcomes.amounts])
    if outcomes.variances is not None and outcomes.chances is not None:  # too many levels to add
        names = np.arange(len(spans))[:, None]
        binned = (
            jnp.zeros((2, len(spans), size)).at[:, names, spans].add(weights * outcomes.chances)
        )
        table = jnp.fft.rfft(binned)[:, :, None]
        return lambda frequency: jnp.take(table, frequency, axis=-1, mode="clip")
    turns = jnp.asarray(np.exp(-2j * np.pi * np.arange(size) / size))

    def at(frequency: Array) -> Array:
        # A product that overflows keeps its low bits, and only those matter.
        each = turns[spans * frequency[:, None, None, None] & (size - 1)] * weights
        return jnp.moveaxis(outcomes.given_default(each), 0, -1)

    return at


def _by_name(
    conditional: ConditionalModel,
    t: Array,
    waves: Callable[[Array], Array],
    count: Array,
    size: int,
) -> Array:
    """The first `count` frequencies of the spectrum and its derivative, `[2, size / 2 + 1]`."""

    def kernel(weights: Array, p: Array, names: Any = slice(None)) -> Array:
        def band(index: Array) -> Array:
            phi, slope = waves(index * _BAND + jnp.arange(_BAND, dtype=jnp.int32))[:, names]
            start = jnp.broadcast_to(weights, (_BAND, weights.size))
            found = jax.jvp(lambda phi: _product(start, (p, phi - 1)).sum(axis=1), (phi,), (slope,))
            empty = jnp.zeros((2, size // 2 + _BAND), phi.dtype)
            return lax.dynamic_update_slice_in_dim(empty, jnp.stack(found), index * _BAND, axis=1)

        return dynamic_sum(band, (count + _BAND - 1) // _BAND)[:, : size // 2 + 1]

    def join(spectra: Array) -> Array:
        return jnp.stack(jax.jvp(lambda x: x.prod(axis=0), (spectra[:, 0],), (spectra[:, 1],)))

    if conditional.model.members is None:
        return over_states(kernel, conditional.states()(t), _RUN)
    by_sector = jax.vmap(lambda weights, p, names: kernel(weights, p[:, None], names))
    return over_sectors(conditional, ObservationDate.at(conditional.curve, t), by_sector, join)


def _product(start: Array, names: tuple[Array, Array]) -> Array:
    """`start[frequencies, states]` times, for each name, 1 plus its probabilities times waves."""

    def multiply(total: Array, name: tuple[Array, Array]) -> tuple[Array, None]:
        parts = [sum(map(jnp.outer, wave, name[0])) for wave in (name[1].real, name[1].imag)]
        return total * lax.complex(1 + parts[0], parts[1]), None

    return lax.scan(jax.checkpoint(multiply), start.astype(names[1].dtype), names)[0]


def _excess(law: Array, places: Array, strikes: Array) -> Array:
    """The expected excess over each strike, and then over 0."""
    # An empty cell still has a derivative, and only its position says which side that falls on.
    (mass, moment), eps = law, jnp.finfo(law.dtype).eps
    held = mass > 256 * eps
    places = jnp.where(held, moment / jnp.where(held, mass, 1.0), places)
    gap, tie = lax.stop_gradient(places - strikes[:, None]), eps**0.7 * strikes[:, None]
    side = 0.5 * (gap > tie) + 0.5 * (gap > -tie)
    return jnp.append(jnp.sum(side * (moment - strikes[:, None] * mass), axis=1), moment.sum())

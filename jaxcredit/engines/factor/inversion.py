"""From the characteristic function of a sum over defaulted names to its law and its layers."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.factor.characteristic import Law, Transform, alike, by_count, name_by_name
from jaxcredit.engines.factor.conditional import Conditional
from jaxcredit.engines.factor.excess import beyond_strikes
from jaxcredit.engines.factor.lattice import tie_width
from jaxcredit.engines.factor.outcomes import Joint, Outcomes, is_tied
from jaxcredit.engines.factor.spectra import Atoms, Spread, grid_size
from jaxcredit.engines.time_grid import Observation
from jaxcredit.market.pool import Pool
from jaxcredit.models.recovery.base import BetaRecovery
from jaxcredit.numerics.autodiff.derivatives import with_shortcut
from jaxcredit.numerics.autodiff.loops import dynamic_sum, only_if
from jaxcredit.products.trade import Amounts


def excess_flows(
    world: Conditional, dates: Observation, pool: Pool, cells: int, amounts: Amounts, strikes: Array
) -> Array:
    """The flows `[3, strikes]` of what the sum exceeds each strike by, for strikes of 0 or more."""
    size = _size(world, pool, cells)
    law = _law(world, pool, amounts, size)
    beyond = strikes >= _reach(law, is_tied(world)) * (1 - tie_width(strikes))
    needed = jnp.any((strikes > 0) & ~beyond)
    points = jnp.append(strikes, 0.0)
    if isinstance(law, Spread):
        law = law._replace(frequencies=_bandwidth(law, size))

    def flows(law: Law, at: Callable[[Array], Transform], rest: Any) -> Array:
        dates, points = rest
        excess = (
            _series(law, size, points)
            if isinstance(law, Spread)
            else functools.partial(_over_cells, law, size, points)
        )
        return dynamic_sum(
            lambda date: dates.weights[:, date, None] * excess(at(dates.times[date])), dates.count
        )

    found = _transformed(flows, world, pool, law, size, needed, (dates, points))
    flows_of = beyond_strikes(found, dates.mean(amounts.mean), beyond)
    return flows_of + 0 * lax.stop_gradient(law.terms()).sum()  # NaN if the law is invalid


def cell_law(world: Conditional, pool: Pool, cells: int, amounts: Amounts, t: Array) -> Array:
    """Each cell's probability and first moment at the time `t`, `[2, cells]`."""
    size = _size(world, pool, cells)

    def invert(law: Law, at: Callable[[Array], Transform], t: Array) -> Array:
        if isinstance(law, Atoms):
            mass, moment = _cells(law, size, at(t))
        else:
            mass = jnp.fft.irfft(at(t).spectrum[0], size)
            moment = mass * jnp.arange(size) * law.cell
        # What is below the transform's rounding error is no probability, of either sign.
        return jnp.where(mass < _noise(mass), 0.0, jnp.stack([mass, jnp.maximum(moment, 0)]))

    law = _law(world, pool, amounts, size)
    return _transformed(invert, world, pool, law, size, jnp.asarray(True), t)


def _size(world: Conditional, pool: Pool, cells: int) -> int:
    """Random recoveries blur the law, so half of the cells resolve it."""
    return grid_size(cells // 2 if world.model.random_recovery else cells, pool.size)


def _law(world: Conditional, pool: Pool, amounts: Amounts, size: int) -> Law:
    if isinstance(world.model, BetaRecovery):
        live = Amounts(*(x * pool.alive for x in amounts))
        return Spread.of(live, world.model.shapes(pool), size)
    return Atoms.of(Outcomes.of(world, pool, amounts), size)


def _transformed(
    use: Callable[..., Array],
    world: Conditional,
    pool: Pool,
    law: Law,
    size: int,
    needed: Array,
    rest: Any,
) -> Array:
    """`use(law, transform_at, rest)` by the cheapest route, or zeros if it is not `needed`."""
    if is_tied(world):
        at = name_by_name(Joint(world, pool), law, size)
        return only_if(needed, functools.partial(use, law, at), rest)

    def compute(law: Law, given: Any, may_count: bool) -> Array:
        world, alive, needed, rest = given
        counted = alike(law, alive) & may_count
        total = only_if(
            needed & ~counted, lambda x: use(law, name_by_name(world, law, size), x), rest
        )
        if may_count:
            total += only_if(
                needed & counted, lambda x: use(law, by_count(world, law, size, alive), x), rest
            )
        return total

    return with_shortcut(compute)(law, (world, pool.alive, needed, rest))


def _reach(law: Law, tied: bool) -> Array:
    """A sum that is never passed or, by Hoeffding's bound, with a chance below 2e-9 even if every
    name defaults."""
    if isinstance(law, Spread):
        most, means, ranges = law.least + law.width, law.means, law.width
    else:
        most, means = law.amounts.max(axis=1), jnp.sum(law.amounts * law.chances, axis=1)
        ranges = most - law.amounts.min(axis=1)
    likely = means.sum() + jnp.sqrt(10 * jnp.sum(ranges**2))
    return lax.stop_gradient(most.sum() if tied else jnp.minimum(most.sum(), likely))


def _noise(mass: Array) -> float:
    return 4 * float(jnp.finfo(mass.dtype).eps)


def _cells(law: Atoms, size: int, transform: Transform) -> Array:
    repeat = jnp.arange(size // 2 + 1) % law.period
    mirrored = repeat >= law.frequencies
    spectrum = transform.spectrum[:, jnp.where(mirrored, law.period - repeat, repeat)]
    return jnp.fft.irfft(jnp.where(mirrored, spectrum.conj(), spectrum), size)


def _over_cells(law: Atoms, size: int, strikes: Array, transform: Transform) -> Array:
    mass, moment = _cells(law, size, transform)
    # An empty cell still has a derivative, and only its position says which side that falls on.
    held = mass > 64 * _noise(mass)
    places = jnp.where(held, moment / jnp.where(held, mass, 1.0), jnp.arange(size) * law.cell)
    gap = lax.stop_gradient(places - strikes[:, None])
    tie = jnp.finfo(mass.dtype).eps ** 0.7 * strikes[:, None]
    side = jnp.where(strikes[:, None] > 0, 0.5 * (gap > tie) + 0.5 * (gap > -tie), 1.0)
    return jnp.sum(side * (moment - strikes[:, None] * mass), axis=1)


def _bandwidth(law: Spread, size: int) -> Array:
    """How many frequencies resolve the narrowest amounts: a quarter, a half or all of them."""
    total = law.a + law.b
    deviations = law.width * jnp.sqrt(law.a * law.b / (total + 1)) / total
    narrowest = jnp.min(jnp.where(law.width > 0, deviations, jnp.inf)) / law.cell
    return jnp.int32(size // 2) >> (narrowest > 1.37).astype(jnp.int32) + (narrowest > 21.3)


def _series(law: Spread, size: int, strikes: Array) -> Callable[[Transform], Array]:
    """The expected excess from the payoff's own Fourier series, which is smooth in the strike.

    Less a straight line, the payoff is periodic, and 0 where no name has defaulted.
    """
    k, period = jnp.arange(1, size // 2 + 1), size * law.cell
    # Nothing exceeds the last strike, so the series there is the error that all strikes share.
    points = jnp.append(strikes, 0.955 * period)[:, None] / period
    taper = jnp.where(k < law.frequencies, jnp.exp(-18 * (k / law.frequencies) ** 12), 0.0)
    angle, scale = 2 * jnp.pi * k * points, 2 * period * taper / (2 * jnp.pi * k) ** 2
    even, odd = scale * (1 - jnp.cos(angle)), scale * jnp.sin(angle)
    level = -period * points[:, 0] * (1 - points[:, 0]) / 2

    def excess(transform: Transform) -> Array:
        rest = transform.spectrum[0] - transform.calm
        waves = jnp.sum(even * rest[1:].real + odd * rest[1:].imag, axis=1)
        mean = jnp.sum(transform.hits * law.means)
        found = waves + level * rest[0].real + mean * (1 - points[:, 0])
        return jnp.where(strikes > 0, found[:-1] - found[-1], mean)

    return excess

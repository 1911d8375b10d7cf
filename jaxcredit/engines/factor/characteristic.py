"""The characteristic function of a sum over defaulted names (Laurent and Gregory, 2004).

Given the factor it is the product over names of `1 - p + p phi`, where phi is that of the name's
amount. If all names have the same phi, it is the count's generating function at phi.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.factor.conditional import Conditional
from jaxcredit.engines.factor.outcomes import Joint
from jaxcredit.engines.factor.sectors import (
    multiply_spectra,
    over_sectors,
    sector_counts,
    sectors_of,
)
from jaxcredit.engines.factor.spectra import Atoms, Spread
from jaxcredit.models.base import Moment
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.polynomials import expected_counts

Law = Atoms | Spread

_BAND = 32  # frequencies at a time
_RUN = 16  # states at a time


class Transform(NamedTuple):
    """`spectrum[rows, size / 2 + 1]`, good below the law's `frequencies`; the probability of no
    default; and the expected number of defaults of each name. All by the same quadrature."""

    spectrum: Array
    calm: Array
    hits: Array


def name_by_name(world: Conditional | Joint, law: Law, size: int) -> Callable[[Array], Transform]:
    """From a date to the transform then."""
    tied = isinstance(world, Joint)
    spectra, room = law.spectra(size, mixed=not tied), size // 2 + _BAND

    def kernel(weights: Array, p: Array, names: Any = slice(None)) -> tuple[Array, Array, Array]:
        p = p if tied else p[:, None]

        def band(index: Array) -> Array:
            waves = spectra(index * _BAND + jnp.arange(_BAND, dtype=jnp.int32))[:, names]
            found = _product(weights, p, waves.at[0].add(-1))
            empty = jnp.zeros((*found.shape[:2], room))
            return lax.dynamic_update_slice_in_dim(empty, found, index * _BAND, axis=2)

        hit = p.sum(axis=1)
        calm = lax.scan(lambda none, q: (none * (1 - q), None), weights, hit)[0].sum()
        parts = dynamic_sum(band, (law.frequencies + _BAND - 1) // _BAND)
        return parts, calm, jnp.sum(hit * weights, axis=1)

    def join(sectors: tuple[Array, ...]) -> tuple[Array, Array]:
        return multiply_spectra(sectors[0]), sectors[1].prod()

    def at(t: Array) -> Transform:
        if isinstance(world, Conditional) and sectors_of(world.model):
            moment = Moment.at(world.curve, t)
            (parts, calm), hits = over_sectors(world, moment, jax.vmap(kernel), join)
        else:
            parts, calm, hits = world.expect(kernel, t, run=_RUN)
        return Transform(lax.complex(parts[0], parts[1])[:, : size // 2 + 1], calm, hits)

    return at


def _product(weights: Array, p: Array, waves: Array) -> Array:
    """The real and imaginary parts `[2, rows, frequencies]` of the weighted product over names of
    `1 + sum(p * waves[0])`, and of its derivative along any `waves[1]`."""

    def multiply(total: tuple[Array, ...], name: tuple[Array, ...]) -> tuple[Any, None]:
        chances, *parts = name
        real, imaginary = (
            [sum(q[:, None] * w for q, w in zip(chances, row, strict=True)) for row in part]
            for part in parts
        )
        x, y, c, d = *total[:2], 1 + real[0], imaginary[0]
        if len(total) == 2:
            return (x * c - y * d, x * d + y * c), None
        u, v, e, f = *total[2:], real[1], imaginary[1]
        moment = u * c - v * d + x * e - y * f, u * d + v * c + x * f + y * e
        return (x * c - y * d, x * d + y * c, *moment), None

    empty = jnp.zeros((weights.size, waves.shape[-1]))
    start = (empty + weights[:, None], *[empty] * (2 * len(waves) - 1))
    by_name = waves.swapaxes(0, 1)
    total = lax.scan(jax.checkpoint(multiply), start, (p, by_name.real, by_name.imag))[0]
    return jnp.stack(total).sum(axis=1).reshape(len(waves), 2, -1).swapaxes(0, 1)


def by_count(world: Conditional, law: Law, size: int, alive: Array) -> Callable[[Array], Transform]:
    """The same, if the live names' laws are `alike`."""
    waves = law.only(jnp.argmax(alive)).spectra(size, mixed=True)(jnp.arange(size // 2 + 1))
    phi = waves[0, 0, 0]
    powers = lax.scan(lambda z, _: (z * phi, z), jnp.ones_like(phi), length=alive.size + 1)[1]
    parts = jnp.stack([powers.real, powers.imag])

    def kernel(weights: Array, p: Array) -> tuple[Array, Array]:
        p = p * alive[:, None]
        return expected_counts(weights, p), jnp.sum(p * weights, axis=1)

    def series(coefficients: Array) -> Array:
        return lax.complex(*jnp.matmul(coefficients, parts, precision="highest"))

    def at(t: Array) -> Transform:
        if sectors_of(world.model):
            counts, hits = sector_counts(world, Moment.at(world.curve, t), alive)
        else:
            counts, hits = world.expect(kernel, t)
        rows = [series(counts)]
        if len(waves) > 1:
            slope = jnp.append((counts * jnp.arange(counts.size))[1:], 0.0)
            rows.append(series(slope) * waves[1, 0, 0])
        return Transform(jnp.stack(rows), counts[0], hits)

    return at


def alike(law: Law, alive: Array) -> Array:
    terms = lax.stop_gradient(law.terms())
    first = terms[jnp.argmax(alive)]
    same = jnp.abs(terms - first) <= jnp.finfo(terms.dtype).eps ** 0.75 * jnp.abs(first)
    return jnp.all(same | (alive[:, None] == 0))

"""Expectations over two levels of factors: sectors are independent given the economy.

So whatever is a product over names is averaged sector by sector, and then multiplied out.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.factor.conditional import Conditional, over_states
from jaxcredit.models.base import Model, Moment, States
from jaxcredit.models.copulas.sector_gaussian import SectorGaussian
from jaxcredit.models.recovery.base import RandomRecovery
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.polynomials import convolve, count_distribution

_RUN = 8


def sectors_of(model: Model) -> SectorGaussian | None:
    """The model of the defaults, if it has sectors."""
    defaults = model.model if isinstance(model, RandomRecovery) else model
    return defaults if isinstance(defaults, SectorGaussian) else None


def over_sectors(
    world: Conditional, moment: Moment, kernel: Callable[..., Any], join: Callable[[Any], Any]
) -> tuple[Any, Array]:
    """The mean of the `join` of all sectors' sums of `kernel`, and each name's default probability.

    The kernel takes weights `[sectors, states]`, default probabilities `[sectors, most, states]`
    and the positions `[sectors, most]` of the sectors' names. Padding never defaults.
    """
    model = sectors_of(world.model)
    assert model is not None
    economy, members = model.sector_states(world.curve, moment, world.fineness), model.members

    def by_sector(weights: Array, p: Array) -> tuple[Any, Array]:
        padded = jnp.pad(p, [(0, 1), (0, 0)])[members]
        return kernel(weights[members[:, 0]], padded, members), jnp.sum(weights * p, axis=1)

    def term(index: Array) -> Any:
        weight, count, at = economy.at(index)
        parts, hits = over_states(by_sector, States(count, at), _RUN)
        return jax.tree.map(lambda x: weight * x, (join(parts), hits))

    return dynamic_sum(term, economy.count)


def sector_counts(world: Conditional, moment: Moment, counted: Array) -> tuple[Array, Array]:
    """The law of the number of defaults among the names marked `counted`, and each one's chance."""

    def kernel(weights: Array, p: Array, members: Array) -> Array:
        p = (p * jnp.append(counted, 0.0)[members][..., None]).swapaxes(0, 1)
        return jnp.sum(count_distribution(p, 1 - p) * weights, axis=-1)

    def join(laws: Array) -> Array:
        def add(total: Array, law: Array) -> tuple[Array, None]:
            return convolve(law, total)[: total.size], None

        return lax.scan(add, jnp.zeros(counted.size + 1).at[0].set(1), laws.T)[0]

    law, hits = over_sectors(world, moment, kernel, join)
    return law, hits * counted


def multiply_spectra(parts: Array) -> Array:
    """The product over sectors of `parts[sectors, 2, rows, frequencies]`: real and imaginary parts
    of a characteristic function and of any derivative of it."""

    def multiply(total: Array, part: Array) -> tuple[Array, None]:
        return (total * part[0]).at[1:].add(total[0] * part[1:]), None

    spectra = lax.complex(parts[:, 0], parts[:, 1])
    product = lax.scan(multiply, spectra[0], spectra[1:])[0]
    return jnp.stack([product.real, product.imag])

"""Expectations over two levels of factors: sectors are independent given the economy.

So whatever is a product over names is averaged sector by sector, and then multiplied out.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.factor.conditional import ConditionalModel, over_states
from jaxcredit.models.base import ObservationDate, States
from jaxcredit.numerics.autodiff.fusion import stored
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.polynomials import convolve, count_distribution, expected_counts

_RUN = 8


def over_sectors(
    conditional: ConditionalModel,
    when: ObservationDate,
    kernel: Callable[..., Any],
    join: Callable[..., Array],
) -> Array:
    """The mean of the `join` of all sectors' sums of `kernel`.

    The kernel takes weights `[sectors, states]`, default probabilities `[sectors, most, states]`
    and the positions `[sectors, most]` of the sectors' names. Padding never defaults.
    """
    when, adjusted = conditional.prepared_date(when)
    economy = conditional.model.sector_states(conditional.curve, when, conditional.fineness)
    members: Any = conditional.model.members

    def by_sector(weights: Array, p: Array) -> Any:
        p = jnp.pad(adjusted(p)[:, 0], [(0, 1), (0, 0)])
        return kernel(weights[members[:, 0]], p[members], members)

    def term(index: Array) -> Array:
        weight, count, at = economy.at(index)
        states = States(count, lambda run: stored(lambda: at(run)))
        return weight * join(over_states(by_sector, states, _RUN))

    return dynamic_sum(term, economy.count)


def count_law(conditional: ConditionalModel, when: ObservationDate, counted: Array) -> Array:
    """The law of the number of defaults among the names marked `counted`, with sectors or not."""

    def kernel(weights: Array, p: Array, members: Array) -> Array:
        p = (p * jnp.append(counted, 0.0)[members][..., None]).swapaxes(0, 1)
        return jnp.sum(count_distribution(p, 1 - p) * weights, axis=-1)

    def join(laws: Array) -> Array:
        def add(total: Array, law: Array) -> tuple[Array, None]:
            return convolve(law, total)[: total.size], None

        return lax.scan(add, jnp.zeros(counted.size + 1).at[0].set(1), laws.T)[0]

    if conditional.model.members is not None:
        return over_sectors(conditional, when, kernel, join)
    states = conditional.states()(when)
    return over_states(lambda w, p: expected_counts(w, p.sum(axis=1) * counted[:, None]), states)

"""The order of simulated defaults.

Times are never compared exactly. The compiler may work out one time twice and round it
differently, and a singular matrix makes names identical but for rounding.
"""

import functools

import jax.numpy as jnp
from jax import Array, lax

_PAIRWISE = 24  # up to this many names, comparing every pair beats XLA's sort


def order_statistics(times: Array, amounts: Array, ranks: Array) -> tuple[Array, Array]:
    """The time of each rank's default, and the mean amount of the names that default then."""
    names, rank = len(times), ranks[:, None]
    if names <= _PAIRWISE:
        reached = lax.optimization_barrier(sum(no_later(times[k], times) for k in range(names)))
        options = (jnp.where(reached[k] >= rank, times[k], jnp.inf) for k in range(names))
        when = lax.optimization_barrier(functools.reduce(jnp.minimum, options))
        paid = sum(jnp.where(_together(times[k], when), amounts[k], 0.0) for k in range(names))
        tied = sum(_together(times[k], when) for k in range(names))
    else:
        when = jnp.sort(times, axis=0)[jnp.clip(ranks.astype(int) - 1, 0, names - 1)]
        match = _together(times[:, None], when)
        paid, tied = jnp.sum(match * amounts[:, None], axis=0), jnp.sum(match, axis=0)
    return jnp.where(rank >= 1, when, jnp.inf), jnp.divide(paid, tied)


def no_later(first: Array, second: Array) -> Array:
    return first <= second * (1 + jnp.finfo(second.dtype).eps ** (2 / 3))


def _together(first: Array, second: Array) -> Array:
    return no_later(first, second) & no_later(second, first)

"""The distinct values of an array, so that work on each is done once."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.numerics.autodiff.derivatives import is_differentiated


class Distinct(NamedTuple):
    """`count` values in rising order, at the positions `firsts[:count]` of the array. Its entry k
    equals the one at `firsts[places[k]]`."""

    count: Array  # type: ignore[assignment]
    firsts: Array
    places: Array


def distinct(values: Array, wanted: Array) -> Distinct:
    """Of the `wanted` entries of `values`. Equal ones that are being differentiated may be about
    to part, so each then counts as distinct."""
    keys, position = jnp.where(wanted, lax.stop_gradient(values), jnp.inf), jnp.arange(values.size)
    ordered, order = lax.sort((keys, position), num_keys=1)
    new = (jnp.diff(ordered, prepend=-jnp.inf) != 0) | is_differentiated(values)
    rank = jnp.cumsum(new) - 1
    firsts = jnp.zeros_like(order).at[jnp.where(new, rank, values.size)].set(order, mode="drop")
    places = jnp.zeros_like(order).at[order].set(rank, unique_indices=True)
    return Distinct(jnp.sum(new & wanted[order], dtype=jnp.int32), firsts, places)

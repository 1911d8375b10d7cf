"""Sums by bin, and derivatives of gathers, that are added up in a fixed order on any platform."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.numerics.autodiff.platforms import is_wide


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def take(x: Array, chosen: Array, axis: int) -> Array:
    """As `jnp.take`, along the first axis or the last. An index beyond the end gives the end."""
    return jnp.take(x, chosen, axis=axis, mode="clip")


@take.defjvp
def _take_jvp(axis: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """The transpose of a gather is a scatter, which only a CPU adds up in a fixed order."""
    (x, chosen), size = primals, primals[0].shape[axis]

    def product(moves: Array) -> Array:
        picks = jax.nn.one_hot(jnp.clip(chosen, 0, size - 1), size, dtype=x.dtype, axis=-1 - axis)
        pair = (moves, picks) if axis else (picks, moves)
        return jnp.tensordot(*pair, axes=1, precision="highest")

    def gather(moves: Array) -> Array:
        return jnp.take(moves, chosen, axis=axis, mode="clip")

    return take(x, chosen, axis), lax.platform_dependent(tangents[0], cpu=gather, default=product)


def columns(x: Array, chosen: Array) -> Array:
    return take(x, chosen, -1)


def rows(x: Array, chosen: Array) -> Array:
    """For a list of rows, with zeros for any beyond the last."""
    return jnp.where((chosen < len(x)).reshape(-1, *[1] * (x.ndim - 1)), take(x, chosen, 0), 0)


def totals(values: Array, bins: Array, size: int) -> Array:
    """The sum of the `values` in each of `size` bins."""
    if not is_wide():
        return jnp.zeros(size, values.dtype).at[bins].add(values)
    return jnp.sum(values.ravel() * (bins.ravel() == jnp.arange(size)[:, None]), axis=1)

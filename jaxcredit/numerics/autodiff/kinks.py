"""Marks for inputs at which a derivative does not exist, or cannot be estimated."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


@jax.custom_jvp
def kinked(value: Array, where: Array) -> Array:
    """`value`, with a derivative of NaN in the entries that `where` marks."""
    return value


@kinked.defjvp
def _kinked_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    value, where = primals
    return kinked(value, where), tangents[0] * jnp.where(where, jnp.nan, 1.0)

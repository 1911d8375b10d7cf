"""Module-level tables, in the working precision."""

import jax.numpy as jnp
import numpy as np
from jax import Array


def constant(table: np.ndarray) -> Array:
    """JAX remembers an array's first conversion, even once `jax.enable_x64` has been switched."""
    return jnp.asarray(table.copy())

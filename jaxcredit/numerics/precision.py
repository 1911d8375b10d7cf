"""Tables, tolerances and products in the working precision."""

import jax.numpy as jnp
import numpy as np
from jax import Array


def tie_width(like: Array) -> float:
    """The relative gap within which two amounts are the same but for rounding."""
    return 64 * float(jnp.finfo(like.dtype).eps)


def constant(table: np.ndarray) -> Array:
    """JAX remembers an array's first conversion, even once `jax.enable_x64` has been switched."""
    return jnp.asarray(table.copy())


def matmul(a: Array | np.ndarray, b: Array | np.ndarray) -> Array:
    """`a @ b`. By default an accelerator would round 32-bit factors to fewer digits."""
    return jnp.matmul(a, b, precision="highest")

"""A way to stop XLA from fusing two steps into one loop."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax

Tree = TypeVar("Tree")


def stored(compute: Callable[[], Tree]) -> Tree:
    """What `compute` gives, written to memory before anything reads it.

    On a CPU, XLA fuses across an optimization barrier, but not out of a branch. A long fused loop
    is slow there: it may repeat work for each reader, and its iterations do not overlap.
    """
    compute = functools.partial(compute)  # a method of a traced model cannot be hashed
    always, shapes = lax.optimization_barrier(jnp.asarray(True)), jax.eval_shape(compute)
    return lax.cond(always, compute, lambda: jax.tree.map(jnp.zeros_like, shapes))

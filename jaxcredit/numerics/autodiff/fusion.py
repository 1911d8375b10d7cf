"""Ways to stop XLA from fusing two steps into one loop, or sharing a short one out."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.numerics.autodiff.platforms import is_wide

Tree = TypeVar("Tree")


def stored(compute: Callable[[], Tree]) -> Tree:
    """What `compute` gives, written to memory before anything reads it.

    On a CPU, XLA fuses across an optimization barrier, but not out of a branch. A long fused loop
    is slow there: it may repeat work for each reader, and its iterations do not overlap. An
    accelerator wants the fusion, and would wait for the host at the branch.
    """
    if is_wide():
        return compute()
    compute = functools.partial(compute)  # a method of a traced model cannot be hashed
    always, shapes = lax.optimization_barrier(jnp.asarray(True)), jax.eval_shape(compute)
    return lax.cond(always, compute, lambda: jax.tree.map(jnp.zeros_like, shapes))


def on_one_thread(compute: Callable[[], Array]) -> Array:
    """As `stored`, by a loop that XLA does not share out among a CPU's threads.

    It would for a few thousand elements, though waking a thread takes longer than they do. A loop
    that updates part of an array is never shared out.
    """

    def in_place() -> Array:
        x, start = compute(), lax.optimization_barrier(jnp.int32(0))
        room = jnp.zeros((len(x) + 1, *x.shape[1:]), x.dtype)
        return lax.dynamic_update_slice_in_dim(room, x, start, 0, allow_negative_indices=False)

    return compute() if is_wide() else stored(in_place)[:-1]

"""Step functions of time. Step k holds on (times[k-1], times[k]], and the last for ever."""

import jax.numpy as jnp
from jax import Array


def step_index(times: Array, t: Array) -> Array:
    """The step that holds at each `t`."""
    return jnp.sum(t[..., None] > times[:-1], axis=-1)


def time_in_steps(times: Array, t: Array) -> Array:
    """How much of [0, t] lies in each step: `[*t.shape, steps]`."""
    starts = jnp.concatenate([jnp.zeros_like(times[:1]), times[:-1]])
    step = jnp.arange(times.size)
    current = step_index(times, t)[..., None]
    return jnp.where(
        step < current, times - starts, jnp.where(step == current, t[..., None] - starts, 0.0)
    )

"""Integrals over stretches that are halved until their errors are small."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

_SLACK = 10  # tolerances that stretches which could not be halved may add up to


class Stretch(NamedTuple):
    """The part of a `segment` from the fraction `start` of it to `stop`."""

    segment: Array
    start: Array
    stop: Array


class _Refinement(NamedTuple):
    done: Array
    queued: Array
    queue: Stretch
    kept: Array
    total: Array
    size: Array
    unresolved: Array


def bisect(
    integrate: Callable[[Stretch], tuple[Array, Array, Array]],
    wanted: Array,
    tolerance: Array,
    spare: int,
) -> tuple[Array, Stretch, Array]:
    """The integral over the `wanted` segments, the stretches that it took, and their number.

    `integrate` gives a stretch's integral, its error, and a size that the whole is known to reach.
    A stretch is halved if any error is above `tolerance` times the largest size seen. Entries that
    `spare` more stretches do not resolve are NaN. There is no reverse-mode derivative.
    """
    room = wanted.size + spare
    # The last segment goes first, since it says most about the size of the whole.
    segments = jnp.pad(jnp.sort(jnp.where(wanted, -jnp.arange(wanted.size), 1)), (0, spare))
    queue = Stretch(-segments, jnp.zeros(room), jnp.ones(room))
    shapes = jax.eval_shape(integrate, jax.tree.map(lambda x: x[0], queue))

    def step(search: _Refinement) -> _Refinement:
        done, queued, queue = search[:3]
        stretch = jax.tree.map(lambda x: x[done], queue)
        value, error, size = integrate(stretch)
        size = jnp.maximum(size, search.size)
        rough = error > tolerance * size
        halve = rough.any() & (queued + 2 <= room)
        middle = (stretch.start + stretch.stop) / 2
        halves = stretch._replace(start=middle), stretch._replace(stop=middle)
        slots = jnp.where(halve, queued + jnp.arange(2), room)
        return _Refinement(
            done + 1,
            queued + 2 * halve,
            jax.tree.map(
                lambda x, *new: x.at[slots].set(jnp.stack(new), mode="drop"), queue, *halves
            ),
            search.kept.at[done].set(~halve),
            search.total + jnp.where(halve, 0.0, value),
            size,
            search.unresolved + jnp.where(rough & ~halve, error, 0.0),
        )

    total, unresolved, size = (jnp.zeros(x.shape, x.dtype) for x in shapes)
    count = wanted.sum()
    start = _Refinement(0 * count, count, queue, jnp.zeros(room, bool), total, size, unresolved)
    end = lax.while_loop(lambda search: search.done < search.queued, step, start)
    order = jnp.argsort(~end.kept)
    total = jnp.where(end.unresolved > _SLACK * tolerance * end.size, jnp.nan, end.total)
    return total, jax.tree.map(lambda x: x[order], end.queue), end.kept.sum()

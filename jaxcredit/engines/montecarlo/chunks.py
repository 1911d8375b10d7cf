"""How paths are cut into chunks. A path depends on its number alone, so the cut changes none."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.numerics.autodiff.platforms import is_wide

Totals = TypeVar("Totals")

_SMALLEST = 2048  # on an accelerator: less than a 32nd part of 100,000 paths
_RATIO = 16


class Chunks(NamedTuple):
    """`count` chunks of `size` paths, from the path `first`."""

    first: Array
    count: Array  # type: ignore[assignment]
    size: int


def chunk_size(width: int) -> int:
    """Paths of `width` numbers each: enough to fill an accelerator, or few enough to stay in a
    CPU's cache."""
    paths = max(16, 1 << (24 if is_wide() else 16) >> (max(width, 16) - 1).bit_length())
    return paths + 16 * (paths > 64)  # rows a power of two apart would evict each other


def chunks(paths: Array, width: int) -> list[Chunks]:
    """The number of paths is not known when a program is compiled. So an accelerator has chunks of
    a few sizes, of which only the last of the smallest runs past the end."""
    sizes = [chunk_size(width)]
    while is_wide() and sizes[-1] > _SMALLEST + 16:
        sizes.append(
            _SMALLEST if sizes[-1] < 2 * _RATIO * _SMALLEST + 32 else sizes[-1] // _RATIO & ~1
        )
    found, first = [], jnp.int32(0)
    for size in sizes:
        count = (paths - first - 1) // size + 1 if size == sizes[-1] else (paths - first) // size
        found.append(Chunks(first, count, size))
        first += count * size
    return found


def fold_chunks(
    add: Callable[[Array, int, Totals], Totals], paths: Array, width: int, totals: Totals
) -> Totals:
    """`add` takes a chunk's first path, its size and the totals so far."""
    for run in chunks(paths, width):

        def step(k: Array, totals: Totals, run: Chunks = run) -> Totals:
            return add(run.first + k * run.size, run.size, totals)

        totals = lax.fori_loop(jnp.int32(0), run.count, step, totals)
    return totals

"""How often each loop of unknown length turns, found by running the wide form on a CPU."""

import collections
import contextlib
import zlib
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax
from jax import lax
from jax.extend.source_info_util import current_name_stack

from jaxcredit.numerics.autodiff.platforms import wide

_WHILE, _FOR = lax.while_loop, lax.fori_loop


@contextlib.contextmanager
def labelled_loops(turned: Callable[[str, int], None] | None = None) -> Iterator[None]:
    """Name each loop `loop_N` after its source, and tell `turned` how long each ran."""

    def labelled(source: Any, unfinished: Any, advance: Any, start: Any) -> Any:
        scope = str(current_name_stack()).rpartition("/")[2] * ("_evaluate" in source.__qualname__)
        label = f"loop_{zlib.crc32(f'{scope} {source.__qualname__}'.encode())}"
        with jax.named_scope(label):
            if turned is None:
                return _WHILE(unfinished, advance, start)
            turns, end = _WHILE(
                lambda state: unfinished(state[1]),
                lambda state: (state[0] + 1, advance(state[1])),
                (0, start),
            )
        jax.debug.callback(lambda turns: turned(label, int(turns)), _most(turns))
        return end

    def while_loop(unfinished: Any, advance: Any, start: Any) -> Any:
        return labelled(unfinished, unfinished, advance, start)

    def fori_loop(first: Any, last: Any, body: Any, start: Any) -> Any:
        if not isinstance(last, jax.core.Tracer):
            return _FOR(first, last, body, start)
        return labelled(
            body, lambda s: s[0] < last, lambda s: (s[0] + 1, body(*s)), (first, start)
        )[1]

    jax.clear_caches()
    with mock.patch.multiple(lax, while_loop=while_loop, fori_loop=fori_loop):
        yield


@jax.custom_batching.custom_vmap
def _most(turns: jax.Array) -> jax.Array:
    """Rows that stand side by side turn as often as the longest."""
    return turns


_most.def_vmap(lambda _, __, turns: (_most(turns.max()), False))


def mean_turns(function: Any, arguments: tuple[Any, ...]) -> dict[str, float]:
    seen = collections.defaultdict(list)
    quick = {"xla_backend_optimization_level": 1}
    with labelled_loops(lambda label, turns: seen[label].append(turns)), wide():
        with jax.default_device(jax.devices("cpu")[0]):
            jax.block_until_ready(jax.jit(function, compiler_options=quick)(*arguments))
        jax.effects_barrier()
    return {label: sum(turns) / len(turns) for label, turns in seen.items()}

"""One task run on many rows, shared out over devices in chunks that fit a memory budget."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxcredit.errors import InputError
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.autodiff import platforms
from jaxcredit.numerics.programs import program
from jaxcredit.products.strips import rounded

Task = Callable[[Any, Any], Any]
"""A `Program` of what all rows share, and of one row."""

_MB = 1 << 20
_CPU_BUDGET = 1024 * _MB
_CPU_ROWS, _ACCELERATOR_ROWS = 16, 256
_ROWS = PartitionSpec("rows")


class Devices(NamedTuple):
    """The `devices` of all hosts, and the bytes that a program may use on each.

    A CPU takes rows one after another, to stay in its cache. If `wide`, they are vectorised.
    """

    devices: tuple[Any, ...]
    budget: int
    wide: bool

    @classmethod
    def of(cls, devices: Sequence[Any] | None = None, memory_mb: float | None = None) -> Self:
        chosen = jax.devices() if devices is None else devices
        if not isinstance(chosen, Sequence) or not chosen:
            raise InputError(f"devices must be a list, such as jax.devices(), not {devices!r}")
        if not all(isinstance(d, jax.Device) for d in chosen) or len(set(chosen)) < len(chosen):
            raise InputError(f"devices must be different entries of jax.devices(), not {devices!r}")
        if len({device.process_index for device in chosen}) < jax.process_count():
            raise InputError("devices must include one of each process")
        wide = chosen[0].platform != "cpu"
        local = [device for device in chosen if device.process_index == jax.process_index()]
        if memory_mb is not None:
            rules.positive(
                checks.host_or_traced(memory_mb, "memory_mb", [0]), "memory_mb"
            ).enforce()
            budget = int(memory_mb * _MB)
        else:
            budget = (local[0].memory_stats() or {}).get("bytes_limit", 2 * _CPU_BUDGET) // 2
        return cls(tuple(chosen), budget if wide else budget // len(local), wide)

    @property
    def rows(self) -> int:
        """How many rows keep every device busy."""
        return len(self.devices) * (_ACCELERATOR_ROWS if self.wide else _CPU_ROWS)

    def map(self, task: Task, shared: Any, rows: Any, fills_device: bool = False) -> Any:
        """`task(shared, row)` for each row along the leading axis, stacked in NumPy on every host.

        With `fills_device`, one row is work enough for an accelerator.
        """
        count, devices = len(jax.tree.leaves(rows)[0]), len(self.devices)
        wide = self.wide and not fills_device
        # Taken in turn, unused rows cost nothing, so one program serves any number of them.
        most = min(rounded(-(-count // devices), 1, 16), _ACCELERATOR_ROWS) if wide else _CPU_ROWS
        run, depth = _compiled(self, task, wide, most, *_signature(shared, rows))
        results = []
        for start in range(0, count, depth * devices):
            size = min(depth * devices, count - start)
            # Dealt in turn, since the cost of a sweep's rows drifts from one end to the other.
            order: Any = np.arange(depth * devices).reshape(depth, devices).T
            counts, order = np.sum(order < size, axis=1, dtype=np.int32), order.ravel()
            chunk = _taken(rows, start + np.minimum(order, size - 1))
            found = self._gathered(run(shared, *self._spread((chunk, counts))))
            results.append(_taken(found, np.argsort(order)[:size]))
        return results[0] if len(results) == 1 else jax.tree.map(_concatenated, *results)

    def sharding(self, spec: PartitionSpec) -> NamedSharding:
        return NamedSharding(Mesh(np.array(self.devices), ("rows",)), spec)

    def _spread(self, rows: Any) -> Any:
        if jax.process_count() == 1:
            return rows
        sharding = self.sharding(_ROWS)
        return jax.tree.map(
            lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__), rows
        )

    def _gathered(self, found: Any) -> Any:
        if jax.process_count() == 1:
            return jax.tree.map(np.asarray, found)
        return multihost_utils.process_allgather(jax.block_until_ready(found), tiled=True)


@program(static=2)
def _chunk(task: Task, wide: bool, shared: Any, rows: Any, count: Array) -> Any:
    if wide:
        with platforms.wide():
            return jax.vmap(task, (None, 0))(shared, rows)
    depth = len(jax.tree.leaves(rows)[0])

    def add(k: Array, found: Any) -> Any:
        return jax.tree.map(lambda x, y: x.at[k].set(y), found, task(shared, _taken(rows, k)))

    shapes = jax.eval_shape(task, shared, _taken(rows, 0))
    empty = jax.tree.map(lambda x: jnp.zeros((depth, *x.shape), x.dtype), shapes)
    return lax.fori_loop(jnp.int32(0), count[0], add, empty)


def chunk_program(devices: Devices, task: Task, wide: bool) -> Any:
    """A jitted function of what is shared, a chunk of rows, and how many each device is to do."""
    alone = devices.devices == (jax.local_devices()[0],)
    on_device: Any = functools.partial(_chunk.kept if alone else _chunk, task, wide)
    specs = (PartitionSpec(), _ROWS, _ROWS)
    split = devices.sharding(_ROWS)
    if len(devices.devices) > 1:
        on_device = jax.shard_map(
            on_device, mesh=split.mesh, in_specs=specs, out_specs=_ROWS, check_vma=False
        )
    return jax.jit(on_device, in_shardings=tuple(map(devices.sharding, specs)), out_shardings=split)


@functools.lru_cache(maxsize=256)
def _compiled(
    devices: Devices, task: Task, wide: bool, depth: int, tree: Any, leaves: Any, x64: bool
) -> tuple[Any, int]:
    """The program for the most rows per device, up to `depth`, that XLA fits in the budget."""
    shared, row = tree.unflatten(jax.ShapeDtypeStruct(*leaf) for leaf in leaves)
    counts = jax.ShapeDtypeStruct((len(devices.devices),), jnp.int32)
    jitted = chunk_program(devices, task, wide)
    while True:
        rows = _stacked_shapes(row, depth * len(devices.devices))
        compiled = jitted.lower(shared, rows, counts).compile()
        used = compiled.memory_analysis()
        need = used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes
        if need <= devices.budget:
            return compiled, depth
        if depth == 1:
            raise InputError(
                f"one scenario needs {need / _MB:.3g} MB on a device, but the memory budget "
                f"leaves it {devices.budget / _MB:.3g} MB"
            )
        depth = max(1, min(depth // 2, depth * devices.budget // need))


def _signature(shared: Any, rows: Any) -> tuple[Any, Any, bool]:
    def described(tree: Any, skipped: int) -> list[Any]:
        return [(x.shape[skipped:], _canonical(x.dtype)) for x in jax.tree.leaves(tree)]

    leaves = (*described(shared, 0), *described(rows, 1))
    return jax.tree.structure((shared, rows)), leaves, _canonical(float) == np.float64


def _canonical(dtype: Any) -> Any:
    return jax.dtypes.canonicalize_dtype(dtype, allow_extended_dtype=True)


def _stacked_shapes(row: Any, count: int) -> Any:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct((count, *x.shape), x.dtype), row)


def _taken(rows: Any, index: Any) -> Any:
    return jax.tree.map(lambda x: x[index], rows)


def _concatenated(*parts: np.ndarray) -> np.ndarray:
    return np.concatenate(parts)

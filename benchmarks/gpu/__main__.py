"""Print launches, host waits, widths and memory. With a GPU here, also time it beside the CPU."""

import os
import sys
from pathlib import Path

os.environ["XLA_FLAGS"] = "--xla_gpu_autotune_level=0 --xla_gpu_enable_cub_radix_sort=false"
os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"  # the plugin would stop for want of a driver

import jaxcredit  # isort: skip
import jax
import numpy as np
from jax.experimental import topologies

from benchmarks import cases
from benchmarks.gpu.counting import counted
from benchmarks.gpu.jobs import Job, jobs
from benchmarks.gpu.trips import labelled_loops, mean_turns
from benchmarks.timing import HEADINGS, Row, race, relative_error

TARGET = Path(os.environ.get("GPU_TARGET") or cases.DATA / "a100" / "target_config.txtpb")


def compiled_for(device: jax.Device, job: Job) -> jax.stages.Compiled:
    there = jax.sharding.make_single_device_sharding(device)
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(np.shape(x), jax.typeof(x).dtype, sharding=there),
        job.arguments,
    )
    with labelled_loops():
        return jax.jit(job.function).lower(*shapes).compile()


def against(count: float, most: int | None) -> str:
    return f"{count:,.0f}" + ("" if most is None else f" of {most:,}{' MISSED' * (count > most)}")


def count_each(device: jax.Device, chosen: dict[str, Job]) -> None:
    print(
        "| Job | Launches | Host waits | Median elements | Memory | Float scatters |\n"
        + "|---" * 6
        + "|"
    )
    launches = {}
    for name, job in chosen.items():
        program = compiled_for(device, job)
        counts = counted(program.as_text(), mean_turns(job.function, job.sample or job.arguments))
        launches[name] = round(counts.total)
        most = 2 * launches["price"] if name == "vmap" and "price" in launches else job.launches
        memory = program.memory_analysis().temp_size_in_bytes / 2**20
        cells = [name, against(counts.total, most), against(counts.waits, job.waits)]
        cells += [f"{counts.median_width:,}", f"{memory:,.0f} MB", str(counts.scatters)]
        print("| " + " | ".join(cells) + " |", flush=True)


def time_each(gpu: jax.Device, chosen: dict[str, Job]) -> None:
    jax.clear_caches()
    print("\n| " + " | ".join(HEADINGS) + " |\n" + "|---" * len(HEADINGS) + "|")
    for name, job in chosen.items():
        program = jax.jit(job.function)
        here, there = (jax.device_put(job.arguments, d) for d in (gpu, jax.devices("cpu")[0]))
        timed = race(lambda f=program, x=here: f(*x), lambda f=program, x=there: f(*x))
        flat = (
            np.concatenate([np.ravel(x) for x in jax.tree.leaves(found)]) for found in timed[3:]
        )
        row = Row(name, "the CPU", timed, None, errors=f"{relative_error(*flat)} apart")
        print("| " + " | ".join(row.cells()) + " |", flush=True)


def main() -> None:
    known = jobs()
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"unknown job {unknown.pop()!r}; the jobs are {', '.join(known)}")
    chosen, present = {name: known[name] for name in sys.argv[1:] or known}, jax.devices()[0]
    if TARGET.is_file():
        a100 = topologies.get_topology_desc(
            platform="cuda", topology="1x1x1", target_config=TARGET.read_text()
        )
        device = a100.devices[0]
    elif (device := present).platform != "gpu":
        sys.exit(f"there is no GPU here; set GPU_TARGET to XLA's description of one, not {TARGET}")
    card = TARGET if TARGET.is_file() else device.device_kind
    print(f"jaxcredit {jaxcredit.__version__}, jax {jax.__version__}, compiled for {card}\n")
    count_each(device, chosen)
    if present.platform == "gpu":
        time_each(present, chosen)


if __name__ == "__main__":
    main()

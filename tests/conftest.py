import gc
import os
import sys
from pathlib import Path

import pytest

from jaxcredit.cli.runtime import quick_compile_flags  # it also turns on 64-bit floats

ROOT = Path(__file__).resolve().parent.parent

# Compilation is most of the suite's time, and many tests compile the same programs.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(ROOT / ".jax_cache"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
# Most tests run each program about once, so they trade speed of code for speed of compiler. Any
# XLA_FLAGS, even an empty one, leaves JAX's own settings alone.
QUICK_COMPILER = {
    "XLA_FLAGS": f"{quick_compile_flags(1)} --xla_cpu_parallel_codegen_split_count=1",
    "JAX_DISABLE_MOST_OPTIMIZATIONS": "1",
    "JAX_INCLUDE_FULL_TRACEBACKS_IN_LOCATIONS": "0",
    "JAX_TRACEBACK_IN_LOCATIONS_LIMIT": "0",
}
if "XLA_FLAGS" not in os.environ:
    os.environ.update(QUICK_COMPILER)
# Tracing makes millions of objects, which the collector would otherwise keep walking.
gc.set_threshold(200_000)


def shared_folder(name):
    folder = ROOT.parent / "shared" / name
    if not folder.is_dir():
        pytest.skip(f"third-party files are not at ../shared/{name}")
    return folder


@pytest.fixture(scope="session")
def data():
    return shared_folder("data")


@pytest.fixture(scope="session")
def papers():
    return shared_folder("papers")


@pytest.fixture(autouse=True)
def optimised_where_marked(request):
    import jax

    if os.environ.get("JAX_DISABLE_MOST_OPTIMIZATIONS") == "1":
        wanted = bool(request.node.get_closest_marker("optimised"))
        if wanted and jax.config.values["jax_disable_most_optimizations"]:
            jax.clear_caches()  # or it would take the code that earlier tests left
        jax.config.update("jax_disable_most_optimizations", not wanted)


@pytest.fixture(autouse=True, scope="module")
def room_after_a_module():
    yield
    make_room_for_compiled_code()


@pytest.fixture(autouse=True)
def room_after_a_slow_test(request):
    yield
    if request.node.get_closest_marker("slow"):
        make_room_for_compiled_code()


def make_room_for_compiled_code():
    """Linux allows a process 65,530 memory maps, and XLA crashes when its programs use them up."""
    maps = Path("/proc/self/maps")
    if "jax" in sys.modules and maps.exists() and maps.read_bytes().count(b"\n") > 40_000:
        sys.modules["jax"].clear_caches()
        gc.collect()

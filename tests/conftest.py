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
# Tests run each program about once, so they trade speed of code for speed of compiler. An empty
# XLA_FLAGS runs them fully optimised.
os.environ.setdefault("XLA_FLAGS", quick_compile_flags())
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

import os
from importlib.metadata import version
from pathlib import Path

import pytest

import jaxcredit  # noqa: F401  (64-bit floats must be on before a test imports JAX)

ROOT = Path(__file__).resolve().parent.parent

# Compilation is most of the suite's time, and many tests compile the same programs.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(ROOT / ".jax_cache"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")


def pytest_configure(config):
    # The quick suite runs each program about once, so it trades speed of code for speed of
    # compiler. The slow suite and the benchmarks use XLA as users get it.
    if config.option.markexpr == "not slow" and "XLA_FLAGS" not in os.environ:
        flags = "--xla_backend_optimization_level=0"
        if version("jaxlib").startswith("0.10."):
            flags += " --xla_cpu_use_fusion_emitters=false"
        os.environ["XLA_FLAGS"] = flags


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

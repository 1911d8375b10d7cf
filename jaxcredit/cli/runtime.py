"""Starting JAX for a command: device, precision and the cache of compiled code."""

import os
import warnings
from pathlib import Path
from typing import Any, Literal

import jaxcredit
from jaxcredit.errors import InputError

Device = Literal["auto", "cpu", "gpu"]
Precision = Literal["32", "64"]


def start_jax(device: Device, precision: Precision | None) -> None:
    import jax

    if precision is not None:
        jax.config.update("jax_enable_x64", precision == "64")
    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    _keep_compiled_code()
    if device == "gpu" and jax.default_backend() != "gpu":
        raise InputError(
            "--device gpu: JAX finds no GPU here. Install the cuda extra, or use --device auto."
        )


def use_cpu_devices(count: int) -> None:
    import jax

    jax.config.update("jax_num_cpu_devices", count)


def provenance() -> dict[str, Any]:
    """What produced a result."""
    import jax
    import jaxlib

    return {
        "versions": {
            "jaxcredit": jaxcredit.__version__,
            "jax": jax.__version__,
            "jaxlib": jaxlib.__version__,
        },
        "device": jax.default_backend(),
        "precision": 64 if jax.config.jax_enable_x64 else 32,
    }


def _keep_compiled_code() -> None:
    import jax

    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxcredit"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # what it holds is run as code
    except (OSError, RuntimeError) as error:
        warnings.warn(f"compiled code will not be kept between runs: {error}", stacklevel=1)
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))

"""Starting JAX for a command: device, precision and the cache of compiled code."""

import atexit
import gc
import os
import sys
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import jaxcredit
from jaxcredit.errors import InputError
from jaxcredit.io.job.inputs import MarketInputs, TradeInput

Device = Literal["auto", "cpu", "gpu"]
Precision = Literal["32", "64"]

_SMALL_TRADES, _SMALL_STRIPS, _SMALL_POOL = 64, 8, 256


def start_jax(device: Device, precision: Precision | None) -> None:
    own_process = "jax" not in sys.modules
    if own_process:
        # Imports make many objects and little garbage: collecting it is a fifth of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    import jax

    if precision is not None:
        jax.config.update("jax_enable_x64", precision == "64")
    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    _keep_compiled_code(own_process)
    if device == "gpu" and jax.default_backend() != "gpu":
        raise InputError(
            "--device gpu: JAX finds no GPU here. Install the cuda extra, or use --device auto."
        )


def compile_quickly_if_small(market: MarketInputs, trades: list[TradeInput]) -> None:
    """Optimising takes XLA seconds, and would save a few Gaussian prices only milliseconds."""
    if "jax" not in sys.modules and _is_small(market, trades):
        os.environ.setdefault("XLA_FLAGS", quick_compile_flags())


def quick_compile_flags() -> str:
    emitters = " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10.")
    return "--xla_backend_optimization_level=0" + emitters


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
        "precision": 64 if jax.enable_x64.value else 32,
    }


def _is_small(market: MarketInputs, trades: list[TradeInput]) -> bool:
    spec = market.job.spec
    models = [section.model or spec.model for section in market.sections.values()]
    strips = {(t.pool, t.spec.type, t.spec.maturity, t.spec.maturity_years) for t in trades}
    return (
        spec.engine.type in ("auto", "semi_analytic")
        and not spec.engine.model_fields_set & {"fineness", "cells"}
        and all(model is None or _is_flat_gaussian(model) for model in models)
        and not any(getattr(trade.spec, "seller", None) for trade in trades)
        and all(len(table.names) <= _SMALL_POOL for table in market.tables.values())
        and len(trades) <= _SMALL_TRADES
        and sum(pool is not None for pool, *_ in strips) <= _SMALL_STRIPS
    )


def _is_flat_gaussian(model: Any) -> bool:
    return model.type == "gaussian" and model.correlation is not None and model.recovery is None


def _keep_compiled_code(programs_too: bool) -> None:
    import jax

    from jaxcredit.numerics.programs import keep_programs

    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    chosen = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if (
        chosen == ""
        or "://" in (chosen or "")
        or not jax.config.values["jax_enable_compilation_cache"]
    ):
        return
    try:
        folder = Path(chosen) if chosen else _user_cache() / "jaxcredit"
        for path in (folder, folder / "programs"):
            path.mkdir(mode=0o700, parents=True, exist_ok=True)  # what it holds is run as code
    except (OSError, RuntimeError) as error:
        warnings.warn(f"compiled code will not be kept between runs: {error}", stacklevel=1)
        return
    if chosen is None:
        jax.config.update("jax_compilation_cache_dir", str(folder))
    if programs_too:
        keep_programs(folder / "programs")


def _user_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")

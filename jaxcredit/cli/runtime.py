"""Starting JAX for a command: device, precision and the cache of compiled code."""

import atexit
import gc
import os
import sys
from importlib.metadata import entry_points, version
from importlib.util import find_spec
from typing import Any, Literal

import jaxcredit
from jaxcredit.cache import start_cache
from jaxcredit.errors import InputError
from jaxcredit.io.job.inputs import MarketInputs, TradeInput

Device = Literal["auto", "cpu", "gpu"]
Precision = Literal["32", "64"]

RANDOM_SETTINGS = {
    "jax_default_prng_impl": "threefry2x32",
    "jax_threefry_partitionable": True,
    "jax_random_seed_offset": 0,
}
"""Those that change which paths a seed gives, with JAX's defaults."""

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
    start_cache(None, None, programs_too=own_process)
    if device == "gpu" and jax.default_backend() != "gpu":
        raise InputError(
            "--device gpu: JAX finds no GPU here. Install the cuda extra, or use --device auto."
        )


def compile_quickly_if_small(
    market: MarketInputs, trades: list[TradeInput], device: Device
) -> None:
    """Optimising takes XLA seconds, and would save a few Gaussian prices only milliseconds."""
    if _is_small(market, trades):
        compile_quickly(device, 0)


def compile_quickly(device: Device, level: int) -> None:
    """The flags must be set before JAX starts, and an accelerator would obey them too."""
    on_cpu = device == "cpu" or (device == "auto" and not _has_accelerator_plugin())
    if "jax" not in sys.modules and on_cpu:
        os.environ.setdefault("XLA_FLAGS", quick_compile_flags(level))


def _has_accelerator_plugin() -> bool:
    if os.environ.get("JAX_PLATFORMS") == "cpu":
        return False
    return any(map(find_spec, ("jax_plugins", "libtpu"))) or bool(entry_points(group="jax_plugins"))


def quick_compile_flags(level: int = 0) -> str:
    """Level 0 takes a quarter of the time, for code 8 times slower; level 1 half, for 1.2 times."""
    emitters = " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10.")
    return f"--xla_backend_optimization_level={level}{emitters}"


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
        "jax_settings": {name: jax.config.values.get(name) for name in RANDOM_SETTINGS},
    }


def unusual_settings() -> dict[str, Any]:
    """The `RANDOM_SETTINGS` that are not at their defaults."""
    settings = provenance()["jax_settings"]
    return {name: value for name, value in settings.items() if value != RANDOM_SETTINGS[name]}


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

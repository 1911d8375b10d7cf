"""A simulated bundle in many scenarios, all on the same paths."""

import warnings
from typing import Any

import jax
import numpy as np

from jaxcredit.batch import tasks
from jaxcredit.batch.apply_scenarios import row_of
from jaxcredit.batch.devices import Devices
from jaxcredit.batch.padding import PaddedBundle
from jaxcredit.engines.montecarlo.engine import BATCHES
from jaxcredit.errors import InputError, ModelWarning
from jaxcredit.market.pool import Market


def simulated(
    bundle: PaddedBundle, markets: Market, models: Any, deltas: bool, split: bool, devices: Devices
) -> tuple[tasks.StripValues, Any]:
    """The values, and with `deltas` the `[scenarios, BATCHES, ...]` errors of their parts.

    The paths are cut into parts for deltas, whose error comes from those, or if `split`.
    """
    engine, count = bundle.engine, len(markets.pool.recovery)
    target, enough = engine.target_stderr, int(engine.paths) >= 2 * BATCHES
    if deltas and (target is not None or not enough):
        raise InputError(f"simulated deltas need a fixed number of paths, {2 * BATCHES} or more")
    if not deltas and not (split and enough and target is None):
        valued = devices.map(tasks.value, bundle, (markets, models), fills_device=True)
        errors = valued.stderr[:, tasks.FIGURES.index("par_spread")]
        if target is not None and np.any(errors > float(target)):
            message = "the limit of paths was reached with a standard error above the target"
            warnings.warn(message, ModelWarning, stacklevel=1)
        return valued, None
    scenario, index = np.divmod(np.arange(count * BATCHES, dtype=np.int32), BATCHES)
    rows = (*row_of((markets, models), scenario), index)
    task = tasks.part_and_gradients if deltas else tasks.part
    parts = devices.map(task, bundle, rows, fills_device=True)
    estimates, gradients = jax.tree.map(lambda x: x.reshape(count, BATCHES, *x.shape[1:]), parts)
    valued = devices.map(tasks.merged, bundle, (markets, models, estimates))
    if not deltas:
        return valued, None
    paths = estimates.sampled.paths[0]
    mean = jax.tree.map(lambda x: np.average(x, axis=1, weights=paths), gradients)
    return valued._replace(gradients=mean), jax.tree.map(
        lambda x, m: x - m[:, None], gradients, mean
    )

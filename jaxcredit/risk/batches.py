"""Standard errors of anything simulated, from independent batches of paths."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxcredit.engines.base import Engine
from jaxcredit.engines.montecarlo.engine import BATCHES, MonteCarlo
from jaxcredit.engines.pricing import price
from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market
from jaxcredit.models.base import Model
from jaxcredit.products.trade import Trade


def batches(
    engine: Engine | None, trade: Trade, market: Market, model: Model | None
) -> Sequence[Engine | None]:
    """Engines that share out the paths of `engine`; just itself if it is exact."""
    if not isinstance(engine, MonteCarlo) or model is None:
        return [engine]
    if reason := engine.why_no_derivative(model):
        raise InputError(f"a simulated price cannot be differentiated with {reason}")
    paths = int(engine.paths)
    if engine.target_stderr is not None:
        paths = int(price(trade, market, model, engine).paths)
    if paths < 2 * BATCHES:
        raise InputError(f"paths is {paths}, but derivatives need at least {2 * BATCHES}")
    return [engine.part(index, BATCHES, paths) for index in range(BATCHES)]


def stacked(results: Sequence[Any]) -> Any:
    """Pytrees of one structure as one, with a leading axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *results)


def mean_and_error(samples: Any) -> tuple[Any, Any]:
    """Of a pytree with a leading axis of batches. One batch is exact."""

    def error(x: np.ndarray) -> Any:
        return x.std(axis=0, ddof=1) / np.sqrt(len(x)) if len(x) > 1 else np.zeros_like(x[0])

    return jax.tree.map(lambda x: x.mean(axis=0), samples), jax.tree.map(error, samples)

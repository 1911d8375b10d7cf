"""Standard errors of anything simulated, from independent batches of paths."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from jaxcredit.engines.base import Engine
from jaxcredit.engines.montecarlo.engine import BATCHES, MonteCarlo
from jaxcredit.engines.pricing import prepare, price
from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market, unlabelled
from jaxcredit.models.base import Model
from jaxcredit.products.strips import strips
from jaxcredit.products.trade import Trade

Progress = Callable[[str], None]
"""Is told what is about to be worked out."""

_WIDEST_STRIP, _WIDEST_LINEAR = 8, 64  # each member is one more reverse pass


def by_strip(
    trades: Sequence[Trade],
    market: Market,
    model: Model | None,
    engines: Sequence[Engine | None],
    measure: Callable[[Trade, Market, Any, Any], Any],
    progress: Progress = lambda _: None,
) -> Any:
    """`measure(strip, market, model, engine)` gives a pytree whose leaves lead by member. This has
    it for single `trades`, with the leading axes `[batches, trades]`."""
    kinds: dict[int, tuple[Engine | None, list[int]]] = {}
    for row, (trade, requested) in enumerate(zip(trades, engines, strict=True)):
        engine = prepare(trade, market, model, requested)[3]
        kinds.setdefault(id(engine), (engine, []))[1].append(row)
    count = BATCHES if any(isinstance(engine, MonteCarlo) for engine, _ in kinds.values()) else 1
    market, found, order = unlabelled(market), [], list[int]()
    for engine, rows in kinds.values():
        used, most = (None, _WIDEST_LINEAR) if engine is None else (model, _WIDEST_STRIP)
        apart = engine is not None and engine.is_importance_sampled
        for strip, members in strips([trades[row] for row in rows], apart, most):
            parts, results = batches(engine, strip, market, used), []
            for number, part in enumerate(parts, 1):
                batch = f", batch {number} of {len(parts)}" * (len(parts) > 1)
                progress(f"{len(order):,} of {len(trades):,} trades done{batch}")
                results.append(jax.device_get(measure(strip, market, used, part)))
            samples = stacked(results * (count // len(parts)))
            found.append(jax.tree.map(itemgetter(np.s_[:, : len(members)]), samples))
            order += [rows[member] for member in members]
    return jax.tree.map(lambda *x: np.concatenate(x, axis=1)[:, np.argsort(order)], *found)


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

"""A book's market and model in each of a run of scenarios."""

import functools
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcredit.batch import tasks
from jaxcredit.batch.book import Book
from jaxcredit.batch.devices import Devices
from jaxcredit.batch.scenario import Scenario
from jaxcredit.bootstrap.quoted_market import QuotedMarket
from jaxcredit.bootstrap.spread_curves import fittable_inputs
from jaxcredit.errors import InputError, ModelWarning
from jaxcredit.market.pool import Market, labelled, unlabelled
from jaxcredit.models.base import Model
from jaxcredit.numerics import rules
from jaxcredit.products.strips import filled
from jaxcredit.risk.strip_gradients import RiskFactors


class ScenarioMarkets(NamedTuple):
    """A book's market in each scenario, along a leading axis.

    The names in `default_mask[scenarios, names]` default, but are still alive in `markets`.
    `faults` says why a scenario has no market.
    """

    markets: Market
    default_mask: np.ndarray
    faults: dict[int, str]


def _refitted(
    quoted: QuotedMarket, markets: Any, moves: Sequence[Scenario], on: Devices, names: int
) -> list[Any]:
    """Each scenario's hazards or, if it has none, the cause. `names` is a size to pad to."""
    curves, pool = quoted.priced, quoted.market.pool
    ends, times = curves.schedules.ends[:, -1], np.asarray(pool.curve.times)
    # Refitted hazards go on the book's own pillars, so those must be the tenors' exactly.
    if not np.allclose(ends[:-1], times[:-1], rtol=0, atol=1e-6):
        raise InputError(f"tenors mature at {ends} years, but the pillars are at {times}")
    spreads, faults = _moved_spreads(quoted, markets, moves)
    recovery, spreads = fittable_inputs(markets.pool, spreads)
    if curves.floor:
        for k in np.flatnonzero(np.any((spreads < 0) & ~curves.missing, axis=(1, 2))).tolist():
            message = f"scenario {moves[k].name!r}: negative spreads were floored at zero"
            warnings.warn(message, ModelWarning, stacklevel=1)
        spreads = np.maximum(spreads, 0)
    rows = filled(np.arange(pool.size), names)
    shared = (curves.schedules, curves.missing[rows], np.array(curves.floor))
    inputs = (markets.discount, recovery[:, rows], spreads[:, rows])
    hazards, outcomes = on.map(tasks.refit, shared, inputs)
    found = list(hazards[:, : pool.size])
    for k in np.flatnonzero((outcomes + np.isnan(hazards)).any(axis=(1, 2))).tolist():
        try:  # again, for the bootstrap's words on what it floors or cannot fit
            market = labelled(row_of(markets, k), quoted.market)
            found[k] = curves.at(spreads[k]).fitted(market).pool.curve.hazards
        except InputError as error:
            found[k] = str(error)
    return [faults.get(k, hazards) for k, hazards in enumerate(found)]


def _moved_spreads(
    quoted: QuotedMarket, markets: Any, moves: Sequence[Scenario]
) -> tuple[np.ndarray, dict[int, str]]:
    """A scaled pool is first scaled again, at the scenario's rates and recoveries."""
    pool, spreads, faults = (
        quoted.market.pool,
        np.tile(quoted.priced.spreads, (len(moves), 1, 1)),
        {},
    )
    for k, move in enumerate(moves):
        if quoted.index and move._moves_terms:
            market = RiskFactors.of(row_of(markets, k)).put(quoted.market)
            try:
                spreads[k] = quoted.spreads_at(market)
            except InputError as error:
                faults[k] = str(error)
        chosen = _marked(pool.names, move.names, pool.size)
        spreads[k, chosen] = spreads[k, chosen] * move.spread_scale + move.spread_shift
    return spreads, faults


def moved_markets(
    book: Book, moves: Sequence[Scenario], on: Devices, names: int
) -> ScenarioMarkets:
    def repeated(leaf: Any) -> np.ndarray:
        return np.repeat(np.asarray(leaf)[None], len(moves), axis=0)

    labels, size = book.market.pool.names, book.market.pool.size
    markets: Any = jax.tree.map(repeated, unlabelled(book.market))
    pool, alive = markets.pool, markets.pool.defaulted[0] == 0
    default_mask = np.array([alive & _marked(labels, move.defaults, size) for move in moves])
    faults: dict[int, str] = {}
    for k, move in enumerate(moves):
        markets.discount.forwards[k] += move.rate_shift
        if move.recovery is not None or move.recovery_shift:
            chosen = alive & _marked(labels, move.names, size)
            start = pool.recovery[k, chosen] if move.recovery is None else move.recovery
            pool.recovery[k, chosen] = _snapped(start + move.recovery_shift)
    if refitted := [k for k, move in enumerate(moves) if move.refits]:
        some = row_of(markets, refitted)
        # A name that defaults needs no curve, but the recovery that it settles at must be valid.
        settled = (some.pool.recovery >= 0) & (some.pool.recovery <= 1)
        some.pool.defaulted[default_mask[refitted] & settled] = 1
        curves = _refitted(book._quoted, some, [moves[k] for k in refitted], on, names)
        for k, hazards, gone in zip(refitted, curves, some.pool.defaulted > 0, strict=True):
            if isinstance(hazards, str):
                faults[k] = hazards
            else:
                pool.curve.hazards[k, ~gone] = np.asarray(hazards)[~gone]
    for k, move in enumerate(moves):
        if move.default_recovery is not None:
            pool.recovery[k, default_mask[k]] = move.default_recovery
    return ScenarioMarkets(markets, default_mask.astype(pool.recovery.dtype), faults)


def moved_model(model: Model, move: Scenario) -> Model:
    """The model, whose leaves are in NumPy, with the scenario's correlation."""
    if not move.moves_model:
        return model
    correlations = [own for own in model.parameters() if own.is_correlation]
    if not correlations:
        raise InputError(f"{type(model.default_model).__name__} has no correlation to set or shift")

    def change(correlation: np.ndarray) -> np.ndarray:
        start = correlation if move.correlation is None else move.correlation + 0 * correlation
        return _snapped(start + move.correlation_shift)

    for own in correlations:
        model = own.put(model, own.with_correlations(own.of(model), change))
    rules.enforce(model.all_rules())
    return model


def row_of(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def _snapped(value: Any) -> np.ndarray:
    """0.3 less 0.3 is 0, whatever rounding makes of it."""
    value, slack = np.asarray(value), 4 * np.finfo(jax.dtypes.canonicalize_dtype(float)).eps
    return np.where(abs(value) < slack, 0, np.where(abs(value - 1) < slack, 1, value))


def _marked(labels: tuple[str, ...] | None, chosen: Any, size: int) -> np.ndarray:
    """Which names are among `chosen`; all of them if it is None."""
    return np.full(size, chosen is None) if not (chosen and labels) else _among(labels, chosen)


@functools.lru_cache(maxsize=1024)
def _among(labels: tuple[str, ...], chosen: tuple[str, ...]) -> np.ndarray:
    return np.isin(labels, chosen)

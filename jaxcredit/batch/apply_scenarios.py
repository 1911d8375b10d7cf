"""A book's market and model in each of a run of scenarios."""

import copy
import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcredit.batch import tasks
from jaxcredit.batch.book import Book
from jaxcredit.batch.devices import Devices
from jaxcredit.batch.scenario import Scenario
from jaxcredit.bootstrap.hazards import bootstrap_hazards
from jaxcredit.errors import InputError, ModelWarning
from jaxcredit.market.pool import Market, unlabelled
from jaxcredit.models.base import Model
from jaxcredit.models.copulas.correlation import checked_correlation
from jaxcredit.numerics import checks
from jaxcredit.products.strips import filled, padded_schedule
from jaxcredit.risk.refit import par_spreads, quote_schedules

_CORRELATIONS = (
    "correlation",
    "correlations",
    "asset_correlation",
    "loadings",
    "within",
    "between",
)
_SPARE_QUOTE, _SPARE_RECOVERY = 0.01, 0.4  # fitted in place of a name that has defaulted

_par_spreads = jax.jit(par_spreads)


class Moved(NamedTuple):
    """`markets` and `marks[scenarios, names]` have a leading axis. The marked names default, but
    are still alive in `markets`. `faults` says why a scenario has no market."""

    markets: Market
    marks: np.ndarray
    faults: dict[int, str]


class Quoted:
    """The par spreads of a book's hazard curves, which scenarios move and refit."""

    def __init__(self, book: Book) -> None:
        self.book, (tenors, missing, self.floor) = book, book._quotes
        market, hazards = unlabelled(book.market), np.asarray(book.market.pool.curve.hazards)
        labelled = list(tenors.items()) if isinstance(tenors, Mapping) else None
        schedules = (bundle.sample.schedule for bundle in book._bundles)
        longest = max(schedules, key=lambda schedule: schedule.ends[-1])
        self.labels = None
        if labelled is not None:
            labelled.sort(key=lambda pair: np.asarray(pair[1].ends)[-1])
            self.labels, tenors = map(list, zip(*labelled, strict=True))
        if hazards.shape[1] == 1:  # a book of quoted CDS has a pool for every maturity
            tenors = [padded_schedule(one) for one in tenors or [longest]]  # type: ignore[arg-type]
        self.schedules = quote_schedules(market, tenors, longest)  # type: ignore[arg-type]
        ends, times = self.schedules.ends[:, -1], np.asarray(market.pool.curve.times)
        if not np.allclose(ends[:-1], times[:-1], rtol=0, atol=1e-6):
            raise InputError(f"tenors mature at {ends} years, but the pillars are at {times}")
        self.missing = _flat_gaps(missing, hazards)

    def refit(self, markets: Any, moves: Sequence[Scenario], on: Devices, names: int) -> Any:
        """Each scenario's hazards or, if it has none, the cause. `names` is a size to pad to."""
        pool, rows = self.book.market.pool, filled(np.arange(self.book.market.pool.size), names)
        spreads, recovery = np.tile(self._spreads(rows), (len(moves), 1, 1)), markets.pool.recovery
        for k, move in enumerate(moves):
            chosen = _marked(pool.names, move.names, pool.size)
            spreads[k, chosen] = spreads[k, chosen] * move.spread_scale + move.spread_shift
        gone = markets.pool.defaulted > 0
        spreads[gone], recovery = _SPARE_QUOTE, np.where(gone, _SPARE_RECOVERY, recovery)
        if self.floor:
            for k in np.flatnonzero(np.any((spreads < 0) & ~self.missing, axis=(1, 2))).tolist():
                message = f"scenario {moves[k].name!r}: negative spreads were floored at zero"
                warnings.warn(message, ModelWarning, stacklevel=1)
            spreads = np.maximum(spreads, 0)
        shared = (self.schedules, self.missing[rows], np.array(self.floor))
        given = (markets.discount, recovery[:, rows], spreads[:, rows])
        hazards, outcomes = on.map(tasks.refit, shared, given)
        found = list(hazards[:, : pool.size])
        for k in np.flatnonzero(
            outcomes.any(axis=(1, 2)) | np.isnan(hazards).any(axis=(1, 2))
        ).tolist():
            found[k] = self._explained(row_of(markets.discount, k), recovery[k], spreads[k])
        return found

    def _spreads(self, rows: np.ndarray) -> np.ndarray:
        def by_row(leaf: Any) -> np.ndarray:
            return np.asarray(leaf)[rows]

        market = unlabelled(self.book.market)
        times, *by_name = jax.tree.leaves(market.pool)
        leaves = [times, *map(by_row, by_name), *jax.tree.leaves(market.discount)]
        spreads = _par_spreads(
            self.schedules, jax.tree.unflatten(jax.tree.structure(market), leaves)
        )
        return np.asarray(spreads)[: market.pool.size]

    def _explained(self, discount: Any, recovery: np.ndarray, spreads: np.ndarray) -> Any:
        """The bootstrap again, for its words on what it floors or cannot fit."""
        try:
            return bootstrap_hazards(
                [row_of(self.schedules, k) for k in range(spreads.shape[1])],
                discount,
                recovery,
                spreads=spreads,
                missing=self.missing,
                names=self.book.market.pool.names,
                tenors=self.labels,
                floor_negative=self.floor,
            ).hazards
        except InputError as error:
            return str(error)


def moved_markets(book: Book, moves: Sequence[Scenario], on: Devices, names: int) -> Moved:
    def repeated(leaf: Any) -> np.ndarray:
        return np.repeat(np.asarray(leaf)[None], len(moves), axis=0)

    labels, size = book.market.pool.names, book.market.pool.size
    markets: Any = jax.tree.map(repeated, unlabelled(book.market))
    pool, alive = markets.pool, markets.pool.defaulted[0] == 0
    marks = np.array([alive & _marked(labels, move.defaults, size) for move in moves])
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
        some.pool.defaulted[marks[refitted] & settled] = 1
        curves = Quoted(book).refit(some, [moves[k] for k in refitted], on, names)
        for k, hazards, gone in zip(refitted, curves, some.pool.defaulted > 0, strict=True):
            if isinstance(hazards, str):
                faults[k] = hazards
            else:
                pool.curve.hazards[k, ~gone] = np.asarray(hazards)[~gone]
    for k, move in enumerate(moves):
        if move.default_recovery is not None:
            pool.recovery[k, marks[k]] = move.default_recovery
    return Moved(markets, marks.astype(pool.recovery.dtype), faults)


def moved_model(model: Model, move: Scenario) -> Model:
    """The model, whose leaves are in NumPy, with the scenario's correlation."""
    if not move.moves_model:
        return model
    fields = vars(model)
    inner = [name for name, value in fields.items() if isinstance(value, Model)]
    own = [name for name in _CORRELATIONS if fields.get(name) is not None]
    if not inner + own:
        raise InputError(f"{type(model).__name__} has no correlation to set or shift")

    def change(correlation: np.ndarray) -> np.ndarray:
        start = correlation if move.correlation is None else move.correlation + 0 * correlation
        return _snapped(start + move.correlation_shift)

    model = copy.copy(model)
    for name in inner:
        object.__setattr__(model, name, moved_model(fields[name], move))
    for name in own:
        object.__setattr__(model, name, _moved_parameter(name, fields[name], change))
    return model


def row_of(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def _moved_parameter(name: str, value: np.ndarray, change: Callable[..., np.ndarray]) -> np.ndarray:
    if name == "loadings":
        # A name's correlation with its like is the sum of its squared loadings.
        squares = np.sum(value**2, axis=1, keepdims=True) if value.ndim == 2 else value**2
        checks.require_fraction(wanted := change(squares), "the sum of squared loadings")
        first = np.eye(1, value.shape[1]) if value.ndim == 2 else 1.0
        direction = np.where(squares > 0, value / np.sqrt(squares + (squares == 0)), first)
        moved = direction * np.sqrt(wanted)
    elif value.ndim == 2 and name != "correlations":
        moved = np.where(np.eye(len(value)) > 0, 1.0, change(value)).astype(value.dtype)
        checked_correlation(moved)
    else:
        checks.require_fraction(moved := change(value), "correlation")
    return np.asarray(moved, value.dtype)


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


def _flat_gaps(missing: Any, hazards: np.ndarray) -> np.ndarray:
    """The missing quotes that the curve is still flat through. Scaling it may have bent others."""
    if missing is None:
        return np.zeros(hazards.shape, bool)
    absent = np.asarray(missing, bool)
    if absent.shape != hazards.shape:
        raise InputError(f"missing has shape {list(absent.shape)}, not {list(hazards.shape)}")
    trailing = np.logical_and.accumulate(absent[:, ::-1], axis=1)[:, ::-1]
    beside = np.where(trailing, np.roll(hazards, 1, axis=1), np.roll(hazards, -1, axis=1))
    return absent & np.isclose(hazards, beside, rtol=1e-9, atol=0) & ~trailing[:, :1]

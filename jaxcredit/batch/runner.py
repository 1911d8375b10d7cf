"""A run, as pieces that each value one book in some scenarios."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcredit.batch import tasks
from jaxcredit.batch.apply_scenarios import ScenarioMarkets, moved_markets, moved_model, row_of
from jaxcredit.batch.book import Book, Bundle
from jaxcredit.batch.devices import Devices
from jaxcredit.batch.padding import PaddedBundle, PaddingSizes
from jaxcredit.batch.scenario import Scenario
from jaxcredit.batch.simulation import simulated
from jaxcredit.engines.montecarlo.engine import BATCHES, MonteCarlo
from jaxcredit.errors import InputError, ModelWarning, located
from jaxcredit.market.pool import Market, Pool, labelled
from jaxcredit.numerics import rules
from jaxcredit.products.legs import Figures
from jaxcredit.risk.batches import stacked
from jaxcredit.risk.defaults import with_defaults

_PIECE_DRAWS = 1e9  # names x paths: some seconds of a CPU
_CHUNKS_IN_A_PIECE = 4


class Fault(NamedTuple):
    """Why some `trades` of a book, or with none its deltas, have no value in a scenario."""

    scenario: int
    trades: list[int]
    cause: str
    bad_input: bool


class Piece(NamedTuple):
    """One book in some `scenarios`, which are the first axis of each of the `arrays`.

    Those are `figures[FIGURES, trades]` and `default_payment[trades]`; with deltas, `slopes`, in
    the hazards and then the model's leaves, flattened; and if simulated, `stderr` and
    `slope_stderr`.
    """

    book: int
    scenarios: list[int]
    arrays: dict[str, np.ndarray]
    faults: list[Fault]
    warnings: list[str]


class BatchPlan:
    def __init__(
        self, books: Sequence[Book], scenarios: Sequence[Scenario], deltas: bool, devices: Devices
    ) -> None:
        self.books, self.scenarios, self.deltas, self.devices = books, scenarios, deltas, devices
        self.shapes = PaddingSizes(books)

    def pieces(self, done: np.ndarray | None = None) -> Iterator[Piece]:
        """All but the `done[books, scenarios]`."""
        for number, book in enumerate(self.books):
            left = np.flatnonzero(np.ones(len(self.scenarios)) if done is None else ~done[number])
            size = self._piece_size(book)
            for start in range(0, left.size, size):
                with located(book.name), warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always", ModelWarning)
                    piece = self._piece(number, left[start : start + size].tolist())
                piece.warnings.extend(dict.fromkeys(f"{book.name}: {w.message}" for w in caught))
                yield piece

    def _piece_size(self, book: Book) -> int:
        engines = [b.engine for b in book._bundles if isinstance(b.engine, MonteCarlo)]
        draws = sum(int(engine.paths) for engine in engines) * book.market.pool.size
        most = _CHUNKS_IN_A_PIECE * self.devices.rows
        return min(most, len(self.devices.devices) * max(1, int(_PIECE_DRAWS / max(draws, 1))))

    def _piece(self, number: int, scenarios: list[int]) -> Piece:
        book, moves = self.books[number], [self.scenarios[k] for k in scenarios]
        count, trades = len(moves), len(book.ids)
        arrays = {
            "figures": np.full((count, len(tasks.FIGURES), trades), np.nan),
            "default_payment": np.zeros((count, trades)),
        }
        if self.deltas:
            leaves = jax.tree.leaves((book.market.pool.curve.hazards, book.model))
            arrays["slopes"] = np.zeros((count, sum(leaf.size for leaf in leaves)))
        moved = moved_markets(book, moves, self.devices, self.shapes.names(book.market.pool.size))
        models, unfit = _models(book, moves, moved)
        for bundle in book._bundles:
            bad = moved.faults | (unfit if bundle.engine is not None else {})
            if rows := [k for k in range(count) if k not in bad]:
                model = None if bundle.engine is None else stacked([models[k] for k in rows])
                self._add(arrays, book, bundle, rows, moved, model, moves)
        if "gaps" in arrays:  # bundles share their paths, so their errors are added part by part
            arrays["slope_stderr"] = arrays.pop("gaps").std(axis=1, ddof=1) / np.sqrt(BATCHES)
        for k, model in models.items() if self.deltas else ():
            engines = (bundle.engine for bundle in book._bundles if bundle.engine is not None)
            if reason := next(filter(None, (e.why_no_derivative(model) for e in engines)), None):
                arrays["slopes"][k], unfit[k] = np.nan, f"no simulated deltas with {reason}"
        causes = _volatility_faults(book, moves) | unfit | moved.faults
        faults = [
            Fault(scenarios[k], *fault)
            for k in range(count)
            if (fault := _fault(row_of(arrays, k), causes.get(k)))
        ]
        return Piece(number, scenarios, arrays, faults, [])

    def _add(
        self,
        arrays: dict[str, np.ndarray],
        book: Book,
        bundle: Bundle,
        rows: list[int],
        moved: ScenarioMarkets,
        models: Any,
        moves: Sequence[Scenario],
    ) -> None:
        padded, pad = self.shapes.bundle(book, bundle)
        members, size = bundle.group.members, bundle.places.size
        before, default_mask = pad(row_of(moved.markets, rows)), moved.default_mask[rows]
        default_mask = np.pad(default_mask, [(0, 0), (0, before.pool.size - default_mask.shape[1])])
        if (struck := np.flatnonzero(default_mask.any(axis=1))).size:
            paid = self.devices.map(
                tasks.payment, padded.strip, row_of((before, default_mask), struck)
            )
            arrays["default_payment"][np.ix_(np.array(rows)[struck], members)] = paid[:, :size]
        before.pool.defaulted[default_mask > 0] = 1
        valued, gaps = self._value(padded, before, models, [moves[k] for k in rows])
        cells = np.ix_(np.array(rows), np.arange(len(tasks.FIGURES)), members)
        arrays["figures"][cells] = valued.figures[..., :size]
        if valued.stderr is not None:
            errors = arrays.setdefault("stderr", np.zeros_like(arrays["figures"]))
            errors[cells] = valued.stderr[..., :size]
        if models is not None and models.composite:
            _review(models, bundle, valued.figures[..., :size])
        for key, gradients in (("slopes", valued.gradients), ("gaps", gaps)):
            if gradients is not None:
                flat, (count, width) = (
                    _flattened(gradients, book.market.pool),
                    arrays["slopes"].shape,
                )
                total = arrays.setdefault(key, np.zeros((count, *flat.shape[1:-1], width)))
                total[rows, ..., : flat.shape[-1]] += flat

    def _value(
        self, bundle: PaddedBundle, markets: Market, models: Any, moves: Sequence[Scenario]
    ) -> tuple[tasks.StripValues, Any]:
        if isinstance(bundle.engine, MonteCarlo):
            # With few scenarios, devices share the paths of each.
            split = 1 < len(self.devices.devices) > len(self.scenarios) / 4
            return simulated(bundle, markets, models, self.deltas, split, self.devices)
        if "volatility" in bundle.strip.marks:
            task = tasks.option_value_and_gradients if self.deltas else tasks.option_value
            changes = np.array(
                [move.volatility_move for move in moves], markets.pool.recovery.dtype
            )
            return self.devices.map(task, bundle, (markets, changes)), None
        task = tasks.value_and_gradients if self.deltas else tasks.value
        return self.devices.map(task, bundle, (markets, models)), None


def _models(
    book: Book, moves: Sequence[Scenario], moved: ScenarioMarkets
) -> tuple[Any, dict[int, str]]:
    """Each scenario's model, and why the others have none."""
    models: dict[int, Any] = {}
    faults: dict[int, str] = {}
    if all(bundle.engine is None for bundle in book._bundles):
        return models, faults
    base, markets = jax.tree.map(np.asarray, book.model), labelled(moved.markets, book.market)
    pools = with_defaults(markets, moved.default_mask).pool
    for k, move in enumerate(moves):
        try:
            if k not in moved.faults:
                models[k] = moved_model(base, move)
                models[k].check(row_of(pools, k))
        except InputError as error:
            faults[k] = str(error)
    return models, faults


def _volatility_faults(book: Book, moves: Sequence[Scenario]) -> dict[int, str]:
    """Why scenarios leave some option with no valid volatility."""
    faults = {}
    options = [b.group.trade(np.s_[:]) for b in book._bundles if "volatility" in b.sample.marks]
    for (k, move), strip in itertools.product(enumerate(moves), options):
        try:
            if move.volatility_move != (1, 0):
                rules.enforce(tasks.moved_volatility(strip, move.volatility_move).rules())
        except InputError as error:
            faults[k] = str(error)
    return faults


def _fault(row: dict[str, np.ndarray], cause: str | None) -> tuple[list[int], str, bool] | None:
    """What is wrong in one scenario's `row` of the arrays. Whatever it spoils is set to NaN."""
    by_trade = [row[key] for key in ("figures", "stderr", "default_payment") if key in row]
    by_book = [row[key] for key in ("slopes", "slope_stderr") if key in row]
    bad = ~np.isfinite(np.vstack(by_trade)).all(axis=0)
    if not bad.any() and all(np.isfinite(array).all() for array in by_book):
        return None
    for array in by_trade:
        array[..., bad] = np.nan
    for array in by_book:
        array[:] = np.nan
    unexplained = f"the {'price is' if bad.any() else 'deltas are'} not finite"
    return np.flatnonzero(bad).tolist(), cause or unexplained, cause is not None


def _flattened(gradients: Any, pool: Pool) -> np.ndarray:
    hazards, by_model = gradients
    names, pillars = pool.curve.hazards.shape
    leaves = [hazards[..., :names, :pillars], *jax.tree.leaves(by_model)]
    return np.concatenate([leaf.reshape(*hazards.shape[:-2], -1) for leaf in leaves], axis=-1)


def _review(models: Any, bundle: Bundle, figures: Any) -> None:
    strip = bundle.group.trade(bundle.distinct)
    for row in figures:
        models.review(strip, Figures(*row[:, bundle.distinct]))

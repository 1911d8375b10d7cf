"""Padding, so that the bundles of many books share a few compiled programs."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jaxcredit.batch.book import Book, Bundle
from jaxcredit.engines.montecarlo.engine import MonteCarlo
from jaxcredit.market.pool import Market, unlabelled
from jaxcredit.models.base import Model
from jaxcredit.products.strips import filled, padded, rounded
from jaxcredit.products.trade import Trade

_NEVER = 1000.0  # years


class PaddedBundle(NamedTuple):
    """A bundle as a program takes it. The legs of `strip[k]` are those of `distinct[places[k]]`,
    and `counted[k]` is 0 for padding."""

    strip: Trade
    distinct: Trade
    places: np.ndarray
    counted: np.ndarray
    engine: Any


class _Size(NamedTuple):
    rows: int
    distinct: int
    periods: int
    names: int
    pillars: int


class PaddingSizes:
    """Gives each bundle the largest size among those that cost about as much as its own."""

    def __init__(self, books: Sequence[Book]) -> None:
        self._wanted: dict[Any, list[set[int]]] = {}
        self._pools = {book.market.pool.size for book in books}
        for book in books:
            for bundle in book._bundles:
                seen = self._wanted.setdefault(_kind(bundle), [set() for _ in _Size._fields])
                for sizes, size in zip(seen, _own_size(book, bundle), strict=True):
                    sizes.add(size)

    def names(self, size: int) -> int:
        """The law of defaults costs about the same up to each power of two."""
        return max(n for n in self._pools if _octave(n) == _octave(size))

    def bundle(self, book: Book, bundle: Bundle) -> tuple[PaddedBundle, Callable[[Market], Market]]:
        """The padded bundle, and a function that pads its markets."""
        own, wanted = _own_size(book, bundle), self._wanted[_kind(bundle)]
        rows = _joined(own.rows, wanted[0], 512)
        distinct = _joined(own.distinct, wanted[1], _reach(book, bundle))
        periods = _joined(own.periods, wanted[2], 2)
        names = self.names(own.names) if _takes_more_names(book, bundle) else own.names
        simulated = isinstance(bundle.engine, MonteCarlo)
        pillars = own.pillars if simulated else _joined(own.pillars, wanted[4], 4)
        group, every = bundle.group, filled(np.arange(bundle.places.size), rows)
        strip = padded(group.trade(every), periods)
        result = PaddedBundle(
            strip,
            padded(group.trade(filled(bundle.distinct, distinct)), periods),
            bundle.places[every].astype(np.int32),
            np.arange(rows) < bundle.places.size,
            bundle.engine,
        )
        return result, lambda market: _padded_market(market, names, pillars, strip.is_basket)


def _padded_market(market: Market, names: int, pillars: int, basket: bool) -> Market:
    """With names that never default and pillars that are never reached. Leaves lead by scenario.

    A basket counts past defaults and pays in units of the mean notional, so its extra names are
    alive and of that size. For other trades they are gone, and have no size.
    """

    def arrays(m: Market) -> tuple[Any, ...]:
        pool = m.pool
        return pool.curve.times, pool.curve.hazards, pool.recovery, pool.notional, pool.defaulted

    times, hazards, recovery, notional, defaulted = arrays(market)
    more, longer = names - hazards.shape[1], pillars - hazards.shape[2]
    if longer:
        far = np.broadcast_to(_NEVER + np.arange(longer + 1), (len(times), longer + 1))
        times = np.concatenate([times[:, :-1], far], axis=1, dtype=times.dtype)
        hazards = np.pad(hazards, [(0, 0), (0, 0), (0, longer)], "edge")
    if more:
        extra = [(0, 0), (0, more)]
        hazards = np.pad(hazards, [*extra, (0, 0)])
        living = np.take_along_axis(recovery, defaulted.argmin(axis=1)[:, None], axis=1)
        recovery = np.hstack([recovery, living.repeat(more, axis=1)])  # which the model accepts
        notional = np.pad(notional, extra, "mean" if basket else "constant")
        defaulted = np.pad(defaulted, extra, constant_values=0 if basket else 1)
    return eqx.tree_at(arrays, unlabelled(market), (times, hazards, recovery, notional, defaulted))


def _takes_more_names(book: Book, bundle: Bundle) -> bool:
    """Not if that would change the paths, or if the model has a number for each name."""
    if bundle.engine is None:
        return True
    model: Any = book.model
    return not (model.by_name or isinstance(bundle.engine, MonteCarlo) or bundle.sample.has_seller)


def _kind(bundle: Bundle) -> Any:
    return bundle.group.tree, type(bundle.engine)


def _own_size(book: Book, bundle: Bundle) -> _Size:
    periods = bundle.sample.schedule.ends.size
    least = 1 if _needs_own_distribution(book.model, bundle) else 8
    return _Size(
        rounded(bundle.places.size, 8, 2),
        rounded(bundle.distinct.size, least, 2),
        24 if periods <= 24 else rounded(periods, 44, 3),
        *book.market.pool.curve.hazards.shape,
    )


def _needs_own_distribution(model: Model | None, bundle: Bundle) -> bool:
    """Whether each distinct trade needs a distribution or paths of its own."""
    engine = bundle.engine
    return (
        engine is not None
        and model is not None
        and (engine.is_importance_sampled or model.composite)
    )


def _reach(book: Book, bundle: Bundle) -> int:
    return (
        2
        if isinstance(bundle.engine, MonteCarlo) or _needs_own_distribution(book.model, bundle)
        else 32
    )


def _joined(size: int, sizes: Iterable[int], reach: int) -> int:
    """From the largest down, each size takes in those that are at most `reach` times smaller."""
    ordered = sorted(sizes, reverse=True)
    top = ordered[0]
    for other in ordered:
        if size <= other and other * reach < top:
            top = other
    return top


def _octave(names: int) -> int:
    return 0 if names == 1 else max((names - 1).bit_length(), 3)

"""The one entry to valuing books under scenarios."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxcredit.batch.book import Book
from jaxcredit.batch.devices import Devices
from jaxcredit.batch.runner import BatchPlan, Piece
from jaxcredit.batch.scenario import Scenario, Scenarios, with_base
from jaxcredit.batch.tasks import FIGURES
from jaxcredit.engines.pricing import require_type
from jaxcredit.errors import InputError, ModelWarning
from jaxcredit.labels import did_you_mean
from jaxcredit.products.legs import Figures

_MOST_LISTED = 3
_MOST_WARNINGS = 10


@dataclass(frozen=True)
class Failure:
    """Why some trades of a book, or its deltas, have no value in a scenario.

    Attributes:
        book: its name.
        scenario: likewise.
        rows: the trades' rows in `BookValues`; none if only the deltas failed.
        ids: their ids.
        cause: in words.
        bad_input: whether the scenario was out of range, rather than the price not finite.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.01, 0.02]), names=["Acme", "Bolt"])
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), 0.01, name="Acme", notional=1e6)
        >>> book = jc.Book({"acme": cds}, market)
        >>> values = jc.price_book(book, jc.Scenario("tight", spread_shift=-0.01), keep_going=True)
        >>> values.failures[0].ids
        ('acme',)
    """

    book: str
    scenario: str
    rows: tuple[int, ...]
    ids: tuple[str, ...]
    cause: str
    bad_input: bool

    def __str__(self) -> str:
        listed = ", ".join(map(repr, self.ids[:_MOST_LISTED]))
        if len(self.ids) > _MOST_LISTED:
            listed += f" and {len(self.ids) - _MOST_LISTED:,} more"
        lost = f"no value for {listed}" if self.ids else "no deltas"
        return f"{self.book}, scenario {self.scenario!r}: {self.cause}; {lost}"


@dataclass(frozen=True)
class Deltas:
    """Derivatives of a book's total `pv`, by scenario.

    Attributes:
        hazard: `[scenarios, names, pillars]`, per +1 of hazard rate.
        model: laid out as the model is, after an axis of scenarios.
        stderr: the standard errors of both; zero for exact engines.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.01, 0.02]), names=["Acme", "Bolt"])
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), 0.01, name="Acme", notional=1e6)
        >>> book = jc.Book({"acme": cds}, market)
        >>> jc.price_book(book, deltas=True).deltas[0].hazard.shape
        (1, 2, 1)
    """

    hazard: Float[np.ndarray, "scenarios names pillars"]
    model: Any
    stderr: Any = None


class BookValues(Figures):
    """What `price_book` gives: the `Figures` as NumPy arrays `[trades, scenarios]`.

    They are those after any defaults of the scenario.

    Attributes:
        ids: of the trades.
        books: the name of each one's book.
        scenarios: their names. The first is "base", the unmoved market.
        default_payment: what the trade's side receives for the scenario's defaults, clean.
        pnl: `pv` plus `default_payment`, less `pv` in the base.
        stderr: the standard error of each figure; zero for exact engines.
        deltas: if asked for, those of each book in turn.
        failures: with `keep_going`, why any value is NaN.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.01, 0.02]), names=["Acme", "Bolt"])
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), 0.01, name="Acme", notional=1e6)
        >>> book = jc.Book({"acme": cds}, market)
        >>> values = jc.price_book(book, jc.Scenario("Acme fails", defaults=["Acme"]))
        >>> print(values.scenarios, values.default_payment.round())
        ('base', 'Acme fails') [[     0. 600000.]]
    """

    ids: tuple[str, ...]
    books: tuple[str, ...]
    scenarios: tuple[str, ...]
    default_payment: Float[np.ndarray, "trades scenarios"]
    pnl: Float[np.ndarray, "trades scenarios"]
    stderr: Figures
    deltas: tuple[Deltas, ...]
    failures: tuple[Failure, ...]


def price_book(
    book: Book | Sequence[Book],
    scenarios: Scenarios = (),
    *,
    deltas: bool = False,
    devices: Sequence[jax.Device] | None = None,
    memory_mb: float | None = None,
    keep_going: bool = False,
) -> BookValues:
    """Value books in the unmoved market and in each scenario, on any number of devices.

    Args:
        book: a `Book`, or a list with one for each pool.
        scenarios: `Scenario`s, or a table of their keywords: dictionaries, polars or pandas.
        deltas: also differentiate each book's total value in its hazards and its model.
        devices: by default `jax.devices()`: those of all hosts, after `jax.distributed.initialize`.
        memory_mb: working memory for each accelerator, or for all CPU devices together. By default,
            half of an accelerator's, or 1,024.
        keep_going: give NaN and list a failure, rather than raise, where a scenario has no value.

    Returns:
        `BookValues`.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.01, 0.02]), names=["Acme", "Bolt"])
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), 0.01, name="Acme", notional=1e6)
        >>> book = jc.Book({"acme": cds}, market)
        >>> print(jc.price_book(book, jc.Scenario("wide", spread_shift=0.001)).pnl.round())
        [[   0. 4569.]]
    """
    books = list(book) if isinstance(book, Sequence) else [book]
    if not books:
        raise InputError("give at least one book")
    for each in books:
        require_type(each, Book, "book")
    plan = BatchPlan(books, with_base(scenarios), bool(deltas), Devices.of(devices, memory_mb))
    _require_known_names(books, plan.scenarios)
    return gathered(plan, plan.pieces(), keep_going)


def gathered(plan: BatchPlan, pieces: Iterable[Piece], keep_going: bool) -> BookValues:
    """All the pieces of a plan, in any order, as one table."""
    books, names = plan.books, tuple(scenario.name for scenario in plan.scenarios)
    starts = np.cumsum([0, *(len(book.ids) for book in books)])
    # Zeros that are never written take no memory.
    figures, stderr = (np.zeros((len(FIGURES), len(names), starts[-1])) for _ in range(2))
    paid = np.zeros(figures.shape[1:])
    gradients: dict[int, np.ndarray] = {}
    failures, warned = {}, {}
    for number, scenarios, arrays, faults, said in pieces:
        book, first = books[number], int(starts[number])
        span = slice(first, first + len(book.ids))
        paid[scenarios, span] = arrays["default_payment"]
        for table, key in ((figures, "figures"), (stderr, "stderr")):
            if key in arrays:
                table[:, scenarios, span] = arrays[key].swapaxes(0, 1)
        for side, key in enumerate(("slopes", "slope_stderr")):
            if key in arrays:
                own = gradients.setdefault(number, np.zeros((2, len(names), arrays[key].shape[1])))
                own[side, scenarios] = arrays[key]
        for scenario, trades, cause, bad_input in faults:
            rows, ids = tuple(first + k for k in trades), tuple(book.ids[k] for k in trades)
            failure = Failure(book.name, names[scenario], rows, ids, cause, bad_input)
            if not keep_going:
                raise (InputError if bad_input else FloatingPointError)(str(failure))
            failures[number, scenario] = failure
            stderr[:, scenario, list(rows)] = np.nan
        warned[number, scenarios[0]] = said
    _warn(list(dict.fromkeys(text for key in sorted(warned) for text in warned[key])))
    pv = figures[FIGURES.index("pv")]
    return BookValues(
        **dict(zip(FIGURES, figures.swapaxes(1, 2), strict=True)),
        ids=tuple(label for book in books for label in book.ids),
        books=tuple(book.name for book in books for _ in book.ids),
        scenarios=names,
        default_payment=paid.T,
        pnl=(pv + paid - pv[0]).T,
        stderr=Figures(*stderr.swapaxes(1, 2)),
        deltas=tuple(_deltas(books[number], gradients[number]) for number in sorted(gradients)),
        failures=tuple(failures[key] for key in sorted(failures)),
    )


def _require_known_names(books: Sequence[Book], scenarios: Sequence[Scenario]) -> None:
    known = {name for book in books for name in book.market.pool.names or ()}
    for scenario in scenarios:
        for name in (*scenario.defaults, *(scenario.names or ())):
            if name not in known:
                hint = did_you_mean(name, known) if known else "; give the pools `names`"
                raise InputError(f"scenario {scenario.name!r}: {name!r} is in no pool{hint}")


def _deltas(book: Book, gradients: np.ndarray) -> Deltas:
    leaves, tree = jax.tree.flatten((book.market.pool.curve.hazards, book.model))

    def laid_out(flat: np.ndarray) -> Any:
        parts = np.split(flat, np.cumsum([leaf.size for leaf in leaves])[:-1], axis=1)
        each = zip(parts, leaves, strict=True)
        return jax.tree.unflatten(tree, [p.reshape(len(flat), *leaf.shape) for p, leaf in each])

    hazard, model = laid_out(gradients[0])
    return Deltas(hazard, model, Deltas(*laid_out(gradients[1])))


def _warn(messages: list[str]) -> None:
    if len(messages) > _MOST_WARNINGS:
        more = len(messages) - _MOST_WARNINGS
        messages = [*messages[:_MOST_WARNINGS], f"there are {more:,} more warnings"]
    for message in messages:
        warnings.warn(message, ModelWarning, stacklevel=4)

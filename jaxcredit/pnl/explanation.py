"""Two days' books, matched trade by trade, and the P&L between them."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcredit.batch.book import Book, positions
from jaxcredit.errors import InputError, located
from jaxcredit.pnl.attribution import Attribution, Elapsed, ended_trades, kept_trades, new_trades
from jaxcredit.pnl.market_steps import matched, newly_defaulted
from jaxcredit.pnl.positions import Positions
from jaxcredit.pnl.taylor import ByName
from jaxcredit.risk.batches import Progress, mean_and_error

CAUSES = (
    *("time", "carry", "defaults", "roll", "names", "trades", "spreads", "spread_gamma"),
    *("index_basis", "rates", "recoveries", "correlation", "model", "volatility"),
)


@dataclasses.dataclass(frozen=True)
class Pnl:
    """A day's P&L by cause, in currency and to each trade's side.

    Attributes:
        pv_before: the clean value on the first day; 0 if the trade was not there.
        pv_after: the same on the second.
        payments: what defaults paid, and what a note repaid at maturity.
        pnl: the change in value, plus `payments` and the coupon that accrued.
        unexplained: what is left of `pnl` after `sensitivities`.
        sensitivities: from each cause to its share of `pnl` by the first day's sensitivities, in
            the order taken, and last from "unexplained" to the rest.
        revaluation: the same by full revaluation, which has gamma within "spreads".
        sensitivities_by_parameter: "correlation" and "model", by the label of each parameter or
            point of a curve that moved.
        revaluation_by_parameter: likewise.
        stderr: the standard error of each; zero for exact engines.

    Examples:
        >>> import jaxcredit as jc
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), coupon=0.01, notional=1e6)
        >>> def book(hazard):
        ...     pool = jc.Pool(jc.HazardCurve.flat([hazard]), names=["Acme"])
        ...     return jc.Book({"acme": cds}, jc.Market(pool, jc.DiscountCurve.flat(0.03)))
        >>> found = jc.explain(book(0.02), book(0.021), days=1)
        >>> print(f"{found.book.revaluation['carry']:.2f}")  # a day of 100 bp on a million
        -27.40
    """

    pv_before: Float[np.ndarray, "*trades"]
    pv_after: Float[np.ndarray, "*trades"]
    payments: Float[np.ndarray, "*trades"]
    pnl: Float[np.ndarray, "*trades"]
    unexplained: Float[np.ndarray, "*trades"]
    sensitivities: dict[str, Float[np.ndarray, "*trades"]]
    revaluation: dict[str, Float[np.ndarray, "*trades"]]
    sensitivities_by_parameter: dict[str, Float[np.ndarray, "*trades"]]
    revaluation_by_parameter: dict[str, Float[np.ndarray, "*trades"]]
    stderr: Any = None


class PoolChanges(NamedTuple):
    """One pool between the two days of an `Explanation`.

    Attributes:
        pool: its name.
        ids: its trades that were kept.
        names: on the second day.
        tenors: of their quotes.
        joined: the names that are new.
        left: those that have gone.
        defaulted: those that defaulted in between.
        moves: the changes in the names' quotes, as decimals.
        spreads: that cause of `Pnl.sensitivities`, by trade and name.
        spread_gamma: likewise.

    Examples:
        >>> import jaxcredit as jc
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), coupon=0.01, notional=1e6)
        >>> def book(hazard):
        ...     pool = jc.Pool(jc.HazardCurve.flat([hazard]), names=["Acme"])
        ...     return jc.Book({"acme": cds}, jc.Market(pool, jc.DiscountCurve.flat(0.03)))
        >>> found = jc.explain(book(0.02), book(0.021), days=1)
        >>> print(found.pools[0].moves.round(4))
        [[0.0006]]
    """

    pool: str
    ids: tuple[str, ...]
    names: tuple[str, ...]
    tenors: tuple[str, ...]
    joined: tuple[str, ...]
    left: tuple[str, ...]
    defaulted: tuple[str, ...]
    moves: Float[np.ndarray, "names tenors"]
    spreads: Float[np.ndarray, "ids names"]
    spread_gamma: Float[np.ndarray, "ids names"]


@dataclasses.dataclass(frozen=True)
class Explanation:
    """What `explain` gives.

    Attributes:
        ids: the trades of either day.
        books: the name of each one's book.
        status: of each: "kept", "new" or "ended".
        trades: the P&L, with an entry for each of `ids`.
        book: their sum.
        pools: each pool with a trade that was kept.

    Examples:
        >>> import jaxcredit as jc
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), coupon=0.01, notional=1e6)
        >>> def book(hazard):
        ...     pool = jc.Pool(jc.HazardCurve.flat([hazard]), names=["Acme"])
        ...     return jc.Book({"acme": cds}, jc.Market(pool, jc.DiscountCurve.flat(0.03)))
        >>> found = jc.explain(book(0.02), book(0.021), days=1)
        >>> found.ids, found.status
        (('acme',), ('kept',))
    """

    ids: tuple[str, ...]
    books: tuple[str, ...]
    status: tuple[str, ...]
    trades: Pnl
    book: Pnl
    pools: tuple[PoolChanges, ...]


def explain_books(
    before: Sequence[Book], after: Sequence[Book], days: int, progress: Progress = lambda _: None
) -> Explanation:
    old, new = _by_id(before), _by_id(after)
    ids, groups = list({**old, **new}), dict[tuple[Any, Any], list[str]]()
    for label in ids:
        books = tuple(side[label][0] if label in side else None for side in (old, new))
        groups.setdefault(books, []).append(label)  # type: ignore[arg-type]
    schedules = [trade.schedule for _, trade, _ in (new or old).values()]
    elapsed = Elapsed(days, max((float(one.settlement) for one in schedules), default=0.0))

    def held(side: dict[str, Any], labels: list[str]) -> Positions:
        books, trades, engines = zip(*(side[label] for label in labels), strict=True)
        return Positions(books[0], trades, engines, progress)

    parts, pools, rows = [], [], {label: row for row, label in enumerate(ids)}
    for (first, second), labels in groups.items():
        with located((second or first).name):
            if first is None:
                amounts = new_trades(held(new, labels))
            elif second is None:
                amounts = ended_trades(held(old, labels), elapsed)
            else:
                names = matched(first.market.pool, second.market.pool)
                amounts, by_name = kept_trades(held(old, labels), held(new, labels), names, elapsed)
                pools.append(_pool_changes(first, second, names, labels, by_name))
        parts.append(([rows[label] for label in labels], amounts))
    samples = _completed(_gathered(parts, len(ids)))
    return Explanation(
        tuple(ids),
        tuple((new.get(label) or old[label])[0].name for label in ids),
        tuple("new" if label not in old else "kept" if label in new else "ended" for label in ids),
        _summarised(samples),
        _summarised({key: amount.sum(axis=1) for key, amount in samples.items()}),
        tuple(pools),
    )


def _by_id(books: Sequence[Book]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for book in books:
        for label, position in positions(book).items():
            if label in found:
                raise InputError(
                    f"two books of one day have a trade {label!r}; give each its own id"
                )
            found[label] = (book, *position)
    return found


def _gathered(parts: list[tuple[list[int], Attribution]], size: int) -> Attribution:
    """The amounts of all the groups of trades, with zeros where a group has none."""
    batches = max((len(amount) for _, amounts in parts for amount in amounts.values()), default=1)
    keys = [("total", name) for name in ("pv_before", "pv_after", "payments")]
    keys += [(account, cause) for account in ("sensitivities", "revaluation") for cause in CAUSES]
    keys += [key for _, amounts in parts for key in amounts]
    found = {key: np.zeros((batches, size)) for key in keys}
    for rows, amounts in parts:
        for key, amount in amounts.items():
            found[key][:, rows] = amount
    return found


def _completed(amounts: Attribution) -> Attribution:
    """With the P&L, which comes from the two days' own prices and not from the steps."""
    change = amounts["total", "pv_after"] - amounts["total", "pv_before"]
    pnl = change + amounts["total", "payments"] + amounts["revaluation", "carry"]
    rest = {
        (account, "unexplained"): pnl - sum(amounts[account, cause] for cause in CAUSES)
        for account in ("sensitivities", "revaluation")
    }
    totals = {("total", "pnl"): pnl, ("total", "unexplained"): rest["sensitivities", "unexplained"]}
    return amounts | rest | totals


def _summarised(samples: Attribution) -> Pnl:
    def fields(side: int) -> dict[str, Any]:
        parts: dict[str, Any] = {"sensitivities_by_parameter": {}, "revaluation_by_parameter": {}}
        for (part, name), amount in samples.items():
            parts.setdefault(part, {})[name] = mean_and_error(amount)[side]
        return parts.pop("total") | parts

    return Pnl(**fields(0), stderr=Pnl(**fields(1)))


def _pool_changes(
    before: Book, after: Book, rows: np.ndarray, ids: list[str], by_name: ByName
) -> PoolChanges:
    first, second = before.market.pool, after.market.pool
    old, new = (np.array(p.names or [f"name {k}" for k in range(p.size)]) for p in (first, second))
    left = ~np.isin(np.arange(first.size), rows) & ~np.isin(old, new)
    return PoolChanges(
        after.name,
        tuple(ids),
        tuple(new.tolist()),
        tuple(after._quoted.tenors),
        tuple(new[rows < 0].tolist()),
        tuple(old[left].tolist()),
        tuple(new[newly_defaulted(first, second, rows)].tolist()),
        by_name.moves,
        by_name.delta.mean(axis=0),
        by_name.gamma.mean(axis=0),
    )

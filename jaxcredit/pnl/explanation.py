"""Two days' books, matched trade by trade, and the P&L between them."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcredit.batch.book import Book, positions
from jaxcredit.errors import InputError, located
from jaxcredit.pnl.attribution import Amounts, Passing, ended_trades, kept_trades, new_trades
from jaxcredit.pnl.held import Held
from jaxcredit.pnl.market_steps import matched, newly_defaulted
from jaxcredit.pnl.taylor import ByName
from jaxcredit.risk.batches import Progress, mean_and_error

CAUSES = (
    *("time", "carry", "defaults", "roll", "names", "trades", "spreads", "spread_gamma"),
    *("index_basis", "rates", "recoveries", "correlation", "model", "volatility"),
)


@dataclasses.dataclass(frozen=True)
class Pnl:
    """Amounts in currency, to each trade's side.

    Attributes:
        pv_before, pv_after: clean values; 0 on a day when the trade was not there.
        payments: what defaults paid, and what a note repaid at maturity.
        pnl: the change in value, plus `payments` and the coupon that accrued.
        unexplained: what is left of `pnl` after `sensitivities`.
        sensitivities, revaluation: from each cause to its share of `pnl`, in the order taken, and
            last from "unexplained" to the rest. Revaluation has gamma within "spreads".
        sensitivities_by_parameter, revaluation_by_parameter: "correlation" and "model", by the
            label of each parameter or point of a curve that moved.
        stderr: the standard error of each; zero for exact engines.
    """

    pv_before: Any
    pv_after: Any
    payments: Any
    pnl: Any
    unexplained: Any
    sensitivities: dict[str, Any]
    revaluation: dict[str, Any]
    sensitivities_by_parameter: dict[str, Any]
    revaluation_by_parameter: dict[str, Any]
    stderr: Any = None


class PoolChanges(NamedTuple):
    """One pool between the two days.

    `spreads` and `spread_gamma` are `[ids, names]`: those causes of `Pnl.sensitivities`, by name.
    `moves[names, tenors]` are the changes in the names' quotes.
    """

    pool: str
    ids: tuple[str, ...]
    names: tuple[str, ...]
    tenors: tuple[str, ...]
    joined: tuple[str, ...]
    left: tuple[str, ...]
    defaulted: tuple[str, ...]
    moves: np.ndarray
    spreads: np.ndarray
    spread_gamma: np.ndarray


@dataclasses.dataclass(frozen=True)
class Explanation:
    """`trades` has an entry for each of `ids`, whose `status` is "kept", "new" or "ended", and
    `book` is their sum. `pools` has each pool with a trade that was kept."""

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
    passing = Passing(days, max((float(one.settlement) for one in schedules), default=0.0))

    def held(side: dict[str, Any], labels: list[str]) -> Held:
        books, trades, engines = zip(*(side[label] for label in labels), strict=True)
        return Held(books[0], trades, engines, progress)

    parts, pools, rows = [], [], {label: row for row, label in enumerate(ids)}
    for (first, second), labels in groups.items():
        with located((second or first).name):
            if first is None:
                amounts = new_trades(held(new, labels))
            elif second is None:
                amounts = ended_trades(held(old, labels), passing)
            else:
                names = matched(first.market.pool, second.market.pool)
                amounts, by_name = kept_trades(held(old, labels), held(new, labels), names, passing)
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


def _gathered(parts: list[tuple[list[int], Amounts]], size: int) -> Amounts:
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


def _completed(amounts: Amounts) -> Amounts:
    """With the P&L, which comes from the two days' own prices and not from the steps."""
    change = amounts["total", "pv_after"] - amounts["total", "pv_before"]
    pnl = change + amounts["total", "payments"] + amounts["revaluation", "carry"]
    rest = {
        (account, "unexplained"): pnl - sum(amounts[account, cause] for cause in CAUSES)
        for account in ("sensitivities", "revaluation")
    }
    totals = {("total", "pnl"): pnl, ("total", "unexplained"): rest["sensitivities", "unexplained"]}
    return amounts | rest | totals


def _summarised(samples: Amounts) -> Pnl:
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

"""Single trades joined into strips of a few standard shapes, and strips taken apart."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import jax
import numpy as np

from jaxcredit.market.pool import Pool
from jaxcredit.numerics import checks
from jaxcredit.products.schedule import Schedule, with_periods
from jaxcredit.products.trade import Trade

AnyTrade = TypeVar("AnyTrade", bound=Trade)

_LONGEST_STRIP = 512
_COMMERCIAL = ("coupon", "notional", "upfront", "sign", "holder")
"""Terms that a trade's figures depend on, but not its legs."""


class Strip(NamedTuple):
    """Trades of one kind and schedule as one trade. It is padded beyond `len(members)`."""

    trade: Trade
    members: list[int]


class Group(NamedTuple):
    """Trades of one kind and schedule in NumPy. Leaves that are not `shared` are by member."""

    tree: Any
    shared: tuple[bool, ...]
    commercial: tuple[bool, ...]
    leaves: list[np.ndarray]
    members: np.ndarray

    @classmethod
    def of(cls, trade: Trade, first: int = 0) -> Self:
        """A bound trade or strip, with its members numbered from `first`."""
        pairs, tree = jax.tree.flatten_with_path(trade)
        shared = tuple(any(key.name in trade.shared for key in path) for path, _ in pairs)
        commercial = tuple(path[-1].name in _COMMERCIAL for path, _ in pairs)
        leaves = [np.asarray(leaf) for _, leaf in pairs]
        own = [k for k, common in enumerate(shared) if not common]
        size = max(leaves[k].size for k in own)
        for k in own:
            leaves[k] = np.full(size, leaves[k])
        return cls(tree, shared, commercial, leaves, first + np.arange(size))

    def trade(self, rows: Any) -> Trade:
        """One row as a single trade, or several as a strip."""
        return self.tree.unflatten(self.chosen(rows).leaves)

    def chosen(self, rows: Any) -> Self:
        each = zip(self.leaves, self.shared, strict=True)
        leaves = [leaf if shared else leaf[rows] for leaf, shared in each]
        return self._replace(leaves=leaves, members=self.members[rows])

    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """One row for each set of legs, and for every row which of those has its legs."""
        each = zip(self.leaves, self.shared, self.commercial, strict=True)
        terms = [leaf for leaf, shared, commercial in each if not (shared or commercial)]
        keys = np.stack([np.zeros(self.members.size), *terms], axis=1)
        _, rows, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return rows, places.ravel()


def singles(trade: Trade, pool: Pool) -> list[Trade]:
    """The members of a strip, bound to `pool`. A single trade is its own only member."""
    group = Group.of(trade.bind(pool))
    return [group.trade(row) for row in group.members]


def joined(groups: Sequence[Group]) -> list[Group]:
    """One group for each kind of trade and schedule."""
    kinds: dict[Hashable, list[Group]] = {}
    for group in groups:
        each = zip(group.leaves, group.shared, strict=True)
        terms = (leaf.tobytes() for leaf, shared in each if shared)
        kinds.setdefault((group.tree, *terms), []).append(group)

    def join(alike: list[Group]) -> Group:
        columns = zip(zip(*(g.leaves for g in alike), strict=True), alike[0].shared, strict=True)
        leaves = [column[0] if shared else np.concatenate(column) for column, shared in columns]
        return alike[0]._replace(leaves=leaves, members=np.concatenate([g.members for g in alike]))

    return [join(alike) for alike in kinds.values()]


def strips(
    trades: Sequence[Trade], apart: bool = False, most: int | None = None
) -> Iterator[Strip]:
    """Group single trades that are bound to one pool, unless they must stay `apart`.

    Sizes are rounded up to a few, so that few programs are compiled. With `most`, for work that
    grows with each member, a kind of trade has one size: what it needs, up to that.
    """
    groups = [Group.of(trade, member) for member, trade in enumerate(trades)]
    groups, needed = groups if apart else joined(groups), dict[Any, int]()
    for group in groups:
        needed[group.tree] = max(needed.get(group.tree, 0), group.members.size)
    for group in groups:
        longest = _LONGEST_STRIP if most is None else min(needed[group.tree], most)
        for start in range(0, group.members.size, longest):
            rows = np.arange(start, min(start + longest, group.members.size))
            size = 1 if apart else longest if most else rounded(rows.size, 8, 8)
            yield Strip(padded(group.trade(filled(rows, size))), group.members[rows].tolist())


def padded(trade: AnyTrade, periods: int | None = None) -> AnyTrade:
    return with_schedule(trade, padded_schedule(trade.schedule, periods))


def padded_schedule(schedule: Schedule, periods: int | None = None) -> Schedule:
    """With `periods`, or else with one of a few standard numbers of them."""
    if not checks.is_concrete(schedule):  # it is in a compiled program already
        return schedule
    return with_periods(schedule, periods or rounded(schedule.ends.size, 44, 3))


def with_schedule(trade: AnyTrade, schedule: Schedule) -> AnyTrade:
    def is_schedule(node: Any) -> bool:
        return isinstance(node, Schedule)

    return jax.tree.map(lambda x: schedule if is_schedule(x) else x, trade, is_leaf=is_schedule)


def filled(rows: np.ndarray, size: int) -> np.ndarray:
    """`rows`, with the last repeated up to `size`."""
    return rows[np.minimum(np.arange(size), len(rows) - 1)]


def rounded(size: int, least: int, factor: int) -> int:
    while least < size:
        least *= factor
    return least

"""Single trades joined into strips of a few standard shapes, and strips taken apart."""

import dataclasses
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcredit.market.pool import Pool
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Trade

_LONGEST_STRIP = 512


class Strip(NamedTuple):
    """Trades of one kind and schedule as one trade. It is padded beyond `len(members)`."""

    trade: Trade
    members: list[int]


class _Parts(NamedTuple):
    tree: Any
    shared: list[bool]
    leaves: list[np.ndarray]

    @classmethod
    def of(cls, trade: Trade) -> "_Parts":
        pairs, tree = jax.tree.flatten_with_path(trade)
        shared = [any(key.name in trade.shared for key in path) for path, _ in pairs]
        return cls(tree, shared, [np.asarray(leaf) for _, leaf in pairs])

    def each(self) -> Iterator[tuple[np.ndarray, bool]]:
        return zip(self.leaves, self.shared, strict=True)


def singles(trade: Trade, pool: Pool) -> list[Trade]:
    """The members of a strip, bound to `pool`. A single trade is its own only member."""
    parts = _Parts.of(trade.bind(pool))
    size = max(leaf.size for leaf, shared in parts.each() if not shared)
    return [
        parts.tree.unflatten(
            leaf if shared else np.broadcast_to(leaf, size)[row] for leaf, shared in parts.each()
        )
        for row in range(size)
    ]


def strips(trades: Sequence[Trade], apart: bool = False) -> Iterator[Strip]:
    """Group trades from `singles`, unless they must stay `apart`.

    Sizes are rounded up to a few, so that few programs are compiled.
    """
    parts = [_Parts.of(trade) for trade in trades]
    groups: dict[Hashable, list[int]] = {}
    for member, part in enumerate(parts):
        terms = (leaf.tobytes() for leaf, shared in part.each() if shared)
        groups.setdefault(member if apart else (part.tree, *terms), []).append(member)
    for group in groups.values():
        for start in range(0, len(group), _LONGEST_STRIP):
            members = group[start : start + _LONGEST_STRIP]
            size = 1 if apart else _rounded(len(members), 8, 8)
            rows, first = members + members[-1:] * (size - len(members)), parts[members[0]]
            leaves = [
                leaf if shared else np.array([parts[row].leaves[k] for row in rows])
                for k, (leaf, shared) in enumerate(first.each())
            ]
            yield Strip(padded(first.tree.unflatten(leaves)), members)


def padded(trade: Trade) -> Trade:
    """With extra premium periods that have no length and accrue nothing."""

    def pad(schedule: Schedule) -> Schedule:
        extra = (0, _rounded(schedule.ends.size, 44, 3) - schedule.ends.size)
        repeated = {
            name: np.pad(getattr(schedule, name), extra, mode="edge")
            for name in ("ends", "payments", "origins")
        }
        accruals: Any = np.pad(schedule.accruals, extra)
        return dataclasses.replace(schedule, accruals=accruals, **repeated)

    return with_schedule(trade, pad(trade.schedule))


def with_schedule(trade: Trade, schedule: Schedule) -> Trade:
    def is_schedule(node: Any) -> bool:
        return isinstance(node, Schedule)

    return jax.tree.map(lambda x: schedule if is_schedule(x) else x, trade, is_leaf=is_schedule)


def _rounded(size: int, least: int, factor: int) -> int:
    while least < size:
        least *= factor
    return least

"""Many trades, priced as a few strips."""

import dataclasses
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcredit.engines.base import Engine
from jaxcredit.engines.pricing import price
from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market, Pool
from jaxcredit.models.base import Model
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Trade

_LONGEST_STRIP = 512


class Strip(NamedTuple):
    """Trades of one kind and schedule as one trade. It is padded beyond `len(members)`."""

    trade: Trade
    members: list[int]


def strips(trades: Sequence[Trade], pool: Pool) -> Iterator[Strip]:
    """Group single trades. Sizes are rounded up to a few, so that few programs are compiled."""
    groups: dict[Hashable, list[int]] = {}
    parts = []
    for member, trade in enumerate(trades):
        pairs, tree = jax.tree.flatten_with_path(trade.bind(pool))
        shared = [any(key.name in trade.shared for key in path) for path, _ in pairs]
        leaves = [np.asarray(leaf) for _, leaf in pairs]
        if any(leaf.ndim for leaf, same in zip(leaves, shared, strict=True) if not same):
            raise InputError(f"trade {member} of the book is a strip; list its members one by one")
        terms = (leaf.tobytes() for leaf, same in zip(leaves, shared, strict=True) if same)
        groups.setdefault((tree, *terms), []).append(member)
        parts.append((tree, shared, leaves))
    for group in groups.values():
        for start in range(0, len(group), _LONGEST_STRIP):
            members = group[start : start + _LONGEST_STRIP]
            rows = members + members[-1:] * (_rounded(len(members), 8, 8) - len(members))
            tree, shared, first = parts[members[0]]
            leaves = [
                first[k] if same else np.array([parts[row][2][k] for row in rows])
                for k, same in enumerate(shared)
            ]
            yield Strip(_padded(tree.unflatten(leaves)), members)


def price_book(
    trades: Sequence[Trade], market: Market, model: Model | None, engine: Engine | None = None
) -> list[Any]:
    """Each trade's valuation, with NumPy scalars for figures."""
    valuations: list[Any] = [None] * len(trades)
    for strip in strips(trades, market.pool):
        leaves, tree = jax.tree.flatten(jax.device_get(price(strip.trade, market, model, engine)))
        for row, member in enumerate(strip.members):
            valuations[member] = tree.unflatten(leaf[row] for leaf in leaves)
    return valuations


def _rounded(size: int, least: int, factor: int) -> int:
    while least < size:
        least *= factor
    return least


def _padded(trade: Trade) -> Trade:
    """With extra periods that have no length and accrue nothing."""

    def pad(schedule: Schedule) -> Schedule:
        extra = (0, _rounded(schedule.ends.size, 44, 3) - schedule.ends.size)
        repeated = {
            name: np.pad(getattr(schedule, name), extra, mode="edge")
            for name in ("ends", "payments", "origins")
        }
        return dataclasses.replace(schedule, accruals=np.pad(schedule.accruals, extra), **repeated)

    def is_schedule(node: Any) -> bool:
        return isinstance(node, Schedule)

    return jax.tree.map(lambda x: pad(x) if is_schedule(x) else x, trade, is_leaf=is_schedule)

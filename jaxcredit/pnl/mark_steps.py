"""The trades that lead from one day's marks to another's: forwards, then volatilities."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from jaxcredit.pnl.positions import Positions
from jaxcredit.products.strips import with_schedule
from jaxcredit.products.trade import Trade

_CAUSES = {"forward_basis": "index_basis", "volatility": "volatility"}


class MarkStep(NamedTuple):
    """The second day's trades `before` and `after` their `field` makes its `moves[trades]`."""

    field: str
    cause: str
    before: Positions
    after: Positions
    moves: np.ndarray


def marks_in_turn(first: Positions, second: Positions) -> Iterator[MarkStep]:
    """A trade that has become another kind keeps its own marks, since its terms have changed."""
    pairs = list(zip(first.trades, second.trades, strict=True))
    trades = [
        new.with_marks(**{field: getattr(old, field) for field in new.marks})
        if new.marks and _is_alike(old, new)
        else new
        for old, new in pairs
    ]
    positions = dataclasses.replace(second, trades=trades)
    for field, cause in _CAUSES.items():
        ends = list(zip(positions.trades, second.trades, strict=True))
        moves = np.array(
            [
                float(getattr(b, field) - getattr(a, field)) if field in b.marks else 0.0
                for a, b in ends
            ]
        )
        if moves.any():
            trades = [
                old.with_marks(**{field: getattr(new, field)}) if field in new.marks else old
                for old, new in ends
            ]
            before, positions = positions, dataclasses.replace(second, trades=trades)
            yield MarkStep(field, cause, before, positions, moves)


def _is_alike(old: Trade, new: Trade) -> bool:
    return jax.tree.structure(with_schedule(old, new.schedule)) == jax.tree.structure(new)  # type: ignore[operator]

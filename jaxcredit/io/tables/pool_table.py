"""A pool's table once it has been read, whatever its layout."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxcredit.errors import InputError
from jaxcredit.io.tables.options import QuoteKind
from jaxcredit.io.tables.table import Origin, name_key
from jaxcredit.labels import did_you_mean


@dataclass(frozen=True, eq=False)
class PoolTable:
    """Decimals throughout, names in the file's order. A column that is absent is None."""

    names: tuple[str, ...]
    quote: QuoteKind
    tenors: tuple[str, ...]  # or maturity dates in ISO form; shortest first
    quotes: np.ndarray  # [names, tenors]; NaN where missing
    missing: np.ndarray  # [names, tenors]; all true for a defaulted name
    defaulted: np.ndarray
    recovery: np.ndarray | None
    notional: np.ndarray | None
    sectors: tuple[str, ...] | None  # "" for a name without one
    loading: np.ndarray | None  # 0 for a defaulted name without one
    coupon: np.ndarray | None  # the same; always present with upfronts
    origin: Origin  # of each name's first row
    tiers: tuple[str, ...] | None = None
    qualifiers: tuple[str, ...] | None = None  # these two as `sectors`
    buckets: tuple[str, ...] | None = None
    factors: tuple[str, ...] | None = None
    loadings: np.ndarray | None = None  # [names, factors]
    groups: dict[str, tuple[str, ...]] | None = None  # by heading, each as `sectors`
    probability_years: float | None = None  # of a loan tape

    @property
    def is_tape(self) -> bool:
        return self.probability_years is not None


def position(label: str, names: Sequence[str]) -> int:
    """Where a name stands, whatever its case and spacing."""
    if label in names:
        return names.index(label)
    keys = [name_key(name) for name in names]
    if name_key(label) in keys:
        return keys.index(name_key(label))
    raise InputError(f"the name {label!r} is not in the pool{did_you_mean(label, names)}")


def usual_recovery(table: PoolTable) -> float:
    """The commonest among the names that are alive, if any is."""
    assert table.recovery is not None
    return statistics.mode(table.recovery[~table.defaulted | table.defaulted.all()].tolist())


def unquoted_pool(names: Sequence[str], tenor: str, recovery: float, source: str) -> PoolTable:
    """Names that are alike, on a flat curve that scaling to an index's quotes will replace."""
    size = len(names)
    return PoolTable(
        names=tuple(names),
        quote="hazard",
        tenors=(tenor,),
        quotes=np.full((size, 1), 0.01),
        missing=np.zeros((size, 1), bool),
        defaulted=np.zeros(size, bool),
        recovery=np.full(size, recovery),
        notional=None,
        sectors=None,
        loading=None,
        coupon=None,
        origin=Origin(source, (0,) * size),
    )

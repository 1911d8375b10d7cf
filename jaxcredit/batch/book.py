"""The trades on one pool, checked and grouped once."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxcredit.bootstrap.quoted_market import (
    QuotedMarket,
    Tenors,
    quoted_market,
    require_schedules,
)
from jaxcredit.engines.base import Engine
from jaxcredit.engines.pricing import prepare, price, require_type
from jaxcredit.errors import InputError, located
from jaxcredit.market.pool import Market
from jaxcredit.models.base import Model
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers
from jaxcredit.products.index import Index
from jaxcredit.products.schedule import years_of
from jaxcredit.products.strips import Group, joined, strips
from jaxcredit.products.trade import Trade

_MOST_TRADES = 4096


class Bundle(NamedTuple):
    """Trades that share one distribution or set of paths. Row k has the legs of the row
    `distinct[places[k]]`. There is no engine if they need no model."""

    group: Group
    distinct: np.ndarray
    places: np.ndarray
    engine: Engine | None

    @property
    def sample(self) -> Trade:
        return self.group.trade(0)


class Book:
    """Trades of any kinds and maturities on one pool, for `price_book` and `explain`.

    Args:
        trades: a list, or a mapping from ids to trades. Strips are taken apart, as `id[0]`, `id[1]`
            and so on.
        market: the pool and the discount curve.
        model: as for `price`.
        engine: one for all trades, or a list with one for each. By default, as `price` chooses.
        name: a label for messages.
        tenors: the schedules that the hazard curves were bootstrapped with, or a mapping from
            labels to them. By default a flat curve counts as quoted to the longest trade, and any
            other as quoted quarterly to its pillars.
        missing: the quotes that the bootstrap left out.
        floor_negative: if a scenario's spreads need a negative hazard rate, use 0 and warn.
        index: quotes to scale `market` to, as `scale_to_index` takes them. They are held when
            recoveries or rates move.
        upfront: that of each index quote.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.01, 0.02]), names=["Acme", "Bolt"])
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), 0.01, name="Acme", notional=1e6)
        >>> book = jc.Book({"acme": cds}, market)
        >>> book.ids
        ('acme',)
    """

    def __init__(
        self,
        trades: Trade | Sequence[Trade] | Mapping[str, Trade],
        market: Market,
        model: Model | None = None,
        engine: Engine | Sequence[Engine | None] | None = None,
        *,
        name: str = "book",
        tenors: Tenors = None,
        missing: Bool[Numbers, "names tenors"] | None = None,
        floor_negative: bool = False,
        index: Index | Sequence[Index] | None = None,
        upfront: Float[Numbers, "*maturities"] = 0.0,
    ) -> None:
        require_type(market, Market, "market")
        if not isinstance(trades, Mapping):
            trades = dict(enumerate(trades if isinstance(trades, Sequence) else [trades]))  # type: ignore[arg-type]
        engines = engine if isinstance(engine, Sequence) else [engine] * len(trades)
        if not trades:
            raise InputError(f"{name} has no trades")
        if len(engines) != len(trades):
            raise InputError(f"{name} has {len(trades)} trades, but {len(engines)} engines")
        if not checks.is_concrete(list(trades.values()), market, model):
            raise InputError("a book cannot be traced; use price under jit, or ask for deltas")
        require_schedules(tenors)
        self.name, self.market, self.model = name, market, model
        self._quotes: dict[str, Any] = {
            "tenors": tenors,
            "missing": missing,
            "floor": bool(floor_negative),
        }
        self._quotes |= {"index": index, "upfront": upfront}
        ids: list[str] = []
        by_engine: dict[int, tuple[Any, list[Group]]] = {}
        for (label, trade), own in zip(trades.items(), engines, strict=True):
            with located(f"{name}: trade {label!r}"):
                require_type(trade, Trade, "trade")
                group = Group.of(trade.bind(market.pool), len(ids))
            size = group.members.size
            ids += [str(label)] if size == 1 else [f"{label}[{k}]" for k in range(size)]
            by_engine.setdefault(id(own), (own, []))[1].append(group)
        self.ids = tuple(ids)
        self._bundles: list[Bundle] = []
        for own, groups in by_engine.values():
            for group in joined(groups):
                with located(f"{name}: trade {ids[group.members[0]]!r}"):
                    self._bundles += _bundles(group, prepare(group.trade(0), market, model, own)[3])
        if index is not None:
            self.market = self._quoted.market

    @functools.cached_property
    def _quoted(self) -> QuotedMarket:
        longest = max((bundle.sample.schedule for bundle in self._bundles), key=years_of)
        return quoted_market(self.market, horizon=longest, **self._quotes)

    def __repr__(self) -> str:
        return f"Book({self.name!r}, {len(self.ids):,} trades on {self.market.pool.size:,} names)"


def quoted_book(
    trades: Mapping[str, Trade], quoted: QuotedMarket, model: Model | None, engines: Any, name: str
) -> Book:
    """A book whose market's quotes are known already."""
    book = Book(trades, quoted.market, model, engines, name=name)
    book._quoted = quoted
    return book


def positions(book: Book) -> dict[str, tuple[Trade, Engine | None]]:
    """Each single trade of a book, bound to its pool, and its engine."""
    found = {
        member: (bundle.group.trade(row), bundle.engine)
        for bundle in book._bundles
        for row, member in enumerate(bundle.group.members)
    }
    return {label: found[member] for member, label in enumerate(book.ids)}


def _bundles(group: Group, engine: Engine | None) -> list[Bundle]:
    places = group.distinct()[1]
    order = np.argsort(places, kind="stable")
    apart = engine is not None and engine.is_importance_sampled
    runs = np.split(order, np.flatnonzero(np.diff(places[order])) + 1) if apart else [order]
    parts = [
        group.chosen(run[start : start + _MOST_TRADES])
        for run in runs
        for start in range(0, run.size, _MOST_TRADES)
    ]
    return [Bundle(part, *part.distinct(), engine) for part in parts]


def price_each(
    trades: Sequence[Trade], market: Market, model: Model | None, engine: Engine | None = None
) -> list[Any]:
    """Each single trade's whole valuation, with NumPy scalars for figures."""
    valuations: list[Any] = [None] * len(trades)
    for strip in strips(trades, apart=engine is not None and engine.is_importance_sampled):
        leaves, tree = jax.tree.flatten(jax.device_get(price(strip.trade, market, model, engine)))
        for row, member in enumerate(strip.members):
            valuations[member] = jax.tree.unflatten(
                tree, [x[row] if x.ndim else x[()] for x in leaves]
            )
    return valuations

"""A job's trades, sorted onto the markets that they are priced in."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxcredit.batch.book import Book, quoted_book
from jaxcredit.bootstrap.forward_curve import hazard_from_forward
from jaxcredit.bootstrap.hazards import bootstrap_hazards
from jaxcredit.bootstrap.quoted_market import QuotedMarket
from jaxcredit.engines.base import Engine
from jaxcredit.errors import InputError, located
from jaxcredit.io.job.inputs import TradeInput
from jaxcredit.io.job.market import Markets, PoolMarket, build_engine
from jaxcredit.io.job.option_marks import OptionMarks
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.market.pool import Market, Pool
from jaxcredit.products.schedule import years_of
from jaxcredit.products.strips import padded, padded_schedule
from jaxcredit.products.trade import Trade


@dataclass
class SubBook:
    """The trades on one pool and engine. A trade with its own quote is a pool of one name."""

    name: str
    pool: PoolMarket
    engine: Engine | None
    inputs: list[TradeInput] = field(default_factory=list)
    trades: list[Trade] = field(default_factory=list)


def build_books(
    markets: Markets,
    inputs: list[TradeInput],
    reject: Callable[[TradeInput, str], None] | None = None,
    marks: OptionMarks | None = None,
) -> list[SubBook]:
    """A trade that cannot be priced raises, unless there is a way to `reject` it.

    One that has ended is left out. The surfaces that options take are kept in `marks`.
    """
    books: dict[tuple[bool, str, type], SubBook] = {}
    engines: dict[tuple[str | None, bool], Engine] = {}
    broken: dict[str | None, str] = {}
    marks = marks or OptionMarks(markets)
    for entry in (entry for entry in inputs if not entry.ended):
        try:
            shared = _shared_market(markets, entry.pool, broken)
            with located(entry.place):
                pool = shared or _own_market(markets, entry)
                trade = entry.spec.build(markets.schedule(entry.spec)).bind(pool.market.pool)
                engine = None
                if trade.marks:
                    trade = marks.marked(entry, trade, pool.market)
                if trade.needs_model:
                    if pool.model is None:
                        raise InputError(
                            "this trade needs a model, but the job has no [model] section"
                        )
                    kind = (entry.pool, bool(pool.model.only_simulates(trade)))
                    if kind not in engines:
                        engines[kind] = build_engine(markets.spec.engine, pool.model, trade)
                    engine = engines[kind]
                    engine.check(trade, pool.model)
        except InputError as error:
            if reject is None:
                raise
            reject(entry, f"{entry.place}: {str(error).removeprefix(f'{entry.place}: ')}")
            continue
        name = entry.pool or entry.spec.id
        book = books.setdefault((shared is None, name, type(engine)), SubBook(name, pool, engine))
        book.inputs.append(entry)
        book.trades.append(trade)
    return list(books.values())


def by_pool(parts: list[SubBook]) -> list[list[SubBook]]:
    groups: dict[int, list[SubBook]] = {}
    for part in parts:
        groups.setdefault(id(part.pool), []).append(part)
    return list(groups.values())


def whole_books(parts: list[SubBook]) -> list[Book]:
    """One book for each pool, whatever engines its trades need."""
    books = []
    for own in by_pool(parts):
        pairs = (pair for part in own for pair in zip(part.inputs, part.trades, strict=True))
        trades, pool = {entry.spec.id: trade for entry, trade in pairs}, own[0].pool
        engines = [part.engine for part in own for _ in part.trades]
        books.append(quoted_book(trades, pool.quoted, pool.model, engines, own[0].name))
    return books


def _shared_market(
    markets: Markets, name: str | None, broken: dict[str | None, str]
) -> PoolMarket | None:
    if name in broken:
        raise InputError(broken[name])
    try:
        return None if name is None else markets.pool(name)
    except InputError as error:
        broken[name] = str(error)
        raise


def _own_market(markets: Markets, entry: TradeInput) -> PoolMarket:
    """The quote is for protection from today that pays on the recovery that is realised."""
    spec: Any = entry.spec
    schedule = markets.schedule(spec, spot=True)
    names = [getattr(spec, "name", None) or spec.id]
    tenors = (str(spec.maturity or f"{spec.maturity_years:g}Y"),)
    if not spec.quoted:
        curve = HazardCurve([years_of(schedule)], [[_forward_hazard(markets, spec)]])
    else:
        if spec.quoted_spread_bp is not None:
            quote: dict[str, Any] = {"spreads": np.array([[spec.quoted_spread_bp / 1e4]])}
        else:
            upfronts = np.array([[spec.quoted_upfront]])
            quote = {"upfronts": upfronts, "coupons": np.array(spec.coupon_bp / 1e4)}
        schedules = [padded_schedule(schedule)]  # or each maturity would be compiled for
        curve = bootstrap_hazards(
            schedules, markets.discount, spec.recovery, names=names, tenors=tenors, **quote
        )
    market = Market(Pool(curve, spec.recovery, names=names), markets.discount)
    quoted = QuotedMarket(market, market, {tenors[0]: schedule}, np.zeros((1, 1), bool))
    return PoolMarket(quoted, None)


def _forward_hazard(markets: Markets, spec: Any) -> float:
    """An option that has only a forward takes the flat curve that gives it."""
    market = Market(Pool(HazardCurve.flat([0.0]), spec.recovery), markets.discount)
    option = padded(spec.build(markets.schedule(spec)))
    if np.isnan(hazard := float(hazard_from_forward(option, market, spec.forward))):
        raise InputError(
            f"the forward is {spec.forward:.4%} of notional, but no curve can reach it: it must "
            "lie between minus the value of riskless coupons and the loss given default"
        )
    return hazard

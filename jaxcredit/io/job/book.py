"""A job's trades, sorted onto the markets that they are priced in."""

from dataclasses import dataclass, field

import numpy as np

from jaxcredit.bootstrap.hazards import bootstrap_hazards
from jaxcredit.engines.base import Engine
from jaxcredit.errors import InputError, located
from jaxcredit.io.job.inputs import TradeInput
from jaxcredit.io.job.market import Markets, PoolMarket, build_engine
from jaxcredit.io.job.trade_specs import CDSSection
from jaxcredit.market.pool import Market, Pool
from jaxcredit.products.trade import Trade


@dataclass
class SubBook:
    """The trades on one pool and engine. A CDS with its own quote is a pool of one name."""

    name: str
    pool: PoolMarket
    engine: Engine | None
    inputs: list[TradeInput] = field(default_factory=list)
    trades: list[Trade] = field(default_factory=list)


def build_books(markets: Markets, inputs: list[TradeInput]) -> list[SubBook]:
    books: dict[tuple[bool, str, type], SubBook] = {}
    for entry in inputs:
        name = entry.pool or entry.spec.id
        shared = None if entry.pool is None else markets.pool(entry.pool)
        with located(entry.place):
            pool = shared or _own_market(markets, entry)
            trade = entry.spec.build(markets.schedule(entry.spec))
            engine = None
            if trade.needs_model:
                if pool.model is None:
                    raise InputError("this trade needs a model, but the job has no [model] section")
                engine = build_engine(markets.spec.engine, pool.model, trade)
                engine.check(trade, pool.model)
            trade = trade.bind(pool.market.pool)
        book = books.setdefault((shared is None, name, type(engine)), SubBook(name, pool, engine))
        book.inputs.append(entry)
        book.trades.append(trade)
    return list(books.values())


def _own_market(markets: Markets, entry: TradeInput) -> PoolMarket:
    spec, schedule = entry.spec, markets.schedule(entry.spec)
    assert isinstance(spec, CDSSection)
    if spec.quoted_spread_bp is not None:
        quote = {"spreads": np.array([[spec.quoted_spread_bp / 1e4]])}
    else:
        assert spec.quoted_upfront_pct is not None
        upfronts = np.array([[spec.quoted_upfront_pct / 100]])
        quote = {"upfronts": upfronts, "coupons": np.array(spec.coupon_bp / 1e4)}
    names, tenors = [spec.name or spec.id], (str(spec.maturity or f"{spec.maturity_years:g}Y"),)
    curve = bootstrap_hazards(
        [schedule], markets.discount, spec.recovery, names=names, tenors=tenors, **quote
    )
    market = Market(Pool(curve, spec.recovery, names=names), markets.discount)
    return PoolMarket(market, None, tenors, (schedule,))

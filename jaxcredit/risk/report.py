"""A desk's risk report."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxcredit.bootstrap.quoted_market import QuotedMarket, Tenors, quoted_market
from jaxcredit.engines.base import Engine
from jaxcredit.engines.pricing import require_type
from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market
from jaxcredit.models.base import Model
from jaxcredit.numerics.checks import Numbers
from jaxcredit.products.index import Index
from jaxcredit.products.schedule import years_of
from jaxcredit.products.strips import singles
from jaxcredit.products.trade import Trade
from jaxcredit.risk.batches import Progress, by_strip, mean_and_error
from jaxcredit.risk.groups import chosen_groups
from jaxcredit.risk.hedges import hedges
from jaxcredit.risk.measures import Hedge, Measures, Risk
from jaxcredit.risk.refit import QuoteJacobian
from jaxcredit.risk.strip_risk import BP, StripRisk


class RiskReport(eqx.Module):
    """What `risk_report` gives.

    Attributes:
        trades: the risk of each, along a leading axis, with strips taken apart.
        book: that of all of them together.
        index_delta: the notional of index protection that moves as 1 of each trade does.
        hedges: one for each maturity of the book, shortest first. Together they cancel its CS01, as
            the book's own hedges do with the longest maturity alone.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat(0.02), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), coupon=0.01, notional=1e6)
        >>> jc.risk_report([cds, cds], market, measures=["cs01"]).trades.cs01.shape
        (2, 1, 1)
    """

    trades: Risk
    book: Risk
    index_delta: Float[np.ndarray, " trades"] | None
    hedges: tuple[Hedge, ...] | None = None


class RiskSamples(NamedTuple):
    """A pool's risk with a leading axis of batches of paths; one, if it is exact."""

    trades: Measures
    book: Measures
    hedges: list[Hedge]


def risk_report(
    trades: Trade | Sequence[Trade],
    market: Market,
    model: Model | None = None,
    engine: Engine | None = None,
    *,
    tenors: Tenors = None,
    missing: Bool[Numbers, "names tenors"] | None = None,
    index: Index | Sequence[Index] | None = None,
    upfront: Float[Numbers, "*maturities"] = 0.0,
    measures: Iterable[str] | None = None,
) -> RiskReport:
    """A desk's risk on one pool: CS01 by name and tenor, hedges, gamma, theta and the rest.

    Args:
        trades: a trade or a list of them. Strips are taken apart.
        market: the pool and the discount curve.
        model: as for `price`.
        engine: how to take the expectation; by default as `price` chooses.
        tenors: the schedules that the hazard curves were bootstrapped with, or a mapping from
            labels to them. By default a flat curve counts as quoted to the longest trade, and any
            other as quoted quarterly to its pillars.
        missing: the quotes that the bootstrap left out.
        index: quotes to scale `market` to, as `scale_to_index` takes them. They are held when
            recoveries or rates move, and each has an `index01`.
        upfront: that of each index quote.
        measures: the names of those to work out, such as `["cs01", "theta"]`; by default all that
            `Risk` lists.

    Returns:
        A `RiskReport`.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat(0.02), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), coupon=0.01, notional=1e6)
        >>> report = jc.risk_report(cds, market, measures=["jump_to_default"])
        >>> print(report.book.jump_to_default.round())  # 600,000 less the value that ends
        [590986.]
    """
    require_type(market, Market, "market")
    listed = list(trades) if isinstance(trades, Sequence) else [trades]
    if not listed:
        raise InputError("a risk report needs at least one trade")
    for trade in listed:
        require_type(trade, Trade, "trade")
    members = [member for trade in listed for member in singles(trade, market.pool)]
    longest = max((trade.schedule for trade in members), key=years_of)
    quoted = quoted_market(market, tenors, missing, longest, index=index, upfront=upfront)
    samples = sample_risk(members, quoted, model, [engine] * len(members), chosen_groups(measures))
    each, book = _summarised(samples.trades), _summarised(samples.book)
    if each.index_hedge is None:
        return RiskReport(each, book, None)
    means = [
        one._replace(cds_hedge=one.cds_hedge.mean(axis=0), index_hedge=one.index_hedge.mean())
        for one in samples.hedges
    ]
    return RiskReport(each, book, -each.index_hedge / list(map(notional_of, members)), tuple(means))


def notional_of(trade: Trade) -> float:
    return float(trade.swap.notional)


def sample_risk(
    trades: list[Trade],
    quoted: QuotedMarket,
    model: Model | None,
    engines: Sequence[Engine | None],
    groups: frozenset[str],
    progress: Progress = lambda _: None,
) -> RiskSamples:
    """The `groups` of measures of single trades."""
    quotes = QuoteJacobian(quoted)
    if not any("volatility" in trade.marks for trade in trades):
        groups -= {"vega"}
    each = by_strip(
        trades, quoted.market, model, engines, StripRisk(groups, quotes, model), progress
    )
    book = jax.tree.map(lambda x: x.sum(axis=1), each)
    if each.cs01 is None:
        return RiskSamples(each, book, [])

    def against(rows: Sequence[int], like: int) -> dict[str, Any]:
        by_spread = each.cs01[:, rows].sum(axis=1) / BP
        return hedges(by_spread, trades[like], quoted.market, quotes.priced.slope)

    # Notionals of different maturities do not add. Of one, the hedge is spot and at par if any is.
    maturities: dict[float, list[int]] = {}
    later = [(trade.schedule.start is not None, trade.hedge_coupon is not None) for trade in trades]
    for row in sorted(range(len(trades)), key=later.__getitem__):
        maturities.setdefault(years_of(trades[row].schedule), []).append(row)
    by_maturity = [
        Hedge(years, tuple(rows), **against(rows, rows[0]))
        for years, rows in sorted(maturities.items())
    ]
    whole = against(range(len(trades)), by_maturity[-1].trades[0])
    return RiskSamples(each, dataclasses.replace(book, **whole), by_maturity)


def _summarised(samples: Measures) -> Risk:
    mean, error = mean_and_error(samples)
    return Risk(**{f.name: getattr(mean, f.name) for f in dataclasses.fields(mean)}, stderr=error)

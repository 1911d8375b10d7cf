"""The measures of a risk report."""

from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float


class Measures(eqx.Module):
    """The measures that `Risk` describes."""

    pv: Any
    hazard_delta: Any = None
    cs01: Any = None
    cds_hedge: Any = None
    index_hedge: Any = None
    model_delta: Any = None
    recovery01: Any = None
    ir01: Any = None
    spread_gamma: Any = None
    theta: Any = None
    carry: Any = None
    jump_to_default: Any = None
    correlation_delta: Any = None
    quote01: Any = None
    index01: Any = None
    vega: Any = None


class Risk(Measures):
    """The measures of a `RiskReport`: changes in clean `pv`, in currency and to each trade's side.

    They are NumPy arrays, after any leading axis of trades. One that was not asked for is None.

    Attributes:
        pv: the value itself.
        hazard_delta: `[names, pillars]`, per +1 bp of hazard rate.
        cs01: `[names, pillars]`, per +1 bp of par spread, with the curve refitted. In a pool that
            is scaled to an index, they are the spreads of the scaled curves.
        cds_hedge: `[names]`, the notional of par CDS protection, to the trade's maturity, to buy
            (or if negative to sell) so as to cancel the name's parallel CS01. A book's is to its
            longest maturity.
        index_hedge: the same for the pool's index, against all names at once. An index option's
            pays that option's coupon.
        model_delta: laid out as the model is, per +1 of each parameter.
        recovery01: `[names]`, per +1 point of recovery, with the same spreads and index quotes.
        ir01: `[discount pillars]`, per +1 bp of forward rate, with those held too.
        spread_gamma: the change in total CS01 per +1 bp of all spreads.
        theta: per day that passes, with curves unchanged by time to maturity. No coupon is in it.
        carry: the coupon that accrues in that day.
        jump_to_default: `[names]`, if the name defaults now: what is paid, and the revaluation.
        correlation_delta: per +1 point of every correlation; None if the model has none.
        quote01: `[names, tenors]`, per +1 bp of a name's own quote, with the index's quotes held.
        index01: `[index quotes]`, shortest first, per +1 bp of each with the names' quotes held.
        vega: per +1 point of each option's own volatility; None if there is no option.
        stderr: the standard error of each; zero for exact engines.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat(0.02), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), coupon=0.01, notional=1e6)
        >>> print(jc.risk_report(cds, market, measures=["cs01"]).book.cs01.round())
        [[437.]]
    """

    pv: Float[np.ndarray, "*trades"]
    hazard_delta: Float[np.ndarray, "*trades names pillars"] | None = None
    cs01: Float[np.ndarray, "*trades names pillars"] | None = None
    cds_hedge: Float[np.ndarray, "*trades names"] | None = None
    index_hedge: Float[np.ndarray, "*trades"] | None = None
    recovery01: Float[np.ndarray, "*trades names"] | None = None
    ir01: Float[np.ndarray, "*trades discount_pillars"] | None = None
    spread_gamma: Float[np.ndarray, "*trades"] | None = None
    theta: Float[np.ndarray, "*trades"] | None = None
    carry: Float[np.ndarray, "*trades"] | None = None
    jump_to_default: Float[np.ndarray, "*trades names"] | None = None
    correlation_delta: Float[np.ndarray, "*trades"] | None = None
    quote01: Float[np.ndarray, "*trades names tenors"] | None = None
    index01: Float[np.ndarray, "*trades index_quotes"] | None = None
    vega: Float[np.ndarray, "*trades"] | None = None
    stderr: Measures | None = None


class Hedge(NamedTuple):
    """What cancels the CS01 of those of a book's trades that share a maturity.

    Attributes:
        maturity: in years.
        trades: their positions in the book.
        cds_hedge: `[names]`, the notional of par CDS protection to buy on each name.
        index_hedge: in place of those, the notional of index protection.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat(0.02), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), coupon=0.01, notional=1e6)
        >>> (hedge,) = jc.risk_report(cds, market, measures=["cs01"]).hedges
        >>> print(hedge.maturity, hedge.cds_hedge.round(-3))
        5.0 [-992000.]
    """

    maturity: float
    trades: tuple[int, ...]
    cds_hedge: Float[np.ndarray, " names"]
    index_hedge: Float[np.ndarray, ""]

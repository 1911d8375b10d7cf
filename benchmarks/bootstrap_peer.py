"""QuantLib's ISDA-model hazard bootstrap, to time and check ours against."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import QuantLib as ql


def quantlib_survival(
    trade_date: date,
    tenors: Sequence[str],
    spreads: np.ndarray,
    recovery: float | np.ndarray,
    rate: float,
    dates: Sequence[date],
) -> np.ndarray:
    """Survival probabilities `[dates, names]` from par `spreads[names, tenors]` in decimals.

    Contracts are standard (2015 roll, weekends only), and `rate` is flat and continuous. QuantLib
    puts each pillar a day or so after maturity, so its curve differs slightly from ours.
    """
    today = ql.Date.from_date(trade_date)
    spreads = np.asarray(spreads, dtype=float)
    recoveries = np.broadcast_to(recovery, len(spreads))
    periods = [ql.Period(tenor) for tenor in tenors]
    wanted = [ql.Date.from_date(day) for day in dates]
    survival = np.empty((len(wanted), len(spreads)))
    settings = ql.Settings.instance()
    before, settings.evaluationDate = settings.evaluationDate, today
    try:
        discount = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))
        for name, row in enumerate(spreads):
            helpers = [
                _helper(float(spread), period, float(recoveries[name]), discount)
                for spread, period in zip(row, periods, strict=True)
            ]
            curve = ql.PiecewiseFlatHazardRate(today, helpers, ql.Actual365Fixed())
            survival[:, name] = [curve.survivalProbability(day, True) for day in wanted]
    finally:
        settings.evaluationDate = before
    return survival


def _helper(
    spread: float, tenor: ql.Period, recovery: float, discount: ql.YieldTermStructureHandle
) -> ql.SpreadCdsHelper:
    return ql.SpreadCdsHelper(
        spread,
        tenor,
        0,  # the ISDA engine adds the step-in day itself; 1 would refund a day too much
        ql.WeekendsOnly(),
        ql.Quarterly,
        ql.Following,
        ql.DateGeneration.CDS2015,
        ql.Actual360(),
        recovery,
        discount,
        True,  # accrual is paid on default
        True,  # at the time of default
        ql.Date(),
        ql.Actual360(True),
        True,  # accrued is refunded
        ql.CreditDefaultSwap.ISDA,
    )

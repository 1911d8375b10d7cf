"""The made-up markets and trades that the rows share."""

from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

import jaxcredit as jc

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
TODAY, MATURITY = date(2025, 12, 19), date(2030, 12, 20)
RATE, RECOVERY, CORRELATION = 0.03, 0.4, 0.3
POINTS = np.array([0.0, 0.03, 0.06, 0.09, 0.12, 0.22, 0.6])
INDEX_HAZARDS = np.linspace(0.003, 0.03, 125)
BASKET_HAZARDS = np.linspace(0.01, 0.03, 5)
TENORS = ["1Y", "2Y", "3Y", "4Y", "5Y", "7Y", "10Y"]
SPREADS = np.outer(RECOVERY * INDEX_HAZARDS * 1.5, [0.45, 0.58, 0.72, 0.86, 1.0, 1.2, 1.35])
SCHEDULE = jc.Schedule.standard(TODAY, MATURITY)
TRANCHES = jc.Tranche(SCHEDULE, POINTS[:-1], POINTS[1:], 0.01)
UNAMORTISED = jc.Tranche(SCHEDULE, POINTS[:-1], POINTS[1:], 0.01, amortize=False)  # as FinancePy's
BASE_CORRELATIONS, RECOVERY_LEVELS = np.linspace(0.2, 0.7, 6), [0.1, 0.4, 0.7]


def market(hazards: Any, recovery: Any = RECOVERY, notional: Any = 1.0) -> jc.Market:
    pool = jc.Pool(jc.HazardCurve.flat(hazards), recovery, notional)
    return jc.Market(pool, jc.DiscountCurve.flat(RATE))

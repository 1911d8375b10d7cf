"""The base-correlation bootstrap, beside FinancePy with SciPy's Brent solver."""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

import calibration
import jaxcredit as jc
from benchmarks import cases
from benchmarks.financepy_peer import Peer
from benchmarks.timing import Row, race

POINTS = cases.POINTS[:6]
CURVE = np.array([0.22, 0.33, 0.41, 0.48, 0.64])


def base_correlations() -> Iterator[Row]:
    """Each library makes quotes from one curve with its own prices, and then finds it again."""
    market = cases.market(cases.INDEX_HAZARDS)
    strip = jc.Tranche(cases.SCHEDULE, POINTS[:-1], POINTS[1:], 0.01, amortize=False)
    upfronts = jc.price(strip, market, jc.BaseCorrelation(POINTS[1:], CURVE)).upfront
    quotes = calibration.Quote(strip, upfronts)

    peer = Peer(cases.TODAY, cases.MATURITY, cases.INDEX_HAZARDS, cases.RECOVERY, cases.RATE)

    def value(correlation: float, detachment: float, less: float = 0.0) -> float:
        return peer.tranche(0.0, detachment, correlation, correlation)[0] - less

    # It is handed the base tranches' values, since on mezzanine ones no wide bracket holds.
    targets = [(point, value(rho, point)) for point, rho in zip(POINTS[1:], CURVE, strict=True)]

    def theirs() -> np.ndarray:
        return np.array([brentq(value, 0.01, 0.99, target, xtol=1e-8) for target in targets])

    with warnings.catch_warnings():  # so steep a curve has a slight arbitrage in its first weeks
        warnings.simplefilter("ignore", jc.ModelWarning)
        timed = race(lambda: calibration.base_correlations(quotes, market), theirs)
    ours, rival = (
        np.abs(curve - CURVE).max()
        for curve in (timed.our_result.model.correlations, timed.rival_result)
    )
    errors = f"{ours:.0e}; theirs {rival:.0e}"
    yield Row("Five base correlations, 125 names", "FinancePy", timed, 25, errors=errors)

"""The base-correlation bootstrap, beside FinancePy with SciPy's Brent solver."""

from collections.abc import Iterator
from itertools import pairwise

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
    layers, ends = list(pairwise(POINTS)), pairwise([CURVE[0], *CURVE])
    values = [peer.tranche(*layer, *pair)[0] for layer, pair in zip(layers, ends, strict=True)]

    def gap(above: float, layer: tuple[float, float], below: float, value: float) -> float:
        return peer.tranche(*layer, below, above)[0] - value

    def theirs() -> np.ndarray:
        # FinancePy's value turns back once the tranche's loss is negative, so no wide bracket holds.
        found = [CURVE[0]]
        for layer, value in zip(layers, values, strict=True):
            below = found[-1]
            found.append(brentq(gap, 0.01, below + 0.2, (layer, below, value), xtol=1e-8))
        return np.array(found[1:])

    timed = race(lambda: calibration.base_correlations(quotes, market), theirs)
    ours, rival = (
        np.abs(curve - CURVE).max()
        for curve in (timed.our_result.model.correlations, timed.rival_result)
    )
    errors = f"{ours:.0e}; theirs {rival:.0e}"
    yield Row("Five base correlations, 125 names", "FinancePy", timed, 25, errors=errors)

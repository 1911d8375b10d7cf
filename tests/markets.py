"""Markets and trades of a few shared shapes. Each new shape costs seconds of compilation."""

import numpy as np

import jaxcredit as jc

FIVE_YEARS = jc.Schedule.regular(5.0)
BASKET_HAZARDS = np.array([0.01, 0.015, 0.02, 0.025, 0.03])
INDEX_HAZARDS = np.linspace(0.003, 0.03, 125)
POINTS = np.array([0.0, 0.03, 0.07, 0.1, 0.15, 0.3, 1.0])
RANKS = jc.NthToDefault(FIVE_YEARS, [1, 2, 3, 4, 5], 0.01)
TRANCHES = jc.Tranche(FIVE_YEARS, POINTS[:-1], POINTS[1:], 0.01)


def market(hazards, recovery=0.4, rate=0.03, **pool):
    curve = jc.HazardCurve.flat(hazards)
    return jc.Market(jc.Pool(curve, recovery, **pool), jc.DiscountCurve.flat(rate))


def assert_spreads(actual, expected):
    """Within 1e-4 relative or 0.01 bp."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    error = np.abs(actual - expected) / np.maximum(np.abs(expected), 0.01)
    assert np.all(error <= 1e-4), (actual, expected)


def assert_agree(simulated, exact, figures=("par_spread", "pv", "expected_loss")):
    """Within four standard errors, or the quadrature's error where paths have no variance."""
    for figure in figures:
        gap = np.abs(getattr(simulated, figure) - getattr(exact, figure))
        quadrature = 1e-7 * np.abs(getattr(exact, figure)) + 1e-14
        assert np.all(gap <= 4 * getattr(simulated.stderr, figure) + quadrature), (figure, gap)

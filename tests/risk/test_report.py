"""Every measure against bumping the quotes, bootstrapping again and repricing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc

TODAY = "2025-10-23"
TENORS = [jc.Schedule.standard(TODAY, tenor) for tenor in ("1Y", "3Y", "5Y")]
SPREADS = np.outer([65, 90, 110, 140, 245], [0.5, 0.8, 1.0]) / 1e4
MISSING = np.zeros((5, 3), bool)
MISSING[1, 1] = MISSING[3, 2] = True
RECOVERY = np.array([0.4, 0.4, 0.25, 0.4, 0.3])
FORWARDS = np.array([0.03, 0.04])
FIVE = TENORS[-1]


def quoted(spreads=SPREADS, recovery=RECOVERY, forwards=FORWARDS, defaulted=False):
    discount = jc.DiscountCurve([2.0, 10.0], forwards)
    curve = jc.bootstrap_hazards(TENORS, discount, recovery, spreads=spreads, missing=MISSING)
    return jc.Market(jc.Pool(curve, recovery, defaulted=defaulted), discount)


def book(schedule=FIVE):
    return [
        jc.Tranche(schedule, [0.0, 0.1], [0.1, 0.4], 0.02, notional=1e6, side="sell"),
        jc.CDS(schedule, 0.01, name=2, notional=2e6),
    ]


def values(market, rho=0.3, schedule=FIVE):
    return np.hstack([jc.price(trade, market, jc.Gaussian(rho)).pv for trade in book(schedule)])


def slope(function, step=1e-6):
    return (function(step) - function(-step)) / (2 * step)


@pytest.fixture(scope="module")
def report():
    return jc.risk_report(book(), quoted(), jc.Gaussian(0.3), tenors=TENORS, missing=MISSING)


@pytest.mark.slow
def test_cs01_by_name_and_tenor(report):
    for name, tenor in np.ndindex(5, 3):
        bump = np.outer(np.arange(5) == name, np.arange(3) == tenor)
        expected = 1e-4 * slope(lambda e, bump=bump: values(quoted(SPREADS + e * bump)))
        assert_allclose(report.trades.cs01[:, name, tenor], expected, rtol=1e-5, atol=1e-6)
    assert_allclose(report.book.cs01, report.trades.cs01.sum(axis=0))
    assert not report.book.stderr.cs01.any()


@pytest.mark.slow
def test_recovery_rates_correlation_and_gamma(report):
    risk = report.trades
    expected = [slope(lambda e, b=b: values(quoted(recovery=RECOVERY + e * b))) for b in np.eye(5)]
    assert_allclose(risk.recovery01, 0.01 * np.transpose(expected), rtol=1e-5, atol=1e-4)
    expected = [slope(lambda e, b=b: values(quoted(forwards=FORWARDS + e * b))) for b in np.eye(2)]
    assert_allclose(risk.ir01, 1e-4 * np.transpose(expected), rtol=1e-5)
    expected = slope(lambda e: values(quoted(), 0.3 + e))
    assert_allclose(risk.model_delta.correlation, expected, rtol=1e-5)
    up, level, down = (values(quoted(SPREADS + e)) for e in (1e-5, 0, -1e-5))
    assert_allclose(risk.spread_gamma, 100 * (up - 2 * level + down), rtol=1e-4)


@pytest.mark.slow
def test_hedges_cancel_the_risk(report):
    base = quoted()
    names = jc.CDS(FIVE, jc.price(jc.CDS(FIVE), base).par_spread)
    index = jc.Index(FIVE, jc.price(jc.Index(FIVE), base).par_spread)
    per_name, whole = (
        1e-4 * slope(lambda e, hedge=hedge: np.asarray(jc.price(hedge, quoted(SPREADS + e)).pv))
        for hedge in (names, index)
    )
    assert_allclose(report.book.cds_hedge * per_name, -report.book.cs01.sum(axis=1), rtol=1e-6)
    assert_allclose(report.book.index_hedge * whole, -report.book.cs01.sum(), rtol=1e-6)
    assert_allclose(report.index_delta, -report.trades.index_hedge / [1e6, 1e6, 2e6])


@pytest.mark.slow
def test_theta_is_tomorrows_schedule_on_todays_curves(report):
    tomorrow = jc.Schedule.standard("2025-10-24", "2030-12-20")
    # Friday's trade settles on Wednesday, one day after Thursday's but as many days ahead.
    assert_allclose(report.trades.theta, values(quoted(), 0.3, tomorrow) - values(quoted()), 1e-6)
    assert_allclose(report.trades.carry, np.array([2e4, 2e4, -2e4]) / 360)


@pytest.mark.slow
def test_jump_to_default(report):
    for name in range(5):
        lost = (1 - RECOVERY[name]) / 5
        paid = [-1e6, -1e6 * (lost - 0.1) / 0.3, 2e6 * 0.75 * (name == 2)]
        expected = values(quoted(defaulted=np.arange(5) == name)) + paid - values(quoted())
        # The model's default accrues half a day of coupon on what it retires.
        assert_allclose(report.trades.jump_to_default[:, name], expected, atol=2e4 / 360 / 2 + 1)


@pytest.mark.slow
def test_a_simulated_report_agrees_within_its_errors(report):
    engine = jc.MonteCarlo(128_000, 1)
    found = jc.risk_report(
        book(), quoted(), jc.Gaussian(0.3), engine, tenors=TENORS, missing=MISSING
    )
    for key in ("pv", "cs01", "recovery01", "ir01", "spread_gamma", "theta", "jump_to_default"):
        gap = np.abs(getattr(found.book, key) - getattr(report.book, key))
        assert np.all(gap <= 4 * getattr(found.book.stderr, key)), key


def test_tenors_must_match_the_pillars():
    with pytest.raises(jc.InputError, match="tenors must mature at the hazard curve's pillars"):
        jc.risk_report(book(), quoted(), jc.Gaussian(0.3), tenors=TENORS[1:])

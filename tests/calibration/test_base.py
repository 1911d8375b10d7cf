import jax
import numpy as np
import pytest

import jaxcredit as jc
from calibration import Quote, base_correlations
from calibration.implied.base import solver
from tests.calibration.cases import (
    CURVE,
    FIVE_PERCENT,
    ITRAXX,
    POINTS,
    STRUCTURE,
    itraxx,
    rows,
    upfronts_of,
)
from tests.markets import FIVE_YEARS, INDEX_HAZARDS, market

pytestmark = pytest.mark.filterwarnings("ignore::jaxcredit.ModelWarning")

INDEX = market(INDEX_HAZARDS)
SAME = {"rtol": 0, "atol": 2e-7}


def quotes_of(correlations, pool_market=INDEX, schedule=FIVE_YEARS):
    trade = jc.Tranche(schedule, POINTS[:-1], POINTS[1:], 0.01)
    return Quote(trade, upfronts_of(correlations, pool_market, schedule))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bootstrap", "textbook"])
def test_the_published_itraxx_curve(data, method):
    published = rows(data / ITRAXX / "published_correlations_2007-01-31.csv")
    fit = base_correlations(*itraxx(data, "2007-01-31"), method=method)
    assert fit.converged
    expected = [float(row["base_at_detach"]) for row in published]
    np.testing.assert_allclose(fit.model.correlations, expected, atol=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("date", ["2007-01-31", "2009-01-30"])
def test_itraxx_quotes_in_any_order_are_repriced(data, date):
    quotes, index = itraxx(data, date)
    fit = base_correlations(quotes[::-1], index)
    assert fit.converged and fit.labels[0] == "5Y 12-22%"
    strip = jc.Tranche(FIVE_YEARS, POINTS[:-1], POINTS[1:], [q.trade.coupon for q in quotes])
    errors = jc.price(strip, index, fit.model).upfront - np.array([q.upfront for q in quotes])
    assert np.abs(errors).max() <= 1e-8
    np.testing.assert_allclose(fit.errors[::-1], errors, atol=1e-9)


@pytest.mark.parametrize(
    ("curve", "pool_market"),
    [
        (CURVE, INDEX),
        ([0.0, 0.01, 0.02, 0.04, 0.08], INDEX),
        ([0.7, 0.8, 0.85, 0.9, 0.95], market(8 * INDEX_HAZARDS, 0.15, rate=-0.005)),
        (CURVE, market(INDEX_HAZARDS, np.where(np.arange(125) % 60, 0.4, 0.25))),
        (CURVE, market(INDEX_HAZARDS, defaulted=np.arange(125) < 3)),
        pytest.param(
            CURVE, market(INDEX_HAZARDS, np.linspace(0.1, 0.6, 125)), marks=pytest.mark.slow
        ),
    ],
    ids=["plain", "low", "distressed", "odd recoveries", "after defaults", "all different"],
)
def test_a_curve_is_found_again(curve, pool_market):
    upfronts = jc.price(STRUCTURE, pool_market, jc.BaseCorrelation(POINTS[1:], curve)).upfront
    fit = base_correlations(Quote(STRUCTURE, upfronts), pool_market)
    assert fit.converged, fit.message
    np.testing.assert_allclose(fit.model.correlations, curve, atol=2e-6)
    assert np.abs(jc.price(STRUCTURE, pool_market, fit.model).upfront - upfronts).max() <= 1e-8


@pytest.mark.slow
def test_each_maturity_has_its_own_curve():
    short = jc.Schedule.regular(3.0)
    quotes = [quotes_of(CURVE), quotes_of(CURVE + 0.05, schedule=short)]
    model = base_correlations(quotes, INDEX).model
    np.testing.assert_allclose(model.maturities, [3, 5])
    np.testing.assert_allclose(model.correlations, [CURVE + 0.05, CURVE], **SAME)
    between = model.correlation_at(np.array([0.01, 0.045, 0.5]), 4.0, INDEX.pool)
    np.testing.assert_allclose(between, [0.245, 0.3, 0.665], **SAME)


@pytest.mark.slow
def test_a_bad_date_names_its_quote_and_the_others_finish_without_compiling():
    good = quotes_of(CURVE)
    base_correlations(good, INDEX)
    programs = solver.solve.jitted._cache_size()
    wider = market(1.5 * INDEX_HAZARDS)
    bad = Quote(STRUCTURE, np.where(np.arange(5) == 2, 0.6, good.upfront))
    gap = Quote(jc.Tranche(FIVE_YEARS, 0.03, 0.06, 0.01))
    with pytest.warns(jc.ModelWarning, match="date 1: no base correlation reprices 5Y 6-9%"):
        fits = base_correlations(
            [good, bad, gap, quotes_of(CURVE, wider)], [INDEX, INDEX, INDEX, wider]
        )
    assert [fit.converged for fit in fits] == [True, False, False, True]
    assert "correlations from 0 to 1 give" in fits[1].message
    assert "detaches at 3%" in fits[2].message
    np.testing.assert_allclose(fits[1].model.correlations[:2], CURVE[:2], **SAME)
    np.testing.assert_allclose(fits[3].model.correlations, CURVE, **SAME)
    assert solver.solve.jitted._cache_size() == programs
    with pytest.raises(jc.InputError, match="bootstrap that made this curve failed"):
        jc.price(STRUCTURE, INDEX, fits[1].model)


def test_a_negative_expected_loss_keeps_its_sign_and_is_flagged():
    model = jc.BaseCorrelation(POINTS[1:], [0.2, 0.2, 0.6, 0.6, 0.6])
    with pytest.warns(jc.ModelWarning, match="arbitrage.*6-9%.*-0.2097"):
        value = jc.price(STRUCTURE, FIVE_PERCENT, model)
    assert value.expected_loss[2] == pytest.approx(-0.20974, abs=1e-5)
    fit = base_correlations(Quote(STRUCTURE, value.upfront), FIVE_PERCENT)
    assert "arbitrage: the expected loss of 5Y 6-9% is negative, -20.974% at 5.00 years" in (
        fit.warnings
    )
    assert not fit.converged and "Is its sign wrong?" in fit.message


@pytest.mark.slow
def test_a_loss_that_falls_with_maturity_is_flagged():
    late = quotes_of([0.95, 0.95, 0.95, 0.95, 0.95], schedule=jc.Schedule.regular(6.0))
    fit = base_correlations([quotes_of(CURVE), late], INDEX)
    assert any("falls from" in note and "6Y 0-3%" in note for note in fit.warnings)


def test_a_flat_curve_is_free_of_arbitrage():
    assert base_correlations(quotes_of(np.full(5, 0.3)), INDEX).warnings == ()


def test_a_positive_quote_above_the_largest_loss_is_unreachable():
    points = np.array([0.0, 0.03, 0.6])
    below = jc.Tranche(FIVE_YEARS, points[:-1], points[1:], 0.01)
    quotes = [
        Quote(below, upfronts_of([0.3, 0.3], FIVE_PERCENT, points=points)),
        Quote(jc.Tranche(FIVE_YEARS, 0.6, 1.0, 0.0005)),
    ]
    fit = base_correlations(quotes, FIVE_PERCENT)
    assert not fit.converged
    assert "60-100% at 5 bp is unreachable at fixed recovery" in fit.message


def test_mapping_scales_strikes_by_expected_loss():
    model = base_correlations(quotes_of(CURVE), INDEX).model.mapped_from(INDEX)
    bespoke = market(np.full(125, 0.03))
    ratio = np.mean(1 - np.exp(-5 * INDEX_HAZARDS)) / (1 - np.exp(-5 * 0.03))
    found = model.correlation_at(POINTS[1:] / ratio, 5.0, bespoke.pool)
    np.testing.assert_allclose(found, CURVE, **SAME)


@pytest.mark.parametrize(
    ("quotes", "options", "message"),
    [
        ([], {}, "no quotes"),
        ([Quote(jc.NthToDefault(FIVE_YEARS, 1, 0.01))], {}, "need tranches"),
        ([Quote(STRUCTURE)] * 2, {}, "same detachment"),
        ([Quote(STRUCTURE)], {"method": "hull"}, "bootstrap, textbook"),
        ([Quote(STRUCTURE)], {"engine": jc.MonteCarlo(100, 0)}, "factor engine"),
    ],
)
def test_what_cannot_be_bootstrapped(quotes, options, message):
    with pytest.raises(jc.InputError, match=message):
        base_correlations(quotes, INDEX, **options)


@pytest.mark.slow
def test_a_bespoke_tranches_sensitivity_to_each_index_quote():
    bespoke, trade = market(np.linspace(0.01, 0.04, 125)), jc.Tranche(FIVE_YEARS, 0.07, 0.11, 0.01)

    def value(upfronts):
        curve = base_correlations(Quote(STRUCTURE, upfronts), INDEX).model
        return jc.price(trade, bespoke, curve.mapped_from(INDEX)).pv

    upfronts = upfronts_of(CURVE, INDEX)
    bumps = [(value(upfronts + h) - value(upfronts - h)) / 4e-4 for h in 2e-4 * np.eye(5)]
    assert np.abs(bumps).max() > 0.1
    np.testing.assert_allclose(jax.jit(jax.grad(value))(upfronts), bumps, atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("engine", [jc.LargePool(), jc.Fourier()], ids=["large pool", "fourier"])
def test_other_factor_engines(engine):
    upfronts = jc.price(STRUCTURE, INDEX, jc.Gaussian(0.3), engine).upfront
    fit = base_correlations(Quote(STRUCTURE, upfronts), INDEX, engine=engine)
    np.testing.assert_allclose(fit.model.correlations, 0.3, atol=1e-6)

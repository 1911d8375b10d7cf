import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcredit as jc
from tests import reference
from tests.markets import (
    BASKET_HAZARDS,
    FIVE_YEARS,
    INDEX_HAZARDS,
    POINTS,
    RANKS,
    TRANCHES,
    assert_spreads,
    market,
)

FIVE_PERCENT = market(np.full(125, -np.log(0.95) / 5))


def twenty_periods(maturity):
    return jc.Schedule.from_times(np.arange(1, 21) * maturity / 20)


def tranches(maturity, amortize=False):
    return jc.Tranche(twenty_periods(maturity), POINTS[:-1], POINTS[1:], 0.01, amortize)


def binomial_spreads(hazard, correlation, maturity, dof=None):
    def lost(t):
        nodes = 1201 if dof is None else 241
        weights, p = reference.factor_states(-np.expm1([-hazard * t]), correlation, dof, nodes)
        counts = np.arange(126)
        logs = np.log([np.maximum(p, 1e-300), np.maximum(1 - p, 1e-300)])
        law = weights @ np.exp(logs[0] * counts + logs[1] * (125 - counts))
        law *= stats.binom.pmf(counts, 125, 0.5) * 2.0**125
        return [reference.layers(law, 0.6 / 125, POINTS)] * 2

    return np.divide(*reference.legs(lost, maturity, 0.03, 20))


@pytest.mark.parametrize(
    ("hazard", "correlation", "maturity"),
    [(0.01, 0.95, 0.25), (0.01, 0.95, 10), (0.06, 0.0, 10), (0.02, 0.03, 0.25), (0.03, 0.6, 2)],
)
def test_gaussian_tranches_match_a_dense_calculation(hazard, correlation, maturity):
    value = jc.price(tranches(maturity), market(np.full(125, hazard)), jc.Gaussian(correlation))
    assert_spreads(value.par_spread, binomial_spreads(hazard, correlation, maturity))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("correlation", "maturity", "dof"),
    [(0.0, 0.25, 3), (0.3, 10, 3), (0.7, 0.25, 8), (0.1, 10, 20)],
)
def test_student_tranches_match_a_dense_calculation(correlation, maturity, dof):
    value = jc.price(tranches(maturity), market(np.full(125, 0.015)), jc.StudentT(correlation, dof))
    assert_spreads(value.par_spread, binomial_spreads(0.015, correlation, maturity, dof))


@pytest.mark.slow
@pytest.mark.parametrize("family", [jc.Gaussian, lambda rho: jc.StudentT(rho, 4)])
def test_default_settings_have_converged_on_uneven_sloped_curves(family):
    rng, pillars = np.random.default_rng(0), [0.65, 1.15, 2.15, 3.15, 4.15, 5.15, 7.15, 10.15]
    hazards = np.exp(rng.normal(-4.8, 0.9, (125, 1)) + rng.normal(0, 0.3, (125, 8)))
    curve = jc.HazardCurve(pillars, hazards * np.linspace(0.3, 2, 8))
    sloped = jc.Market(jc.Pool(curve), jc.DiscountCurve.flat(0.04))
    for maturity, rho in itertools.product([0.25, 3, 10], [0, 0.05, 0.3, 0.7, 0.95]):
        default, fine = (
            jc.price(tranches(maturity, True), sloped, family(rho), jc.SemiAnalytic(fineness=f))
            for f in (1, 2)
        )
        assert_spreads(default.par_spread, fine.par_spread)


@pytest.mark.smoke
def test_hard_inputs_at_correlation_zero_and_one():
    independent = jc.price(TRANCHES, FIVE_PERCENT, jc.Gaussian(0.0)).expected_loss
    assert independent[1] == pytest.approx(0.11674, abs=5e-6)
    together = jc.price(TRANCHES, FIVE_PERCENT, jc.Gaussian(1.0)).expected_loss
    assert_allclose(together[:-1], 0.05, rtol=1e-7)


def test_correlations_near_one_approach_the_comonotonic_price():
    # Names default in order of hazard, so rank k is a CDS on the k-th riskiest, with its recovery.
    mixed = market(BASKET_HAZARDS, [0.1, 0.5, 0.3, 0.6, 0.4])
    alone = jc.price(jc.CDS(FIVE_YEARS), mixed).par_spread[::-1]
    for rho in (1.0, 1 - 1e-9, 1 - 1e-6, 0.9999):
        assert_spreads(jc.price(RANKS, mixed, jc.Gaussian(rho)).par_spread, alone)


@pytest.mark.slow
def test_one_name_is_its_own_cds():
    curve = jc.HazardCurve([1.0, 3.0, 5.0], [0.01, 0.04, 0.02])
    one = jc.Market(jc.Pool(curve, 0.35, 7.0), jc.DiscountCurve([2.0, 6.0], [-0.005, 0.04]))
    schedule = jc.Schedule.standard("2026-01-15", "5Y")
    own = jc.price(jc.CDS(schedule, 0.01), one)
    for trade in (jc.NthToDefault(schedule, 1, 0.01), jc.Tranche(schedule, 0, 1, 0.01)):
        exact = jc.price(trade, one, jc.Gaussian(0.3))
        assert_allclose(exact.par_spread, own.par_spread, rtol=1e-6)
        assert_allclose(exact.cash_settlement, own.cash_settlement, atol=1e-8)
        simulated = jc.price(trade, one, jc.Gaussian(0.3), jc.MonteCarlo(100_000, 1))
        assert abs(simulated.par_spread - own.par_spread) < 4 * simulated.stderr.par_spread


@pytest.mark.smoke
@pytest.mark.parametrize(
    "units",
    [[12] * 124 + [15], [12] * 121 + [15, 13, 4, 20], [12, 15] * 62 + [12]],
    ids=["one odd", "four odd", "alternating"],
)
def test_unequal_recoveries_on_a_common_unit_are_exact(units):
    recovery, model = 1 - np.array(units) / 20, jc.Gaussian(0.3)
    value = jc.price(TRANCHES, market(INDEX_HAZARDS, recovery), model)
    probabilities = -np.expm1(-5 * INDEX_HAZARDS)
    law = reference.sum_distribution(*reference.factor_states(probabilities, 0.3, nodes=161), units)
    assert_allclose(value.expected_loss, reference.layers(law, 0.05 / 125, POINTS), rtol=2e-5)
    backwards = jc.price(TRANCHES, market(INDEX_HAZARDS[::-1], recovery[::-1]), model)
    assert_allclose(backwards.par_spread, value.par_spread, rtol=1e-10)


def test_amortisation_matches_an_enumeration():
    recovery, notional = np.array([0.9, 0.7, 0.4, 0.8, 0.55]), np.array([1.0, 2.5, 1, 3, 2])
    hazards, share = 4 * BASKET_HAZARDS, notional / notional.sum()
    subsets = np.array(list(itertools.product([0, 1], repeat=5)))
    low = np.clip((subsets @ (share * (1 - recovery)))[:, None], POINTS[:-1], POINTS[1:])
    high = np.clip(1 - (subsets @ (share * recovery))[:, None], POINTS[:-1], POINTS[1:])

    def written_down(t):
        weights, p = reference.factor_states(-np.expm1(-hazards * t), 0.5, nodes=81)
        law = weights @ np.where(subsets, p[:, None], 1 - p[:, None]).prod(axis=2)
        return law @ (low - POINTS[:-1]) / np.diff(POINTS), 1 - law @ (high - low) / np.diff(POINTS)

    value = jc.price(TRANCHES, market(hazards, recovery, notional=notional), jc.Gaussian(0.5))
    assert_allclose(
        [value.protection, value.annuity], reference.legs(written_down, 5, 0.03, 20), 1e-5
    )


def test_loadings_of_either_sign_match_quadrature():
    loadings, z = np.array([0.9, -0.6, 0.0, 0.3, 0.99]), np.linspace(-8, 8, 2001)[:, None]
    edges = (stats.norm.ppf(-np.expm1(-5 * BASKET_HAZARDS)) - loadings * z) / np.sqrt(
        1 - loadings**2
    )
    weights = stats.norm.pdf(z[:, 0]) / stats.norm.pdf(z).sum()
    law = reference.sum_distribution(weights, stats.norm.cdf(edges), [1] * 5)
    value = jc.price(RANKS, market(BASKET_HAZARDS), jc.Gaussian.from_loadings(loadings))
    assert_allclose(value.expected_loss, 0.6 * np.cumsum(law[::-1])[-2::-1], rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("hazard", [0.0, 1e-9, 3.0, 30.0])
def test_extreme_hazards(hazard):
    pool = market(np.full(5, hazard))
    index = jc.price(jc.Index(FIVE_YEARS, 0.01), pool)
    value = jc.price(TRANCHES, pool, jc.Gaussian(0.3))
    assert_spreads(np.diff(POINTS) @ value.annuity, index.annuity)
    assert_allclose(np.diff(POINTS) @ value.protection, index.protection, rtol=1e-5)
    first = jc.price(RANKS, pool, jc.Gaussian(0.0)).par_spread[0]
    assert_spreads(
        first, jc.price(jc.CDS(FIVE_YEARS), market(np.full(5, 5 * hazard))).par_spread[0]
    )


def test_a_basket_that_ends_within_days_keeps_its_value():
    # Its annuity is 0.003, so the spread of 1.8 million bp is good to only 0.2%.
    first = jc.price(RANKS, market(np.full(5, 60.0)), jc.Gaussian(0.0))
    exact = jc.price(jc.CDS(FIVE_YEARS, 0.01), market(np.full(5, 300.0)))
    assert first.pv[0] == pytest.approx(float(exact.pv[0]), abs=1e-6)


def test_new_numbers_do_not_compile_again(caplog):
    jc.price(TRANCHES, market(INDEX_HAZARDS), jc.Gaussian(0.3))
    other = jc.Tranche(twenty_periods(3), POINTS[:-1] / 2, POINTS[1:], 0.05, False, side="sell")
    odd = market(2 * INDEX_HAZARDS, [0.2] + [0.3] * 124, names=[f"N{k}" for k in range(125)])
    with jax.log_compiles():
        value = jc.price(other, odd, jc.Gaussian(0.7), jc.SemiAnalytic(fineness=1.5))
    assert np.all(np.isfinite(value.pv))
    assert not [record for record in caplog.records if "Compiling" in record.message]


def test_traced_nonsense_is_not_a_number():
    value = jax.jit(lambda rho: jc.price(RANKS, market(BASKET_HAZARDS), jc.Gaussian(rho)).pv)
    assert np.all(np.isnan([value(1.2), value(-0.2), value(np.nan)]))


def test_precision_can_be_switched_within_a_process():
    def pv():
        trade = jc.Tranche(jc.Schedule.regular(5.0), POINTS[:-1], POINTS[1:], 0.01)
        return jc.price(trade, market(BASKET_HAZARDS), jc.Gaussian(0.0)).pv

    double = pv()
    with jax.enable_x64(False):
        single = pv()
    assert (single.dtype, double.dtype) == (np.float32, np.float64)
    assert_allclose(single, double, atol=2e-5)

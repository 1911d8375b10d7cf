import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxcredit as jc
from tests.markets import (
    BASKET_HAZARDS,
    FIVE_YEARS,
    INDEX_HAZARDS,
    POINTS,
    RANKS,
    TRANCHES,
    assert_agree,
    market,
)

MODEL, MIXED = jc.Gaussian(0.3), market(BASKET_HAZARDS, [0.1, 0.5, 0.3, 0.6, 0.4])
RARE = jc.NthToDefault(jc.Schedule.regular(1.0), 3), market(np.full(5, 0.005 / 0.6))


def flat_matrix(rho, names=5):
    return rho + (1 - rho) * np.eye(names)


@pytest.mark.smoke
def test_price_and_error_are_those_of_the_default_times():
    paths = 10_001  # not a whole number of chunks
    times = np.asarray(jc.default_times(MIXED, MODEL, paths, 3))
    order = np.argsort(times, axis=1)
    when = np.take_along_axis(times, order, axis=1)
    factor = np.exp(-0.03 * when) * (when <= 5)
    protection = factor * (1 - np.asarray(MIXED.pool.recovery))[order]
    quarters = np.arange(1, 21) / 4
    annuity = (when[..., None] > quarters) @ np.exp(-0.03 * quarters) / 4 + factor * (when % 0.25)
    value = jc.price(RANKS, MIXED, MODEL, jc.MonteCarlo(paths, jax.random.key(3)))
    spread = protection.mean(axis=0) / annuity.mean(axis=0)
    assert_allclose(value.par_spread, spread, rtol=1e-10)
    error = (protection - spread * annuity).std(axis=0, ddof=1) / np.sqrt(paths) / annuity.mean(0)
    assert_allclose(value.stderr.par_spread, error, rtol=1e-8)
    assert value.paths == paths


def test_a_key_fixes_the_result():
    keys = (1, jax.random.key(1), jax.random.PRNGKey(1), 2)
    first, typed, raw, other = (
        jc.price(RANKS, MIXED, MODEL, jc.MonteCarlo(5000, k)).pv for k in keys
    )
    assert_array_equal([typed, raw], [first, first])
    assert first[0] != other[0]


def test_default_times_follow_sloped_curves():
    hazards = np.array([[0.1, 0.0, 0.3], [0.0, 0.2, 0.0], [0.05] * 3])
    curve = jc.HazardCurve([1.0, 2.0, 3.0], hazards)
    sloped = jc.Market(jc.Pool(curve, defaulted=[0, 0, 1]), jc.DiscountCurve.flat(0.0))
    times = np.asarray(jc.default_times(sloped, jc.StudentT(0.5, 3), 40_000, 1))
    for t, cumulative in ((0.5, [0.05, 0]), (1.5, [0.1, 0.1]), (6.0, [1.3, 0.2])):
        p = -np.expm1(-np.array(cumulative))
        assert np.all(
            abs((times[:, :2] <= t).mean(axis=0) - p) <= 4 * np.sqrt(p * (1 - p) / 40_000)
        )
    assert np.isinf(times[times[:, 1] > 2, 1]).all()
    assert not times[:, 2].any()


@pytest.mark.parametrize("rho", [0.0, 0.3, 1.0])
def test_a_full_matrix_prices_as_one_correlation(rho):
    simulated = jc.price(RANKS, market(5 * BASKET_HAZARDS), jc.Gaussian(flat_matrix(rho)))
    assert_agree(simulated, jc.price(RANKS, market(5 * BASKET_HAZARDS), jc.Gaussian(rho)))


def test_a_singular_matrix_prices_as_its_loadings():
    loadings = np.array([1.0, 1.0, -1.0, 0.5, 0.7])
    matrix = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    pool = market(8 * BASKET_HAZARDS, MIXED.pool.recovery)
    exact = jc.price(RANKS, pool, jc.Gaussian.from_loadings(loadings))
    assert_agree(jc.price(RANKS, pool, jc.Gaussian(matrix)), exact)


def test_names_that_default_together_share_the_loss():
    same = market(np.full(5, 0.02), MIXED.pool.recovery)
    exact = jc.price(RANKS, same, jc.Gaussian(1.0))
    assert_allclose(exact.expected_loss, -0.62 * np.expm1(-0.1), rtol=1e-5)
    for rho in (1.0, np.ones((5, 5))):
        assert_agree(jc.price(RANKS, same, jc.Gaussian(rho), jc.MonteCarlo(100_000, 1)), exact)


def test_several_factors_give_their_correlations():
    loadings = np.array([[0.6, 0.3], [0.5, -0.5], [0.0, 0.9], [0.7, 0.7], [-0.2, 0.1]])
    times = jc.default_times(MIXED, jc.Gaussian.from_loadings(loadings), 10_001, 1)
    normals = stats.norm.ppf(-np.expm1(-BASKET_HAZARDS * np.asarray(times)))
    expected = loadings @ loadings.T + np.diag(1 - (loadings**2).sum(axis=1))
    assert_allclose(np.cov(normals.T), expected, atol=4 * np.sqrt(2 / 10_001))


@pytest.mark.slow
def test_seasoned_unequal_tranches_agree():
    rng = np.random.default_rng(1)
    recovery, notional = rng.choice([0.25, 0.4, 0.7], 125), rng.choice([1.0, 2.0], 125)
    pool = market(2 * INDEX_HAZARDS, recovery, notional=notional, defaulted=np.arange(125) < 3)
    simulated = jc.price(TRANCHES, pool, MODEL, jc.MonteCarlo(20_000, 1))
    assert_agree(simulated, jc.price(TRANCHES, pool, MODEL), ("par_spread", "annuity", "upfront"))


@pytest.mark.parametrize(
    ("options", "gain"),
    [
        ({"sampling": "antithetic"}, 1.2),
        ({"sampling": "sobol"}, 8),
        ({"estimator": "conditional"}, 3),
    ],
)
def test_variance_reduction_is_unbiased_and_reports_its_gain(options, gain):
    value = jc.price(RANKS, MIXED, MODEL, jc.MonteCarlo(32_768, 1, **options))
    assert_agree(value, jc.price(RANKS, MIXED, MODEL))
    assert value.variance_ratio[0] > gain
    plain = jc.price(RANKS, MIXED, MODEL, jc.MonteCarlo(32_768, 2)).stderr.par_spread[0]
    assert_allclose(value.stderr.par_spread[0] * np.sqrt(value.variance_ratio[0]), plain, rtol=0.05)


@pytest.mark.slow
def test_importance_sampling_of_a_rare_third_default():
    value = jc.price(*RARE, MODEL, jc.MonteCarlo(50_000, 1, estimator="importance"))
    exact = jc.price(*RARE, MODEL)
    assert_agree(value, exact)
    # A plain path pays 0.6 or nothing, so its variance follows from the exact expected loss.
    plain = exact.expected_loss * (0.6 - exact.expected_loss) / 50_000
    assert plain / value.stderr.expected_loss**2 > 500
    assert_allclose(value.variance_ratio, plain / value.stderr.expected_loss**2, rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [jc.Gaussian(0.0), jc.Gaussian(0.3), jc.Gaussian(1.0), jc.StudentT(0.3, 4)]
)
def test_importance_sampling_is_unbiased(model):
    engine = jc.MonteCarlo(200_000, 1, estimator="importance")
    seasoned = market(BASKET_HAZARDS, MIXED.pool.recovery, defaulted=[0, 1, 0, 0, 0])
    for rank in (2, 3, 5):
        trade = jc.NthToDefault(FIVE_YEARS, rank, 0.01)
        assert_agree(jc.price(trade, seasoned, model, engine), jc.price(trade, seasoned, model))
    engine, index = jc.MonteCarlo(20_000, 1, estimator="importance"), market(INDEX_HAZARDS)
    for attachment in (0.0, 0.15):
        trade = jc.Tranche(FIVE_YEARS, attachment, attachment + 0.5, 0.01)
        assert_agree(jc.price(trade, index, model, engine), jc.price(trade, index, model))


@pytest.mark.slow
def test_importance_sampling_of_a_senior_tranche():
    senior, index = jc.Tranche(FIVE_YEARS, 0.3, 1.0, 0.01), market(INDEX_HAZARDS)
    value = jc.price(senior, index, MODEL, jc.MonteCarlo(4_000, 1, estimator="importance"))
    exact = jax.tree.map(lambda x: x[-1] if x.ndim else x, jc.price(TRANCHES, index, MODEL))
    assert (POINTS[-2], POINTS[-1]) == (0.3, 1.0)
    assert_agree(value, exact, ("par_spread", "annuity"))
    assert value.variance_ratio > 20


@pytest.mark.slow
def test_a_target_error_sets_the_paths():
    value = jc.price(RANKS, MIXED, MODEL, jc.MonteCarlo(key=1, target_stderr=2e-4))
    assert 1.5e-4 < value.stderr.par_spread.max() <= 2e-4
    assert_allclose(jc.price(RANKS, MIXED, MODEL, jc.MonteCarlo(int(value.paths), 1)).pv, value.pv)
    with pytest.warns(jc.ModelWarning, match="limit of 20,000 paths"):
        jc.price(RANKS, MIXED, MODEL, jc.MonteCarlo(20_000, 1, target_stderr=2e-5))


@pytest.mark.optimised
@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"sampling": "antithetic"}, {"sampling": "sobol"}, {"estimator": "importance"}],
    ids=str,
)
def test_intervals_cover_the_exact_spread(options):
    trade = jc.NthToDefault(FIVE_YEARS, 2)
    exact = jc.price(trade, MIXED, MODEL).par_spread
    values = [
        jc.price(trade, MIXED, MODEL, jc.MonteCarlo(16_384, k, **options)) for k in range(400)
    ]
    covered = np.mean([abs(v.par_spread - exact) < 1.96 * v.stderr.par_spread for v in values])
    assert 0.9 <= covered <= 0.99


@pytest.mark.smoke
def test_ranks_do_not_rest_on_how_a_default_time_is_rounded():
    # Student-t times are a long sum, which the compiler may round differently in two places.
    curve = jc.HazardCurve([1.2, 3.2, 5.2], np.outer(BASKET_HAZARDS, [0.5, 1, 1.5]))
    pool, model = jc.Market(jc.Pool(curve), MIXED.discount), jc.StudentT(0.3, 6)
    times = np.sort(jc.default_times(pool, model, 40_000, 1), axis=1)
    value = jc.price(RANKS, pool, model, jc.MonteCarlo(40_000, 1))
    assert_allclose(value.expected_loss, 0.6 * (times <= 5).mean(axis=0), rtol=1e-12)

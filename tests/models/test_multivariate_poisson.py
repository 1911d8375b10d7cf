import itertools
import re
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcredit as jc
from jaxcredit.models.intensity.poisson_sources import Sources
from jaxcredit.numerics.distributions import bivariate
from tests.markets import BASKET_HAZARDS, FIVE_YEARS, RANKS, assert_agree, assert_spreads, market
from tests.models import shock_checks as shocks
from tests.models.shock_checks import PILLARS, SLOPED, sloped_market

pytestmark = pytest.mark.filterwarnings("ignore::jaxcredit.errors.ModelWarning")

FIRST = jc.NthToDefault(FIVE_YEARS, 1)
FLAT = jc.HazardCurve.flat(BASKET_HAZARDS)
GAPPY = SLOPED[::-1] * np.array([[1, 0, 1], [0, 0, 0], [1, 1, 1], [0, 1, 1], [1, 1, 0]])


def both_below(a, b, rho):
    def given(x):
        return stats.norm.pdf(x) * stats.norm.cdf((b - rho * x) / np.sqrt(1 - rho**2))

    step = np.clip(b / rho + np.sqrt(1 - rho**2) * np.array([-8, 0, 8]), -12, a)
    return integrate.quad(given, -12, a, points=step, epsabs=1e-17, epsrel=1e-12, limit=200)[0]


def both_default(cumulative, rho):
    return both_below(*stats.norm.ppf(-np.expm1(-cumulative)), rho)


def test_the_bivariate_normal():
    pairs = [(-4, -3.9), (-1, -1), (-1.3, -1.299), (0.5, -2), (2, 3)]
    grid = np.array([(*x, r) for x in pairs for r in (-0.999, -0.4, 0.05, 0.6, 0.99, 1 - 1e-8)])
    expected = [both_below(*row) for row in grid]
    np.testing.assert_allclose(jax.jit(bivariate.cdf)(*grid.T), expected, rtol=1e-8, atol=1e-15)
    point = np.array([-1.0, 0.3, -0.6])
    slopes = jax.jit(jax.grad(lambda x: bivariate.cdf(*x)))(point)
    np.testing.assert_allclose(slopes, shocks.differences(lambda x: both_below(*x), point), 1e-6)


@pytest.mark.slow
def test_the_table_cases(papers):
    cases = shocks.table_cases(papers, "multivariate_poisson")
    assert len(cases) == 5
    for case in cases:
        schedule, priced = shocks.case_market(case["inputs"])
        model = jc.MultivariatePoisson(case["inputs"]["model"]["asset_rho"])
        found = model.intensities(priced.pool.curve)
        noted = [float(x) for x in re.findall(r"(?<![\d.])0(?:\.\d+)?", case["note"])]
        if case["product"] == "ntd":
            trade = FIRST
            listed = np.concatenate([found.total[None], found.absolute_first, found.lone_first])
        else:
            trade, listed = jc.CounterpartyCDS(schedule, name=0, seller=1), found.pairs[:1, 1]
        np.testing.assert_allclose(listed[:, 0], noted, rtol=1e-8)
        assert_spreads(jc.price(trade, priced, model).par_spread, case["reference"][0] / 1e4)


@pytest.mark.parametrize(("horizon", "expected"), [(1.0, 0.036), (5.0, 0.075)])
def test_default_correlation_depends_on_the_horizon(horizon, expected):
    found = jc.MultivariatePoisson(0.3, horizon).intensities(jc.HazardCurve.flat([0.02, 0.03]))
    joint = float(found.pairs[0, 1, 0])
    assert joint / (0.05 - joint) == pytest.approx(expected, abs=5e-4)


def test_pairs_default_as_in_the_gaussian_copula_at_every_pillar():
    with warnings.catch_warnings(action="error"):
        pairs = jc.MultivariatePoisson(0.3).intensities(jc.HazardCurve(PILLARS, SLOPED)).pairs
    joint, own = (np.cumsum(np.asarray(x) * [1, 2, 3], axis=-1) for x in (pairs, SLOPED))
    for (i, j), k in itertools.product([(0, 1), (2, 4)], range(3)):
        cumulative = own[[i, j], k]
        found = 1 - np.exp(-cumulative).sum() + np.exp(joint[i, j, k] - cumulative.sum())
        assert found == pytest.approx(both_default(cumulative, 0.3), rel=1e-9)


def test_caps_warn_and_keep_marginals():
    hazards = [0.10, 0.05, 0.01, 0.01, 0.0]
    with pytest.warns(jc.ModelWarning, match="floors and caps"):
        found = jc.MultivariatePoisson(0.6).intensities(jc.HazardCurve.flat(hazards))
    np.testing.assert_allclose(found.joint_first[:, 0], hazards, atol=1e-16)


def test_intensities_are_the_sums_over_subsets():
    hits = np.triu(np.random.default_rng(0).random((5, 5)), 1) + np.eye(5)
    lone, absolute = np.zeros((2, 5))
    for inside in map(np.array, list(itertools.product([0, 1], repeat=5))[1:]):
        rate = BASKET_HAZARDS @ np.where(inside, hits, 1 - hits).prod(axis=1)
        lone += rate * inside * (inside.sum() == 1)
        absolute += rate * inside / inside.sum()
    sources = Sources(BASKET_HAZARDS[None], hits[None])
    found = jax.jit(lambda s: (s.lone_first()[0], s.absolute_first(jnp.ones(5))[0]))(sources)
    np.testing.assert_allclose(found, (lone, absolute), rtol=1e-13)


@pytest.mark.parametrize(("rho", "total"), [(0.0, 0.1), (1.0, 0.03)])
def test_the_limits_are_exact(rho, total):
    with warnings.catch_warnings(action="error"):
        found = jc.MultivariatePoisson(rho).intensities(FLAT)
    assert found.total[0] == pytest.approx(total, rel=1e-12)
    alone = jc.price(jc.CDS(FIVE_YEARS), market(total)).par_spread
    value = jc.price(FIRST, market(BASKET_HAZARDS), jc.MultivariatePoisson(rho))
    np.testing.assert_allclose(value.par_spread, alone, rtol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(("rho", "any_default"), [(0.0, 0.99995), (0.3, None), (1.0, 0.6321)])
def test_the_ten_names_of_the_paper(rho, any_default):
    model, curve = jc.MultivariatePoisson(rho), jc.HazardCurve.flat(np.full(10, 0.2))
    times = np.asarray(shocks.sample(model, curve, 10.0))
    shocks.assert_frequencies(times <= 5, 0.6321)
    shocks.assert_frequencies(times <= 10, 0.8647)
    exact = -np.expm1(-5 * float(model.intensities(curve).total[0]))
    shocks.assert_frequencies(times.min(axis=0) <= 5, exact)
    assert any_default is None or exact == pytest.approx(any_default, abs=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize("hazards", [SLOPED, GAPPY, SLOPED * np.c_[[1e-7, 1, 1, 1, 30]]])
def test_paths_keep_marginals_for_ever_and_do_not_depend_on_the_horizon(hazards):
    model, curve = jc.MultivariatePoisson(0.7), jc.HazardCurve(PILLARS, hazards)
    times = np.asarray(shocks.sample(model, curve, np.inf))
    shocks.assert_marginals(times, curve, [0.5, 4, 30, 1e8])
    early = np.asarray(shocks.sample(model, curve, 4.0))
    np.testing.assert_array_equal(early, np.where(times <= 4, times, np.inf))


@pytest.mark.slow
@pytest.mark.parametrize("hazards", [SLOPED, GAPPY])
@pytest.mark.parametrize(
    "trade",
    [
        FIRST,
        jc.CounterpartyCDS(FIVE_YEARS, 0.01, name=3, seller=2),
        jc.CounterpartyBasket(FIVE_YEARS, 1, 0.01, seller=2),
    ],
)
def test_closed_forms_agree_with_simulation(trade, hazards):
    priced, model = sloped_market(hazards), jc.MultivariatePoisson(0.6)
    simulated = jc.price(trade, priced, model, jc.MonteCarlo(500_000, 0))
    assert_agree(simulated, jc.price(trade, priced, model, jc.SemiAnalytic()))


def test_later_ranks_have_no_closed_form():
    model, priced = jc.MultivariatePoisson(0.3), market(BASKET_HAZARDS)
    with pytest.raises(jc.InputError, match=r"first-to-default.*Monte Carlo"):
        jc.price(RANKS, priced, model, jc.SemiAnalytic())
    spreads = jax.jit(lambda trade: jc.price(trade, priced, model).par_spread)(RANKS)
    np.testing.assert_array_equal(np.isnan(spreads), [False, True, True, True, True])


def test_bad_input_is_refused():
    with pytest.raises(jc.InputError, match="asset_correlation is 30"):
        jc.MultivariatePoisson(30)
    with pytest.raises(jc.InputError, match="horizon is 0"):
        jc.MultivariatePoisson(0.3, 0)
    with pytest.raises(jc.InputError, match="3 rows, but there are 5 names"):
        jc.MultivariatePoisson(np.eye(3)).intensities(FLAT)


def test_a_matrix_sets_each_pair():
    matrix = np.eye(5) + 0.4 * (np.eye(5, k=4) + np.eye(5, k=-4))
    pairs = np.asarray(jc.MultivariatePoisson(matrix).intensities(FLAT).pairs)
    assert np.count_nonzero(np.triu(pairs[..., 0], 1)) == 1
    expected = jc.MultivariatePoisson(0.4).intensities(FLAT).pairs[0, 4, 0]
    np.testing.assert_allclose(pairs[0, 4, 0], expected, rtol=1e-12)


def build(inputs):
    return jc.MultivariatePoisson(inputs[0]), sloped_market(SLOPED * inputs[1:, None])


@pytest.mark.slow
def test_closed_form_slopes_match_differences():
    def spread(inputs):
        model, priced = build(inputs)
        return jc.price(FIRST, priced, model).par_spread

    slopes, inputs = jax.jit(jax.grad(spread)), np.array([0.3, 1, 1, 1, 1, 1])
    np.testing.assert_allclose(slopes(inputs), shocks.differences(spread, inputs), rtol=1e-6)
    inputs[0] = 0
    expected = (spread(inputs + 1e-7 * np.eye(6)[0]) - spread(inputs)) / 1e-7
    np.testing.assert_allclose(slopes(inputs)[0], expected, rtol=1e-5)
    assert np.isfinite(slopes(np.array([0.3, 1, 0, 1, 0, 1]))).all()


@pytest.mark.slow
def test_the_score_is_unbiased():
    def exact(inputs):
        model, priced = build(inputs)
        joint = np.asarray(model.intensities(priced.pool.curve).pairs)[1, 3] @ [1, 2, 2]
        cumulative = (SLOPED * inputs[1:, None] @ [1, 2, 2])[[1, 3]]
        return 1 - np.exp(-cumulative).sum() + np.exp(joint - cumulative.sum())

    inputs = np.array([0.4, 1, 1, 1, 1, 1])
    slopes = shocks.scored_slopes(build, inputs, lambda t: jnp.maximum(t[1], t[3]) <= 5)
    shocks.assert_unbiased(slopes, shocks.differences(exact, inputs))


@pytest.mark.slow
def test_the_score_is_nan_only_for_events_that_cannot_happen():
    @jax.jit
    @jax.grad
    def slopes(both):
        return both[0].scorer(both[1], jnp.asarray(5.0))(shocks.draws(64)).log_likelihood.sum()

    model, priced = slopes((jc.MultivariatePoisson(0.0), sloped_market()))
    assert np.isnan(model.asset_correlation)
    assert np.isfinite(priced.pool.curve.hazards).all()
    defaulted = np.array([0, 1, 0, 0, 0])
    model, priced = slopes((jc.MultivariatePoisson(0.3), sloped_market(GAPPY, defaulted=defaulted)))
    assert np.isfinite(model.asset_correlation)
    unseen = (GAPPY == 0) & (defaulted == 0)[:, None]
    np.testing.assert_array_equal(np.isnan(priced.pool.curve.hazards), unseen)

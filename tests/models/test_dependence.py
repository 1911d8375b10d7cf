"""Rank correlations, tail dependence and uniforms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import ndtr

import jaxcredit as jc
from tests.models import copula_references
from tests.models.test_copulas import pairs

CURVE = jc.HazardCurve.flat([0.02, 0.03, 0.05])
MATRIX = np.array([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]])
slow = pytest.mark.slow
MODELS = [
    jc.Gaussian(MATRIX),
    jc.StudentT(MATRIX, 2.5),
    jc.Clayton(2.0),
    jc.StochasticCorrelation([0.1, 0.9], [0.4, 0.6]),
    pytest.param(jc.Gaussian.from_loadings([[0.6, 0.5], [0.7, -0.2], [0.1, 0.9]]), marks=slow),
    pytest.param(jc.DoubleT(0.5, 3, 5), marks=slow),
    pytest.param(jc.RandomFactorLoading([1.1, 0.3], -0.7), marks=slow),
    pytest.param(jc.SectorGaussian(["a", "b", "a"], 0.7, 0.2), marks=slow),
    pytest.param(jc.MarshallOlkin(0.015), marks=slow),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_samples_are_uniform_and_have_the_models_rank_correlations(model):
    batches = np.asarray(jc.copula_uniforms(model, CURVE, 120_000, 1)).reshape(40, -1, 3)
    for column in batches.reshape(-1, 3).T:
        assert stats.kstest(column, "uniform").pvalue > 1e-4
    measures = {stats.kendalltau: model.kendall_tau, stats.spearmanr: model.spearman_rho}
    for estimate, exact in measures.items():
        for j, value in enumerate(np.asarray(exact(CURVE))[0, 1:], 1):
            found = [estimate(batch[:, 0], batch[:, j])[0] for batch in batches]
            assert abs(np.mean(found) - value) < 4 * stats.sem(found)


@pytest.mark.parametrize("theta", [0.0, 0.3, 2.0, 20.0])
def test_claytons_rho_matches_scipy(theta):
    def copula(v, u):
        return v * (1 + (v / u) ** theta - v**theta) ** (-1 / theta) if theta else u * v

    expected = 24 * integrate.dblquad(copula, 0, 1, 0, lambda u: u, epsabs=1e-10)[0] - 3
    assert_allclose(jc.Clayton(theta).spearman_rho(3)[0], [1, expected, expected], atol=1e-7)


def test_student_rho_reaches_its_limits():
    assert_allclose(
        jc.StudentT(MATRIX, 1e7).spearman_rho(3), jc.Gaussian(MATRIX).spearman_rho(3), 1e-6
    )
    signs = np.outer([1, -1, 1], [1, -1, 1])
    assert_allclose(jc.StudentT(signs, 3).spearman_rho(3), signs, atol=1e-6)
    assert_allclose(jc.StudentT(signs, 3).tail_dependence(3)[0], signs > 0, atol=1e-12)


@slow
def test_random_loadings_rank_correlations_match_numpy():
    z, weights = copula_references.normal_grid([-0.7], 60)
    shared = np.where(z < -0.7, 1.1, 0.3) * z
    own = np.sqrt(1 - weights @ shared**2 + (weights @ shared) ** 2)
    expected = copula_references.rank_correlations(
        shared, weights, lambda x: ndtr(x / own / 2**0.5)
    )
    model = jc.RandomFactorLoading([1.1, 0.3], -0.7)
    assert_allclose([model.kendall_tau(3)[0, 1], model.spearman_rho(3)[0, 1]], expected, atol=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        jc.Clayton(1.5),
        jc.DoubleT(0.4, 2.5, 2.5),
        jc.DoubleT(0.4, 2.5, 12),
        jc.DoubleT(0.4, 12, 2.5),
        jc.StochasticCorrelation([0.05, 1.0], [0.4, 0.6]),
        jc.RandomFactorLoading([0.3, 0.1], -1.0),
    ],
)
def test_tail_dependence_is_the_limit_of_joint_defaults(model):
    joint = np.asarray(pairs(model, np.full(5, 1e-10)))
    assert_allclose(joint[0, 1] / joint[0, 0], model.tail_dependence(2)[0][0, 1], atol=2e-3)


def test_elliptical_tails():
    expected = 2 * stats.t.cdf(-np.sqrt(3.5 * (1 - MATRIX) / (1 + MATRIX)), 3.5)
    assert_allclose(jc.StudentT(MATRIX, 2.5).tail_dependence(CURVE), [expected] * 2, rtol=1e-10)
    assert_allclose(jc.Gaussian(MATRIX).tail_dependence(CURVE), [np.eye(3)] * 2)
    assert_allclose(jc.Gaussian(1.0).tail_dependence(CURVE), np.ones((2, 3, 3)))


def test_uniforms_are_the_default_times_probabilities():
    market = jc.Market(jc.Pool(CURVE, 0.4), jc.DiscountCurve.flat(0.0))
    times = np.asarray(jc.default_times(market, jc.Clayton(2.0), 120_000, 1))
    expected = -np.expm1(-times * np.ravel(CURVE.hazards))
    assert_allclose(jc.copula_uniforms(jc.Clayton(2.0), 3, 120_000, 1), expected, rtol=1e-12)


def test_names_must_fit_the_model():
    with pytest.raises(jc.InputError, match="3 rows, but the pool has 2 names"):
        jc.Gaussian(MATRIX).kendall_tau(2)
    with pytest.raises(jc.InputError, match="needs the hazard curve"):
        jc.copula_uniforms(jc.MarshallOlkin(0.01), 3, 10, 0)

"""The one-factor copulas' states, against SciPy and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit.engines.factor.conditional import over_states
from jaxcredit.models.base import ObservationDate
from tests import reference
from tests.markets import POINTS, RANKS, TRANCHES, assert_agree, assert_spreads, market
from tests.models import copula_references as scipy_states
from tests.models.shock_checks import assert_unbiased, differences, draws

CUMULATIVE = np.array([2e-4, 0.01, 0.05, 0.3, 1.5])
SCIPY = {
    jc.Clayton: scipy_states.clayton,
    jc.DoubleT: scipy_states.double_t,
    jc.StochasticCorrelation: scipy_states.stochastic_correlation,
    jc.RandomFactorLoading: scipy_states.random_factor_loading,
}
CASES = [
    *[(jc.Clayton, (theta,)) for theta in (0.4, 1e-3, 0.05, 2.0, 8.0)],
    (jc.DoubleT, (0.3, 4.0, 6.0)),
    (jc.DoubleT, (0.01, 3.0, 100.0)),
    (jc.DoubleT, (0.5, 2.2, 2.5)),
    (jc.DoubleT, (0.9, 200.0, 3.0)),
    (jc.StochasticCorrelation, ([0.1, 0.8], [0.7, 0.3])),
    (jc.StochasticCorrelation, ([0.0, 0.98], [0.1, 0.9])),
    (jc.RandomFactorLoading, ([0.8, 0.4], [-1.0])),
    (jc.RandomFactorLoading, ([1.3, 0.9], [-2.0])),
    (jc.RandomFactorLoading, ([0.0, 1.2], [0.5])),
]
USUAL = [next(case for case in CASES if case[0] is kind) for kind in SCIPY]
INDEPENDENT = [
    jc.Clayton(0.0),
    jc.DoubleT(0.0, 4, 6),
    jc.StochasticCorrelation([0.0, 0.0], [0.7, 0.3]),
    jc.RandomFactorLoading([0.0, 0.0], -1.0),
]
COMONOTONIC = [
    jc.Clayton(1e12),
    jc.DoubleT(1.0, 4, 6),
    jc.StochasticCorrelation([1.0, 1.0], [0.7, 0.3]),
    jc.RandomFactorLoading([1.0, 1.0], -1.0),
]


@jax.jit
def pairs(model, cumulative):
    """The chance of each two names defaulting, with each one's own on the diagonal."""
    curve, one = jc.HazardCurve.flat(cumulative), jnp.ones(())
    states = model.tabulated().states(curve, ObservationDate.at(curve, one), one)
    joint, own = over_states(lambda w, p: ((p * w) @ p.T, p @ w), states)
    return jnp.fill_diagonal(joint, own, inplace=False)


def with_marginals(joint, cumulative=CUMULATIVE):
    return np.where(np.eye(len(joint)), -np.expm1(-cumulative), joint)


@pytest.mark.parametrize(("kind", "parameters"), CASES)
def test_joint_defaults_match_scipy(kind, parameters):
    weights, p = SCIPY[kind](-np.expm1(-CUMULATIVE), *parameters)
    expected = with_marginals((p.T * weights) @ p)
    assert_allclose(pairs(kind(*parameters), CUMULATIVE), expected, rtol=2e-6, atol=1e-13)


@pytest.mark.parametrize("theta", [5e-7, 2e-6, 0.2, 3.0, 60.0])
def test_clayton_matches_its_formula(theta):
    excess = np.expm1(-theta * np.log(-np.expm1(-CUMULATIVE)))
    expected = with_marginals(np.exp(-np.log1p(excess[:, None] + excess) / theta))
    assert_allclose(pairs(jc.Clayton(theta), CUMULATIVE), expected, rtol=2e-6)


@pytest.mark.parametrize(("loose", "tight"), [*zip(INDEPENDENT, COMONOTONIC, strict=True)])
def test_limits_with_a_riskless_name(loose, tight):
    cumulative = np.append(0.0, CUMULATIVE[1:])
    p = -np.expm1(-cumulative)
    assert_allclose(pairs(loose, cumulative), with_marginals(np.outer(p, p), cumulative), atol=1e-9)
    assert_allclose(pairs(tight, cumulative), np.minimum.outer(p, p), atol=1e-8)


@pytest.mark.parametrize(
    "model",
    [
        jc.DoubleT(0.3, 1e9, 1e9),
        jc.StochasticCorrelation([0.3, 0.9], [1.0, 0.0]),
        jc.RandomFactorLoading(np.sqrt([0.3, 0.3]), -1.0),
        jc.RandomFactorLoading(np.sqrt([0.9, 0.3]), -20.0),
    ],
)
def test_gaussian_limits(model):
    weights, p = reference.factor_states(-np.expm1(-CUMULATIVE), 0.3)
    assert_allclose(pairs(model, CUMULATIVE), with_marginals((p.T * weights) @ p), rtol=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jc.Clayton(-0.1), "theta is -0.1, but must be 0 or more"),
        (lambda: jc.DoubleT(30, 4, 4), "correlation is 30"),
        (lambda: jc.DoubleT(0.3, 4, 2), "name_dof is 2, but must be above 2"),
        (lambda: jc.StochasticCorrelation([0.1, 0.8], [0.7, 0.4]), "sum of the probabilities"),
        (lambda: jc.StochasticCorrelation([0.1, 0.8], [1.0]), "2 correlations, but 1"),
        (lambda: jc.RandomFactorLoading([0.8, 0.4], [-1, 0]), "one more loading"),
        (lambda: jc.RandomFactorLoading([0.8, 0.4, 0.2], [0, -1]), r"cutoffs\[1\]"),
        (lambda: jc.RandomFactorLoading([1.5, 1.0], 0), "variance of the common term"),
        (lambda: jc.FactorRecovery(jc.Clayton(0.2), [0.1, 0.7]), "work with any copula"),
    ],
)
def test_bad_parameters_are_refused(build, message):
    with pytest.raises(jc.InputError, match=message):
        build()


def test_traced_loadings_that_leave_no_variance_give_nan():
    model = jax.tree.map(lambda x: 2 * x, jc.RandomFactorLoading([0.8, 0.6], -1.0))
    assert np.isnan(pairs(model, CUMULATIVE)).all()


def test_a_name_with_no_risk_of_its_own_refuses_a_simulated_derivative():
    def pv(hazards, model):
        return jc.price(RANKS, market(hazards), model, jc.MonteCarlo(100, 0)).pv[0]

    for model in (jc.DoubleT(1.0, 4, 6), jc.BetaRecovery(jc.Gaussian(1.0), 0.2), *COMONOTONIC[2:]):
        assert model.is_singular()
    assert not any(model.is_singular() for model in INDEPENDENT)
    with pytest.raises(NotImplementedError, match="correlation of 1"):
        jax.grad(pv)(CUMULATIVE, jc.StochasticCorrelation([0.2, 1.0], [0.9, 0.1]))


@pytest.mark.slow
@pytest.mark.parametrize("kind", SCIPY)
def test_derivatives_over_the_range_and_at_its_edge(kind):
    mix = np.cos(np.arange(25.0)).reshape(5, 5)
    independent = next(model for model in INDEPENDENT if type(model) is kind)
    edge, rebuild = ravel_pytree((independent, CUMULATIVE))

    def value(x):
        model, cumulative = rebuild(x)
        return jnp.sum(mix * pairs(model, cumulative))

    gradient = jax.jit(jax.grad(value))
    bend = jax.jit(lambda x, move: jax.jvp(gradient, (x,), (move,))[1])
    for parameters in [p for k, p in CASES if k is kind and np.all(p[0])]:
        x = np.asarray(ravel_pytree((kind(*parameters), CUMULATIVE))[0])
        assert_allclose(gradient(x), differences(value, x, 1e-6), rtol=1e-5, atol=2e-8)
        move = x * np.cos(np.arange(x.size))
        expected = (gradient(x + 1e-5 * move) - gradient(x - 1e-5 * move)) / 2e-5
        assert_allclose(bend(x, move), expected, rtol=1e-4, atol=1e-7)
    assert np.isfinite(gradient(edge.at[-5].set(0.0))).all()
    assert np.isfinite(gradient(jnp.asarray(x).at[-5].set(0.0))).all()
    if kind in (jc.Clayton, jc.DoubleT):
        # A factor with no fourth moment would leave no second derivative at 0.
        edge = edge.at[1].set(20.0) if kind is jc.DoubleT else edge
        step = 1e-5 * np.eye(edge.size)[0]
        expected = (value(edge + step) - value(edge - step)) / 2e-5
        assert_allclose(gradient(edge)[0], expected, rtol=1e-5)
    if kind is jc.Clayton:
        p = -np.expm1(-CUMULATIVE)
        slopes = np.outer(p * np.log(p), p * np.log(p)) * (1 - np.eye(5))
        assert_allclose(gradient(edge)[0], np.sum(mix * slopes), rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "parameters"), CASES)
def test_index_tranches_match_scipy_from_three_months_to_ten_years(kind, parameters):
    hazards = np.repeat([0.002, 0.006, 0.01, 0.03, 0.08], 25)
    for years in (0.25, 10.0):
        weights, p = SCIPY[kind](-np.expm1(-years * hazards[::25]), *parameters)
        law = reference.sum_distribution(weights, np.repeat(p, 25, axis=1), [1] * 125)
        found = jc.loss_distribution(market(hazards), kind(*parameters), years)
        losses = found.tranche_loss(POINTS[:-1], POINTS[1:])
        assert_spreads(losses, reference.layers(law, 0.6 / 125, POINTS))


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "parameters"), USUAL)
def test_random_recovery_agrees_with_simulation(kind, parameters):
    model, pool = jc.BetaRecovery(kind(*parameters), 0.2), market(CUMULATIVE / 5 + 0.01)
    exact = jc.price(TRANCHES, pool, model, jc.Fourier())
    assert_agree(jc.price(TRANCHES, pool, model, jc.MonteCarlo(200_000, 1)), exact)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "parameters"), USUAL)
def test_large_pool_matches_scipy(kind, parameters):
    weights, p = SCIPY[kind](-np.expm1(-np.array([0.1])), *parameters)
    expected = np.diff(weights @ np.minimum(0.6 * p, POINTS)) / np.diff(POINTS)
    # A jump in the loading puts corners in the law of the loss, which take finer nodes.
    engine = jc.LargePool(fineness=2 if kind is jc.RandomFactorLoading else 1)
    found = jc.price(TRANCHES, market(np.full(5, 0.02)), kind(*parameters), engine)
    assert_spreads(found.expected_loss, expected)


@pytest.mark.slow
@pytest.mark.parametrize("model", INDEPENDENT[:3])
def test_paths_at_independence_have_slopes_in_hazards_but_not_in_dependence(model):
    def defaults(model, cumulative):
        curve = jc.HazardCurve.flat(cumulative)
        at = model.conditioner(curve, jnp.ones(()))(ObservationDate.at(curve, jnp.ones(())))
        return at(draws(64))[1].mean(axis=1).sum()

    by_model, by_hazard = jax.jit(jax.grad(defaults, (0, 1)))(model, CUMULATIVE)
    assert np.isnan(jax.tree.leaves(by_model)[0]).all()
    assert_allclose(by_hazard, np.exp(-CUMULATIVE), rtol=1e-6)


@pytest.mark.slow
def test_paths_see_the_jump_at_each_cutoff():
    """Both names default together, by conditioning and by the likelihood ratio."""
    pool, t, paths = market([0.2, 0.3]), jnp.ones(()), draws(60_000)
    curve, loadings, cutoffs = pool.pool.curve, [0.9, 0.5, 0.1], np.array([-1.0, 0.9])

    def samples(cutoffs):
        model = jc.RandomFactorLoading(loadings, cutoffs)
        weights, p = model.conditioner(curve, t)(ObservationDate.at(curve, t))(paths)
        times, log_likelihood, _ = model.scorer(pool, t)(paths)
        return jnp.stack([weights * p.prod(axis=0), (times.max(axis=0) <= t) * log_likelihood])

    def exact(cutoffs):
        chances = -np.expm1(-np.array([0.2, 0.3]))
        weights, p = scipy_states.random_factor_loading(chances, loadings, cutoffs)
        return weights @ p.prod(axis=1)

    for slopes in jax.jit(jax.jacfwd(samples))(cutoffs):
        assert_unbiased(slopes.T, differences(exact, cutoffs), precision=0.25)

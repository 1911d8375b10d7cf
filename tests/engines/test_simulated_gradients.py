import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from tests.markets import FIVE_YEARS, INDEX_HAZARDS, market

# Laurent and Gregory's (2004) six names, from 25 to 500 bp.
HAZARDS = np.array([25, 50, 100, 150, 250, 500]) / 6000
MIXED = np.array([0.1, 0.6, 0.4, 0.2, 0.7, 0.3])
MATRIX = 0.3 + 0.7 * np.eye(6)
BASKETS = jc.NthToDefault(FIVE_YEARS, [1, 2, 3])


def assert_within_errors(simulated, exact, part):
    found, error, truth = part(simulated), part(simulated.stderr), part(exact)
    assert np.all(np.abs(found - truth) <= 4 * error), (found, truth, error)


def assert_market_deltas_agree(simulated, exact):
    assert_within_errors(simulated, exact, lambda d: d.market.pool.curve.hazards)
    assert_within_errors(simulated, exact, lambda d: d.market.pool.recovery)
    assert_within_errors(simulated, exact, lambda d: d.market.discount.forwards)


@pytest.mark.optimised
@pytest.mark.slow
@pytest.mark.parametrize("paths", [12_800, 100_000])
@pytest.mark.parametrize("recovery", [0.4, MIXED], ids=["equal", "mixed"])
def test_basket_deltas_under_a_full_matrix(recovery, paths):
    pool = market(HAZARDS, recovery, 0.02)
    simulated = jc.sensitivities(BASKETS, pool, jc.Gaussian(MATRIX), jc.MonteCarlo(paths, 1))
    exact = jc.sensitivities(BASKETS, pool, jc.Gaussian.from_loadings(np.full(6, 0.3**0.5)))
    assert_market_deltas_agree(simulated, exact)
    deltas = np.abs(exact.market.pool.curve.hazards)
    # With mixed recoveries a name's delta can nearly cancel, so the basket's mean is the measure.
    scale = deltas if np.ndim(recovery) == 0 else deltas.mean(axis=1, keepdims=True)
    relative = simulated.stderr.market.pool.curve.hazards / scale
    assert np.abs(relative).max() < 0.01 * np.sqrt(100_000 / paths)
    # A loading moves its name's row and column of the matrix; the row's errors add at worst.
    rows, errors = (
        2 * 0.3**0.5 * d.model.correlation.sum(-1) for d in (simulated, simulated.stderr)
    )
    assert np.all(np.abs(rows - exact.model.loadings) <= 4 * errors)


@pytest.mark.slow
def test_every_pair_of_an_uneven_matrix():
    rng = np.random.default_rng(1)
    matrix = np.corrcoef(rng.normal(size=(3, 8)) + rng.normal(size=8))
    pool, last = market(5 * HAZARDS[3:]), jc.NthToDefault(FIVE_YEARS, 3)
    found = jc.sensitivities(last, pool, jc.Gaussian(matrix), of="expected_loss")
    # Plackett's identity: the pair's density at its thresholds, times the third name's probability.
    from scipy import stats

    c = stats.norm.ppf(-np.expm1(-25 * HAZARDS[3:]))
    for pair, other in (([0, 1], 2), ([0, 2], 1), ([1, 2], 0)):
        block, link = matrix[np.ix_(pair, pair)], matrix[other, pair]
        beta = np.linalg.solve(block, link)
        third = stats.norm.cdf(c[other], beta @ c[pair], np.sqrt(1 - beta @ link))
        exact = 0.6 * stats.multivariate_normal(cov=block).pdf(c[pair]) * third
        delta, error = (2 * d.model.correlation[tuple(pair)] for d in (found, found.stderr))
        assert abs(delta - exact) < 4 * error


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [
        lambda: (jc.StudentT(MATRIX, 5.0), jc.StudentT(0.3, 5.0), "dof"),
        lambda: (jc.Clayton(0.2), jc.Clayton(0.2), "theta"),
        lambda: (jc.Gaussian(0.0), jc.Gaussian(0.0), "correlation"),
    ],
    ids=["student_t", "clayton", "independent"],
)
def test_basket_deltas_of_other_models(build):
    simulated_model, exact_model, parameter = build()
    pool = market(HAZARDS, MIXED, 0.02)
    simulated = jc.sensitivities(BASKETS, pool, simulated_model, jc.MonteCarlo(100_000, 1))
    exact = jc.sensitivities(BASKETS, pool, exact_model)
    assert_market_deltas_agree(simulated, exact)
    assert_within_errors(simulated, exact, lambda d: getattr(d.model, parameter))


@pytest.mark.optimised
@pytest.mark.slow
@pytest.mark.parametrize("paths", [3_200, 100_000])
def test_tranche_deltas_on_125_names(paths):
    pool, trade = market(INDEX_HAZARDS), jc.Tranche(FIVE_YEARS, 0.03, 0.07, 0.01)
    simulated = jc.sensitivities(trade, pool, jc.Gaussian(0.3), jc.MonteCarlo(paths, 1))
    exact = jc.sensitivities(trade, pool, jc.Gaussian(0.3))
    assert_market_deltas_agree(simulated, exact)
    assert_within_errors(simulated, exact, lambda d: d.model.correlation)


@pytest.mark.optimised
@pytest.mark.slow
def test_intervals_cover_the_exact_deltas():
    pool = market(HAZARDS, MIXED, 0.02)
    exact = jc.sensitivities(BASKETS, pool, jc.Gaussian.from_loadings(np.full(6, 0.3**0.5)))
    covered = []
    for key in range(200):
        found = jc.sensitivities(BASKETS, pool, jc.Gaussian(MATRIX), jc.MonteCarlo(8_192, key))
        gap = found.market.pool.curve.hazards - exact.market.pool.curve.hazards
        covered.append(np.abs(gap) < 1.96 * found.stderr.market.pool.curve.hazards)
    assert np.all((np.mean(covered, axis=0) >= 0.9) & (np.mean(covered, axis=0) <= 0.99))


@pytest.mark.slow
def test_deltas_from_an_independent_seller():
    pool, trade = (
        market(8 * HAZARDS[2:4], [0.4, 0.3], 0.0),
        jc.CounterpartyCDS(FIVE_YEARS, name=0, seller=1),
    )
    found = jc.sensitivities(
        trade, pool, jc.Gaussian(0.0), jc.MonteCarlo(64_000, 1), of="protection"
    )

    def protection(h):
        first = h[0] / h.sum() * -jnp.expm1(-5 * h.sum())
        return 0.6 * (0.3 * -jnp.expm1(-5 * h[0]) + 0.7 * first)

    gap = found.market.pool.curve.hazards[:, 0] - jax.jit(jax.grad(protection))(8 * HAZARDS[2:4])
    assert np.all(np.abs(gap) < 4 * found.stderr.market.pool.curve.hazards[:, 0])


def first_to_default(hazards, model):
    trade = jc.NthToDefault(FIVE_YEARS, 1)
    return jc.price(trade, market(hazards), model, jc.MonteCarlo(2_000, 1)).pv


def test_grad_is_the_same_estimate_and_is_smooth_in_correlation():
    delta = jax.jit(jax.grad(lambda h, rho: first_to_default(h, jc.Gaussian(rho))))
    trade, engine = jc.NthToDefault(FIVE_YEARS, 1), jc.MonteCarlo(2_000, 1)
    curve = np.array([delta(HAZARDS, rho)[-1] for rho in np.linspace(0.3, 0.32, 5)])
    assert np.abs(np.diff(curve, 3)).max() < 1e-6 * curve.mean()
    forward = jax.jit(
        lambda h: jax.jvp(
            lambda x: jc.price(trade, market(x), jc.Gaussian(0.3), engine).pv, (h,), (h,)
        )
    )
    assert_allclose(forward(HAZARDS)[1], delta(HAZARDS, 0.3) @ HAZARDS, rtol=1e-10)


def test_what_cannot_be_unbiased_is_refused():
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        jax.hessian(first_to_default)(HAZARDS, jc.Gaussian(0.3))
    for singular in (jc.Gaussian(1.0), jc.Gaussian(np.ones((6, 6)))):
        with pytest.raises(NotImplementedError, match="singular matrix"):
            jax.grad(first_to_default)(HAZARDS, singular)
    with pytest.raises(NotImplementedError, match="default_times cannot be differentiated"):
        jax.grad(lambda h: jc.default_times(market(h), jc.Gaussian(0.3), 10, 1).sum())(HAZARDS)

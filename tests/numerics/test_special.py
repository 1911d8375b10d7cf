import jax
import mpmath
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from jaxcredit.numerics.distributions import gamma, normal, student
from jaxcredit.numerics.random import draws, sampling

TAILS = np.array([1e-20, 1e-9, 1e-4, 0.02, 0.3, 0.5, 0.9])


@pytest.mark.parametrize("dof", [1.0, 2.5, 6.0, 40.0, 1e5])
def test_student_matches_scipy(dof):
    x = stats.t.ppf(TAILS, dof)
    assert_allclose(jax.jit(student.cdf)(x, dof), stats.t.cdf(x, dof), rtol=1e-10)
    found = jax.jit(student.quantile)(TAILS, dof)
    assert_allclose(stats.t.cdf(found, dof), TAILS, rtol=1e-9)
    assert_allclose(jax.jit(student.to_exponential)(x, dof), -stats.t.logsf(x, dof), rtol=1e-7)


def test_student_quantile_is_differentiable_in_dof():
    def tail(x, dof):
        return mpmath.betainc(dof / 2, 0.5, 0, dof / (dof + x * x), regularized=True) / 2

    x = stats.t.ppf(0.01, 4.5)
    exact = -float(mpmath.diff(lambda dof: tail(x, dof), 4.5)) / stats.t.pdf(x, 4.5)
    assert jax.jit(jax.grad(student.quantile, 1))(0.01, 4.5) == pytest.approx(exact, rel=1e-8)


def test_normal_quantiles_keep_both_tails():
    cumulative = np.array([1e-18, 1e-8, 1e-3, 0.7, 5.0, 40.0])
    z = jax.jit(normal.from_exponential)(cumulative)
    assert_allclose(-stats.norm.logsf(z), cumulative, rtol=1e-10)
    assert_allclose(jax.jit(normal.to_exponential)(z), cumulative, rtol=1e-10)


@pytest.mark.parametrize("shape", [0.1, 0.5, 3.0, 500.0])
def test_gamma_quantiles_match_scipy(shape):
    z = np.linspace(-5, 5, 21)
    logs = jax.jit(lambda a: gamma.from_normal(z, gamma.quantile_table(a)))(shape)
    assert_allclose(stats.norm.ppf(stats.gamma.cdf(shape * np.exp(logs), shape)), z, atol=1e-5)


def test_threefry_is_the_one_in_jax():
    key, counts = np.array([7, 2**31 + 5], np.uint32), np.arange(64, dtype=np.uint32) ** 5
    found = jax.jit(draws.threefry)(key, counts[:32], counts[32:])
    assert_array_equal(np.concatenate(found), threefry_2x32(key, counts))


def test_normals_are_the_quantiles_of_the_uniforms():
    @jax.jit
    def both(key):
        some = draws.Draws.of(key, 0, 50_000)
        return some.uniform(0, 2), some.normal(0, 2), draws.Draws.of(key, 100, 5).uniform(0, 2)

    uniform, z, later = both(jax.random.key(0))
    assert_allclose(stats.norm.cdf(z), uniform, atol=2e-7)
    assert stats.kstest(np.ravel(uniform), "uniform").pvalue > 1e-4
    assert_array_equal(later, uniform[:, 100:105])


def test_antithetic_paths_mirror():
    u = jax.jit(lambda key: sampling.Antithetic.of(key, 0, 16).uniform(1, 3))(jax.random.key(0))
    assert_array_equal(u[:, ::2] + u[:, 1::2], 1)


def test_scrambled_sobol_points_keep_their_strata():
    u = np.asarray(
        jax.jit(lambda key: sampling.Sobol.of(key, 0, 256).uniform(0, 6))(jax.random.key(0))
    )
    assert_array_equal(np.sort((u * 256).astype(int)), np.tile(np.arange(256), (6, 1)))
    plain = stats.qmc.Sobol(3, scramble=False).random(256).T[[0, 2]]
    ours, theirs = (np.histogram2d(*x, 16, [[0, 1]] * 2)[0] for x in (u[:2], plain))
    assert_array_equal(np.sort(ours.ravel()), np.sort(theirs.ravel()))


def test_normal_cdf_in_both_tails():
    x = np.linspace(-37, 9, 461)
    assert_allclose(jax.jit(normal.cdf)(x), [float(mpmath.ncdf(v)) for v in x], rtol=1e-13)
    assert_array_equal(normal.cdf(np.array([-np.inf, np.inf, np.nan])), [0, 1, np.nan])

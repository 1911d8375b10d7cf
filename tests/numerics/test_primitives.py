import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.polynomials import count_distribution

X = np.array([0.1, 0.2, 0.3])


def term(x, i, j):
    return count_distribution(jnp.sin(x * i + j), x)[1] ** 2


def looped(x, n):
    return dynamic_sum(lambda i: dynamic_sum(lambda j: term(x, i, j), n), n)


def written_out(x, n=2):
    def one(hit):
        return sum(hit[k] * x[k - 1] * x[k - 2] for k in range(3)) ** 2

    return sum(one(jnp.sin(x * i + j)) for i in range(n) for j in range(n))


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_second_derivatives_in_every_order(outer, inner):
    expected = jax.jit(jax.hessian(written_out))(X)
    assert_allclose(jax.jit(outer(inner(looped)))(X, 2), expected, atol=1e-13)


def test_rows_of_a_batch_have_their_own_lengths():
    found = jax.jit(jax.vmap(looped, (None, 0)))(X, np.array([0, 1, 3]))
    assert_allclose(found, [0, written_out(X, 1), written_out(X, 3)])


@pytest.mark.parametrize("events", [1, 7, 300])
def test_counts_keep_their_relative_accuracy(events):
    hit = np.full(events, 0.2)
    found = jax.jit(count_distribution)(hit, 1 - hit)
    assert_allclose(found, stats.binom.pmf(np.arange(events + 1), events, 0.2), rtol=1e-11)

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from jaxcredit.numerics.roots import bracketed_newton, host_newton


@jax.jit
def cube_root(a):
    # The slope at the guess is zero, so the search must begin by bisecting.
    return bracketed_newton(lambda x: x**3 - a, jnp.zeros_like(a), -1.0, 10.0)


def test_roots_and_their_absence():
    a = np.array([0.0, -1.0, 1000.0, 2.0, 1e-6, -8.0, 1e4, np.nan])
    root = jax.tree.map(np.asarray, cube_root(a))
    assert_allclose(root.value[:5], np.cbrt(a[:5]), rtol=1e-14)
    assert_array_equal(root.value[5:], [-1, 10, -1])
    assert_array_equal(root.found, [1, 1, 1, 1, 1, 0, 0, 0])
    assert_array_equal(root.below, [0, 0, 0, 0, 0, 1, 0, 0])
    assert_array_equal(root.above, [0, 0, 0, 0, 0, 0, 1, 0])


def test_implicit_derivatives_to_third_order():
    def value(a):
        return cube_root(a).value

    orders = (jax.grad(value), jax.jacfwd(jax.grad(value)), jax.grad(jax.hessian(value)))
    results = np.asarray(jax.jit(jax.vmap(lambda a: [f(a) for f in orders]))(np.array([8.0, 1e4])))
    assert_allclose(results[:, 0], [1 / 12, -1 / 144, 5 / 3456], rtol=1e-13)
    assert_array_equal(results[:, 1], 0)  # no root, so the value is a bound


def test_converges_where_plain_newton_diverges():
    root = jax.jit(lambda x: bracketed_newton(lambda y: jnp.arctan(y - 1), x, -1e6, 1e6))(50.0)
    assert_allclose(root.value, 1.0, rtol=1e-15)
    on_host = host_newton(lambda y: (np.arctan(y - 1), 1 / (1 + (y - 1) ** 2)), 50.0, -1e6, 1e6)
    assert_allclose(on_host, 1.0, rtol=1e-15)


def test_nan_inside_the_bracket_is_not_a_root():
    def holed(x):
        return jnp.where(abs(x) < 0.9, jnp.nan, x)

    assert not jax.jit(lambda x: bracketed_newton(holed, x, -1.0, 1.0))(0.5).found
    assert host_newton(lambda x: (np.nan if abs(x) < 0.9 else x, 1.0), 0.5, -1.0, 1.0) is None
    assert host_newton(lambda x: (x + 5, 1.0), 0.5, -1.0, 1.0) is None

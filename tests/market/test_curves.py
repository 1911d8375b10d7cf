import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit.market.hazard import time_to_reach

factor = jax.jit(jc.DiscountCurve.factor)
CURVE = jc.HazardCurve([1.0, 3.0, 4.0], [[0.1, 0.0, 0.2], [0.3, 0.1, 0.0]])


def test_factors_are_log_linear_in_any_order():
    curve = jc.DiscountCurve.from_factors([3.0, 0.0, 1.0], [0.81, 1.0, 1.01])
    last = (0.81 / 1.01) ** 0.5
    expected = [1, 1.01**0.5, 1.01, 1.01 * last, 0.81 * last]
    assert_allclose(factor(curve, np.array([0, 0.5, 1, 2, 4])), expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("compounding", "expected"),
    [
        ("continuous", np.exp(-0.1)),
        ("simple", 1 / 1.1),
        ("annual", 1.05**-2),
        ("semiannual", 1.025**-4),
        ("quarterly", 1.0125**-8),
    ],
)
def test_zero_rates(compounding, expected):
    curve = jc.DiscountCurve.from_zero_rates([2.0, 1.0], [0.05, -0.01], compounding)
    assert_allclose(factor(curve, 2.0), expected, rtol=1e-14)


def test_discount_is_differentiable_in_its_inputs():
    def value(rates):
        return jc.DiscountCurve.from_zero_rates([2.0, 1.0], rates).factor(2.0)

    slope = jax.jit(jax.grad(value))(np.array([0.05, 0.01]))
    assert_allclose(slope, [-2 * np.exp(-0.1), 0], atol=1e-15)


def test_survival_and_hazard():
    t = np.array([0.0, 1.0, 2.0, 6.0])
    cumulative = np.array([[0, 0], [0.1, 0.3], [0.1, 0.4], [0.7, 0.5]])
    methods = jax.jit(lambda c: (c.survival(t), c.default_probability(t), c.hazard(t)))
    survival, default, hazard = methods(CURVE)
    assert_allclose(survival, np.exp(-cumulative), rtol=1e-14)
    assert_allclose(default, 1 - np.exp(-cumulative), rtol=1e-14)
    assert_allclose(hazard, [[0.1, 0.3], [0.1, 0.3], [0, 0.1], [0.2, 0]])


def test_time_to_reach_skips_riskless_steps():
    times = jax.jit(time_to_reach)(CURVE, np.array([[0.05, 0.3, 0.7], [0.15, 0.4, 0.6]]))
    assert_allclose(times, [[0.5, 4, 6], [0.5, 2, np.inf]], rtol=1e-14)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.DiscountCurve.flat(np.nan), "rate is nan, but must be finite"),
        (lambda: jc.DiscountCurve.flat("4%"), "must be a number"),
        (lambda: jc.DiscountCurve.from_factors([1, 2], [0.9, 0]), r"factor\[1\] is 0"),
        (lambda: jc.DiscountCurve.from_factors([0, 1], [0.99, 0.9]), "1 at time 0"),
        (lambda: jc.DiscountCurve.from_factors([1, 1], [0.9, 0.8]), "above the one before"),
        (lambda: jc.DiscountCurve.from_factors([1, 2], [0.9]), "2 times, but 1"),
        (lambda: jc.DiscountCurve.from_zero_rates([1], [0.1], "daily"), "compounding is 'daily'"),
        (lambda: jc.HazardCurve.flat([0.01, -0.01]), r"hazard\[1\] is -0.01"),
        (lambda: jc.HazardCurve([2, 1], [0.1, 0.1]), r"time\[1\] is 1"),
        (lambda: jc.HazardCurve([1, 2], [[0.1], [0.1]]), r"shape \[names, 2\]"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(jc.InputError, match=message):
        call()

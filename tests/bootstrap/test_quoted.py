import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc

SCHEDULE = jc.Schedule.standard("2016-09-20", "5Y")
DISCOUNT = jc.DiscountCurve.flat(-0.005)


def upfront(spread, coupon=0.01, recovery=0.4, discount=DISCOUNT):
    return jc.upfront_from_spread(SCHEDULE, discount, spread, coupon, recovery)


def spread(upfront, coupon=0.01, recovery=0.4):
    return jc.spread_from_upfront(SCHEDULE, DISCOUNT, upfront, coupon, recovery)


def test_flat_hazard_with_a_negative_rate():
    curve = jc.hazard_from_spread(SCHEDULE, DISCOUNT, 0.01, 0.4)
    assert curve.single
    assert_allclose(curve.hazards, [[0.016909]], atol=5e-7)  # QuantLib 1.44


@pytest.mark.parametrize("quoted", [0.0, 1e-8, 0.01, 0.3, 5.0])
@pytest.mark.parametrize("recovery", [0.0, 0.4, 0.95])
def test_round_trip(quoted, recovery):
    cash = upfront(quoted, 0.05, recovery)
    assert_allclose(spread(cash, 0.05, recovery), quoted, rtol=1e-10, atol=1e-14)
    assert abs(float(upfront(quoted, quoted, recovery))) < 1e-13


def test_gradient_and_traced_failures():
    def value(x):
        return upfront(x[0], x[1], x[2], jc.DiscountCurve.flat(x[3]))

    def cancelling(rate):
        curve = jc.hazard_from_spread(SCHEDULE, jc.DiscountCurve.flat(rate), 0.01, 0.4)
        return -float(np.asarray(curve.hazards)[0, 0])

    rate = 0.0
    for _ in range(8):  # to where the rate is minus the hazard
        rate = cancelling(rate)
    traced = jax.jit(jax.value_and_grad(value))
    for x in np.array([[0.03, 0.01, 0.25, 0.04], [0.01, 0.05, 0.4, rate]]):
        differences = [(float(value(x + h)) - float(value(x - h))) / 2e-6 for h in 1e-6 * np.eye(4)]
        assert_allclose(traced(x)[1], differences, rtol=1e-6)
    bad = [[-0.01, 0.01, 0.4, 0], [1e4, 0.01, 0.4, 0], [0.01, -0.01, 0.4, 0], [0.01, 0.01, -1, 0]]
    for x in np.array(bad):
        result, slope = traced(x)
        assert np.isnan(result)
        assert np.isnan(np.asarray(slope)[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: upfront(-0.01), "quoted spread is -0.01"),
        (lambda: upfront(1058.0), "quoted spread is 1058, but must be low enough"),
        (lambda: upfront(0.01, recovery=1.0), "recovery is 1"),
        (lambda: upfront(0.01, coupon=-0.01), "coupon is -0.01"),
        (lambda: upfront([0.01] * 2, [0.01] * 3), r"unmatched shapes \[2\], \[3\]"),
        (lambda: upfront(0.01, discount=0.05), "must be a DiscountCurve"),
        (lambda: spread(0.61), "upfront is 0.61, but must be between"),
        (lambda: spread(-0.06), "upfront is -0.06, but must be between"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(jc.InputError, match=message):
        call()

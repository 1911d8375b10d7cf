import jax
import pytest
from numpy.testing import assert_array_equal

import jaxcredit as jc
from jaxcredit.market.pool import live_curve

CURVE = jc.HazardCurve.flat([0.01, 0.02])


def test_scalars_spread_over_names():
    pool = jc.Pool(CURVE, recovery=0.25, notional=[1, 3])
    assert pool.size == 2
    assert_array_equal(pool.recovery, [0.25, 0.25])
    assert_array_equal(pool.notional, [1, 3])


def test_a_defaulted_name_cannot_default_again():
    pool = jc.Pool(CURVE, defaulted=[True, False])
    assert_array_equal(jax.jit(live_curve)(pool).hazards, [[0.0], [0.02]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.Pool(CURVE, [0.4, 40], names=["A", "B"]), "recovery of B is 40"),
        (lambda: jc.Pool(CURVE, [0.4] * 3), "3 entries, but the curve has 2"),
        (lambda: jc.Pool(CURVE, notional=[1, -1]), r"notional\[1\] is -1"),
        (lambda: jc.Pool(CURVE, defaulted=0.5), "true or false"),
        (lambda: jc.Pool(CURVE, names=["A", "A"]), "'A' appears 2 times"),
        (lambda: jc.Pool([0.01]), "must be a HazardCurve"),
        (lambda: jc.Market(jc.Pool(CURVE), 0.05), "not Pool and float"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(jc.InputError, match=message):
        call()

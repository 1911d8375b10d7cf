from datetime import date

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxcredit as jc
from benchmarks.bootstrap_peer import quantlib_survival
from jaxcredit.bootstrap.stripping import strip_hazards
from jaxcredit.dates.cds import maturity_date
from jaxcredit.products.schedule import stack_schedules
from jaxcredit.products.single_name import single_name_legs

# Nearly every test has two names on these tenors, so that they share one compilation.
TODAY, TENORS, NAMES = date(2009, 7, 17), ["1Y", "2Y", "3Y", "5Y", "7Y"], ["Steady", "Acme"]
SCHEDULES = [jc.Schedule.standard(TODAY, tenor) for tenor in TENORS]
DISCOUNT = jc.DiscountCurve.flat(0.025)
SPREADS = np.array([[40, 55, 70, 100, 115], [750, 650, 550, 500, 450]]) / 1e4
INVERTED = np.array([SPREADS[0], np.array([800, 550, 400, 250, 100]) / 1e4])


def bootstrap(recovery=0.4, discount=DISCOUNT, **options):
    return jc.bootstrap_hazards(
        SCHEDULES, discount, recovery, names=NAMES, tenors=TENORS, **options
    )


@jax.jit
def _legs(stacked, curve, discount):
    def one(schedule):
        legs = single_name_legs(schedule, curve, discount)
        settlement = discount.factor(schedule.settlement)
        return legs.protection / settlement, legs.premium / settlement - schedule.accrued

    return jax.vmap(one, out_axes=1)(stacked)


def legs(curve, schedules=SCHEDULES, discount=DISCOUNT):
    """Protection and clean annuity at cash settlement, `[names, tenors]`."""
    return np.asarray(_legs(stack_schedules(schedules), curve, discount))


def par_spreads(curve, recovery=0.4, *market):
    protection, annuity = legs(curve, *market)
    return (1 - np.reshape(recovery, (-1, 1))) * protection / annuity


def test_an_inverted_curve():
    curve = bootstrap(spreads=SPREADS)
    quantlib = [0.126337, 0.091560, 0.054477, 0.068540, 0.047304]
    assert_allclose(np.asarray(curve.hazards)[1], quantlib, rtol=0.01)
    assert_allclose(par_spreads(curve), SPREADS, rtol=1e-12)


def test_survival_matches_quantlib():
    recovery, dates = np.array([0.25, 0.4]), [maturity_date(TODAY, tenor) for tenor in TENORS]
    curve = bootstrap(recovery, spreads=SPREADS)
    expected = quantlib_survival(TODAY, TENORS, SPREADS, recovery, 0.025, dates)
    survival = np.asarray(jax.jit(lambda c: c.survival(c.times))(curve))
    assert_allclose(survival[0], expected[0], rtol=1e-12)
    # Its pillars lie a day or so after maturity, which moves every hazard rate but the first.
    assert_allclose(survival, expected, atol=2e-5, rtol=0)


def test_tenors_in_any_order():
    order = [4, 0, 1, 3, 2]
    schedules = [SCHEDULES[k] for k in order]
    shuffled = jc.bootstrap_hazards(schedules, DISCOUNT, 0.4, spreads=SPREADS[:, order])
    jax.tree.map(assert_array_equal, shuffled, bootstrap(spreads=SPREADS))
    with pytest.raises(jc.InputError, match=r"the 6.93-year spread of name 1 \(100 bp\)"):
        jc.bootstrap_hazards(schedules, DISCOUNT, 0.4, spreads=INVERTED[:, order])


def test_a_negative_hazard_is_refused_or_floored():
    with pytest.raises(jc.InputError, match=r"7Y spread of Acme \(100 bp\) needs a negative"):
        bootstrap(spreads=INVERTED)
    with pytest.warns(jc.ModelWarning, match="floored at zero.* 7Y spread of Acme"):
        curve = bootstrap(spreads=INVERTED, floor_negative=True)
    assert np.asarray(curve.hazards)[1, 4] == 0
    assert_allclose(par_spreads(curve).ravel()[:-1], INVERTED.ravel()[:-1], rtol=1e-12)


def test_known_hazards_come_back_from_spreads_and_upfronts():
    hazards = np.array([[0.0, 0.02, 0.0, 1e-7, 0.0], [2.5, 0.3, 1.0, 0.05, 0.6]])
    curve = jc.HazardCurve([float(s.maturity) for s in SCHEDULES], hazards)
    protection, annuity = legs(curve)
    coupons = np.array([0.01, 0.05])
    upfronts = 0.6 * protection - coupons[:, None] * annuity
    for quotes in ({"spreads": par_spreads(curve)}, {"upfronts": upfronts, "coupons": coupons}):
        assert_allclose(bootstrap(**quotes).hazards, hazards, rtol=1e-10, atol=1e-14)


def test_missing_quotes_leave_the_hazard_flat():
    missing = np.array([[1, 0, 1, 0, 1], [0, 0, 0, 0, 0]], bool)
    curve = bootstrap(spreads=np.where(missing, np.nan, SPREADS), missing=missing)
    hazards = np.asarray(curve.hazards)[0]
    assert hazards[0] == hazards[1] != hazards[2] == hazards[3] == hazards[4]
    assert_allclose(par_spreads(curve)[~missing], SPREADS[~missing], rtol=1e-12)


def test_new_numbers_do_not_recompile():
    bootstrap(spreads=SPREADS)
    compiled = strip_hazards.jitted._cache_size()
    later = [jc.Schedule.standard("2009-08-03", tenor) for tenor in TENORS]
    jc.bootstrap_hazards(later, jc.DiscountCurve.flat(0.01), [0.3, 0.2], spreads=SPREADS / 2)
    assert strip_hazards.jitted._cache_size() == compiled


def test_traced_failures_are_nan_for_that_name_alone():
    def hazards(spreads, recovery):
        return bootstrap(recovery, spreads=spreads).hazards

    spreads = np.array([SPREADS, INVERTED, *[SPREADS] * 5])
    spreads[2:5, 1, 2] = [np.nan, -0.01, 50.0]
    recovery = np.full((7, 2), 0.4)
    recovery[5:, 1] = [1.0, -0.2]
    result = np.asarray(jax.jit(jax.vmap(hazards))(spreads, recovery))
    expected = np.asarray(bootstrap(spreads=SPREADS).hazards)
    assert_allclose(result[0], expected, rtol=1e-12)
    assert_allclose(result[:, 0], [expected[0]] * 7, rtol=1e-12)
    assert np.isnan(result[1:, 1]).all()


def test_first_and_second_derivatives_match_differences():
    missing = np.array([[0, 0, 1, 0, 0], [0, 0, 0, 0, 0]], bool)
    weights = np.linspace(1, 2, 10).reshape(2, 5)

    def value(x):
        discount, spreads = jc.DiscountCurve.flat(x[12]), x[:10].reshape(2, 5)
        curve = bootstrap(x[10:12], discount, spreads=spreads, missing=missing)
        return (weights * curve.hazards).sum()

    x = np.array([*SPREADS.ravel(), 0.4, 0.3, 0.025])
    direction = np.random.default_rng(0).uniform(-1, 1, x.size)
    slopes = jax.jit(lambda x: jax.jvp(jax.value_and_grad(value), (x,), (direction,)))
    (_, gradient), (forward, curvature) = jax.tree.map(np.asarray, slopes(x))
    differences = [(float(value(x + h)) - float(value(x - h))) / 2e-6 for h in 1e-6 * np.eye(13)]
    assert_allclose(gradient, differences, rtol=1e-6, atol=1e-9)
    assert_allclose(forward, gradient @ direction, rtol=1e-10)
    up, down = (np.asarray(slopes(x + h * direction)[0][1]) for h in (1e-6, -1e-6))
    assert_allclose(curvature, (up - down) / 2e-6, rtol=1e-6, atol=1e-7)


def test_32_bits():
    expected = bootstrap(spreads=SPREADS).hazards
    with jax.enable_x64(False):
        schedules = [jc.Schedule.standard(TODAY, tenor) for tenor in TENORS]
        curve = jc.bootstrap_hazards(schedules, jc.DiscountCurve.flat(0.025), 0.4, spreads=SPREADS)
    assert curve.hazards.dtype == np.float32
    assert_allclose(curve.hazards, expected, rtol=1e-5)


def test_unicredit_reprices_with_negative_rates_to_30_years(data):
    table = pd.read_csv(data / "unicredit_2017-01-23/curve.csv")
    discount = jc.DiscountCurve.from_zero_rates(table.maturity_years, table.zero_rate)
    schedules = [jc.Schedule.standard("2017-01-23", f"{12 * t:.0f}M") for t in table.maturity_years]
    curve = jc.bootstrap_hazards(schedules, discount, 0.4, spreads=table.par_spread)
    assert curve.single
    assert_allclose(par_spreads(curve, 0.4, schedules, discount)[0], table.par_spread, rtol=1e-12)


def changed(value):
    return np.where(SPREADS == 0.055, value, SPREADS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spreads": changed(np.nan)}, "3Y spread of Acme is nan, but must be finite, or marked"),
        ({"spreads": changed(-0.01)}, "3Y spread of Acme is -0.01, but must be 0 or more"),
        ({"spreads": changed(5.0)}, r"3Y spread of Acme \(50000 bp\) is too high"),
        ({"spreads": SPREADS * 1e4}, "spread of Steady .* 1 more of the names"),
        ({"spreads": SPREADS, "recovery": [0.4, 1.0]}, "recovery of Acme is 1"),
        ({"spreads": SPREADS, "recovery": [0.4] * 5}, "one for each of 2 names"),
        ({"spreads": SPREADS.T}, r"shape \[names, 5\]"),
        ({"spreads": SPREADS[0]}, "2 names, but quotes for 1"),
        ({"spreads": [["1"] * 5] * 2}, "must be numbers"),
        ({"spreads": SPREADS, "missing": SPREADS > 0.04}, "every quote of Acme is missing"),
        ({"spreads": SPREADS, "missing": [True] * 5}, "missing has shape"),
        ({"upfronts": SPREADS * 0 + 0.7, "coupons": 0.05}, r"1Y upfront of Steady \(70%\) is too"),
        ({"upfronts": SPREADS * 0 - 0.1, "coupons": 0.05}, "too low for its coupon"),
        ({"upfronts": SPREADS, "coupons": [0.01] * 5}, "coupons has shape"),
        ({"upfronts": SPREADS}, "either spreads, or upfronts and coupons"),
        ({"spreads": SPREADS, "coupons": 0.01}, "either spreads, or upfronts and coupons"),
        ({}, "either spreads, or upfronts and coupons"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(jc.InputError, match=message):
        bootstrap(**options)


def test_repeated_maturities_are_refused():
    with pytest.raises(jc.InputError, match=r"0 \(1Y\) and 1 \(12M\) have the same maturity"):
        jc.bootstrap_hazards(
            SCHEDULES[:1] * 2, DISCOUNT, 0.4, spreads=[0.01, 0.01], tenors=["1Y", "12M"]
        )

import jax
import numpy as np
import pytest
from scipy import stats

import jaxcredit as jc

YEARS = np.arange(5) + 0.5


def test_merton_against_the_laws_of_the_asset():
    asset, strike, rate = np.array([120.0, 80.0]), 100.0, 0.05
    grown = asset * np.exp(rate / 4)
    lognormal = stats.lognorm(0.2, scale=grown * np.exp(-0.02)).cdf(strike)
    found = jc.merton_probability(asset, strike, 0.4, rate, form="lognormal")
    np.testing.assert_allclose(found, lognormal, rtol=1e-12)
    found = jc.merton_probability([120.0, -80.0], strike, 60.0, rate)
    np.testing.assert_allclose(found, stats.norm(grown * [1, -1], 30).cdf(strike), rtol=1e-12)


def test_the_lognormal_form_refuses_a_negative_asset():
    with pytest.raises(jc.InputError, match=r'asset\[1\] is -1, .* unless form is "normal"'):
        jc.merton_probability([5.0, -1.0], 1.0, 0.4, form="lognormal")


@pytest.mark.parametrize("coupon", [0.0, 0.1])
def test_equation_one_term_by_term(coupon):
    """Annual payments, default in mid-year, and a sixth year that is past maturity."""
    q, v = 0.02 * 0.98 ** np.arange(5), np.exp(-0.05 * YEARS)
    paid = np.concatenate([[0], np.cumsum(np.exp(-0.05 * np.arange(1, 6)))])
    protection = np.sum((1 - 0.4 - 0.5 * coupon * 0.4) * q * v)
    annuity = np.sum((paid[:-1] + 0.5 * v) * q) + (1 - q.sum()) * paid[-1]
    terms = jc.Schedule.regular(5.0, 1), jc.DiscountCurve.flat(0.05), [*YEARS, 5.5], [*q, 0.3]
    legs = jax.jit(jc.bond_cds)(*terms, 0.4, coupon)
    np.testing.assert_allclose([legs.protection, legs.annuity], [protection, annuity], rtol=1e-13)


def test_daily_defaults_with_no_coupon_give_the_standard_cds():
    schedule, discount = jc.Schedule.regular(5.0, 2), jc.DiscountCurve.flat(0.03)
    edges = np.linspace(0, 5, 2001)
    terms = schedule, discount, edges[1:] - edges[1] / 2, -np.diff(np.exp(-0.04 * edges)), 0.4
    market = jc.Market(jc.Pool(jc.HazardCurve.flat(0.04), 0.4), discount)
    exact = jc.price(jc.CDS(schedule), market).par_spread
    assert jax.jit(jc.bond_cds)(*terms).par_spread == pytest.approx(float(exact), rel=1e-6)


def test_conditional_probabilities_are_refused():
    with pytest.raises(jc.InputError, match=r"sum of probabilities is 1\.5"):
        jc.bond_cds(jc.Schedule.regular(5.0), jc.DiscountCurve.flat(0.0), YEARS, [0.3] * 5, 0.4)

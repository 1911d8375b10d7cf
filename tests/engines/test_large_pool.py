import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcredit as jc
from tests.markets import BASKET_HAZARDS, POINTS, RANKS, TRANCHES, market

ENGINE = jc.LargePool()


def vasicek_excess(p, correlation, strike):
    """E(L - K)+ = 0.6 Phi2(c, z; a) - K Phi(z), where z is the factor at which L = K."""
    if not 0 < strike < 0.6:
        return max(0.6 * p - strike, 0.0)
    c, a, s = stats.norm.ppf(p), np.sqrt(correlation), np.sqrt(1 - correlation)
    z = (c - s * stats.norm.ppf(strike / 0.6)) / a
    density = lambda r: np.exp(-(c * c - 2 * r * c * z + z * z) / (2 - 2 * r * r))  # noqa: E731
    extra = integrate.quad(lambda angle: density(np.sin(angle)), 0, np.arcsin(a), epsabs=1e-14)[0]
    return (0.6 * p - strike) * stats.norm.cdf(z) + 0.6 * extra / (2 * np.pi)


def vasicek_losses(p, correlation):
    return -np.diff([vasicek_excess(p, correlation, k) for k in POINTS]) / np.diff(POINTS)


@pytest.mark.parametrize("names", [5, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 125))])
@pytest.mark.parametrize("hazard", [0.002, 0.01, 0.05])
@pytest.mark.parametrize("correlation", [0.02, 0.1, 0.3, 0.6, 0.9, 0.99])
def test_vasicek(names, hazard, correlation):
    value = jc.price(TRANCHES, market(np.full(names, hazard)), jc.Gaussian(correlation), ENGINE)
    exact = vasicek_losses(-np.expm1(-5 * hazard), correlation)
    np.testing.assert_allclose(value.expected_loss, exact, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("correlation", [0.05, 0.3])
def test_protection_leg_follows_vasicek_through_time(correlation):
    def losses(t):
        return np.exp(-0.03 * t) * vasicek_losses(-np.expm1(-0.02 * t), correlation)

    exact = (
        losses(5)
        + 0.03
        * integrate.fixed_quad(lambda ts: np.transpose([losses(t) for t in ts]), 0, 5, n=40)[0]
    )
    value = jc.price(TRANCHES, market(np.full(5, 0.02)), jc.Gaussian(correlation), ENGINE)
    np.testing.assert_allclose(value.protection, exact, rtol=1e-4, atol=1e-7)


def test_limits_of_correlation():
    given, p = market(np.full(5, 0.02)), -np.expm1(-0.1)
    certain = np.diff(np.minimum(POINTS, 0.6 * p)) / np.diff(POINTS)
    together = p * np.diff(np.minimum(POINTS, 0.6)) / np.diff(POINTS)
    for correlation, exact in ((0.0, certain), (1.0, together)):
        value = jc.price(TRANCHES, given, jc.Gaussian(correlation), ENGINE)
        np.testing.assert_allclose(value.expected_loss, exact, rtol=1e-6, atol=1e-9)


def test_value_at_risk_is_the_basel_formula():
    law = jc.loss_distribution(market(np.full(5, 0.01)), jc.Gaussian(0.3), 5.0, ENGINE)
    levels, p = np.array([0.5, 0.9, 0.99, 0.999]), -np.expm1(-0.05)
    exact = 0.6 * stats.norm.cdf((stats.norm.ppf(p) + 0.3**0.5 * stats.norm.ppf(levels)) / 0.7**0.5)
    np.testing.assert_allclose(law.value_at_risk(levels), exact, atol=3e-4)
    shortfall = exact + [vasicek_excess(p, 0.3, k) for k in exact] / (1 - levels)
    np.testing.assert_allclose(law.expected_shortfall(levels), shortfall, rtol=1e-4)
    assert np.all(law.probabilities > 0)
    assert law.mean == pytest.approx(0.6 * p, rel=1e-12)


def test_baskets_are_refused():
    with pytest.raises(jc.InputError, match=r"tranches only.*semi-analytic"):
        jc.price(RANKS, market(BASKET_HAZARDS), jc.Gaussian(0.3), ENGINE)


@pytest.mark.slow
def test_correlation_delta():
    given, p = market(np.full(5, 0.02)), -np.expm1(-0.1)
    slope = jax.jacfwd(lambda r: jc.price(TRANCHES, given, jc.Gaussian(r), ENGINE).expected_loss)
    exact = (vasicek_losses(p, 0.30001) - vasicek_losses(p, 0.29999)) / 2e-5
    np.testing.assert_allclose(slope(0.3), exact, rtol=1e-3)
    assert np.all(np.isfinite(slope(0.0)))

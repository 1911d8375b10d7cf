import jax
import numpy as np
import pytest

import jaxcredit as jc
from calibration import Quote, compound_correlations
from tests.calibration.cases import FIVE_PERCENT, ITRAXX, itraxx, rows
from tests.markets import BASKET_HAZARDS, FIVE_YEARS, market


def expected_loss(low, high, loss):
    return Quote(jc.Tranche(FIVE_YEARS, low, high), loss)


@pytest.fixture(scope="module")
def hard():
    """One scan of the correlations serves them all."""
    quotes = {
        "two": expected_loss(0.03, 0.07, 0.19),
        "none": expected_loss(0.03, 0.07, 0.21),
        "at zero": expected_loss(0.03, 0.07, 0.116745),
        "at one": expected_loss(0.0, 0.03, 0.05),
        "senior at one": expected_loss(0.3, 0.59, 0.05),
        "above the largest loss": Quote(jc.Tranche(FIVE_YEARS, 0.6, 1.0, 0.0005)),
        "whole pool": expected_loss(0.0, 1.0, 0.03),
    }
    with pytest.warns(jc.ModelWarning) as caught:
        found = compound_correlations(list(quotes.values()), FIVE_PERCENT)
    assert {str(w.message) for w in caught} == {roots.message for roots in found if not roots}
    return dict(zip(quotes, found, strict=True))


def test_a_mezzanine_quote_has_two_roots(hard):
    np.testing.assert_allclose(hard["two"], [0.0977, 0.4188], atol=1e-4)


def test_a_quote_out_of_reach_gives_the_range(hard):
    roots = hard["none"]
    assert roots == ()
    assert "no correlation reprices 5Y 3-7% at 21% upfront" in roots.message
    assert roots.upfronts[0] == pytest.approx(0.05, abs=1e-6)
    assert 0.19 < roots.upfronts[1] < 0.21


def test_roots_at_the_ends_of_the_range_are_found(hard):
    assert hard["at zero"][0] == pytest.approx(0, abs=1e-5)
    assert hard["at one"] == pytest.approx((1.0,), abs=1e-6)
    assert hard["senior at one"] == pytest.approx((1.0,), abs=1e-6)


def test_a_tranche_above_the_largest_loss_is_unreachable(hard):
    assert hard["above the largest loss"] == ()
    assert "unreachable at fixed recovery" in hard["above the largest loss"].message


def test_the_whole_pool_implies_nothing(hard):
    assert hard["whole pool"] == ()
    assert "does not depend on correlation" in hard["whole pool"].message


def test_the_published_itraxx_smile(data):
    quotes, index = itraxx(data, "2007-01-31")
    published = rows(data / ITRAXX / "published_correlations_2007-01-31.csv")
    lowest = [roots[0] for roots in compound_correlations(quotes, index)]
    np.testing.assert_allclose(lowest, [float(row["compound"]) for row in published], atol=0.001)


@pytest.mark.slow
def test_two_roots_close_to_the_peak_are_both_found(hard):
    quote = expected_loss(0.03, 0.07, hard["none"].upfronts[1] - 1e-6)
    low, high = compound_correlations(quote, FIVE_PERCENT)
    assert 0 < high - low < 0.01


@pytest.mark.slow
def test_baskets_on_many_dates_and_the_slope_of_a_root():
    markets = [market(scale * BASKET_HAZARDS) for scale in (1, 2)]
    trade = jc.NthToDefault(FIVE_YEARS, 1, 0.03)
    upfronts = [jc.price(trade, m, jc.Gaussian(0.37)).upfront for m in markets]
    found = compound_correlations([Quote(trade, u) for u in upfronts], markets)
    np.testing.assert_allclose(found, [[0.37], [0.37]], atol=1e-8)

    slope = jax.grad(lambda u: compound_correlations(Quote(trade, u), markets[0])[0])(upfronts[0])
    up, down = (jc.price(trade, markets[0], jc.Gaussian(0.37 + h)).upfront for h in (1e-4, -1e-4))
    np.testing.assert_allclose(slope, 2e-4 / (up - down), rtol=1e-4)

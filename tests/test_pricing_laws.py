"""Laws that hold for any pool, on seeded random ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxcredit as jc
from tests.markets import FIVE_YEARS, RANKS, market


def each(strategy, size=5):
    return st.lists(strategy, min_size=size, max_size=size).map(np.array)


def between(low, high):
    return st.floats(low, high, allow_subnormal=False)


seeded = settings(derandomize=True, max_examples=40, deadline=None, database=None)
correlations = between(0, 0.99) | st.just(1.0)
pools = st.fixed_dictionaries(
    {
        "hazards": each(st.just(0.0) | between(1e-4, 0.5)),
        "recovery": each(between(0, 0.95)),
        "notional": each(between(0.1, 10)),
        "defaulted": each(st.sampled_from([0, 0, 0, 1])),
        "rate": between(-0.02, 0.12),
    }
)
points = st.sets(st.integers(1, 99), min_size=5, max_size=5).map(
    lambda inner: np.array([0, *sorted(inner), 100]) / 100
)


def tranches(points, **terms):
    return jc.Tranche(FIVE_YEARS, points[:-1], points[1:], 0.01, **terms)


@seeded
@given(pools, correlations, points)
def test_a_capital_structure_adds_up_to_its_index(pool, correlation, points):
    value = jc.price(tranches(points), market(**pool), jc.Gaussian(correlation))
    index = jc.price(jc.Index(FIVE_YEARS, 0.01), market(**pool))
    for figure in ("protection", "annuity", "pv", "expected_loss"):
        assert_allclose(
            np.diff(points) @ getattr(value, figure), getattr(index, figure), 1e-9, 1e-13
        )
    assert np.all((value.expected_loss >= -1e-12) & (value.expected_loss <= 1 + 1e-12))


@seeded
@given(pools, correlations)
def test_all_ranks_pay_every_names_loss(pool, correlation):
    baskets = jc.price(RANKS, market(**pool), jc.Gaussian(correlation))
    singles = jc.price(jc.CDS(FIVE_YEARS), market(**pool))
    sizes = pool["notional"] / pool["notional"].mean()
    assert_allclose(baskets.protection.sum(), singles.protection @ sizes, 1e-9, 1e-13)
    assert np.all(np.diff(baskets.annuity) >= -1e-6)


@pytest.mark.slow
@seeded
@given(pools, correlations, points, st.permutations(range(5)))
def test_the_order_of_names_is_immaterial(pool, correlation, points, order):
    shuffled = {key: value[order] if np.ndim(value) else value for key, value in pool.items()}
    for trade in (tranches(points), RANKS):
        one, other = (
            jc.price(trade, market(**p), jc.Gaussian(correlation)) for p in (pool, shuffled)
        )
        assert_allclose(one.pv, other.pv, atol=1e-6)


@pytest.mark.slow
@seeded
@given(pools, correlations, correlations, points)
def test_correlation_moves_loss_away_from_the_first_tranches(pool, one, other, points):
    low, high = (
        np.cumsum(np.diff(points) * jc.price(tranches(points), market(**pool), model).expected_loss)
        for model in map(jc.Gaussian, sorted([one, other]))
    )
    assert np.all(high <= low + 1e-7)


@seeded
@given(pools, correlations, points)
def test_a_trade_at_its_own_upfront_is_worth_nothing_to_either_side(pool, correlation, points):
    given, model = market(**pool), jc.Gaussian(correlation)
    fair = jc.price(tranches(points), given, model).upfront
    for side in ("buy", "sell"):
        assert_allclose(
            jc.price(tranches(points, upfront=fair, side=side), given, model).pv, 0, atol=1e-12
        )

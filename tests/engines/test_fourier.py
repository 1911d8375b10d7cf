import itertools

import jax
import numpy as np
import pytest

import jaxcredit as jc
from tests.markets import (
    BASKET_HAZARDS,
    FIVE_YEARS,
    INDEX_HAZARDS,
    POINTS,
    RANKS,
    TRANCHES,
    assert_spreads,
    market,
)

GAUSSIAN = jc.Gaussian(0.3)
MIXED = [0.4, 0.25, 0.4, 0.1, 0.55]


@pytest.mark.parametrize(
    "pool",
    [
        {},
        {"recovery": MIXED},
        {"recovery": [0.413, 0.2571, 0.0, 1.0, 0.9], "notional": [1, np.pi, 2, 1, 7]},
        {"recovery": MIXED, "defaulted": [1, 0, 0, 0, 0]},
        {"recovery": 0.9, "defaulted": [0, 0, 1, 0, 0]},
        {"defaulted": True},
    ],
)
@pytest.mark.parametrize("correlation", [0.0, 0.3, 1.0])
def test_agrees_with_listing_every_subset(pool, correlation):
    given = (TRANCHES, market(BASKET_HAZARDS, **pool), jc.Gaussian(correlation))
    found, exact = jc.price(*given, jc.Fourier()), jc.price(*given)
    for figure in ("protection", "annuity", "expected_loss"):
        np.testing.assert_allclose(getattr(found, figure), getattr(exact, figure), 1e-9, 1e-12)


def test_law_of_independent_unequal_names():
    given = market(BASKET_HAZARDS, MIXED)
    law = jc.loss_distribution(given, jc.Gaussian(0.0), 5.0, jc.Fourier())
    p, exact = -np.expm1(-5 * BASKET_HAZARDS), {}
    for hit in itertools.product([0, 1], repeat=5):
        loss = round(np.dot(hit, 1 - np.array(MIXED)) / 5, 10)
        exact[loss] = exact.get(loss, 0) + np.prod(np.where(hit, p, 1 - p))
    np.testing.assert_allclose(law.losses, sorted(exact), atol=1e-9)
    np.testing.assert_allclose(law.probabilities, [exact[x] for x in sorted(exact)], atol=1e-13)


def test_a_full_matrix_is_sent_to_simulation():
    with pytest.raises(jc.InputError, match=r"Fourier engine.*Use Monte Carlo"):
        jc.price(TRANCHES, market(BASKET_HAZARDS), jc.Gaussian(np.eye(5)), jc.Fourier())


@pytest.mark.slow
def test_baskets_are_priced_too():
    given = (RANKS, market(BASKET_HAZARDS, MIXED), GAUSSIAN)
    assert_spreads(jc.price(*given, jc.Fourier()).par_spread, jc.price(*given).par_spread)


@pytest.mark.slow
def test_one_name_is_its_own_cds():
    given = market([0.02])
    whole = jc.price(jc.Tranche(FIVE_YEARS, 0.0, 1.0), given, GAUSSIAN, jc.Fourier())
    assert_spreads(whole.par_spread, jc.price(jc.CDS(FIVE_YEARS), given).par_spread[0])


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0.0, 0.3])
def test_losses_with_no_common_unit(correlation):
    rng = np.random.default_rng(1)
    recovery, notional = rng.uniform(0.1, 0.7, 125), rng.uniform(1, 5, 125)
    given = (TRANCHES, market(INDEX_HAZARDS, recovery, notional=notional), jc.Gaussian(correlation))
    found = jc.price(*given, jc.Fourier())
    fine = jc.price(*given, jc.SemiAnalytic(cells=16384))
    np.testing.assert_allclose(found.par_spread, fine.par_spread, rtol=1e-3, atol=1e-9)
    mean = np.average((1 - recovery) * -np.expm1(-5 * INDEX_HAZARDS), weights=notional)
    assert found.expected_loss @ np.diff(POINTS) == pytest.approx(mean, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("recovery", [0.4, MIXED])
def test_gradient_is_that_of_the_exact_law(recovery):
    hazards = BASKET_HAZARDS * [0, 1, 1, 1, 1]
    given = (market(hazards, recovery, defaulted=[0, 0, 0, 0, 0]), GAUSSIAN)
    found, exact = (
        jax.grad(lambda x, e=engine: jc.price(TRANCHES, *x, e).pv @ np.arange(1.0, 7))(given)
        for engine in (jc.Fourier(), jc.SemiAnalytic())
    )
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(exact), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-6, atol=1e-8)

"""Stepped curves with zero, tiny and distressed hazards, mixed terms and defaulted names."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit.engines import time_grid
from tests.engines import desk
from tests.engines.desk import Desk
from tests.markets import FIVE_YEARS, POINTS, RANKS, TRANCHES, assert_spreads

LOADINGS, SECTORS = np.array([0.7, 0.5, -0.2, 0.4, 0.9]), [0, 0, 1, 1, 1]
MIXTURE = [0.1, 0.8], [0.7, 0.3]
MODELS = {
    "gaussian": (jc.Gaussian(0.3), lambda: desk.gaussian(0.3**0.5, 12)),
    "strong": (jc.Gaussian(0.9), lambda: desk.gaussian(0.9**0.5)),
    "loadings": (jc.Gaussian.from_loadings(LOADINGS), lambda: desk.gaussian(LOADINGS)),
    "student_t": (jc.StudentT(0.3, 5), lambda: desk.student_t(0.3, 5)),
    "clayton": (jc.Clayton(0.8), lambda: desk.clayton(0.8)),
    "double_t": (jc.DoubleT(0.3, 4, 6), lambda: desk.double_t(0.3, 4, 6)),
    "mixture": (jc.StochasticCorrelation(*MIXTURE), lambda: desk.stochastic_correlation(*MIXTURE)),
    "random_loading": (
        jc.RandomFactorLoading([0.8, 0.4], -0.8),
        lambda: desk.random_factor_loading([0.8, 0.4], [-0.8]),
    ),
    "sectors": (jc.SectorGaussian(SECTORS, 0.4, 0.2), lambda: desk.two_sectors(SECTORS, 0.4, 0.2)),
}
# These have no simple factor to integrate over, or no fixed losses, so paths are the check.
SIMULATED = {
    "jump_diffusion": jc.AffineJumpDiffusion(0.008, 0.5, 0.006, 0.1, 0.05, 0.04),
    "beta": jc.BetaRecovery(jc.Gaussian(0.3), 0.2),
    "discrete": jc.DiscreteRecovery(jc.Gaussian(0.3), [0.02, 0.43, 0.83]),
    "tied": jc.FactorRecovery(jc.Gaussian(0.6), [0.02, 0.43, 0.83]),
}
QUICK = ("gaussian", "strong")

pytestmark = pytest.mark.filterwarnings("ignore:.*(is capped|exceeds the hazard)")


def spreads(protection, annuity):
    return protection / np.where(annuity > 0, annuity, np.inf)


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in MODELS]
)
def test_baskets_and_tranches_match_numpy(name):
    model, states = MODELS[name][0], MODELS[name][1]()
    for seed in range(8):
        pool = Desk.drawn(seed)
        baskets, tranches = (jc.price(trade, pool.market, model) for trade in (RANKS, TRANCHES))
        assert_spreads(baskets.par_spread, spreads(*desk.basket_legs(pool, states)))
        assert_spreads(tranches.par_spread, spreads(*desk.tranche_legs(pool, states, POINTS)))


@pytest.mark.slow
def test_a_common_shock_matches_numpy():
    for seed in range(8):
        pool, model = Desk.drawn(seed), jc.MarshallOlkin(0.012)
        baskets, tranches = (jc.price(trade, pool.market, model) for trade in (RANKS, TRANCHES))
        assert_spreads(baskets.par_spread, spreads(*desk.shock_basket_legs(pool, 0.012)))
        assert_spreads(
            tranches.par_spread, spreads(*desk.shock_tranche_legs(pool, 0.012, POINTS, 4000))
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", SIMULATED)
@pytest.mark.parametrize("trade", [RANKS, TRANCHES], ids=["ranks", "tranches"])
def test_other_factor_models_match_their_paths(name, trade):
    for seed in range(8):
        market, model = Desk.drawn(seed).market, SIMULATED[name]
        exact = jc.price(trade, market, model)
        paths = jc.price(trade, market, model, jc.MonteCarlo(1_000_000, seed))
        for leg in ("protection", "annuity"):
            # A rank that a few paths in a million reach has no error to speak of.
            gap = np.abs(getattr(exact, leg) - getattr(paths, leg))
            assert np.all(gap <= 4 * getattr(paths.stderr, leg) + 1e-5), (seed, leg)


def five_names(first):
    hazards = np.outer([0.005, 0.015, 0.02, 0.025, 0.04], [0.7, 1, 1.2])
    hazards[0] = hazards[0] if first is None else first
    terms = [0.25, 0.4, 0.6, 0.4, 0.1], [1, 2, 1, 0.5, 1], [False] * 5
    return Desk(hazards, *map(np.array, terms))


@pytest.mark.parametrize(("correlation", "rank", "spread"), [(0.99, 3, 106.69), (0.9, 5, 70.12)])
def test_strongly_correlated_names_that_change_order(correlation, rank, spread):
    value = jc.price(RANKS, five_names([3e-4, 0.05, 0.1]).market, jc.Gaussian(correlation))
    assert 1e4 * value.par_spread[rank - 1] == pytest.approx(spread, abs=0.005)


def test_comonotonic_names_default_in_order_of_cumulative_hazard():
    pool, times = five_names([3e-4, 0.05, 0.1]), np.linspace(0, 5, 200_001)
    cumulative = pool.cumulative(times)
    order = np.argsort(-(cumulative[1:] + cumulative[:-1]), axis=1)
    rises = np.take_along_axis(-np.diff(np.exp(-cumulative), axis=0), order, axis=1)
    losses = ((1 - pool.recovery) * pool.notional / pool.notional.mean())[order]
    protection = np.exp(-0.03 * (times[1:] + times[:-1]) / 2) @ (rises * losses)
    assert_allclose(jc.price(RANKS, pool.market, jc.Gaussian(1.0)).protection, protection, 1e-4)


@pytest.mark.slow
def test_a_loading_that_jumps_to_zero():
    value = jc.price(RANKS, five_names(None).market, jc.RandomFactorLoading([2.3, 0], -1.74))
    assert 1e4 * value.par_spread[2] == pytest.approx(36.9, abs=0.1)


def test_a_hazard_that_falls_to_zero_moves_no_price_by_a_jump():
    tiny, zero = (
        jc.price(RANKS, five_names([first, 0.01, 0.012]).market, jc.Gaussian(0.3)).par_spread
        for first in (1e-9, 0.0)
    )
    assert_allclose(zero, tiny, rtol=1e-5)
    states = desk.gaussian(0.3**0.5, 12)
    assert_spreads(zero, spreads(*desk.basket_legs(five_names([0, 0.01, 0.012]), states)))


def test_only_a_small_error_is_shared_out():
    parts = np.tile([0.03, 0.01], (3, 1))
    total = parts.sum(axis=1, keepdims=True)
    assert_allclose(time_grid.with_total(parts, total, total * 1.00005), parts * 1.00005)
    assert np.all(np.isnan(time_grid.with_total(parts, total, total * 1.001)))


def test_a_quadrature_that_fails_says_so():
    class Leaky(jc.Gaussian):
        def states(self, curve, moment, fineness):
            whole = super().states(curve, moment, fineness)
            return whole._replace(at=lambda index: (0.99 * whole.at(index)[0], whole.at(index)[1]))

    first = jc.NthToDefault(FIVE_YEARS, 1)
    with pytest.warns(jc.ModelWarning, match="could not reach its accuracy"):
        assert np.isnan(jc.price(first, five_names(None).market, Leaky(0.3)).pv)

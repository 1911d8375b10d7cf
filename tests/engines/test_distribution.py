import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcredit as jc
from tests.markets import BASKET_HAZARDS, FIVE_YEARS, POINTS, RANKS, TRANCHES, market

GAUSSIAN = jc.Gaussian(0.3)
BASKET = market(BASKET_HAZARDS, [0.4, 0.25, 0.4, 0.1, 0.55], defaulted=[0, 1, 0, 0, 0])
STEPS = jc.LossDistribution(jnp.array([0.0, 0.1, 0.5]), jnp.array([0.9, 0.08, 0.02]))
EXACT = [jc.SemiAnalytic(), jc.Fourier()]


def test_value_at_risk_on_and_between_steps():
    levels = [0.5, 0.9, 0.9001, 0.98, 0.9801, 0.999999]
    np.testing.assert_array_equal(STEPS.value_at_risk(levels), [0, 0, 0.1, 0.1, 0.5, 0.5])


def test_expected_shortfall_splits_an_atom():
    exact = [0.018 / 0.5, 0.018 / 0.1, (0.03 * 0.1 + 0.02 * 0.5) / 0.05, 0.5]
    np.testing.assert_allclose(STEPS.expected_shortfall([0.5, 0.9, 0.95, 0.99]), exact)


def test_tranche_loss():
    assert STEPS.tranche_loss(0.05, 0.25) == pytest.approx(0.08 * 0.25 + 0.02)
    assert STEPS.stderr.tranche_loss(0.05, 0.25) == STEPS.stderr.value_at_risk(0.9) == 0


def test_bad_arguments():
    with pytest.raises(jc.InputError, match=r"99% is 0\.99"):
        STEPS.value_at_risk(99)
    with pytest.raises(jc.InputError, match="below the detachment"):
        STEPS.tranche_loss(0.3, 0.1)
    with pytest.raises(jc.InputError, match="times"):
        jc.expected_losses(TRANCHES, BASKET, GAUSSIAN, [1.0, -1.0])
    with pytest.raises(jc.InputError, match="plain random paths"):
        jc.loss_distribution(BASKET, GAUSSIAN, 5.0, jc.MonteCarlo(1000, 0, sampling="sobol"))
    assert np.isnan(jax.jit(lambda level: STEPS.expected_shortfall(level))(1.5))


@pytest.mark.parametrize("engine", EXACT)
def test_very_unequal_probabilities(engine):
    hazards = -np.log1p(-np.array([0.01, 0.01, 0.5, 0.99, 0.0]))
    law = jc.loss_distribution(market(hazards, 0.0), jc.Gaussian(0.0), 1.0, engine)
    assert np.all(law.probabilities >= 0)
    assert 5 * law.mean == pytest.approx(1.51, rel=1e-12)
    assert law.probabilities[0] == pytest.approx(0.99**2 * 0.5 * 0.01, rel=1e-7)


@pytest.mark.parametrize("engine", EXACT)
def test_alternating_recoveries_in_either_order(engine):
    first, second = (
        jc.loss_distribution(market(np.full(20, 0.02), np.tile(pair, 10)), GAUSSIAN, 5.0, engine)
        for pair in ([0.4, 0.25], [0.25, 0.4])
    )
    assert first.mean == pytest.approx(0.675 * -np.expm1(-0.1), rel=1e-12)
    layers = (POINTS[:-1], POINTS[1:])
    np.testing.assert_allclose(first.tranche_loss(*layers), second.tranche_loss(*layers), 1e-10)


@pytest.mark.parametrize("engine", [*EXACT, jc.LargePool(), jc.MonteCarlo(100, 0)])
def test_today_only_past_losses_count(engine):
    law = jc.loss_distribution(BASKET, GAUSSIAN, 0.0, engine)
    assert law.mean == pytest.approx(0.15, abs=1e-12)
    assert law.value_at_risk(0.9999) == pytest.approx(0.15, abs=1e-12)


def test_simulation_agrees_within_its_errors():
    exact = jc.loss_distribution(BASKET, GAUSSIAN, 5.0)
    found = jc.loss_distribution(BASKET, GAUSSIAN, 5.0, jc.MonteCarlo(100_001, 0))
    np.testing.assert_allclose(found.losses, exact.losses, atol=1e-12)
    assert found.probabilities.sum() == pytest.approx(1, abs=1e-12)
    assert np.all(abs(found.probabilities - exact.probabilities) < 4 * found.stderr.probabilities)
    assert abs(found.mean - exact.mean) < 4 * found.stderr.mean
    gap = found.expected_shortfall(0.99) - exact.expected_shortfall(0.99)
    assert abs(gap) < 4 * found.stderr.expected_shortfall(0.99)


def test_a_model_with_no_factor_form_is_simulated():
    model = jc.Gaussian(0.3 + 0.7 * np.eye(5))
    assert jc.loss_distribution(BASKET, model, 5.0).paths == 100_000
    with pytest.raises(jc.InputError, match="Use Monte Carlo"):
        jc.loss_distribution(BASKET, model, 5.0, jc.SemiAnalytic())


def test_a_simulated_law_has_no_derivative():
    engine = jc.MonteCarlo(100, 0)
    with pytest.raises(NotImplementedError, match="cannot be differentiated"):
        jax.grad(lambda r: jc.loss_distribution(BASKET, jc.Gaussian(r), 5.0, engine).mean)(0.3)


def test_expected_losses_follow_the_distribution():
    given, times = market(BASKET_HAZARDS), [0.0, 0.1, 2.3, 5.0, 7.0]
    found = jc.expected_losses(TRANCHES, given, GAUSSIAN, times)
    laws = (jc.loss_distribution(given, GAUSSIAN, min(t, 5.0)) for t in times)
    exact = [law.tranche_loss(POINTS[:-1], POINTS[1:]) for law in laws]
    np.testing.assert_allclose(found.expected_loss, exact, rtol=1e-5, atol=1e-12)


@pytest.mark.slow
def test_expected_losses_of_other_trades():
    given, times = market(BASKET_HAZARDS), np.array([0.6, 3.0])
    own = 0.6 * -np.expm1(-times[:, None] * BASKET_HAZARDS)
    singles = jc.expected_losses(jc.CDS(FIVE_YEARS), given, None, times)
    np.testing.assert_allclose(singles.expected_loss, own, rtol=1e-12)
    exact = jc.expected_losses(RANKS, given, GAUSSIAN, times).expected_loss
    np.testing.assert_allclose(exact.sum(axis=1), own.sum(axis=1), rtol=1e-9)
    found = jc.expected_losses(RANKS, given, GAUSSIAN, times, jc.MonteCarlo(200_000, 0))
    assert np.all((abs(found.expected_loss - exact) <= 4 * found.stderr)[:, :4])


@pytest.mark.slow
def test_standard_errors_match_the_scatter_between_keys():
    model = jc.BetaRecovery(GAUSSIAN, 0.25)
    laws = [jc.loss_distribution(BASKET, model, 5.0, jc.MonteCarlo(5000, k)) for k in range(100)]
    for measure in ("value_at_risk", "expected_shortfall"):
        values = [getattr(law, measure)(0.95) for law in laws]
        errors = [getattr(law.stderr, measure)(0.95) for law in laws]
        assert np.std(values) == pytest.approx(np.mean(errors), rel=0.28)

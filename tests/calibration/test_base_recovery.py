"""Base correlation with random recovery, from prices through fits to bespoke pools."""

import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from calibration import Quote, base_correlations, load_fit, save_fit
from tests.markets import FIVE_YEARS, market

pytestmark = pytest.mark.filterwarnings("ignore::jaxcredit.ModelWarning")

POINTS = np.array([0.0, 0.15, 0.25, 0.35, 0.6, 1.0])
CURVE = jc.BaseCorrelation(POINTS[1:-1], [0.3, 0.45, 0.55, 0.75])
STRIP = jc.Tranche(FIVE_YEARS, POINTS[:-1], POINTS[1:], 0.05)
POOL = market(np.linspace(0.02, 0.1, 12), np.linspace(0.3, 0.5, 12))
LEVELS = [0.0, 0.3, 0.6]
WRAPS = {
    "factor": lambda model: jc.FactorRecovery(model, LEVELS),
    "discrete": lambda model: jc.DiscreteRecovery(model, LEVELS),
    "beta": lambda model: jc.BetaRecovery(model, 0.25),
}
tied = WRAPS["factor"]
every_recovery = pytest.mark.parametrize("name", ["factor", "discrete", "beta"])


@pytest.mark.slow
@every_recovery
def test_a_tranche_is_the_difference_of_two_simulated_base_tranches(name):
    bases, errors = [np.zeros(2)], [np.zeros(2)]
    for strike, rho in zip(POINTS[1:], [*CURVE.correlations, 0.75], strict=True):
        base, model = jc.Tranche(FIVE_YEARS, 0.0, strike), WRAPS[name](jc.Gaussian(rho))
        value = jc.price(base, POOL, model, jc.MonteCarlo(200_000, 1))
        bases.append(strike * np.array([value.protection, value.annuity]))
        errors.append(strike * np.array([value.stderr.protection, value.stderr.annuity]))
    value = jc.price(STRIP, POOL, WRAPS[name](CURVE))
    stacked = np.cumsum(np.diff(POINTS) * np.array([value.protection, value.annuity]), axis=1)
    assert np.all(np.abs(stacked.T - bases[1:]) <= 4 * np.array(errors[1:]))


@pytest.mark.slow
@every_recovery
def test_quotes_calibrate_back_to_their_curve_and_are_saved(name, tmp_path):
    value = jc.price(STRIP, POOL, WRAPS[name](CURVE))
    assert value.par_spread[-1] > 1e-4
    fit = base_correlations(Quote(STRIP, value.upfront), POOL, recovery=WRAPS[name])
    assert fit.converged and np.abs(fit.errors).max() < 1e-8
    assert_allclose(fit.model.model.correlations, CURVE.correlations, atol=2e-6)
    save_fit(tmp_path / "fit.json", fit, POOL)
    assert "index_losses" in json.loads((tmp_path / "fit.json").read_text())["fits"][0]
    loaded = load_fit(tmp_path / "fit.json").model
    assert jax.tree.all(jax.tree.map(np.array_equal, loaded, fit.model))


@pytest.mark.slow
def test_a_quote_up_to_the_whole_pool_gives_the_correlation_where_it_starts():
    strip = jc.Tranche(FIVE_YEARS, [0.6, 0, 0.35, 0.15, 0.25], [1, 0.15, 1, 0.25, 0.35], 0.05)
    quotes = Quote(strip, jc.price(strip, POOL, tied(CURVE)).upfront)
    fit = base_correlations(quotes, POOL, recovery=tied(jc.Gaussian(0.9)))
    assert fit.converged
    assert_allclose(fit.model.model.detachments, CURVE.detachments)
    assert_allclose(fit.model.model.correlations, CURVE.correlations, atol=2e-6)


def test_what_cannot_work_says_so():
    with pytest.raises(jc.InputError, match="recovery must be a random recovery"):
        base_correlations(Quote(STRIP), POOL, recovery=0.4)
    with pytest.raises(jc.InputError, match="BaseCorrelation has no default times"):
        jc.price(STRIP, POOL, tied(CURVE), jc.MonteCarlo(100, 0))
    with pytest.raises(jc.InputError, match="prices tranches only"):
        jc.price(jc.NthToDefault(FIVE_YEARS, 1), POOL, tied(CURVE))
    with pytest.raises(jc.InputError, match="no one loss distribution"):
        jc.loss_distribution(POOL, tied(CURVE), 5.0)
    with pytest.raises(jc.InputError, match="only base correlations are mapped"):
        tied(jc.Gaussian(0.3)).mapped_from(POOL, 5.0)


@pytest.mark.slow
def test_a_bespoke_pool_takes_the_mapped_correlations():
    bespoke = market(np.linspace(0.04, 0.12, 12), 0.35)
    mapped = tied(CURVE).mapped_from(POOL, 5.0)
    losses = (
        np.mean((1 - m.pool.recovery) * -np.expm1(-5 * m.pool.curve.hazards[:, 0]))
        for m in (POOL, bespoke)
    )
    ratio = np.divide(*losses)
    moved = np.interp(POINTS[1:-1] * ratio, CURVE.detachments, CURVE.correlations)
    direct = tied(jc.BaseCorrelation(POINTS[1:-1], moved))
    assert_allclose(jc.price(STRIP, bespoke, mapped).pv, jc.price(STRIP, bespoke, direct).pv, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", WRAPS)
def test_batches_and_their_deltas_agree_with_prices(name):
    def value(shift):
        curve = jc.BaseCorrelation(CURVE.detachments, CURVE.correlations + shift)
        return jc.price(STRIP, POOL, WRAPS[name](curve)).pv

    book = jc.Book(STRIP, POOL, WRAPS[name](CURVE))
    found = jc.price_book(book, jc.Scenario.sweep(correlation_shift=[0.05]), deltas=True)
    assert_allclose(found.pv.T, [value(0.0), value(0.05)], atol=1e-7)
    rises = [(value(step) - value(-step)).sum() / 2e-4 for step in 1e-4 * np.eye(4)]
    assert_allclose(found.deltas[0].model.model.correlations[0], rises, rtol=2e-3, atol=1e-6)

import re

import jax
import numpy as np
import pytest
from scipy import optimize

import jaxcredit as jc
from calibration import Quote, descent, fit, match
from calibration.parametric import objective, parameters
from calibration.parametric.least_squares import pose
from calibration.quotes import arrange
from jaxcredit.io.fit_file import model_of, record_of
from tests.calibration.cases import STRUCTURE
from tests.markets import BASKET_HAZARDS, FIVE_YEARS, INDEX_HAZARDS, RANKS, market

pytestmark = pytest.mark.filterwarnings("ignore::jaxcredit.ModelWarning")

BASKET = market(BASKET_HAZARDS)
START = jc.Gaussian(0.9)


def value(correlation, pool_market=BASKET):
    return jc.price(RANKS, pool_market, jc.Gaussian(correlation))


def skewed():
    """Upfronts that no one correlation gives."""
    return np.array([value(rho).upfront[k] for k, rho in enumerate([0.2, 0.3, 0.4, 0.5, 0.6])])


def test_a_fit_reports_its_parameters_and_each_error():
    found = fit(START, Quote(RANKS, value(0.25).upfront), BASKET)
    assert found.converged and 0 < found.iterations < 20 and found.warnings == ()
    assert found.parameters == {"correlation": pytest.approx(0.25, abs=1e-8)}
    assert found.labels == tuple(f"5Y rank {k}" for k in range(1, 6))
    np.testing.assert_allclose(found.errors, 0, atol=1e-9)


@pytest.mark.parametrize("measure", ["upfront", "spread", "relative", "bid_ask"])
def test_each_measure_is_minimised_with_its_weights(measure):
    upfronts, weights, half = skewed(), np.array([1, 2, 0, 4, 3]), 1e-3 * np.arange(1, 6)

    def loss(correlation):
        model = value(correlation)
        annuity = np.asarray(model.annuity)
        units = {"upfront": 1, "spread": annuity, "relative": upfronts + 0.01 * annuity}
        errors = (np.asarray(model.upfront) - upfronts) / units.get(measure, half)
        return np.sum(weights * errors**2) / 2

    quote = Quote(RANKS, upfronts, bid_upfront=upfronts - half, ask_upfront=upfronts + half)
    found = fit(START, quote, BASKET, weights=weights, measure=measure)
    best = optimize.minimize_scalar(loss, bounds=(0.1, 0.7), options={"xatol": 1e-8})
    assert found.converged and "is missed most" in found.message
    assert float(found.model.correlation) == pytest.approx(best.x, abs=1e-5)
    assert float(found.loss) == pytest.approx(best.fun, rel=1e-6)
    np.testing.assert_allclose(found.errors, value(best.x).upfront - upfronts, atol=1e-5)
    assert any("outside the bid and ask" in note for note in found.warnings)


def test_further_starts_leave_a_local_minimum():
    second = Quote(RANKS, value(0.05).upfront)
    options = {"weights": [0.001, 1, 0, 0, 0]}
    alone = fit(jc.Gaussian(0.97), second, BASKET, starts=1, **options)
    assert float(alone.model.correlation) > 0.5
    for starts in (3, [jc.Gaussian(0.2)]):
        found = fit(jc.Gaussian(0.97), second, BASKET, starts=starts, **options)
        assert float(found.model.correlation) == pytest.approx(0.05, abs=1e-6)


def test_a_quote_out_of_reach_is_named():
    with pytest.warns(jc.ModelWarning, match="does not reach the quotes.*5Y rank 1 at 900 bp"):
        found = fit(START, Quote(jc.NthToDefault(FIVE_YEARS, 1, 0.09)), BASKET)
    assert not found.converged and "correlation is at its bound of 0" in found.warnings


def test_running_out_of_steps_is_no_convergence():
    found = fit(START, Quote(RANKS, value(0.25).upfront), BASKET, max_steps=1, starts=1)
    assert not found.converged and "not converged after 1 steps" in found.message


def test_a_bad_date_does_not_stop_the_others_and_nothing_recompiles():
    markets = [market(scale * BASKET_HAZARDS) for scale in (1, 2, 3)]
    quotes = [
        Quote(RANKS, value(rho, m).upfront) for rho, m in zip([0.2, 0.3, 0.4], markets, strict=True)
    ]
    quotes[1] = Quote(RANKS, -np.abs(quotes[1].upfront))
    fit(START, quotes[0], BASKET)
    programs = objective.evaluate.jitted._cache_size()
    fits = fit(START, quotes, markets)
    assert [found.converged for found in fits] == [True, False, True]
    assert "5Y rank 1" in fits[1].message and "sign wrong" in fits[1].message
    assert float(fits[2].model.correlation) == pytest.approx(0.4, abs=1e-8)
    assert objective.evaluate.jitted._cache_size() == programs


@pytest.mark.slow
def test_one_model_is_matched_to_anothers_price():
    first, target = jc.NthToDefault(FIVE_YEARS, 1), jc.Clayton(0.2)
    found = match(START, target, first, BASKET)
    spread = float(jc.price(first, BASKET, target).par_spread)
    assert float(value(found.model.correlation).par_spread[0]) == pytest.approx(spread, rel=1e-8)


@pytest.mark.slow
def test_a_step_lowers_for_cuda_with_no_host_callback():
    index, layout = market(INDEX_HAZARDS), parameters.layout_of(START, ())
    problem = pose(layout, START, arrange(Quote(STRUCTURE), index.pool), index)
    x = parameters.to_vector(layout, START)
    search = jax.eval_shape(lambda: descent.begin(x, objective.evaluate(x, problem)))
    leaves, tree = jax.tree.flatten((search, problem))
    step = jax.jit(lambda *leaves: jax.tree.leaves(objective.step(*tree.unflatten(leaves))))
    exported = jax.export.export(step, platforms=["cuda"])(*leaves)
    assert exported.platforms == ("cuda",)
    calls = set(re.findall(r"custom_call @([\w.]+)", exported.mlir_module()))
    assert all(call.startswith("cu") for call in calls), calls


@pytest.mark.parametrize(
    "model",
    [
        jc.StudentT(0.3, 5),
        jc.Gaussian([[1, 0.2, -0.4], [0.2, 1, 0.1], [-0.4, 0.1, 1]]),
        jc.Gaussian.from_loadings([[0.3, 0.4], [0.5, -0.2]]),
        jc.StochasticCorrelation([0.1, 0.5, 0.9], [0.2, 0.3, 0.5]),
        jc.SectorGaussian(["a", "b"], [0.4, 0.6], 0.3),
    ],
    ids=["bounds", "matrix", "loadings", "probabilities", "sectors"],
)
def test_every_vector_is_a_valid_model(model):
    layout = parameters.layout_of(model, ())
    x = np.asarray(parameters.to_vector(layout, model))
    again = parameters.to_model(layout, x, model)
    for ours, theirs in zip(*map(jax.tree.leaves, (again, model)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=0.005)
    for far in np.random.default_rng(0).normal(0, 6, (5, x.size)):
        record = record_of(parameters.to_model(layout, far, model))
        assert record_of(model_of(record))["type"] == record["type"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": "dof"}, "parameters are correlation"),
        ({"fixed": "correlation"}, "no parameter left"),
        ({"weights": [1, 2]}, "2 weights, but 5 quotes"),
        ({"weights": 0}, "largest weight"),
        ({"measure": "bid_ask"}, "5Y rank 1 has no bid or ask"),
        ({"starts": [jc.Clayton(1.0)]}, "initial model's type"),
    ],
)
def test_options_that_make_no_sense(options, message):
    with pytest.raises(jc.InputError, match=message):
        fit(START, Quote(RANKS), BASKET, **options)


@pytest.mark.parametrize(
    ("trade", "terms", "message"),
    [
        (RANKS, {"upfront": 10.34}, "10% is 0.1"),
        (RANKS, {"bid_spread": 0.01}, "both bid_spread and ask_spread"),
        (RANKS, {"bid_upfront": 0.02, "ask_upfront": 0.01}, "ask_upfront less bid_upfront"),
        (jc.CDS(FIVE_YEARS), {}, "tranche or a basket"),
    ],
)
def test_quotes_that_make_no_sense(trade, terms, message):
    with pytest.raises(jc.InputError, match=message):
        Quote(trade, **terms)


@pytest.mark.slow
def test_an_inexact_fit_has_derivatives_and_is_the_same_under_jit():
    def correlation(upfronts):
        return fit(START, Quote(RANKS, upfronts), BASKET).model.correlation

    upfronts = skewed()
    bumps = [
        (correlation(upfronts + h) - correlation(upfronts - h)) / 2e-3 for h in 1e-3 * np.eye(5)
    ]
    found, slopes = jax.jit(jax.value_and_grad(correlation))(upfronts)
    np.testing.assert_allclose(found, correlation(upfronts), atol=1e-7)
    np.testing.assert_allclose(slopes, bumps, rtol=2e-3, atol=1e-4)


@pytest.mark.slow
def test_a_model_that_only_simulates_is_fitted_within_its_noise():
    pair = market(BASKET_HAZARDS[:2] * 5)
    second = jc.NthToDefault(FIVE_YEARS, 2, 0.01)
    quote = Quote(second, jc.price(second, pair, jc.Gaussian(0.6)).upfront)
    found = fit(jc.Gaussian(np.eye(2)), quote, pair)
    assert found.converged, found.message
    assert float(found.model.correlation[0, 1]) == pytest.approx(0.6, abs=0.03)

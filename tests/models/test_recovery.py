import itertools

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from pydantic import TypeAdapter
from scipy import integrate, stats

import jaxcredit as jc
from jaxcredit.io.job.models import AnyModel
from jaxcredit.models.base import ObservationDate
from jaxcredit.numerics.distributions import beta, opposed_normals
from jaxcredit.numerics.random.draws import Draws
from tests.markets import (
    BASKET_HAZARDS,
    FIVE_YEARS,
    INDEX_HAZARDS,
    POINTS,
    RANKS,
    TRANCHES,
    assert_agree,
    market,
)

GAUSSIAN = jc.Gaussian(0.3)
LAW = ([0.02, 0.21, 0.43, 0.83], [0.1, 0.3, 0.4, 0.2])
MEANS = np.array([0.4, 0.25, 0.5, 0.15, 0.55])
BASKET = market(BASKET_HAZARDS, MEANS, notional=[1, 1.3, 0.9, 1, 1.1])
BETA = jc.BetaRecovery(GAUSSIAN, 0.25)
DISCRETE = jc.DiscreteRecovery(GAUSSIAN, *LAW)
FACTOR = jc.FactorRecovery(GAUSSIAN, *LAW, strength=0.8)
every_model = pytest.mark.parametrize(
    "model", [BETA, DISCRETE, FACTOR], ids=lambda m: type(m).__name__
)


def test_beta_bins_give_the_expected_excess_over_each_edge():
    a, b = (x.ravel() for x in np.meshgrid([0.02, 0.7, 3, 900], [0.1, 1.7, 1400]))
    gaps, chances, variances = map(np.asarray, jax.jit(beta.binned, static_argnums=2)(a, b, 8))
    mean, variance = stats.beta.stats(a, b)
    low, high = (np.clip(mean + side * np.sqrt(variance), 0, 1) for side in (-7, 7))
    for edge in range(1, 8):
        x = low + (high - low) * edge / 8
        exact = mean * stats.beta.sf(x, a + 1, b) - x * stats.beta.sf(x, a, b)
        found = np.sum((chances * (gaps + (mean - x)[:, None]))[:, edge:], axis=1)
        np.testing.assert_allclose(found, exact, atol=1e-11)
    np.testing.assert_allclose(np.sum(chances * (gaps**2 + variances), axis=1), variance, 1e-7)


@pytest.mark.parametrize("shapes", [(1.14, 1.7), (0.1, 0.3), (0.05, 4.0), (900.0, 1400.0)])
def test_beta_quantiles(shapes):
    z = np.linspace(-5, 5, 201)
    found = beta.from_normal(z, jax.jit(beta.quantile_table)(*shapes))
    np.testing.assert_allclose(found, stats.beta.ppf(stats.norm.cdf(z), *shapes), atol=2e-4)


@pytest.mark.parametrize("correlation", [0.0, -0.25, -0.6, -0.99, -1.0])
def test_opposed_normals(correlation):
    x, y = np.array([0.0, -2.0, 1.0, -0.3]), np.array([0.0, 2.1, -1.0, 1.5])
    law = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]], allow_singular=True)
    found = jax.jit(opposed_normals.covariance)(x, y, np.array(correlation))
    found += stats.norm.cdf(x) * stats.norm.cdf(y)
    np.testing.assert_allclose(found, law.cdf(np.transpose([x, y])), atol=1e-7)


def test_discrete_law_is_tilted_to_each_mean():
    means = np.array([np.dot(*LAW), 0.0201, 0.8299, 0.15, 0.55])
    gaps, chances = jax.jit(lambda m, p: m.law(p))(DISCRETE, market(BASKET_HAZARDS, means).pool)
    np.testing.assert_allclose(chances[0], LAW[1], rtol=1e-12)
    np.testing.assert_allclose(np.asarray(chances) @ LAW[0], means, rtol=1e-12)
    np.testing.assert_allclose(gaps + means[:, None], np.tile(LAW[0], (5, 1)), atol=1e-15)


@every_model
def test_early_and_late_defaults_recover_the_mean(model):
    @jax.jit
    def draw(model, pool):
        draws = Draws.of(jax.random.key(0), 0, 100_000)
        return model.sampler(pool.curve, 5.0)(draws), model.recovery_sampler(pool)(draws)

    for latent, gaps in zip(*map(np.asarray, draw(model, BASKET.pool)), strict=True):
        for chosen in (latent < -2, latent > -2):
            assert abs(gaps[chosen].mean()) < 4 * stats.sem(gaps[chosen])


@pytest.mark.parametrize("correlation", [0.0, 0.3, 0.95, 0.99, 1.0])
def test_tied_states_keep_each_names_law(correlation):
    @jax.jit
    def joint(model, pool):
        moment = ObservationDate.at(pool.curve, 2.0)
        weights, p = model.joint_states(pool)(moment, 1.0).at(np.arange(960))
        return p @ weights, model.law(pool)[1]

    found, chances = joint(jc.FactorRecovery(jc.Gaussian(correlation), *LAW), BASKET.pool)
    exact = -np.expm1(-2 * BASKET_HAZARDS)[:, None] * chances
    np.testing.assert_allclose(found, exact, rtol=1e-5)


@pytest.mark.parametrize("deviation", [0.01, 0.25, 0.4])
def test_beta_against_quadrature_for_one_risky_name(deviation):
    given = market([0.05, 0, 0, 0, 0])
    value = jc.price(TRANCHES, given, jc.BetaRecovery(GAUSSIAN, deviation))
    total = 0.24 / deviation**2 - 1
    tail = stats.beta(0.6 * total, 0.4 * total, scale=0.2).sf
    exact = [integrate.quad(tail, a, b)[0] / (b - a) for a, b in itertools.pairwise(POINTS)]
    np.testing.assert_allclose(value.expected_loss, -np.expm1(-0.25) * np.array(exact), 1e-4, 1e-7)


@pytest.mark.parametrize("recovery", [MEANS, np.full(5, 0.4)])
def test_discrete_against_listing_every_outcome(recovery):
    given, model = (
        market(BASKET_HAZARDS, recovery),
        jc.DiscreteRecovery(jc.Gaussian(0.0), [0.1, 0.7]),
    )
    p, high = -np.expm1(-5 * BASKET_HAZARDS), (recovery - 0.1) / 0.6
    chances, exact = np.array([1 - p, p * (1 - high), p * high]), 0
    for outcome in itertools.product(range(3), repeat=5):
        loss = np.take([0, 0.9, 0.3], outcome).mean()
        exact += chances[outcome, range(5)].prod() * np.diff(np.minimum(POINTS, loss))
    value = jc.price(TRANCHES, given, model)
    np.testing.assert_allclose(value.expected_loss, exact / np.diff(POINTS), rtol=1e-7)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jc.BetaRecovery(GAUSSIAN, 25), "25% is 0.25"),
        (lambda: jc.BetaRecovery(BETA, 0.2), "random already"),
        (lambda: jc.BetaRecovery(0.3, 0.2), "dependence model first"),
        (lambda: jc.BetaRecovery(GAUSSIAN, [0.2, 0.2]), "2 entries"),
        (lambda: jc.BetaRecovery(GAUSSIAN, 0.4), r"recovery\[3\] is 0.15"),
        (lambda: jc.DiscreteRecovery(GAUSSIAN, [0.2, 0.6]), r"recovery\[3\].*strictly between"),
        (lambda: jc.DiscreteRecovery(GAUSSIAN, [0.2, 0.2]), "all different"),
        (lambda: jc.DiscreteRecovery(GAUSSIAN, [0, 1], [0.5, 0.6]), "sum of probabilities"),
        (lambda: jc.FactorRecovery(jc.StudentT(0.3, 5), [0, 1]), "one-factor Gaussian"),
        (lambda: jc.FactorRecovery(jc.Gaussian(np.eye(5)), [0, 1]), "full correlation matrix"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(jc.InputError, match=message):
        jc.price(TRANCHES, BASKET, build())


@pytest.mark.parametrize(
    ("table", "kind"),
    [
        ({"type": "Beta", "deviation": 0.25}, jc.BetaRecovery),
        ({"type": "discrete", "recoveries": [0, 1]}, jc.DiscreteRecovery),
        ({"type": "factor", "recoveries": [0, 1], "strength": 0.5}, jc.FactorRecovery),
    ],
)
def test_job_table(table, kind):
    section = {"type": "gaussian", "correlation": 0.3, "recovery": table}
    model = TypeAdapter(AnyModel).validate_python(section).resolve(None)
    assert isinstance(model, kind)
    assert model.model.correlation == 0.3


@pytest.mark.slow
@every_model
@pytest.mark.parametrize("trade", [TRANCHES, RANKS], ids=["tranches", "ranks"])
@pytest.mark.parametrize("defaulted", [0, 1])
def test_engines_agree(model, trade, defaulted):
    given = market(4 * BASKET_HAZARDS, MEANS + 0.2, defaulted=[0, 0, 0, 0, defaulted])
    simulated, exact = (
        jc.price(trade, given, model, jc.MonteCarlo(400_000, 0)),
        jc.price(trade, given, model),
    )
    for figure in ("protection", "annuity", "expected_loss"):
        gap = abs(getattr(simulated, figure) - getattr(exact, figure))
        assert np.all(gap <= 4 * getattr(simulated.stderr, figure) + 1e-12)


@pytest.mark.slow
@every_model
def test_distribution_agrees_with_price(model):
    law = jc.loss_distribution(BASKET, model, 5.0)
    assert np.all(law.probabilities > 0)
    exact = jc.price(TRANCHES, BASKET, model).expected_loss
    np.testing.assert_allclose(law.tranche_loss(POINTS[:-1], POINTS[1:]), exact, rtol=1e-4)


@pytest.mark.slow
def test_tied_recovery_puts_risk_on_the_super_senior():
    trade, given = jc.Tranche(FIVE_YEARS, [0.0, 0.6], [0.6, 1.0]), market(INDEX_HAZARDS)
    model = jc.FactorRecovery(jc.Gaussian(0.6), [0.0, 0.5])
    value = jc.price(trade, given, model)
    assert value.par_spread[1] > 1e-4
    mean = 0.6 * -np.expm1(-5 * INDEX_HAZARDS).mean()
    assert value.expected_loss @ np.array([0.6, 0.4]) == pytest.approx(mean, rel=1e-12)
    assert_agree(jc.price(trade, given, model, jc.MonteCarlo(200_000, 0)), value)
    limit = jc.price(trade, given, model, jc.LargePool())
    np.testing.assert_allclose(limit.par_spread, value.par_spread, rtol=0.05)


def as_function(model, trade, engine=None):
    """The price of a weighted strip, from the model's parameters, the recoveries and a scale."""
    start, rebuild = ravel_pytree((model, MEANS, 1.0))

    def pv(x):
        model, means, scale = rebuild(x)
        given = market(4 * scale * BASKET_HAZARDS, means, notional=BASKET.pool.notional)
        values = jc.price(trade, given, model, engine).pv
        return values @ np.arange(1.0, values.size + 1)

    return pv, start


@pytest.mark.slow
@every_model
@pytest.mark.parametrize("trade", [TRANCHES, RANKS], ids=["tranches", "ranks"])
def test_gradients(model, trade):
    pv, start = as_function(model, trade)
    slopes, pv = jax.jit(jax.grad(pv))(start), jax.jit(pv)
    steps = 1e-6 * np.eye(start.size)
    differences = [(pv(start + step) - pv(start - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(slopes, differences, rtol=1e-5, atol=1e-7)

    @jax.jit
    def simulated(key):
        return jax.grad(as_function(model, trade, jc.MonteCarlo(10_000, key))[0])(start)

    runs = np.array([simulated(jax.random.key(seed)) for seed in range(40)])
    assert np.all(abs(runs.mean(axis=0) - slopes) <= 4 * stats.sem(runs) + 1e-9)


@pytest.mark.slow
@every_model
def test_an_impossible_traced_mean_gives_nan(model):
    value = jax.jit(lambda r: jc.price(TRANCHES, market(BASKET_HAZARDS, r), model).pv)(0.01)
    assert np.all(np.isnan(value))

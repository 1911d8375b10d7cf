"""The laws that every model obeys."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import jaxcredit as jc
from tests.markets import FIVE_YEARS, POINTS, RANKS, TRANCHES, assert_agree, assert_spreads, market
from tests.marks import slow_except

GAUSSIAN = jc.Gaussian(0.3)
SECTORS = [0, 0, 1, 1, 1]
MODELS = {
    "gaussian": GAUSSIAN,
    "loadings": jc.Gaussian.from_loadings([0.7, 0.5, -0.2, 0.4, 0.6]),
    "student_t": jc.StudentT(0.3, 5),
    "clayton": jc.Clayton(0.4),
    "double_t": jc.DoubleT(0.3, 4, 6),
    "stochastic_correlation": jc.StochasticCorrelation([0.1, 0.8], [0.7, 0.3]),
    "random_factor_loading": jc.RandomFactorLoading([0.8, 0.4], -0.8),
    "sectors": jc.SectorGaussian(SECTORS, 0.5, 0.2),
    "marshall_olkin": jc.MarshallOlkin(0.012),
    "jump_diffusion": jc.AffineJumpDiffusion(0.008, 0.5, 0.006, 0.1, 0.05, 0.04),
    "poisson": jc.MultivariatePoisson(0.3),
    "beta_recovery": jc.BetaRecovery(GAUSSIAN, 0.2),
    "discrete_recovery": jc.DiscreteRecovery(GAUSSIAN, [0.02, 0.43, 0.83]),
    "factor_recovery": jc.FactorRecovery(GAUSSIAN, [0.02, 0.43, 0.83], strength=0.8),
    "implied": jc.ImpliedCopula([-0.4, 0.5, 1.2, 3.0], [0.5, 0.3, 0.15, 0.05], [0.02, 0.83]),
}
INDEPENDENT = {
    "gaussian": jc.Gaussian(0.0),
    "clayton": jc.Clayton(0.0),
    "double_t": jc.DoubleT(0.0, 4, 6),
    "stochastic_correlation": jc.StochasticCorrelation([0.0, 0.0], [0.7, 0.3]),
    "random_factor_loading": jc.RandomFactorLoading([0.0, 0.0], -0.8),
    "sectors": jc.SectorGaussian(SECTORS, 0.0, 0.0),
    "marshall_olkin": jc.MarshallOlkin(0.0),
    "jump_diffusion": jc.AffineJumpDiffusion(0.008, 0.5, 0.006, 0.0),
    "poisson": jc.MultivariatePoisson(0.0),
}
COMONOTONIC = {
    "gaussian": jc.Gaussian(1.0),
    "student_t": jc.StudentT(1.0, 5),
    "clayton": jc.Clayton(100.0),
    "double_t": jc.DoubleT(1.0, 4, 6),
    "stochastic_correlation": jc.StochasticCorrelation([1.0, 1.0], [0.7, 0.3]),
    "sectors": jc.SectorGaussian(SECTORS, 1.0, 1.0),
    "marshall_olkin": jc.MarshallOlkin(1.0),
}
HAZARDS = np.outer([0.02, 0.03, 0.045, 0.06, 0.09], [0.8, 1.3])
RECOVERY = np.array([0.37, 0.23, 0.52, 0.41, 0.58])
PATHS = 40_000
QUICK = ("gaussian", "factor_recovery", "poisson")

pytestmark = pytest.mark.filterwarnings("ignore::jaxcredit.ModelWarning")
every_model = pytest.mark.parametrize("name", MODELS)
factor_models = pytest.mark.parametrize("name", [name for name in MODELS if name != "poisson"])
both_trades = pytest.mark.parametrize("trade", [TRANCHES, RANKS], ids=["tranches", "ranks"])


def sloped(hazards=HAZARDS, recovery=RECOVERY, rate=0.03, **pool):
    curve = jc.HazardCurve([2.0, 5.0], hazards)
    return jc.Market(jc.Pool(curve, recovery, **pool), jc.DiscountCurve.flat(rate))


def assert_frequency(happened, p):
    assert np.all(abs(np.mean(happened, axis=0) - p) <= 4 * np.sqrt(p * (1 - p) / len(happened)))


@every_model
def test_marginals_are_unchanged(name):
    times = np.asarray(jc.default_times(sloped(), MODELS[name], PATHS, 1))
    for t, years in ((1.0, [1, 0]), (5.0, [2, 3]), (20.0, [2, 18])):
        assert_frequency(times <= t, -np.expm1(-HAZARDS @ years))


@pytest.mark.parametrize("name", slow_except(MODELS, *QUICK))
@pytest.mark.parametrize("trade", [TRANCHES, pytest.param(RANKS, marks=pytest.mark.slow)])
def test_engines_agree_and_losses_add_up_to_the_pools(name, trade):
    total = (1 - RECOVERY) @ -np.expm1(-HAZARDS @ [2, 3])
    weights = 5 * np.diff(POINTS) if trade is TRANCHES else np.ones(5)
    simulated = jc.price(trade, sloped(), MODELS[name], jc.MonteCarlo(PATHS, 1))
    assert (
        abs(weights @ simulated.expected_loss - total)
        < 4 * weights @ simulated.stderr.expected_loss
    )
    if name != "poisson":
        exact = jc.price(trade, sloped(), MODELS[name], jc.SemiAnalytic())
        assert_agree(simulated, exact)
        assert_allclose(weights @ exact.expected_loss, total, rtol=1e-9)


@pytest.mark.parametrize("name", slow_except(INDEPENDENT, *QUICK))
def test_independent_limit(name):
    """The lowest 3% is lost at the first default, whose hazard is the sum of the names'."""
    value = jc.price(TRANCHES, sloped(), INDEPENDENT[name])
    first = jc.price(jc.CDS(FIVE_YEARS), sloped(HAZARDS.sum(axis=0), 0.0)).par_spread
    assert abs(value.par_spread[0] - first) <= 1e-5 * first + 4 * value.stderr.par_spread[0]


@pytest.mark.parametrize("name", slow_except(COMONOTONIC, *QUICK))
def test_comonotonic_limit(name):
    """Names default in order of hazard. A common shock does that only to equal hazards."""
    hazards = HAZARDS[[0] * 5] if name == "marshall_olkin" else HAZARDS
    p, loss = -np.expm1(-hazards @ [2, 3])[::-1], np.cumsum(1 - RECOVERY[::-1]) / 5
    layers = np.diff(np.minimum(loss[:, None], POINTS)) / np.diff(POINTS)
    value = jc.price(TRANCHES, sloped(hazards), COMONOTONIC[name])
    assert_spreads(value.expected_loss, -np.diff(p, append=0) @ layers)


@pytest.mark.parametrize("name", slow_except(MODELS, "poisson"))
def test_ten_names_of_the_poisson_paper(name):
    """Its equation 24, at a hazard of 0.2."""
    model = {
        "loadings": jc.Gaussian.from_loadings(np.linspace(-0.3, 0.9, 10)),
        "sectors": jc.SectorGaussian(2 * SECTORS, 0.5, 0.2),
    }.get(name, MODELS[name])
    times = np.asarray(jc.default_times(market(np.full(10, 0.2)), model, PATHS, 1))
    assert_frequency(times <= 5, 0.6321)
    assert_frequency(times <= 10, 0.8647)


def test_any_default_among_the_poisson_papers_ten_names():
    """Its equation 25."""
    first, pool = jc.NthToDefault(FIVE_YEARS, 1), market(np.full(10, 0.2), 0.0)
    for correlation, exact in ((0.0, 0.99995), (1.0, 0.6321)):
        value = jc.price(first, pool, jc.MultivariatePoisson(correlation))
        assert value.expected_loss == pytest.approx(exact, abs=5e-5)


@pytest.mark.parametrize("name", slow_except(MODELS, "gaussian"))
@pytest.mark.parametrize("engine", [None, jc.MonteCarlo(2_000, 1)], ids=["default", "simulated"])
def test_jit_and_vmap_change_nothing(name, engine):
    def pv(hazards, model):
        return jc.price(TRANCHES, sloped(hazards), model, engine).pv

    scenarios = np.stack([HAZARDS, 1.7 * HAZARDS])
    models = jax.tree.map(lambda x: jnp.stack([x, x]), MODELS[name])
    one_by_one = [pv(hazards, MODELS[name]) for hazards in scenarios]
    assert_allclose(jax.jit(jax.vmap(pv))(scenarios, models), one_by_one, rtol=1e-9, atol=1e-13)


def as_function(model, trade, engine=None, hazards=HAZARDS, **pool):
    """A weighted strip's value, as a function of every parameter, hazard, recovery and the rate."""
    weights = np.arange(1.0, np.size(trade.coupon * getattr(trade, "rank", POINTS[1:])) + 1)
    start, rebuild = ravel_pytree((model, hazards, RECOVERY, 0.03))

    def pv(x):
        model, *inputs = rebuild(x)
        return jc.price(trade, sloped(*inputs, **pool), model, engine).pv @ weights

    return pv, start


def differences(function, start):
    steps = 1e-5 * np.maximum(np.abs(start), 0.1)
    rises = [function(start + step) - function(start - step) for step in np.diag(steps)]
    return (np.transpose(rises) / (2 * steps)).T


@pytest.mark.slow
@factor_models
@both_trades
def test_gradients_match_differences_and_simulation(name, trade):
    pv, start = as_function(MODELS[name], trade)
    gradient = jax.jit(jax.grad(pv))
    exact = gradient(start)
    assert_allclose(exact, differences(jax.jit(pv), start), rtol=1e-5, atol=1e-8)
    riskless = HAZARDS * [[0], *[[1]] * 4]
    _, edge = as_function(INDEPENDENT.get(name, MODELS[name]), trade, None, riskless)
    assert np.all(np.isfinite(gradient(edge)))

    @jax.jit
    def simulated(key):
        return jax.grad(as_function(MODELS[name], trade, jc.MonteCarlo(4_096, key))[0])(start)

    runs = np.array([simulated(jax.random.key(seed)) for seed in range(50)])
    errors = runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
    assert np.all(abs(runs.mean(axis=0) - exact) <= 4 * errors + 1e-7)


def assert_second_derivatives(pv, start):
    direction = start * np.cos(np.arange(start.size))

    @jax.jit
    def along(x):
        (_, gradient), (slope, bend) = jax.jvp(jax.value_and_grad(pv), (x,), (direction,))
        return gradient, slope, bend

    gradient, slope, bend = along(start)
    assert_allclose(slope, gradient @ direction, rtol=1e-9)
    up, down = (along(start + step * direction)[0] for step in (1e-5, -1e-5))
    assert_allclose(bend, (up - down) / 2e-5, rtol=1e-4, atol=1e-6)


@pytest.mark.slow
@factor_models
def test_second_derivatives_of_each_model(name):
    start, rebuild = ravel_pytree((MODELS[name], HAZARDS))

    def third_moment(x):
        model, hazards = rebuild(x)
        law = jc.loss_distribution(sloped(hazards, defaulted=[0, 0, 1, 0, 0]), model, 5.0)
        return law.probabilities @ (10 * law.losses) ** 3

    assert_second_derivatives(third_moment, start)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "trade"),
    [("gaussian", TRANCHES), ("factor_recovery", TRANCHES), ("gaussian", RANKS)],
    ids=["tranches", "tied tranches", "ranks"],
)
def test_second_derivatives_of_prices(name, trade):
    """Each takes minutes to compile. Other models differ only in the states that they give."""
    assert_second_derivatives(*as_function(MODELS[name], trade, defaulted=[0, 0, 1, 0, 0]))

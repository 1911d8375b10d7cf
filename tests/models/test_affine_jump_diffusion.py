import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxcredit as jc
from jaxcredit.models.base import ObservationDate
from jaxcredit.models.intensity.affine import Affine
from tests.markets import INDEX_HAZARDS, RANKS, TRANCHES, assert_agree, assert_spreads, market
from tests.models import shock_checks as shocks
from tests.models.shock_checks import PILLARS, SLOPED, sloped_market

pytestmark = pytest.mark.filterwarnings("ignore::jaxcredit.errors.ModelWarning")

USUAL = (0.02, 0.5, 0.01, 0.2, 0.05, 0.2)
KINDS = {
    "usual": USUAL,
    "constant": (0.03, 0.5, 0.03, 0.0, 0.0, 0.0),
    "jumps only": (0.0, 0.1, 0.0, 0.0, 0.005, 0.5),
    "often at zero": (0.03, 0.2, 0.01, 0.6, 0.0, 0.0),
}
GAPPY = SLOPED * np.array([[1, 0, 1], [0, 0, 0], [0.2, 0.1, 0.1], [1e-7, 1e-7, 1e-7], [1, 1, 1]])
every_state = jax.jit(shocks.every_state, static_argnums=3)


def riccati(parameters, u, t):
    """`-log E[exp(-u Z)]` from the differential equations."""
    initial, reversion, level, volatility, jump_rate, jump_size = parameters

    def slopes(_, y):
        b = y[0]
        jumps = jump_rate * jump_size * b / (1 + jump_size * b)
        return [u - reversion * b - volatility**2 * b * b / 2, reversion * level * b + jumps]

    b, a = solve_ivp(slopes, (0, t), [0 * u, 0 * u], "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    return a + initial * b


def all_survive(parameters, cumulative, t):
    """With exposures of 1."""
    names = len(cumulative)
    common = names * riccati(parameters, 1.0, t) - riccati(parameters, float(names), t)
    return np.exp(common - np.sum(cumulative))


@pytest.mark.parametrize("parameters", KINDS.values(), ids=KINDS)
def test_the_transform_solves_the_riccati_equations(parameters):
    u = np.array([1e-6, 1, 125, -0.1 + 3j, 2 - 400j, 0.01 + 40j])
    found = jax.jit(Affine.exponent)(Affine(*parameters), u, 7.0)
    np.testing.assert_allclose(found, [riccati(parameters, x, 7.0) for x in u], rtol=1e-8)


@pytest.mark.parametrize("parameters", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize("t", [0.01, 10.0])
def test_states_give_the_joint_survival_of_any_number_of_names(parameters, t):
    curve = jc.HazardCurve.flat(np.full(125, 0.04))
    weights, p = map(np.asarray, every_state(jc.AffineJumpDiffusion(*parameters), curve, t, 384))
    assert np.all((p >= 0) & (p <= 1))
    for names in (1, 2, 10, 125):
        expected = all_survive(parameters, np.full(names, 0.04 * t), t)
        assert (1 - p[:names]).prod(axis=0) @ weights == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("parameters", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize("hazards", [SLOPED, GAPPY], ids=["full", "scaled"])
def test_paths_keep_marginals_for_ever_and_agree_with_states(parameters, hazards):
    model, curve = jc.AffineJumpDiffusion(*parameters), jc.HazardCurve(PILLARS, hazards)
    times = np.asarray(shocks.sample(model, curve, np.inf))
    shocks.assert_marginals(times, curve, [0.5, 4, 30, 1e8])
    weights, p = map(np.asarray, every_state(model, curve, 4.0, 384))
    np.testing.assert_allclose(p @ weights, -np.expm1(-hazards @ [1, 2, 1]), atol=1e-8)
    for names in ([2, 4], [0, 1, 2, 3, 4]):
        expected = max(p[names].prod(axis=0) @ weights, 0)
        shocks.assert_frequencies(times[names].max(axis=0) <= 4, expected)


@pytest.mark.slow
def test_paths_do_not_depend_on_the_horizon():
    model, curve = jc.AffineJumpDiffusion(*USUAL), jc.HazardCurve(PILLARS, SLOPED)
    times, early = (np.asarray(shocks.sample(model, curve, t)) for t in (np.inf, 4.0))
    np.testing.assert_array_equal(early, np.where(times <= 4, times, np.inf))


def test_scaled_exposures_warn():
    pool = jc.Pool(jc.HazardCurve.flat([0.05, 0.015]), names=["a", "b"])
    with pytest.warns(jc.ModelWarning, match=r"1 of 2 names.*0\.5, of b"):
        jc.AffineJumpDiffusion(*USUAL).check(pool)


def test_bad_parameters_are_refused_or_give_nan():
    with pytest.raises(jc.InputError, match="reversion is 0"):
        jc.AffineJumpDiffusion(0.01, 0, 0.01, 0.1)
    with pytest.raises(jc.InputError, match="volatility is -1"):
        jc.AffineJumpDiffusion(0.01, 1, 0.01, -1)
    model = jax.tree.map(lambda x: -x, jc.AffineJumpDiffusion(*USUAL))
    curve = jc.HazardCurve(PILLARS, SLOPED)
    assert np.isnan(every_state(model, curve, 4.0, 384)[0][0])
    assert np.isnan(shocks.sample(model, curve, np.inf)).all()


@pytest.mark.slow
def test_the_count_of_defaults_is_that_of_inclusion_and_exclusion():
    trade = jc.NthToDefault(RANKS.schedule, np.arange(1, 6), 0.01)
    value = jc.price(trade, market(np.full(5, 0.04), 0.0), jc.AffineJumpDiffusion(*USUAL))
    survive = [all_survive(USUAL, np.full(k, 0.2), 5.0) for k in range(6)]
    exactly = [
        math.comb(5, k)
        * sum((-1) ** j * math.comb(k, j) * survive[5 - k + j] for j in range(k + 1))
        for k in range(5)
    ]
    np.testing.assert_allclose(value.expected_loss, 1 - np.cumsum(exactly), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("parameters", KINDS.values(), ids=KINDS)
def test_engines_agree_on_a_basket_of_unequal_recoveries(parameters):
    priced = sloped_market(SLOPED * np.c_[[0.3, 1, 1, 1, 1]])
    model = jc.AffineJumpDiffusion(*parameters)
    simulated = jc.price(RANKS, priced, model, jc.MonteCarlo(1_000_000, 0))
    assert_agree(simulated, jc.price(RANKS, priced, model))


@pytest.mark.slow
def test_index_tranches_converge_and_agree_with_simulation():
    priced, model = (
        market(INDEX_HAZARDS),
        jc.AffineJumpDiffusion(0.002, 0.3, 0.001, 0.08, 0.01, 0.1),
    )
    value = jc.price(TRANCHES, priced, model)
    finer = jc.price(TRANCHES, priced, model, jc.SemiAnalytic(fineness=4))
    assert_spreads(value.par_spread, finer.par_spread)
    assert_agree(jc.price(TRANCHES, priced, model, jc.MonteCarlo(100_000, 0)), value)


INPUTS = np.array([*USUAL, 0.3, 1.0])


def build(inputs):
    """The first name's exposure is scaled."""
    scales = jnp.concatenate([inputs[6:], jnp.ones(3)])
    return jc.AffineJumpDiffusion(*inputs[:6]), sloped_market(SLOPED * scales[:, None])


@jax.jit
def first_two_default(inputs):
    model, priced = build(inputs)
    weights, p = shocks.every_state(model, priced.pool.curve, 5.0, 384)
    return jnp.sum(weights * p[0] * p[1])


def relative(slopes):
    return (np.asarray(slopes).T * INPUTS).T


@pytest.mark.slow
def test_slopes_match_differences():
    slopes = jax.jit(jax.grad(first_two_default))
    expected = shocks.differences(first_two_default, INPUTS, 1e-5)
    np.testing.assert_allclose(slopes(INPUTS), expected, rtol=1e-6)
    for edge in ([0.02, 0.5, 0.01, 0, 0, 0, 1, 1], [0, 1, 0, 0, 0, 0, 1, 1], [*USUAL, 0, 1]):
        assert np.isfinite(slopes(np.array(edge, float))).all()


@pytest.mark.slow
def test_the_score_is_unbiased():
    slopes = shocks.scored_slopes(build, INPUTS, lambda t: t[:2].max(axis=0) <= 5)
    exact = shocks.differences(first_two_default, INPUTS)
    shocks.assert_unbiased(relative(slopes), relative(exact))


@pytest.mark.slow
def test_the_conditioner_is_unbiased():
    def conditioned(inputs):
        model, priced = build(inputs)
        curve, t = priced.pool.curve, jnp.asarray(5.0)
        weights, p = model.conditioner(curve, t)(ObservationDate.at(curve, t))(shocks.draws())
        return weights * p[0] * p[1]

    slopes = jax.jit(jax.jacfwd(conditioned))(INPUTS).T
    exact = shocks.differences(first_two_default, INPUTS)
    shocks.assert_unbiased(relative(slopes), relative(exact))

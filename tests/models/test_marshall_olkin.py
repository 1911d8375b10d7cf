import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import jaxcredit as jc
from jaxcredit.models.base import ObservationDate
from tests.markets import BASKET_HAZARDS, RANKS, assert_agree, assert_spreads, market
from tests.models import shock_checks as shocks
from tests.models.shock_checks import PILLARS, RECOVERIES, SLOPED, sloped_market

pytestmark = pytest.mark.filterwarnings("ignore::jaxcredit.errors.ModelWarning")

# At an intensity of 0.06: two names that lag together, and one that parts from the rest late.
CAPPED = np.array([[0.02, 0.04, 0.1], [0.02, 0.04, 0.2], [0.1, 0.05, 0.1], *SLOPED[3:]])


def assert_case(case):
    inputs = case["inputs"]
    schedule, priced = shocks.case_market(inputs)
    terms = np.array(inputs["contracts"])
    if case["product"] == "ntd":
        trade = jc.NthToDefault(schedule, terms)
    else:
        trade = jc.Tranche(schedule, *terms.T, amortize=False)
    value = jc.price(trade, priced, jc.MarshallOlkin(inputs["model"]["lam"]))
    assert_spreads(value.par_spread, np.array(case["reference"]) / 1e4)


@pytest.mark.slow
def test_every_table_case(papers):
    cases = shocks.table_cases(papers, "marshall_olkin")
    assert len(cases) == 19
    for case in cases:
        assert_case(case)


def test_the_reference_basket(papers):
    cases = shocks.table_cases(papers, "marshall_olkin")
    (case,) = (case for case in cases if case["id"] == "ref_ntd_marshall_olkin")
    value = jc.price(RANKS, market(BASKET_HAZARDS), jc.MarshallOlkin(0.005))
    assert_spreads(value.par_spread, np.array(case["reference"]) / 1e4)


def chain_payouts(hazards, intensity, losses):
    """Each rank's expected payout by 5 years, from the Markov chain on sets of living names."""
    sets = list(itertools.product([0, 1], repeat=5))
    generator = np.zeros((37, 37))
    for row, alive in enumerate(sets):
        gone = 5 - sum(alive)
        for i in np.flatnonzero(alive):
            rate = hazards[i] - intensity
            generator[row, sets.index((*alive[:i], 0, *alive[i + 1 :]))] += rate
            generator[row, row] -= rate
            generator[row, 32 + gone] += rate * losses[i]
        if gone < 5:
            generator[row, 0] += intensity
            generator[row, row] -= intensity
            generator[row, 32 + gone :] += intensity * np.dot(alive, losses) / sum(alive)
    return expm(5 * generator)[31, 32:]


@pytest.mark.parametrize("intensity", [0.0, 0.004, 0.01])
def test_a_tie_pays_the_mean_loss_at_each_rank(intensity):
    value = jc.price(RANKS, market(BASKET_HAZARDS, RECOVERIES), jc.MarshallOlkin(intensity))
    expected = chain_payouts(BASKET_HAZARDS, intensity, 1 - RECOVERIES)
    np.testing.assert_allclose(value.expected_loss, expected, rtol=2e-5, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("defaulted", [False, [0, 0, 0, 1, 0]])
def test_engines_agree_when_names_are_struck_in_groups(defaulted):
    priced, model = sloped_market(CAPPED, defaulted=defaulted), jc.MarshallOlkin(0.06)
    simulated = jc.price(RANKS, priced, model, jc.MonteCarlo(2_000_000, 0))
    assert_agree(simulated, jc.price(RANKS, priced, model))


@pytest.mark.parametrize("hazards", [SLOPED, CAPPED, CAPPED * [0, 1, 1] * np.c_[[1, 0, 1, 1, 0]]])
def test_states_and_paths_keep_marginals_and_agree_on_pairs(hazards):
    model, curve = jc.MarshallOlkin(0.06), jc.HazardCurve(PILLARS, hazards)
    weights, p = map(
        np.asarray, jax.jit(shocks.every_state, static_argnums=3)(model, curve, 4.0, 8)
    )
    assert weights.min() >= 0
    np.testing.assert_allclose(weights.sum(), 1, rtol=1e-14)
    np.testing.assert_allclose(p @ weights, -np.expm1(-hazards @ [1, 2, 1]), atol=1e-14)
    times = np.asarray(shocks.sample(model, curve))
    shocks.assert_marginals(times, curve, [0.5, 4, 30])
    i, j = np.triu_indices(5, 1)
    shocks.assert_frequencies((times[i] <= 4) & (times[j] <= 4), (p[i] * p[j]) @ weights)


def test_the_cap_warns_but_not_for_a_name_that_has_defaulted():
    curve = jc.HazardCurve.flat([0.0133, 0.02])
    with pytest.warns(jc.ModelWarning, match="1 of 2 names.*0.0133, of a"):
        jc.MarshallOlkin(0.0137).check(jc.Pool(curve, names=["a", "b"]))
    with pytest.warns(jc.ModelWarning) as caught:
        jc.MarshallOlkin(0.0137).check(jc.Pool(curve, defaulted=[1, 0]))
        jc.MarshallOlkin(0.03).check(jc.Pool(curve))
    assert len(caught) == 1


def test_a_negative_intensity_is_refused_or_gives_nan():
    with pytest.raises(jc.InputError, match=r"intensity is -0.01"):
        jc.MarshallOlkin(-0.01)
    curve = jc.HazardCurve(PILLARS, SLOPED)
    weights = jax.jit(lambda x: shocks.every_state(jc.MarshallOlkin(x), curve, 4.0, 8)[0])(-0.01)
    assert np.isnan(weights.sum())


def test_dependence_on_flat_curves_is_that_of_the_errata():
    model, curve = jc.MarshallOlkin(0.016), jc.HazardCurve.flat(BASKET_HAZARDS)
    b = np.minimum(0.016 / BASKET_HAZARDS, 1)
    a, off = b[:, None], ~np.eye(5, dtype=bool)
    lower, upper = model.tail_dependence(curve)
    for found, expected in [
        (model.kendall_tau(curve), a * b / (a + b - a * b)),
        (model.spearman_rho(curve), 3 * a * b / (2 * a + 2 * b - a * b)),
        (lower, np.minimum(a, b)),
        (upper, a * b == 1),
    ]:
        np.testing.assert_allclose(found, np.where(off, expected, 1), atol=1e-12)


def test_dependence_on_sloped_curves_is_that_of_the_paths():
    model, curve = jc.MarshallOlkin(0.06), jc.HazardCurve(PILLARS, CAPPED)
    times = np.asarray(shocks.sample(model, curve))
    tau, rho = np.asarray(model.kendall_tau(curve)), np.asarray(model.spearman_rho(curve))
    bound = 4 / np.sqrt(shocks.PATHS)
    for i, j in [(0, 1), (0, 2), (2, 4)]:
        assert abs(stats.kendalltau(times[i], times[j])[0] - tau[i, j]) < bound
        assert abs(stats.spearmanr(times[i], times[j])[0] - rho[i, j]) < bound


def build(inputs):
    return jc.MarshallOlkin(inputs[0]), sloped_market(SLOPED * inputs[1:, None])


def first_two_default(inputs):
    intensity, cumulative = inputs[0], (SLOPED * inputs[1:, None] @ [1, 2, 2])[:2]
    felt = (np.minimum(SLOPED * inputs[1:, None], intensity) @ [1, 2, 2])[:2]
    return 1 - np.exp(-cumulative).sum() + np.exp(felt.min() - cumulative.sum())


def test_the_score_is_unbiased():
    inputs = np.array([0.03, 1, 1, 1, 1, 1])
    slopes = shocks.scored_slopes(build, inputs, lambda t: t[:2].max(axis=0) <= 5)
    exact = shocks.differences(first_two_default, inputs)
    shocks.assert_unbiased(slopes[0], exact[0])
    shocks.assert_unbiased(slopes[1:], exact[1:])


@pytest.mark.parametrize("intensity", [0.03, 0.06])
def test_the_conditioner_is_unbiased(intensity):
    inputs = np.array([intensity, 1, 1, 1, 1, 1])
    shocks.assert_unbiased(conditioned(inputs).T, shocks.differences(first_two_default, inputs))


@jax.jit
@jax.jacfwd
def conditioned(inputs):
    model, priced = build(inputs)
    curve, t = priced.pool.curve, jnp.asarray(5.0)
    weights, p = model.conditioner(curve, t)(ObservationDate.at(curve, t))(shocks.draws())
    return weights * p[0] * p[1]


@jax.jit
@jax.grad
def pair_slopes(both):
    weights, p = shocks.every_state(*both, 4.0, 8)
    return jnp.sum(weights * p[0] * p[1])


def test_slopes_at_zero_are_those_from_above():
    def exact(intensity, hazards):
        cumulative, felt = (x[:2] @ [1, 2, 1] for x in (hazards, np.minimum(hazards, intensity)))
        return 1 - np.exp(-cumulative).sum() + np.exp(felt.min() - cumulative.sum())

    slopes = pair_slopes((jc.MarshallOlkin(0.0), jc.HazardCurve(PILLARS, SLOPED)))
    expected = (exact(1e-8, SLOPED) - exact(0, SLOPED)) / 1e-8
    np.testing.assert_allclose(slopes[0].intensity, expected, rtol=1e-5)
    hazards = SLOPED * np.c_[[0, 1, 0, 1, 1]]
    slopes = pair_slopes((jc.MarshallOlkin(0.03), jc.HazardCurve(PILLARS, hazards)))
    expected = exact(0.03, hazards + 1e-8 * np.outer(np.eye(5)[0], [0, 1, 0])) / 1e-8
    np.testing.assert_allclose(slopes[1].hazards[0, 1], expected, rtol=1e-5)
    assert np.isfinite(slopes[1].hazards).all()


def test_a_kink_has_no_slope():
    model, curve = pair_slopes((jc.MarshallOlkin(0.05), jc.HazardCurve(PILLARS, SLOPED)))
    assert np.isnan(model.intensity)
    np.testing.assert_array_equal(np.isnan(curve.hazards), SLOPED == 0.05)
    model, curve = pair_slopes((jc.MarshallOlkin(0.06), jc.HazardCurve(PILLARS, CAPPED)))
    assert np.isfinite(model.intensity)
    np.testing.assert_array_equal(np.argwhere(np.isnan(curve.hazards)), list(np.ndindex(2, 2)))


def test_the_score_is_nan_where_a_name_lags_the_shock():
    def score(both):
        return both[0].scorer(both[1], jnp.asarray(5.0))(shocks.draws(64)).log_likelihood.sum()

    model, priced = jax.jit(jax.grad(score))((jc.MarshallOlkin(0.06), sloped_market(CAPPED)))
    assert np.isnan(model.intensity)
    np.testing.assert_array_equal(np.isnan(priced.pool.curve.hazards), CAPPED < 0.06)

"""Two levels of quadrature, against NumPy and the one-factor copula."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit.engines.factor.sectors import count_law
from jaxcredit.models.base import ObservationDate
from tests import reference
from tests.markets import POINTS, RANKS, TRANCHES, assert_agree, assert_spreads, market
from tests.models.copula_references import sector_sums
from tests.models.shock_checks import differences

SECTORS = [1, 0, 1, 2, 1]
CUMULATIVE = np.array([0.01, 0.05, 0.1, 0.3, 0.9])


@jax.jit
def counts(model, cumulative=CUMULATIVE):
    pool = jc.Pool(jc.HazardCurve.flat(cumulative))
    moment = ObservationDate.at(pool.curve, jnp.ones(()))
    return count_law(jc.SemiAnalytic().conditional(pool, model), moment, jnp.ones(pool.size))


@pytest.mark.parametrize(
    ("within", "between"),
    [
        ([0.3, 0.5, 0.7], 0.2),
        ([0.6, 0.6, 0.6], 0.0),
        ([0.3, 0.3, 0.3], 0.3),
        ([0.2, 0.8, 0.2], 0.2),
        ([0.0, 0.0, 0.0], 0.0),
    ],
)
def test_counts_match_numpy(within, between):
    expected = sector_sums(-np.expm1(-CUMULATIVE), SECTORS, within, between, [1] * 5)
    assert_allclose(counts(jc.SectorGaussian(SECTORS, within, between)), expected, rtol=1e-5)


def test_comonotonic_limits():
    p = -np.expm1(-CUMULATIVE)
    chain = -np.diff([1, *p[::-1], 0])
    assert_allclose(counts(jc.SectorGaussian(SECTORS, [1, 1, 1], 1)), chain, atol=1e-8)
    apart = np.convolve([1 - p[1], p[1]], [1 - p[3], p[3]])
    expected = np.convolve(-np.diff([1, p[4], p[2], p[0], 0]), apart)
    assert_allclose(counts(jc.SectorGaussian(SECTORS, [1, 1, 1], 0)), expected, atol=1e-8)


def test_within_follows_sorted_labels_or_a_mapping():
    model = jc.SectorGaussian(["oil", "banks", "oil"], {"oil": 0.6, "banks": 0.4}, 0.1)
    assert model.labels == ["banks", "oil"]
    assert_allclose(model.within, [0.4, 0.6])
    assert_allclose(np.sin(np.pi / 2 * model.kendall_tau(3)[0]), [1, 0.1, 0.6])


@pytest.mark.parametrize(
    ("arguments", "engine", "message"),
    [
        ((SECTORS, [0.3, 0.1, 0.3], 0.2), None, "within of sector 1 is 0.1, but must be at least"),
        ((SECTORS, [0.3, 0.3], 0.2), None, "2 entries, but there are 3 sectors"),
        ((SECTORS, {0: 0.3}, 0.2), None, r"needs \[0, 1, 2\]"),
        (("abcde", 0.3, 0.2), None, "one label for each name"),
        (([0, "a", 1, 1, 1], 0.3, 0.2), None, "all text or all whole numbers"),
        (([0, 1], 0.3, 0.2), None, "2 entries, but the pool has 5 names"),
        ((SECTORS, 0.3, 0.2), jc.LargePool(), "Use the semi-analytic engine or Monte Carlo"),
    ],
)
def test_what_cannot_work_is_refused(arguments, engine, message):
    with pytest.raises(jc.InputError, match=message):
        jc.price(TRANCHES, market(CUMULATIVE), jc.SectorGaussian(*arguments), engine)


@pytest.mark.slow
@pytest.mark.parametrize("point", [(0.5, 0.2), (0.4, 0.0), (0.3, 0.3), (0.0, 0.0)])
def test_slopes_even_where_a_factor_has_no_variance(point):
    @jax.jit
    def value(x):
        return counts(jc.SectorGaussian(SECTORS, x[:3], x[3])) @ np.cos(np.arange(6.0))

    x = np.array([*[point[0]] * 3, point[1]])
    slopes, expected = np.asarray(jax.grad(value)(x)), differences(value, x, 5e-5)
    assert_allclose(slopes[1::2], expected[1::2], rtol=1e-5)
    # Sectors 0 and 2 have one name each, so their own correlation changes nothing.
    assert_allclose(slopes[::2], 0, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("uneven", [False, True])
def test_tranches_on_uneven_sectors_match_numpy(uneven):
    sectors, within = np.repeat([2, 0, 1, 3], [20, 12, 7, 1]), [0.3, 0.7, 0.45, 0.9]
    hazards, units = np.linspace(0.003, 0.04, 40), 3 + uneven * (np.arange(40) % 3 - 1)
    model = jc.SectorGaussian(sectors, within, 0.2)
    value = jc.price(TRANCHES, market(hazards, 1 - units / 5), model)
    law = sector_sums(-np.expm1(-5 * hazards), sectors, within, 0.2, units)
    assert_spreads(value.expected_loss, reference.layers(law, 0.2 / 40, POINTS))


@pytest.mark.slow
@pytest.mark.parametrize("trade", [RANKS, TRANCHES], ids=["ranks", "tranches"])
def test_random_recovery_and_a_defaulted_name_agree_with_simulation(trade):
    model = jc.BetaRecovery(jc.SectorGaussian(SECTORS, [0.3, 0.7, 0.4], 0.2), 0.2)
    pool = market(CUMULATIVE / 3 + 0.03, [0.2, 0.5, 0.4, 0.3, 0.6], defaulted=[0, 0, 0, 1, 0])
    simulated = jc.price(trade, pool, model, jc.MonteCarlo(200_000, 1))
    assert_agree(simulated, jc.price(trade, pool, model), ["pv", "expected_loss"])

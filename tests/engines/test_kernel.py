"""Unequal and random losses, and large pools, against exact convolution on a fine unit."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr, ndtri

import jaxcredit as jc
from tests import reference
from tests.markets import FIVE_YEARS, INDEX_HAZARDS, POINTS, TRANCHES, market

STRIKES = np.array([0.0, 0.01, 0.03, 0.06, 0.12, 0.35, 1.0])
KREKEL = np.array([0.0, 0.2, 0.4, 0.6]), np.array([0.1, 0.2, 0.3, 0.4])
KINDS = ["recoveries", "high yield", "a few odd", "halves", "notionals", "lognormal", "three large"]
RECOVERIES = np.random.default_rng(0).uniform(0.2, 0.6, 125)


def drawn(kind, classes, names):
    """Hazards, recoveries, and losses given default in whole `parts` of the mean notional."""
    rng, parts = np.random.default_rng(names), max(20, min(1000, 25_000 // names))
    hazards, recovery = np.exp(rng.normal(-4.2, 0.8, classes)), rng.uniform(0.2, 0.6, classes)
    usual = rng.random(classes)
    recovery = {
        "equal": 0.4 + 0 * usual,
        "high yield": np.where(usual < 0.6, 0.4, rng.uniform(0.06, 0.52, classes)),
        "a few odd": np.where(usual < 0.9, 0.4, recovery),
        "halves": np.where(np.arange(classes) % 2, 0.4, 0.25),
    }.get(kind, recovery)
    notional = {
        "notionals": rng.uniform(1, 5, classes) / 3,
        "lognormal": np.exp(rng.normal(-0.7, 1.2, classes)),
        "three large": np.append(names * np.array([0.2, 0.08, 0.03]), 0.5 + usual[3:] / 2),
    }.get(kind, np.ones(classes))
    units = np.maximum(np.round(notional * (1 - recovery) * parts), 1).astype(int)
    return hazards * (1 + 2 * (kind == "high yield")), recovery, units, parts


def factor(correlation, names):
    """Nodes as dense as a pool of this size needs."""
    if correlation == 0:
        return np.zeros(1), np.ones(1)
    z = np.arange(-7.5, 6.5, min(0.4, 1.2 * np.sqrt((1 / correlation - 1) / names)))
    return z, stats.norm.pdf(z) / stats.norm.pdf(z).sum()


def edges(hazards, t, correlation, z):
    return (ndtri(-np.expm1(-hazards * t)) - correlation**0.5 * z[:, None]) / (
        1 - correlation
    ) ** 0.5


def padded(hazards, recovery, notional):
    """Small pools as one of 125, most of it gone and of no size, so that they share a program."""
    spare = (0, max(125 - hazards.size, 0))
    gone = np.pad(np.zeros(hazards.size), spare, constant_values=1)
    given = market(np.pad(hazards, spare), np.pad(recovery, spare, "edge"), defaulted=gone)
    return eqx.tree_at(lambda m: m.pool.notional, given, jnp.asarray(np.pad(notional, spare)))


def assert_layers(given, model, t, law, unit, tolerance):
    """A spread is about its expected loss over its life, so 100 bp is a loss of 1% a year."""
    schedule = jc.Schedule.from_times(np.arange(1, 21) * t / 20)
    trade = jc.Tranche(schedule, STRIKES[:-1], STRIKES[1:], 0.01)
    found, exact = jc.price(trade, given, model).expected_loss, reference.layers(law, unit, STRIKES)
    assert np.max(np.abs(found - exact) / np.maximum(exact, 0.01 * t)) <= tolerance


def cases(kinds, sizes, quick):
    for names in sizes:
        for kind in kinds:
            for rho in (0.0, 0.3, 0.95):
                marks = [] if (names, rho) in quick else [pytest.mark.slow]
                yield pytest.param(kind, names, rho, marks=marks)


@pytest.mark.parametrize(
    ("kind", "names", "correlation"),
    [*cases(KINDS, [9, 14, 30, 60, 125], [(9, 0.0), (30, 0.0), (30, 0.3)])],
)
def test_unequal_losses(kind, names, correlation):
    hazards, recovery, units, parts = drawn(kind, names, names)
    notional, (z, weights) = units / parts / (1 - recovery), factor(correlation, names)
    for t in (1.0, 5.0):
        law = reference.sum_distribution(weights, ndtr(edges(hazards, t, correlation, z)), units)
        given, unit = padded(hazards, recovery, notional), 1 / parts / notional.sum()
        assert_layers(given, jc.Gaussian(correlation), t, law, unit, 3e-4)


@pytest.mark.parametrize(
    ("kind", "names", "correlation"),
    [*cases(["equal", "recoveries", "notionals", "three large"], [300, 5000], [])],
)
def test_large_pools(kind, names, correlation):
    hazards, recovery, units, parts = drawn(kind, 23, names)
    counts = np.append([1, 1, 1], np.diff(np.linspace(3, names, 21).astype(int)))
    z, weights = factor(correlation, names)
    p = ndtr(edges(hazards, 5.0, correlation, z))
    step = np.gcd.reduce(units)
    law = reference.class_sums(weights, p[..., None], units[:, None] // step, counts)
    notional = units / parts / (1 - recovery)
    given = padded(*(np.repeat(x, counts) for x in (hazards, recovery, notional)))
    unit, tolerance = step / parts / (notional @ counts), 1e-4 if kind == "equal" else 3e-4
    assert_layers(given, jc.Gaussian(correlation), 5.0, law, unit, tolerance)


def tied_levels(x, z, correlation, chances):
    """Each level's probability, by integrating over the name's own variable."""
    a, s = np.sqrt([correlation, 1 - correlation])
    points, weights = np.polynomial.legendre.leggauss(60)
    top = np.clip(x, -9, 9)[..., None]
    own = (top - 9 + (top + 9) * points) / 2
    driver = a * (s * z[:, None, None] - a * own)
    cuts = np.append(ndtri(np.cumsum(chances)[:-1]), np.inf)
    below = ndtr((cuts[:, None, None, None] - driver) / s) * stats.norm.pdf(own)
    return np.moveaxis(np.diff((below * (top + 9) / 2) @ weights, axis=0, prepend=0), 0, -1)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0.0, 0.3, 0.95])
@pytest.mark.parametrize("names", [9, 40, 125, 400])
@pytest.mark.parametrize("levels", [KREKEL[0], np.array([0.02, 0.21, 0.43, 0.83])], ids=str)
def test_recovery_tied_to_the_factor(levels, names, correlation):
    hazards, chances = drawn("equal", 9, names)[0], KREKEL[1]
    counts = np.diff(np.linspace(0, names, 10).astype(int))
    units = np.round(100 * (1 - levels)).astype(int)
    step, (z, weights) = np.gcd.reduce(units), factor(correlation, 2 * names)
    p = tied_levels(edges(hazards, 5.0, correlation, z), z, correlation, chances)
    law = reference.class_sums(weights, p, np.tile(units // step, (9, 1)), counts)
    given = padded(np.repeat(hazards, counts), np.full(names, levels @ chances), np.ones(names))
    model = jc.FactorRecovery(jc.Gaussian(correlation), levels, chances)
    assert_layers(given, model, 5.0, law, step / 100 / names, 3e-4)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0.0, 0.3, 0.95])
@pytest.mark.parametrize("names", [9, 40, 125, 400])
@pytest.mark.parametrize("deviation", [0.05, 0.2, 0.42])
def test_beta_recovery(deviation, names, correlation):
    parts, total = max(40, 4000 // names), 0.24 / deviation**2 - 1
    x, (a, b) = np.arange(-1, parts + 2) / parts, total * np.array([0.6, 0.4])
    shares = parts * np.diff(0.6 * stats.beta.sf(x, a + 1, b) - x * stats.beta.sf(x, a, b), 2)
    hazards, (z, weights) = drawn("equal", 3, names)[0], factor(correlation, names)
    counts = np.diff(np.linspace(0, names, 4).astype(int))
    p = ndtr(edges(hazards, 5.0, correlation, z))[..., None] * shares
    law = reference.class_sums(weights, p, np.tile(np.arange(parts + 1), (3, 1)), counts)
    given = market(np.repeat(hazards, counts))
    model = jc.BetaRecovery(jc.Gaussian(correlation), deviation)
    assert_layers(given, model, 5.0, law, 1 / parts / names, 3e-4)


@pytest.mark.slow
def test_finer_settings_converge_on_the_exact_spreads():
    hazards, recovery, units, parts = drawn("lognormal", 30, 30)
    notional = units / parts / (1 - recovery)
    z, weights = factor(0.3, 60)

    def lost(t):
        law = reference.sum_distribution(weights, ndtr(edges(hazards, t, 0.3, z)), units)
        return [reference.layers(law, 1 / parts / notional.sum(), POINTS)] * 2

    exact = np.divide(*reference.legs(lost, 3.0, 0.03, 3))
    trade = jc.Tranche(jc.Schedule.regular(3.0, 1), POINTS[:-1], POINTS[1:], amortize=False)
    given, errors = market(hazards, recovery, notional=notional), []
    for fineness, cells in ((1, 512), (1, 4096), (2, 16384)):
        engine = jc.SemiAnalytic(fineness=fineness, cells=cells)
        found = jc.price(trade, given, jc.Gaussian(0.3), engine).par_spread
        errors.append(np.max(np.abs(found - exact) / np.maximum(exact, 0.01)))
    assert errors[0] > errors[1] > errors[2] and errors[1] < 3e-4 and errors[2] < 1e-5


@pytest.mark.smoke
def test_a_price_does_not_depend_on_the_rest_of_its_strip():
    given, model = market(INDEX_HAZARDS, RECOVERIES), jc.Gaussian(0.3)
    whole = jc.price(TRANCHES, given, model).par_spread
    for k in (0, 2):
        alone = jc.Tranche(FIVE_YEARS, POINTS[[k] * 6], POINTS[[k + 1] * 6], 0.01)
        assert_allclose(jc.price(alone, given, model).par_spread, whole[k], rtol=1e-7)


def value(terms, hazards, member):
    return jc.price(TRANCHES, market(hazards, terms[0], notional=terms[1]), jc.Gaussian(0.3)).pv[
        member
    ]


slopes_in_terms = jax.jit(jax.grad(value))


@pytest.mark.optimised
@pytest.mark.slow
@pytest.mark.parametrize("kind", ["equal", *KINDS])
def test_recovery_and_notional_deltas_agree_with_differences(kind):
    hazards, recovery, units, parts = drawn(kind, 125, 125)
    terms = np.stack([recovery, units / parts / (1 - recovery)])
    for member in (0, 2, 4):
        slopes = slopes_in_terms(terms, hazards, member)
        for name in range(0, 125, 20):
            for row in (0, 1):
                step = 1e-3 * (np.arange(250).reshape(2, -1) == 125 * row + name)
                rise = value(terms + step, hazards, member) - value(terms - step, hazards, member)
                # A notional's delta is a small difference of two that are like the recovery's.
                # A name that wipes out the tranche whatever it recovers has a delta of 0.
                size = max(abs(slopes[0, name]), 0.01 * np.median(np.abs(slopes[0])))
                assert abs(rise / 2e-3 - slopes[row, name]) <= 0.01 * size, (member, name, row)


@pytest.mark.slow
def test_a_recovery_delta_of_a_hazard_delta_on_equal_names():
    def delta(recovery):
        def value(scale):
            given = market(scale * INDEX_HAZARDS[::10], recovery)
            return jc.price(TRANCHES, given, jc.Gaussian(0.3)).pv[1]

        return jax.grad(value)(1.0)

    equal, step = np.full(13, 0.4), 1e-5 * np.eye(13)[3]
    slope, delta = jax.jit(jax.grad(delta))(equal)[3], jax.jit(delta)
    assert slope == pytest.approx(float(delta(equal + step) - delta(equal - step)) / 2e-5, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("model", [jc.Gaussian(0.3), jc.BaseCorrelation([0.1, 0.5], [0.2, 0.6])])
def test_each_strike_of_a_strip_has_its_own_slope(model):
    def value(points):
        trade = jc.Tranche(FIVE_YEARS, points[0], points[1], 0.01)
        return jc.price(trade, market(INDEX_HAZARDS[::20]), model).pv @ np.array([1.0, 2, 3])

    points = np.array([[0.0, 0.11, 0.3], [0.11, 0.3, 1.0]])
    slopes, value = jax.jit(jax.grad(value))(points), jax.jit(value)
    for index in np.ndindex(2, 3):
        step = np.zeros((2, 3))
        step[index] = -1e-7 if points[index] == 1 else 1e-7
        rise = (value(points + step) - value(points)) / step[index]
        assert slopes[index] == pytest.approx(float(rise), rel=1e-4, abs=1e-6), index

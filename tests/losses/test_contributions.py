import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxcredit as jc
from tests.calibration.cases import rows
from tests.losses.books import WEIGHTS, book, enumerated, given_factor, glasserman_li

P, SIZES = np.array([0.01, 0.0, 0.04, 0.3, 0.02, 0.1]), np.array([5.0, 3, 2, 1, 3, 4])
RECOVERY, GONE = np.array([0.4, 0.4, 0.25, 0.7, 0.0, 0.1]), np.arange(6) == 5
SMALL, LEVELS = book(P, SIZES, RECOVERY, defaulted=GONE), [0.9, 0.99, 0.9997]
AMOUNTS = SIZES * (1 - RECOVERY) / SIZES.sum()
GAUSSIAN = jc.Gaussian(0.3)
slow = pytest.mark.slow


def exactly(level, rho=0.3):
    return np.array(enumerated(P * ~GONE, AMOUNTS, rho, level)) + AMOUNTS * GONE


def aimed(paths=100_000, seed=0):
    return jc.MonteCarlo(paths, seed, estimator="importance")


@pytest.mark.parametrize("engine", [None, pytest.param(jc.Fourier(), marks=slow)])
def test_a_small_pool_against_every_subset(engine):
    found = jc.loss_contributions(SMALL, GAUSSIAN, 1.0, LEVELS, engine)
    wanted = np.stack([exactly(level) for level in LEVELS], axis=1)
    assert_allclose([found.value_at_risk, found.expected_shortfall], wanted, atol=1e-8)
    assert not np.any(found.stderr)
    law, halves = found.distribution, found.by(["b", "a", "b", "a", "a", "b"])
    assert_allclose(
        found.expected_shortfall.sum(axis=1), law.expected_shortfall(LEVELS), rtol=1e-12
    )
    assert halves.labels == ("b", "a")
    assert_allclose(halves.value_at_risk[:, 0], wanted[0][:, [0, 2, 5]].sum(axis=1), atol=1e-8)


@pytest.mark.parametrize("estimator", ["importance", pytest.param("plain", marks=slow)])
def test_simulated_contributions_and_their_errors(estimator):
    engines = (jc.MonteCarlo(20_000, seed, estimator=estimator) for seed in range(30))
    runs = [jc.loss_contributions(SMALL, GAUSSIAN, 1.0, 0.99, engine) for engine in engines]
    figures = np.array([(run.value_at_risk, run.expected_shortfall) for run in runs])
    errors = np.sqrt(np.mean([np.square(run.stderr) for run in runs], axis=0))
    rounding = 1e-7 * exactly(0.99)  # weights are found in single precision
    assert np.all(abs(figures.mean(axis=0) - exactly(0.99)) <= 4 * errors / 30**0.5 + rounding)
    moving = errors[1] > 0
    assert_allclose(figures[:, 1].std(axis=0, ddof=1)[moving], errors[1, moving], rtol=0.5)
    whole = runs[0].distribution
    assert_allclose(
        figures[0].sum(axis=1), [whole.value_at_risk(0.99), whole.expected_shortfall(0.99)]
    )


@slow
@pytest.mark.parametrize(
    "model",
    [
        jc.StudentT(0.2, 4),
        jc.Clayton(0.3),
        jc.MarshallOlkin(0.004),
        jc.SectorGaussian([0, 0, 1, 1, 1, 0], 0.5, 0.2),
        jc.BetaRecovery(GAUSSIAN, 0.2),
        jc.FactorRecovery(GAUSSIAN, [0.02, 0.43, 0.83]),
        jc.ImpliedCopula([0, 1, 3], [0.7, 0.27, 0.03], [0.0, 1.0]),
    ],
    ids=lambda model: type(model).__name__,
)
def test_every_kind_of_model_agrees_with_paths(model):
    pool = book(P + 0.01, SIZES, RECOVERY + 0.1, defaulted=GONE)
    exact = jc.loss_contributions(pool, model, 2.0, 0.99)
    paths = jc.loss_contributions(pool, model, 2.0, 0.99, jc.MonteCarlo(400_000, 1))
    gap = abs(paths.expected_shortfall - exact.expected_shortfall)
    assert np.all(gap <= 4 * paths.stderr.expected_shortfall + 1e-12)
    law = jc.loss_distribution(pool, model, 2.0)
    assert_allclose(exact.expected_shortfall.sum(), law.expected_shortfall(0.99), rtol=1e-9)
    assert_allclose(exact.value_at_risk.sum(), law.value_at_risk(0.99), rtol=1e-9)


@slow
@pytest.mark.optimised
@pytest.mark.parametrize("name", ["one_large", "six_buckets"])
def test_concentrated_portfolios(data, name):
    table = rows(data / "portfolio_exact_cases" / "concentrated.csv")
    case = {
        key: np.array([float(row[key]) for row in table if row["portfolio"] == name])
        for key in list(table[0])[1:]
    }
    exposures = np.repeat(case["exposure"], case["count"].astype(int))
    pool, total = (
        book(np.full(exposures.size, case["default_probability"][0]), exposures),
        exposures.sum(),
    )
    found = jc.loss_contributions(pool, jc.Gaussian(case["correlation"][0]), 1.0, case["level"][0])
    groups = found.by(exposures)
    assert_allclose(total * found.value_at_risk.sum(), case["value_at_risk"][0], rtol=1e-10)
    assert_allclose(
        total * found.expected_shortfall.sum(), case["expected_shortfall"][0], rtol=1e-6
    )
    for ours, key in ((groups.value_at_risk, "var"), (groups.expected_shortfall, "shortfall")):
        assert_allclose(total * ours / case["count"], case[f"{key}_contribution_each"], rtol=1e-4)


@slow
@pytest.mark.parametrize(("rho", "unit"), [(0.3, 1.0), (0.0, 1.0), (0.9, 1.0), (0.3, 2**0.5)])
def test_a_loan_book_against_binomial_laws(rho, unit):
    """500 small names, 12 that are 40 times as large and often all but certain to default, and 20
    of a third size. A `unit` other than 1 leaves them no common one."""
    counts, sizes, chances = (
        np.array([500, 12, 20]),
        np.array([1, 40 * unit, 25]),
        np.array([0.01, 0.45, 0.03]),
    )
    p, defaults = given_factor(chances, rho), np.indices(counts + 1).reshape(3, -1).T
    laws = [
        stats.binom.pmf(np.arange(n + 1)[:, None], n, x) for n, x in zip(counts, p, strict=True)
    ]
    joint = np.einsum("as,bs,cs->abc", laws[0] * WEIGHTS, *laws[1:], optimize=True).ravel()
    order = np.argsort(-(defaults @ sizes), kind="stable")
    totals, beyond = (defaults @ sizes)[order], np.cumsum(joint[order])
    at = joint * np.isclose(defaults @ sizes, start := totals[np.argmax(beyond > 1e-3)])
    above = joint * (defaults @ sizes > start + 1e-6)
    wanted = (above + at / at.sum() * (1e-3 - above.sum())) @ defaults * sizes / 1e-3
    pool = book(np.repeat(chances, counts), np.repeat(sizes, counts))
    found = jc.loss_contributions(pool, jc.Gaussian(rho), 1.0, 0.999).by(np.repeat(sizes, counts))
    assert_allclose(
        found.expected_shortfall * (counts @ sizes), wanted, rtol=2e-3 if unit > 1 else 1e-5
    )


def test_the_large_pool_has_vasiceks_contributions():
    found = jc.loss_contributions(SMALL, GAUSSIAN, 1.0, 0.999, jc.LargePool())
    z = stats.norm.ppf(0.001)
    at_risk = stats.norm.cdf((stats.norm.ppf(P) - 0.3**0.5 * z) / 0.7**0.5)
    pair = stats.multivariate_normal(cov=[[1, 0.3**0.5], [0.3**0.5, 1]], abseps=1e-10, releps=1e-10)
    beyond = np.array([pair.cdf([max(x, -20), z]) for x in stats.norm.ppf(P)]) / 0.001
    for ours, theirs in ((found.value_at_risk, at_risk), (found.expected_shortfall, beyond)):
        assert_allclose(ours, AMOUNTS * np.where(GONE, 1, theirs), rtol=1e-3, atol=1e-9)


@slow
def test_basel_risk_weights(data):
    @jax.jit
    def unexpected(pool, rho):
        law = jc.loss_distribution(pool, jc.Gaussian(rho), 1.0, jc.LargePool())
        return law.value_at_risk(0.999) - law.mean

    for row in rows(data / "basel_irb_risk_weights" / "risk_weights.csv"):
        p, loss, rho, factor, weight = (float(row[key]) for key in list(row)[1:])
        assert abs(1250 * factor * unexpected(book([p], 1.0, 1 - loss), rho) - weight) <= 0.01


@slow
@pytest.mark.optimised
def test_student_t_tails_exactly_and_by_aimed_paths(data):
    for row in rows(data / "portfolio_exact_cases" / "student_t.csv"):
        names, dof, p, rho, count, wanted = map(float, row.values())
        pool, model = book(np.full(int(names), p)), jc.StudentT(rho, dof)
        law = jc.loss_distribution(pool, model, 1.0)
        assert_allclose(law.tail_probability(count / names), wanted, rtol=1e-6)
        law = jc.loss_distribution(pool, model, 1.0, aimed(), level=1 - wanted)
        error = law.stderr.tail_probability(count / names)
        assert abs(law.tail_probability(count / names) - wanted) < 4 * error < 0.06 * wanted


@pytest.mark.optimised
@pytest.mark.slow
def test_glasserman_and_lis_portfolio(data):
    pool, model, industry, total = glasserman_li(data)
    found = jc.loss_contributions(pool, model, 1.0, [0.99, 0.999], aimed(50_000)).by(industry)
    law, folder = found.distribution, data / "glasserman_li_21_factors"
    for row in rows(folder / "tail.csv"):
        p, error = (x.tail_probability(float(row["loss"]) / total) for x in (law, law.stderr))
        assert abs(p - float(row["probability"])) < 4 * np.hypot(error, float(row["stderr"]))
    assert p * (1 - p) / (50_000 * error**2) > 200
    assert abs(law.mean - 485.289 / total) < 4 * law.stderr.mean
    for row in rows(folder / "measures.csv"):
        level, measure = float(row["level"]), row["measure"]
        if measure.startswith("shortfall"):
            at = int(level > 0.995), int(measure.rpartition("_")[2]) - 1
            ours, error = found.expected_shortfall[at], found.stderr.expected_shortfall[at]
        else:
            ours, error = (getattr(x, measure)(level) for x in (law, law.stderr))
        assert abs(total * ours - float(row["value"])) < 4 * np.hypot(
            total * error, float(row["stderr"])
        )


@pytest.mark.optimised
@slow
def test_stated_errors_are_those_seen_over_seeds(data):
    pool, model, industry, total = glasserman_li(data)
    figures, errors = [], []
    for seed in range(60):
        found = jc.loss_contributions(pool, model, 1.0, 0.999, aimed(10_000, seed)).by(industry > 5)
        for into, parts, law in (
            (figures, found, found.distribution),
            (errors, found.stderr, found.distribution.stderr),
        ):
            whole = law.value_at_risk(0.999), law.expected_shortfall(0.999), law.mean
            into.append(
                [
                    *parts.value_at_risk,
                    *parts.expected_shortfall,
                    *whole,
                    law.tail_probability(3e4 / total),
                ]
            )
    assert_allclose(np.std(figures, axis=0, ddof=1), np.mean(errors, axis=0), rtol=4 / 120**0.5)


@slow
@pytest.mark.parametrize("loadings", [0.0, 1.0, [0.9, 0.5, -0.9, 0.3, -0.8, 0.0]], ids=str)
def test_aimed_paths_at_the_edges_of_dependence(loadings):
    model = jc.Gaussian.from_loadings(loadings * np.ones(6))
    exact, paths = (jc.loss_distribution(SMALL, model, 1.0, engine) for engine in (None, aimed()))
    assert_allclose(paths.probabilities.sum(), 1)
    gap = abs(paths.expected_shortfall(LEVELS) - exact.expected_shortfall(LEVELS))
    assert np.all(gap <= 4 * paths.stderr.expected_shortfall(LEVELS) + 1e-9)


@pytest.mark.optimised
@slow
def test_a_book_that_spans_blocks_of_names_agrees_with_its_factor_form():
    random = np.random.default_rng(0)
    size = 2500
    pool = book(
        random.uniform(0, 0.03, size),
        random.lognormal(0, 1.5, size),
        random.uniform(0.2, 0.8, size),
    )
    model, groups = (
        jc.Gaussian.from_loadings(random.uniform(0.2, 0.6, size)),
        np.arange(size) // 500,
    )
    exact, paths = (
        jc.loss_contributions(pool, model, 1.0, 0.9997, x).by(groups) for x in (None, aimed())
    )
    for key in ("value_at_risk", "expected_shortfall"):
        assert np.all(
            abs(getattr(exact, key) - getattr(paths, key)) < 4 * getattr(paths.stderr, key)
        )


def test_correlated_factors_give_the_names_their_correlations():
    loadings, between = (
        np.array([[0.5, 0.2], [0.0, 0.7], [-0.3, 0.4]]),
        np.array([[1, 0.6], [0.6, 1]]),
    )
    found = jc.StudentT.from_loadings(loadings, 5, between).pair_correlations(3)
    assert_allclose(found, loadings @ between @ loadings.T * (1 - np.eye(3)), atol=1e-14)
    with pytest.raises(jc.InputError, match="2 factors, but their matrix has 3"):
        jc.Gaussian.from_loadings(loadings, np.eye(3))
    with pytest.raises(jc.InputError, match="sum of squared loadings"):
        jc.Gaussian.from_loadings([[0.7, 0.7]], between)


def test_bad_input():
    for arguments, message in (
        ((GAUSSIAN, 1.0, 99.97), "99% is 0.99"),
        ((GAUSSIAN, -1.0, 0.99), "horizon"),
        ((jc.BaseCorrelation([0.03], [0.3]), 1.0, 0.99), "no one loss distribution"),
        ((jc.Clayton(0.3), 1.0, 0.99, aimed()), "needs the Gaussian or Student-t"),
    ):
        with pytest.raises(jc.InputError, match=message):
            jc.loss_contributions(SMALL, *arguments)
    with pytest.raises(NotImplementedError, match="cannot be differentiated"):
        jax.grad(lambda x: jc.loss_contributions(SMALL, jc.Gaussian(x), 1.0, 0.9).value_at_risk[0])(
            0.3
        )
    with pytest.raises(jc.InputError, match="there are 6 names"):
        jc.loss_contributions(SMALL, GAUSSIAN, 1.0, LEVELS).by(["a"])

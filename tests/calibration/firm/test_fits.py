"""Marginals and copulas, against SciPy and on samples from known laws."""

import warnings

import numpy as np
import pytest
from scipy import special, stats

from calibration.firm.copulas import choose_copula
from calibration.firm.families import Sample
from calibration.firm.marginals import choose_marginal, fit_marginal, two_sample_anderson_darling
from calibration.firm.schema import PROBABILITY

# family: SciPy's law, its true arguments, those held fixed, and the scale on which it holds
LAWS = {
    "normal": (stats.norm, (3.0, 2.0), {}, None),
    "gev": (stats.genextreme, (-0.2, 1.0, 2.0), {}, None),
    "weibull": (stats.weibull_min, (1.7, 0, 40.0), {"floc": 0}, None),
    "beta": (stats.beta, (0.6, 0.9, 0, 1), {"floc": 0, "fscale": 1}, None),
    "logit_normal": (stats.norm, (0.5, 3.0), {}, special.expit),
    "probit_normal": (stats.norm, (-2.5, 1.2), {}, special.ndtr),
    "probit_gev": (stats.genextreme, (0.55, -2.5, 1.0), {}, special.ndtr),
}
CORRELATION = np.array([[1, -0.6, 0.3], [-0.6, 1, -0.1], [0.3, -0.1, 1]])


def drawn(family, size, seed=0):
    law, arguments, _, back = LAWS[family]
    inner = law.rvs(*arguments, size=size, random_state=seed)
    return inner, Sample.of(back(inner) if back else inner)


def as_scipy(family, p):
    if "gev" in family:
        return -p["shape"], p["location"], p["scale"]
    if family == "weibull":
        return p["shape"], 0, p["scale"]
    return (p["a"], p["b"], 0, 1) if family == "beta" else (p["mean"], p["deviation"])


def copula_sample(family, size, random):
    """Uniforms from textbook constructions. The second variable moves against the first."""
    if family == "gaussian":
        return stats.norm.cdf(random.multivariate_normal(np.zeros(3), CORRELATION, size))
    if family == "student_t":
        return stats.t.cdf(stats.multivariate_t(shape=CORRELATION, df=4).rvs(size, random), 4)
    u = (1 + random.exponential(size=(size, 3)) / random.gamma(0.5, size=(size, 1))) ** -0.5
    u[:, 1] = 1 - u[:, 1]
    return u if family == "clayton" else 1 - u


@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize("seed", range(3))
def test_fits_and_statistics_agree_with_scipy(family, seed):
    law, truth, fixed, back = LAWS[family]
    inner, sample = drawn(family, 50, seed)
    fit = fit_marginal("x", sample, family)
    ours, theirs = as_scipy(family, fit.parameters), law.fit(inner, *truth[:-2], **fixed)
    np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=1e-4)  # SciPy's search stops at 1e-4
    assert law.nnlf(ours, inner) <= law.nnlf(theirs, inner) + 1e-8
    known = dict(
        zip([*(law.shapes or "").replace(",", " ").split(), "loc", "scale"], ours, strict=True)
    )
    test = stats.goodness_of_fit(law, inner, known_params=known, statistic="ad", n_mc_samples=1)
    assert fit.anderson_darling == pytest.approx(test.statistic, rel=1e-7)
    u = np.array([1e-6, 0.3, 0.99])
    np.testing.assert_allclose(fit.quantile(u), (back or np.array)(law.ppf(u, *ours)), rtol=1e-9)


def test_the_two_sample_statistic_agrees_with_scipy():
    """SciPy gives (statistic - 1) over a deviation that depends only on the sizes."""
    random, ratios = np.random.default_rng(0), []
    for shift in (0.0, 0.4, 1.0):
        samples = random.normal(size=40).round(1), random.normal(shift, size=300).round(1)
        with warnings.catch_warnings(action="ignore"):  # about its p-value
            theirs = stats.anderson_ksamp(samples, midrank=False).statistic
        ratios.append((two_sample_anderson_darling(*samples) - 1) / theirs)
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-10)
    assert ratios[0] == pytest.approx(np.sqrt(2 * (np.pi**2 - 9) / 3), rel=0.03)


@pytest.mark.parametrize("family", LAWS)
def test_a_known_marginal_is_recovered(family):
    best = choose_marginal("x", drawn(family, 20_000)[1])[0]
    assert best.family == family
    np.testing.assert_allclose(as_scipy(family, best.parameters), LAWS[family][1], rtol=0.1)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_unit_of_a_variable_does_not_matter(unit):
    values = drawn("weibull", 50)[1].values
    for family in ("normal", "gev", "weibull"):
        plain, scaled = (fit_marginal("x", Sample.of(values * k), family) for k in (1, unit))
        np.testing.assert_allclose(scaled.uniforms, plain.uniforms, rtol=1e-5)


@pytest.mark.parametrize("centre", [-60, -30, 0, 30])
def test_probabilities_that_round_to_zero_or_one_are_fitted(centre):
    sample = Sample.of_scores(np.random.default_rng(0).normal(centre, 12, 60))
    fits = choose_marginal(PROBABILITY, sample)
    assert fits[0].family.startswith("probit")
    draws = np.array([fit.quantile(np.array([1e-7, 0.5, 1 - 1e-7])) for fit in fits])
    assert ((draws >= 0) & (draws <= 1)).all()


def test_a_normal_probability_is_cut_off_and_not_chosen():
    sample = Sample.of(stats.truncnorm(-1.5, 9, 0.03, 0.02).rvs(200, random_state=0))
    fits = choose_marginal(PROBABILITY, sample, ["normal", "logit_normal"])
    assert [fit.family for fit in fits] == ["logit_normal", "normal"]
    mean, deviation = fits[1].parameters.values()
    cut = stats.truncnorm(-mean / deviation, np.inf, mean, deviation)
    assert fits[1].outside == pytest.approx(stats.norm.cdf(0, mean, deviation))
    np.testing.assert_allclose(fits[1].quantile([0.001, 0.9]), cut.ppf([0.001, 0.9]))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "student_t", "clayton", "survival_clayton"])
def test_known_marginals_and_copula_are_recovered_together(price, dated, family):
    u = copula_sample(family, 1200, np.random.default_rng(0))
    table = dated(
        p=special.ndtr(-2.5 + 0.4 * special.ndtri(u[:, 0])),
        growth=stats.genextreme.ppf(u[:, 1], -0.2, 0.0, 0.02),
        cash=stats.weibull_min.ppf(u[:, 2], 1.3, scale=40),
    )
    result = price(table, default_probability="p", variables=["growth", "cash"])
    p, growth, cash = (fits[0] for fits in result.marginals.values())
    assert (growth.family, cash.family) == ("gev", "weibull")
    assert growth.parameters["shape"] == pytest.approx(0.2, abs=0.07)
    assert cash.parameters == pytest.approx({"shape": 1.3, "scale": 40}, rel=0.07)
    # At this width the probit and logit laws are close, so the law is judged and not its name.
    levels = np.array([0.05, 0.5, 0.95])
    scores = special.ndtri(p.quantile(levels))
    np.testing.assert_allclose(scores, -2.5 + 0.4 * special.ndtri(levels), atol=0.07)
    best = result.copulas[0]
    assert best.family == family
    if "clayton" in family:
        assert float(best.model.theta) == pytest.approx(2, rel=0.1)
    else:
        np.testing.assert_allclose(best.model.correlation, CORRELATION, atol=0.08)
    if family == "student_t":
        assert 3 < float(best.model.dof) < 5.5
    simulated = np.transpose(list(result.simulated.values()))
    np.testing.assert_allclose(stats.spearmanr(simulated)[0], stats.spearmanr(u)[0], atol=0.08)


def test_the_second_stage_agrees_with_scipy():
    u = copula_sample("gaussian", 48, np.random.default_rng(0))
    marginals = [fit_marginal("x", Sample.of(x), "normal") for x in special.ndtri(u).T]
    (fit,) = choose_copula(marginals, ["gaussian"])
    z = stats.zscore(special.ndtri(u))
    matrix = np.corrcoef(z.T)
    likelihood = stats.multivariate_normal(cov=matrix).logpdf(z).sum() - stats.norm.logpdf(z).sum()
    np.testing.assert_allclose(fit.model.correlation, matrix, atol=1e-5)
    assert fit.aic == pytest.approx(6 - 2 * likelihood, abs=1e-6)


def test_the_copula_can_be_chosen_by_the_papers_figure_or_by_aic():
    u = copula_sample("gaussian", 48, np.random.default_rng(0))
    marginals = [choose_marginal("x", Sample.of(column), ["empirical"])[0] for column in u.T]
    for choice, figure in (("paper", "marginal_statistic"), ("aic", "aic")):
        fits = choose_copula(marginals, ["gaussian", "clayton", "survival_clayton"], choice)
        assert np.all(np.diff([getattr(fit, figure) for fit in fits]) > 0)

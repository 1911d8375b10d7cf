import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import calibration
import jaxcredit as jc
from calibration.history.fitting import fit_copula
from calibration.history.ranks import pseudo_observations
from jaxcredit.io.tables import read_history

HISTORIES = [
    ("us_tech_equities_2016-2020", "adjusted_close.csv"),
    ("us_five_names_cds_2012-2014", "spreads_5y_bp.csv"),
]
ROWS = 518  # as the spread history, to share its compilations


def clayton_sample(theta, names=5):
    rng = np.random.default_rng(0)
    frailty = rng.gamma(1 / theta, size=(ROWS, 1))
    return (1 + rng.exponential(size=(ROWS, names)) / frailty) ** (-1 / theta)


@pytest.mark.parametrize(("folder", "file"), HISTORIES)
@pytest.mark.parametrize("family", ["gaussian", "student_t"])
def test_likelihoods_reach_scipys(data, folder, file, family):
    expected = json.loads((data / folder / "scipy_fit.json").read_text())
    returns = np.diff(np.log(read_history(data / folder / file).values), axis=0)
    fit = calibration.fit_history(returns, family)
    assert fit.converged and fit.observations == expected["observations"]
    assert fit.log_likelihood >= expected[family]["log_likelihood"] - 0.01
    np.testing.assert_allclose(fit.model.correlation, expected[family]["correlation"], atol=5e-4)

    complete = returns[~np.isnan(returns).any(axis=1)]
    np.testing.assert_allclose(
        calibration.rank_correlations(complete), expected["kendall_tau"], atol=1e-6
    )
    matrix = np.asarray(fit.model.correlation)
    joint, margin = stats.multivariate_normal(cov=matrix), stats.norm()
    if family == "student_t":
        dof = float(fit.model.dof)
        assert dof == pytest.approx(expected[family]["dof"], abs=0.02)
        joint, margin = stats.multivariate_t(shape=matrix, df=dof), stats.t(dof)
    x = margin.ppf(pseudo_observations(complete))
    assert fit.log_likelihood == pytest.approx(joint.logpdf(x).sum() - margin.logpdf(x).sum())
    assert fit.aic == pytest.approx(2 * (10 + (family == "student_t") - fit.log_likelihood))


@pytest.mark.parametrize("theta", [0.1, 2.0, 15.0])
def test_clayton_maximises_the_textbook_density(theta):
    u = pseudo_observations(clayton_sample(theta))

    def negative(t):
        joint = (5 + 1 / t) * np.log((u**-t).sum(axis=1) - 4)
        return -np.sum(np.log1p(t * np.arange(5)).sum() - (1 + t) * np.log(u).sum(axis=1) - joint)

    best = optimize.minimize_scalar(negative, bounds=(0.01, 40), options={"xatol": 1e-9})
    fit = fit_copula(u, "clayton")
    assert fit.converged
    assert float(fit.model.theta) == pytest.approx(best.x, rel=1e-4)
    assert fit.log_likelihood == pytest.approx(-best.fun)


def test_aic_picks_the_family_that_made_the_sample():
    matrix = 0.5 + 0.5 * np.eye(5)
    samples = {
        "clayton": clayton_sample(1.0),
        "student_t": stats.multivariate_t(shape=matrix, df=3).rvs(ROWS, random_state=0),
    }
    for family, sample in samples.items():
        aic = {f: calibration.fit_history(sample, f).aic for f in ("gaussian", *samples)}
        assert min(aic, key=aic.get) == family


def test_parameters_at_a_bound_are_flagged():
    rng = np.random.default_rng(0)
    sphere = rng.normal(size=(ROWS, 5))
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)  # thinner joint tails than any t
    fit = calibration.fit_history(sphere, jc.StudentT)
    assert fit.converged and "Gaussian copula fits as well" in fit.warnings[0]
    opposed = calibration.fit_history(sphere - 0.9 * sphere.mean(axis=1)[:, None], "clayton")
    assert opposed.converged and "negative dependence" in opposed.warnings[0]


def test_a_frames_headings_name_the_matrix():
    frame = pd.DataFrame(clayton_sample(1.0), columns=list("ABCDE"))
    assert calibration.fit_history(frame, "Gaussian").names == tuple("ABCDE")


def test_nearest_correlation_of_highams_example():
    nearest = calibration.nearest_correlation([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    np.testing.assert_allclose(nearest[0], [1, 0.7607, 0.1573], atol=5e-5)
    jc.Gaussian(nearest)
    np.testing.assert_allclose(calibration.nearest_correlation(nearest), nearest, atol=1e-10)
    floored = calibration.nearest_correlation(nearest, floor=0.05)
    assert np.linalg.eigvalsh(floored)[0] == pytest.approx(0.05)


def test_rank_correlations_use_each_pairs_own_dates():
    sample = clayton_sample(1.0, 3)
    sample[:100, 2] = np.nan
    for method in ("kendall", "spearman"):
        expected = pd.DataFrame(sample).corr(method)
        np.testing.assert_allclose(calibration.rank_correlations(sample, method), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x[:, 0], "two or more names"),
        (lambda x: x[:6], "6 observations of 5 names, but the fit needs 7"),
        (lambda x: x * [1, 1, 0, 1, 1], "column 2 never varies"),
        (lambda x: x[:, [0, 1, 2, 1]], "column 1 and column 3 move in lockstep"),
        (lambda x: np.where(x == x[7, 1], np.inf, x), "column 1: the return in row 7 is infinite"),
        (lambda x: np.where((np.arange(ROWS) > 3)[:, None] & np.eye(5, dtype=bool)[4], np.nan, x),
         "only 4 of 518 dates .* column 4 lacks the most"),
    ],
)  # fmt: skip
def test_histories_that_cannot_be_fitted(change, message):
    with pytest.raises(jc.InputError, match=message):
        calibration.fit_history(change(clayton_sample(1.0)), "gaussian")


def test_an_unknown_family_lists_the_known():
    with pytest.raises(jc.InputError, match="gaussian, student_t, clayton"):
        calibration.fit_history(clayton_sample(1.0), "gumbel")

"""The second stage: a copula fitted to the marginals' probabilities."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
from scipy.special import ndtri

from calibration.firm.marginals import Marginal, two_sample_anderson_darling
from calibration.firm.schema import CopulaName
from calibration.history.fitting import fit_copula
from jaxcredit.engines.montecarlo.uniforms import copula_uniforms

_EDGE = 1e-7  # a fitted probability can round to 0 or 1, where no copula has a density
_TEST_DRAWS = 10_000
_TEST_SEED = 0  # so that the choice does not depend on the job's seed
_TIE = 0.25  # a third of the statistic's standard deviation under the true law


@dataclass(frozen=True, eq=False)
class FittedCopula:
    """One family fitted to the default probability and the key variables, in that order.

    Attributes:
        family: its name.
        model: the fitted `jaxcredit` model.
        turned: for each variable, whether the model sees `1 - u`. Clayton has only positive
            dependence, so variables are turned to move together.
        log_likelihood, aic: of the second stage.
        converged: whether the likelihood's maximum was found.
        marginal_statistic: the mean over variables of the two-sample Anderson-Darling statistic
            between simulated and observed points. This is the paper's figure.
        anderson_darling: the same mean over the variables and each pair's sum and difference.
    """

    family: str
    model: Any
    turned: np.ndarray
    log_likelihood: float
    aic: float
    converged: bool
    marginal_statistic: float = np.nan
    anderson_darling: float = np.nan

    def uniforms(self, draws: int, seed: int) -> np.ndarray:
        """`[draws, variables]`."""
        u = draw_uniforms(self.model, self.turned.size, draws, seed)
        return np.where(self.turned, 1 - u, u)


def draw_uniforms(model: Any, variables: int, draws: int, seed: int) -> np.ndarray:
    uniforms = np.asarray(copula_uniforms(model, variables, draws, seed), dtype=float)
    return np.clip(uniforms, _EDGE, 1 - _EDGE)


def choose_copula(
    marginals: Sequence[Marginal], families: Sequence[str] | None, choice: str = "joint"
) -> list[FittedCopula]:
    """Every family, the chosen one first.

    All copulas have the same marginals, so the "paper" statistic alone differs only by chance.
    The "joint" one sees the dependence through sums and differences; AIC settles its near ties.
    """
    observed, fits = list(_views(_observed(marginals))), []
    for family in dict.fromkeys(families or get_args(CopulaName)):
        fit = fit_family(marginals, family)
        simulated = _views(fit.uniforms(_TEST_DRAWS, _TEST_SEED))
        found = list(map(two_sample_anderson_darling, observed, simulated))
        own, joint = float(np.mean(found[: len(marginals)])), float(np.mean(found))
        fits.append(dataclasses.replace(fit, marginal_statistic=own, anderson_darling=joint))
    if choice != "joint":
        return sorted(fits, key=lambda fit: fit.aic if choice == "aic" else fit.marginal_statistic)
    best = min(fit.anderson_darling for fit in fits)
    return sorted(fits, key=lambda fit: (max(fit.anderson_darling, best + _TIE), fit.aic))


def fit_family(marginals: Sequence[Marginal], family: str) -> FittedCopula:
    u, turned = _observed(marginals), np.zeros(len(marginals), dtype=bool)
    if family.endswith("clayton"):
        against = np.corrcoef(ndtri(u), rowvar=False)[0] < 0
        turned = against if family == "clayton" else ~against
    names = [marginal.variable for marginal in marginals]
    fit = fit_copula(np.where(turned, 1 - u, u), family.removeprefix("survival_"), names)
    assert fit.log_likelihood is not None and fit.aic is not None
    return FittedCopula(family, fit.model, turned, fit.log_likelihood, fit.aic, bool(fit.converged))


def _observed(marginals: Sequence[Marginal]) -> np.ndarray:
    return np.clip(np.transpose([marginal.uniforms for marginal in marginals]), _EDGE, 1 - _EDGE)


def _views(uniforms: np.ndarray) -> Iterator[np.ndarray]:
    scores = ndtri(uniforms).T
    yield from scores
    for first, second in itertools.combinations(scores, 2):
        yield from (first + second, first - second)

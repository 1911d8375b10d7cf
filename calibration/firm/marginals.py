"""Each variable's distribution, chosen by the Anderson-Darling statistic."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from calibration.firm.families import FAMILIES, Parameters, Sample
from calibration.firm.schema import PROBABILITY
from jaxcredit.errors import InputError

EMPIRICAL = "empirical"
_MOST_OUTSIDE = 0.01


@dataclass(frozen=True, eq=False)
class Marginal:
    """One family fitted to one variable.

    Attributes:
        variable: its name.
        family: the family's name.
        parameters: by maximum likelihood.
        anderson_darling: the statistic; lower is better. None for the empirical distribution.
        below, above: for the default probability, the mass below 0 and above 1, which is cut off.
        observed: the values that were fitted.
        uniforms: the fitted probability below each of them.
    """

    variable: str
    family: str
    parameters: Parameters
    anderson_darling: float | None
    below: float
    above: float
    observed: np.ndarray
    uniforms: np.ndarray

    @property
    def outside(self) -> float:
        return self.below + self.above

    def quantile(self, u: np.ndarray) -> np.ndarray:
        if self.family == EMPIRICAL:
            return np.quantile(self.observed, u, method="inverted_cdf")
        u = self.below + (1 - self.outside) * np.asarray(u)
        return FAMILIES[self.family].quantile(u, **self.parameters)


def choose_marginal(
    variable: str, sample: Sample, families: Sequence[str] | None = None
) -> list[Marginal]:
    """Every family that suits the values, the chosen one first.

    A family that puts a default probability outside 0 and 1 too often, and the empirical one, are
    chosen only if no other is allowed.
    """
    fits = [fit_marginal(variable, sample, name) for name in dict.fromkeys(families or FAMILIES)]
    found = [fit for fit in fits if fit is not None]
    if not found:
        raise InputError(
            f"{variable} runs from {sample.values.min():.3g} to {sample.values.max():.3g}, which "
            f"{', '.join(families or FAMILIES)} cannot be fitted to; choose another marginal, "
            'such as "empirical"'
        )
    return sorted(found, key=lambda m: (m.outside > _MOST_OUTSIDE, m.anderson_darling or np.inf))


def fit_marginal(variable: str, sample: Sample, name: str) -> Marginal | None:
    """None if the family does not cover the values, or its likelihood has no maximum."""
    if name == EMPIRICAL:
        ranks = stats.rankdata(sample.scores if sample.is_bounded else sample.values)
        return Marginal(variable, name, {}, None, 0.0, 0.0, sample.values, ranks / (ranks.size + 1))
    family = FAMILIES[name]
    if (
        not family.applies(sample)
        or np.ptp(sample.scores if family.bounded else sample.values) == 0
    ):
        return None
    with np.errstate(all="ignore"):  # a failure shows as a statistic that is not finite
        parameters = {key: float(value) for key, value in family.fit(sample).items()}
        lower, upper = family.log_tails(sample, **parameters)
        statistic = anderson_darling(lower, upper)
        below = above = 0.0
        if variable == PROBABILITY and not family.bounded:
            ends = np.exp(family.log_tails(Sample.of(np.array([0.0, 1.0])), **parameters))
            below, above = float(ends[0, 0]), float(ends[1, 1])
    if not np.isfinite([statistic, below, above]).all():
        return None
    uniforms = np.exp(lower)
    return Marginal(variable, name, parameters, statistic, below, above, sample.values, uniforms)


def anderson_darling(log_below: np.ndarray, log_above: np.ndarray) -> float:
    """Anderson and Darling's (1954) statistic, from the fitted tails at each observation."""
    weights = 2 * np.arange(log_below.size) + 1
    return float(-weights.size - np.mean(weights * (np.sort(log_below) + np.sort(log_above))))


def two_sample_anderson_darling(first: np.ndarray, second: np.ndarray) -> float:
    """Scholz and Stephens's (1987) statistic, which averages 1 for two samples of one law."""
    levels, ties = np.unique(np.concatenate([first, second]), return_counts=True)
    total, below = float(ties.sum()), np.cumsum(ties)[:-1]
    gaps = total * np.searchsorted(np.sort(first), levels[:-1], "right") - first.size * below
    return float(np.sum(ties[:-1] * gaps**2 / (below * (total - below))) / first.size / second.size)

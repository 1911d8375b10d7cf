"""From a history to the joint distribution of the default probability and the key variables."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np

from calibration.firm.copulas import FittedCopula, choose_copula, draw_uniforms, fit_family
from calibration.firm.families import Sample
from calibration.firm.history import FirmHistory, is_constant
from calibration.firm.marginals import EMPIRICAL, Marginal, choose_marginal
from calibration.firm.schema import FirmSettings
from jaxcredit.errors import InputError
from jaxcredit.models.copulas.gaussian import Gaussian
from jaxcredit.products.merton import distance_to_default

QUARTER = 0.25

_distance = jax.jit(distance_to_default, static_argnums=5)


@dataclass(frozen=True)
class FirmModel:
    """Every candidate, the chosen one first. With no key variable there is no copula."""

    marginals: list[list[Marginal]]
    copulas: list[FittedCopula]

    @property
    def probability(self) -> Marginal:
        return self.marginals[0][0]

    def uniforms(self, draws: int, seed: int) -> np.ndarray:
        if self.copulas:
            return self.copulas[0].uniforms(draws, seed)
        return draw_uniforms(Gaussian(0.0), 1, draws, seed)


def volatility(history: FirmHistory) -> np.ndarray:
    """For each quarter, the standard deviation of the next one's cash flow, as an amount."""
    if not np.isnan(history.volatility).any():
        return history.volatility
    known = history.shock[~np.isnan(history.shock)]
    if known.size < 2 or is_constant(known):
        raise InputError("the cash flow has no volatility")
    return np.full(len(history), known.std(ddof=1))


def default_probabilities(history: FirmHistory, settings: FirmSettings) -> Sample:
    if settings.default_probability is not None:
        return Sample.of(history.probability)
    asset = history.cash_flow + history.cash
    annual = volatility(history) / np.sqrt(QUARTER)
    scaled = annual / asset if settings.form == "lognormal" else annual
    distance = _distance(
        asset, history.debt_service, scaled, history.risk_free, QUARTER, settings.form
    )
    return Sample.of_scores(-np.asarray(distance, dtype=float))


def fit_firm(history: FirmHistory, settings: FirmSettings) -> FirmModel:
    families = [settings.marginal, *(variable.marginal for variable in settings.variables)]
    marginals = _marginals(history, settings, families)
    chosen = [fits[0] for fits in marginals]
    copulas = choose_copula(chosen, settings.copula, settings.copula_choice) if chosen[1:] else []
    return FirmModel(marginals, copulas)


def refit(model: FirmModel, history: FirmHistory, settings: FirmSettings) -> FirmModel:
    """The chosen families, fitted to another history."""
    marginals = _marginals(history, settings, [[fits[0].family] for fits in model.marginals])
    chosen = [fits[0] for fits in marginals]
    return FirmModel(marginals, [fit_family(chosen, best.family) for best in model.copulas[:1]])


def _marginals(
    history: FirmHistory, settings: FirmSettings, families: Sequence[Sequence[str] | None]
) -> list[list[Marginal]]:
    probability = default_probabilities(history, settings)
    if is_constant(probability.scores if probability.is_bounded else probability.values):
        if settings.variables or settings.scenarios:
            raise InputError(
                f"the default probability is constant at {probability.values[0]:g}, so it depends "
                "on nothing; leave out variables and stresses to price it as it is"
            )
        families = [[EMPIRICAL]]
    samples = [probability, *map(Sample.of, history.variables.T)]
    return list(map(choose_marginal, settings.labels, samples, families))

"""Reasons not to trust a spread, in words for the user."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calibration.firm.current.forecast import Forecast
from calibration.firm.history import FirmHistory
from calibration.firm.model import FirmModel
from calibration.firm.resampling import Interval
from calibration.firm.schema import OVERALL, FirmSettings
from calibration.firm.simulation import SpreadEstimate

SHORT_HISTORY = 20
NOISY = 0.1
TINY = 1e-4

_LEAST_SURVIVAL = 0.85  # a year
_REJECTED = 1.035  # the 1% point of the statistic for a fitted normal law (Stephens, 1974)
_UNEVEN = 2.0
_WIDE = 3.0
_APART = 1.5
_FEW_QUARTERS = 5
_SEASONAL = 0.95


class Diagnostic(NamedTuple):
    """`scenarios` are those whose spreads it makes unreliable."""

    text: str
    scenarios: tuple[str, ...]


def model_diagnostics(
    model: FirmModel, history: FirmHistory, settings: FirmSettings, forecast: Forecast | None
) -> Iterator[Diagnostic]:
    every = (OVERALL, *(stress.label for stress in settings.scenarios))
    if len(history) < SHORT_HISTORY:
        yield Diagnostic(f"{len(history)} quarters are too few to tell one law from another", every)
    if is_year_to_date(history.quarters, history.debt_service):
        text = "debt service climbs through each year and then falls back, like year-to-date sums"
        yield Diagnostic(f"{text}; each row must hold one quarter's flows", every)
    if settings.cash_flow and np.isnan(history.volatility).all():
        halves = np.array_split(history.shock[~np.isnan(history.shock)], 2)
        # Mean deviations, so that one jump neither raises the warning nor hides it.
        early, late = (np.abs(half - np.median(half)).mean() for half in halves)
        if max(early, late) > _UNEVEN * min(early, late):
            yield Diagnostic(
                f"the cash flow's mean deviation is {early:,.4g} in the first half of the history "
                f"and {late:,.4g} in the second, so one volatility suits neither; "
                "set volatility_quarters = 12 for a moving one",
                every,
            )
    survival = np.prod(1 - model.probability.observed)
    yearly = np.prod((1 - model.probability.observed) ** (4 / len(history)))
    if survival < 0.01 or yearly < _LEAST_SURVIVAL:
        remedy = ""
        if settings.cash_flow and not settings.cash:
            remedy = "; consider counting cash on hand"
        yield Diagnostic(
            f"these probabilities give the firm a chance of {survival:.1g} of surviving its own "
            f"history, or {yearly:.0%} a year. If it did not default, it had means that the model "
            f"does not see, such as new borrowing or shares, and the spreads are too high{remedy}",
            every,
        )
    seasonal = forecast is not None and forecast.chance_of_seasons > _SEASONAL
    if forecast and seasonal and forecast.seasons.std() > forecast.volatility / 2:
        yield Diagnostic(
            f"the cash flow has seasons, from {forecast.seasons.min():+,.4g} to "
            f"{forecast.seasons.max():+,.4g}, which the paper's method takes for risk; the "
            "current spreads allow for them",
            every,
        )
    for marginal, *_ in model.marginals:
        own = tuple(s.label for s in settings.scenarios if s.variable == marginal.variable)
        affected = every if marginal is model.probability else own
        if (marginal.anderson_darling or 0) > _REJECTED:
            yield Diagnostic(
                f"{marginal.family} fits {marginal.variable} badly: its Anderson-Darling statistic "
                f"is {marginal.anderson_darling:.2f}, and a true law gives under about 1; "
                'marginal = "empirical" needs no fit',
                affected,
            )
        if marginal.outside > 1e-3:
            yield Diagnostic(
                f"{marginal.family} puts {marginal.outside:.1%} of {marginal.variable} outside 0 "
                "and 1; that part is cut off, and the rest scaled up",
                affected if marginal.outside > 0.01 else (),
            )
    if model.copulas and not model.copulas[0].converged:
        yield Diagnostic(
            f"the fit of the {model.copulas[0].family} copula did not converge", every[1:]
        )


def spread_diagnostics(
    settings: FirmSettings,
    simulated: SpreadEstimate,
    observed: SpreadEstimate,
    quarters: np.ndarray,
    interval: Interval,
) -> Iterator[Diagnostic]:
    """Judged at the lowest recovery, since the others are in proportion."""
    every = np.array([OVERALL, *(stress.label for stress in settings.scenarios)])
    spread, stderr, plain, low, high = (
        figures[:, np.argmin(settings.recoveries)]
        for figures in (*simulated, observed.spread, interval.low, interval.high)
    )
    tiny = spread < TINY
    level = f"{100 * settings.confidence:g}%"
    tests = {
        "the spread is under 1 bp: no quarter came near default, and the model knows no other "
        "risk": tiny,
        f"the history does not pin the spread down: its {level} interval spans more than a factor "
        f"of {_WIDE:g}": ~tiny & (high > _WIDE * low),
        f"the fitted law and the observed quarters give spreads more than a factor of {_APART:g} "
        "apart": ~tiny & ((spread > _APART * plain) | (plain > _APART * spread)),
        f"fewer than {_FEW_QUARTERS} observed quarters lie in the stress, so it rests on the "
        "copula's shape": quarters < _FEW_QUARTERS,
        f"the simulation error is over {NOISY:.0%} of the spread; raise draws": ~tiny
        & (stderr > NOISY * spread),
    }
    yield from listing(every, tests)
    if interval.failures:
        lost = bool(np.isnan(low).all())
        yield Diagnostic(
            f"{interval.failures} of {settings.resamples} resampled histories could not be fitted"
            + (", so there is no interval" if lost else " and are left out of the interval"),
            tuple(every.tolist()) if lost else (),
        )


def listing(scenarios: np.ndarray, tests: dict[str, np.ndarray]) -> Iterator[Diagnostic]:
    """A diagnostic for each text whose test some of the scenarios fail."""
    for text, failed in tests.items():
        if failed.any():
            which = "every scenario" if failed.all() else ", ".join(scenarios[failed])
            yield Diagnostic(f"{which}: {text}", tuple(scenarios[failed].tolist()))


def term_structure_diagnostics(estimates: dict[str, SpreadEstimate]) -> Iterator[Diagnostic]:
    """This is an assumption for the user to choose, so it marks no spread."""
    overall = {name: found.spread[0].max() for name, found in estimates.items()}
    if max(overall.values()) > max(_APART * min(overall.values()), TINY):
        figures = ", ".join(f"{1e4 * spread:,.0f} bp {name}" for name, spread in overall.items())
        yield Diagnostic(f"the overall spread depends heavily on term_structure: {figures}", ())


def is_year_to_date(quarters: np.ndarray, debt_service: np.ndarray) -> bool:
    """Whether debt service falls by half in one quarter of each year, and rises in the others."""
    follows = (np.diff(quarters) == 1) & (debt_service[:-1] > 0)
    ratios = debt_service[1:][follows] / debt_service[:-1][follows]
    seasons = quarters[1:][follows] % 4
    if len(set(seasons)) < 4:
        return False
    lowest, second, *_ = sorted(np.median(ratios[seasons == season]) for season in range(4))
    return bool(lowest < 0.5 and second > 1.15)

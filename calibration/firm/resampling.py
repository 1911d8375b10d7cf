"""How far the spreads could be from the truth because the history is short."""

import contextlib
from typing import NamedTuple

import numpy as np

from calibration.firm.history import FirmHistory
from calibration.firm.model import FirmModel, refit
from calibration.firm.schema import FirmSettings
from calibration.firm.simulation import estimate, simulate
from jaxcredit.errors import InputError

_DRAWS, _DRAWS_IN_A_STRESS = 10_000, 500
_MOST_FAILURES = 0.1


class Interval(NamedTuple):
    """`low` and `high` are `[scenarios, recoveries]`, and NaN if there is no interval."""

    low: np.ndarray
    high: np.ndarray
    failures: int


def bootstrap_interval(model: FirmModel, history: FirmHistory, settings: FirmSettings) -> Interval:
    """Percentiles of the spreads over resampled histories.

    Each resample has its own volatility, probabilities, marginals and copula, of the families
    already chosen. All share their random numbers, so simulation error does not widen the interval.
    """
    widths = [(s.below_percentile - s.above_percentile) / 100 for s in settings.scenarios]
    draws = min(settings.draws, max(_DRAWS, round(_DRAWS_IN_A_STRESS / min(widths, default=1))))
    random, spreads = np.random.default_rng([settings.seed, 1]), []
    for _ in range(settings.resamples):
        other = history.take(block_rows(len(history), settings.block_quarters, random))
        with contextlib.suppress(InputError):  # such as a resample in which a variable is constant
            states = simulate(refit(model, other, settings), other, settings, draws)
            spreads.append(estimate(states, settings, settings.term_structure).spread)
    failures = settings.resamples - len(spreads)
    if not spreads or failures > _MOST_FAILURES * settings.resamples:
        unknown = np.full((len(widths) + 1, len(settings.recoveries)), np.nan)
        return Interval(unknown, unknown, failures)
    tail = (1 - settings.confidence) / 2
    low, high = np.quantile(spreads, [tail, 1 - tail], axis=0)
    return Interval(low, high, failures)


def block_rows(size: int, block: int, random: np.random.Generator) -> np.ndarray:
    """The circular block bootstrap (Politis and Romano, 1992): bad quarters come in runs."""
    starts = random.integers(size, size=-(-size // block))
    return (starts[:, None] + np.arange(block)).ravel()[:size] % size

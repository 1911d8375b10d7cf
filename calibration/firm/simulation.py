"""Spreads from draws of the quarterly default probability and of the rates."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import stats

from calibration.firm.history import FirmHistory
from calibration.firm.model import QUARTER, FirmModel
from calibration.firm.schema import FirmSettings
from jaxcredit.errors import InputError
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.products.bond_cds import BondCDSLegs, bond_cds
from jaxcredit.products.schedule import Schedule

FEWEST_DRAWS = 30
_CHUNK = 2048  # one shape, so one compilation whatever the number of draws


class DrawnStates(NamedTuple):
    """Draws or observed quarters, with the scenarios `within[scenarios, states]` of each."""

    probability: np.ndarray
    risk_free: np.ndarray
    bond_coupon: np.ndarray
    within: np.ndarray


class SpreadEstimate(NamedTuple):
    """`[scenarios, recoveries]`; NaN for a scenario with no state."""

    spread: np.ndarray
    stderr: np.ndarray


def simulate(
    model: FirmModel, history: FirmHistory, settings: FirmSettings, draws: int
) -> DrawnStates:
    """Each draw takes both of its rates from one quarter of the history."""
    uniforms = model.uniforms(draws, settings.seed)
    within = _regions(uniforms, settings)
    for stress, count in zip(settings.scenarios, within[1:].sum(axis=1), strict=True):
        if count < FEWEST_DRAWS:
            raise InputError(
                f"the stress {stress.label!r} is all but empty: it holds {count} of the {draws:,} "
                f"draws, and needs {FEWEST_DRAWS}; widen it, or raise draws"
            )
    rows = np.random.default_rng(settings.seed).integers(len(history), size=draws)
    probability = model.probability.quantile(uniforms[:, 0])
    return DrawnStates(probability, history.risk_free[rows], history.bond_coupon[rows], within)


def observe(model: FirmModel, history: FirmHistory, settings: FirmSettings) -> DrawnStates:
    """The quarters as they were, with no fitted distribution."""
    ranks = stats.rankdata([fits[0].uniforms for fits in model.marginals], axis=1)
    within = _regions((ranks.T - 0.5) / len(history), settings)
    return DrawnStates(model.probability.observed, history.risk_free, history.bond_coupon, within)


def estimate(states: DrawnStates, settings: FirmSettings, term_structure: str) -> SpreadEstimate:
    """Each estimate is the mean of one term for each state, exactly or to first order."""
    shape = (len(states.within), len(settings.recoveries))
    spread, stderr = np.full(shape, np.nan), np.full(shape, np.nan)
    held = None if term_structure == "redrawn" else _legs(settings, *states[:3])
    for scenario, inside in enumerate(states.within):
        if not inside.any():
            continue
        if held is None:
            terms = _redrawn(settings, *(column[inside] for column in states[:3]))
        elif term_structure == "held":
            terms = np.asarray(held.par_spread[inside])
        else:
            protection, annuity = held.protection[inside], held.annuity[inside]
            fair = protection.mean(axis=0) / annuity.mean(axis=0)
            terms = np.asarray(fair + (protection - fair * annuity) / annuity.mean(axis=0))
        spread[scenario] = terms.mean(axis=0)
        stderr[scenario] = terms.std(axis=0) / math.sqrt(max(len(terms) - 1, 1))
    return SpreadEstimate(spread, stderr)


def _regions(uniforms: np.ndarray, settings: FirmSettings) -> np.ndarray:
    percentiles = dict(zip(settings.labels, 100 * uniforms.T, strict=True))
    stressed = [
        (s.above_percentile < percentiles[s.variable])
        & (percentiles[s.variable] <= s.below_percentile)
        for s in settings.scenarios
    ]
    return np.array([np.ones(len(uniforms), dtype=bool), *stressed])


def _redrawn(settings: FirmSettings, probability: np.ndarray, *rates: np.ndarray) -> np.ndarray:
    """With a fresh draw each quarter, survival is that of the mean probability."""
    mean = probability.mean()
    at, lower = (
        np.asarray(_legs(settings, np.full(probability.size, p), *rates).par_spread)
        for p in (mean, 0.99 * mean)
    )
    slope = (at - lower).mean(axis=0) / (0.01 * mean or 1.0)
    return at + slope * (probability - mean)[:, None]


def _legs(settings: FirmSettings, *columns: np.ndarray) -> BondCDSLegs:
    """`[states, recoveries]`, in NumPy."""
    count = len(columns[0])
    chunks = np.pad(columns, ((0, 0), (0, -count % _CHUNK))).reshape(len(columns), -1, _CHUNK)
    schedule = Schedule.regular(settings.maturity_years, settings.frequency)
    quarters = np.arange(round(settings.maturity_years / QUARTER), dtype=float)
    terms = (schedule, quarters, np.array(settings.recoveries))
    parts = [_held_legs(*terms, *chunk) for chunk in chunks.swapaxes(0, 1)]
    return jax.tree.map(lambda *legs: np.concatenate(legs, dtype=float)[:count], *parts)


@jax.jit
def _held_legs(
    schedule: Schedule, quarters: Array, recoveries: Array, *states: Array
) -> BondCDSLegs:
    """The same probability holds in each quarter survived to, and default comes half-way in."""

    def legs(probability: Array, risk_free: Array, bond_coupon: Array) -> BondCDSLegs:
        defaults = probability * jnp.power(1 - probability, quarters)
        times, discount = (quarters + 0.5) * QUARTER, DiscountCurve.flat(risk_free)
        return bond_cds(schedule, discount, times, defaults, recoveries, bond_coupon)

    return jax.vmap(legs)(*states)

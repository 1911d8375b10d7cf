"""From a firm's accounts to its default curve and spreads, in one scenario."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from calibration.firm.accounts import Accounts
from calibration.firm.current.forecast import Forecast
from calibration.firm.current.paths import LEAST_SURVIVAL, CashPaths, Stressed, cash_paths
from calibration.firm.current.plan import plan_of
from calibration.firm.model import QUARTER
from calibration.firm.schema import FirmSettings
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.numerics.programs import Program
from jaxcredit.products.bond_cds import bond_cds
from jaxcredit.products.schedule import Schedule

FAN_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_CHUNK, _GROUPS = 2000, 20  # one shape, so one compilation; the groups give a standard error
_FAN_CHUNKS = 5
_NEXT_DRAWS = 10_000


class MacroScenario(NamedTuple):
    """A key variable lies between the probabilities `low` and `high`. Its `correlation` with the
    cash flow's surprises was seen in `quarters` of them."""

    low: float = 0.0
    high: float = 1.0
    correlation: float = 0.0
    quarters: float = np.inf


class Outlook(NamedTuple):
    """`hazards[quarters]` are historical, and `spread[recoveries]` has the job's multiple.

    `fan[levels, quarters]` are quantiles of cash, in which a firm that has defaulted counts as
    having used up its credit line.
    """

    hazards: np.ndarray
    spread: np.ndarray
    stderr: np.ndarray
    fan: np.ndarray

    @property
    def one_year_probability(self) -> float:
        return float(-np.expm1(-QUARTER * self.hazards[:4].sum()))


def forecast_of(accounts: Accounts, settings: FirmSettings) -> Forecast:
    used = accounts.take(slice(-settings.current.history_quarters, None))
    return Forecast(used.quarters, used.cash_flow)


def next_cash_flows(forecast: Forecast, settings: FirmSettings) -> np.ndarray:
    """Draws from the forecast of the next quarter."""
    random = np.random.default_rng([settings.seed, 3])
    processes = forecast.draw(_NEXT_DRAWS, 1, settings.current.trend_quarters, random)
    return random.normal(*processes.next_quarter())


def outlook(
    accounts: Accounts,
    forecast: Forecast,
    settings: FirmSettings,
    scenario: MacroScenario,
    draws: int,
) -> Outlook:
    """Every scenario takes the same random numbers, so their differences are steady."""
    section, quarters = settings.current, max(round(settings.maturity_years / QUARTER), 4)
    plan, random = plan_of(accounts, section, quarters), np.random.default_rng([settings.seed, 2])
    lasts = np.arange(quarters)[:, None] < section.stress_quarters
    totals, kept = np.zeros((2, quarters, _GROUPS)), list[Any]()
    for first in range(0, draws, _CHUNK):
        processes = forecast.draw(_CHUNK, quarters, section.trend_quarters, random)
        # Fisher's transform of a sample correlation is normal, with this error.
        error = random.standard_normal(_CHUNK) / np.sqrt(scenario.quarters - 3)
        correlation = lasts * np.tanh(np.arctanh(scenario.correlation) + error)
        stress = Stressed(scenario.low, scenario.high, correlation)
        seed = random.integers(2**32, size=2, dtype=np.uint32)
        paths = np.array(jax.device_get(cash_paths(seed, processes, plan, stress)), float)
        paths[:2] *= first + np.arange(_CHUNK) < draws
        totals += paths[:2].reshape(2, quarters, -1, _GROUPS).sum(axis=2)
        kept += [paths[..., : draws - first]] * (len(kept) < _FAN_CHUNKS)
    hazards = _hazards(*np.concatenate([totals.sum(axis=2, keepdims=True), totals], axis=2)).T
    spreads = _spreads(section.hazard_multiple * hazards, accounts, settings)
    if not np.isfinite(spreads).all():
        raise FloatingPointError("the current spread is not a finite number")
    fan = _fan(CashPaths(*np.concatenate(kept, axis=2)), -section.credit_line)
    return Outlook(hazards[0], spreads[0], spreads[1:].std(axis=0, ddof=1) / _GROUPS**0.5, fan)


def _hazards(defaults: np.ndarray, alive: np.ndarray) -> np.ndarray:
    odds = np.full(alive.shape, 1 / LEAST_SURVIVAL)  # where survival has underflowed
    return np.log1p(np.divide(defaults, alive, out=odds, where=alive > 0)) / QUARTER


def _spreads(hazards: np.ndarray, accounts: Accounts, settings: FirmSettings) -> np.ndarray:
    """`[rows, recoveries]`, for the same contract as the paper's method prices."""
    steps = QUARTER * hazards
    defaults = np.exp(steps - np.cumsum(steps, axis=1)) * -np.expm1(-steps)
    schedule = Schedule.regular(settings.maturity_years, settings.frequency)
    rates = float(accounts.risk_free[-1]), float(accounts.bond_coupon[-1])
    return np.asarray(
        _par_spreads(schedule, defaults, np.array(settings.recoveries), *rates), float
    )


@Program
def _par_spreads(
    schedule: Schedule, defaults: Array, recoveries: Array, risk_free: Array, bond_coupon: Array
) -> Array:
    times, discount = (np.arange(defaults.shape[1]) + 0.5) * QUARTER, DiscountCurve.flat(risk_free)
    legs = bond_cds(schedule, discount, times, defaults[:, None], recoveries, bond_coupon)
    return legs.par_spread


def _fan(paths: Any, floor: float) -> np.ndarray:
    columns = []
    for alive, cash in zip(paths.alive, paths.cash, strict=True):
        order = np.argsort(cash)
        gone = 1 - alive.mean()
        below = gone + np.cumsum(alive[order]) / alive.size
        found = cash[order][np.minimum(np.searchsorted(below, FAN_LEVELS), cash.size - 1)]
        columns.append(np.where(np.array(FAN_LEVELS) <= gone, floor, found))
    return np.transpose(columns)

"""The spreads as of the latest quarter, and as they would have been in each quarter before."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import stats

from calibration.firm.accounts import Accounts
from calibration.firm.columns import quarter_name
from calibration.firm.current.diagnostics import current_diagnostics
from calibration.firm.current.forecast import Forecast
from calibration.firm.current.outlook import (
    MacroScenario,
    Outlook,
    forecast_of,
    next_cash_flows,
    outlook,
)
from calibration.firm.diagnostics import Diagnostic
from calibration.firm.history import FEWEST_QUARTERS, FirmHistory
from calibration.firm.model import QUARTER, FirmModel
from calibration.firm.schema import OVERALL, FirmSettings
from jaxcredit.market.hazard import HazardCurve

INTERVAL = 0.9
_MOST_PAST_QUARTERS, _MOST_PAST_DRAWS = 80, 10_000


@dataclass(frozen=True)
class CurrentSpread:
    """One scenario's spread at one recovery as of the latest quarter, in decimals a year.

    Attributes:
        quarter: that quarter, such as "2025Q4".
        spread, stderr: the estimate, and its error from simulation alone.
        one_year_probability: of default, before any `hazard_multiple`.
        interest_over_debt: what the firm paid on its debt in the last year, if that is given.
        reliable: false if one of the result's `warnings` casts doubt on it.
        curve: the hazards that give the spread, in years from the quarter's end.
    """

    scenario: str
    quarter: str
    recovery: float
    spread: float
    stderr: float
    one_year_probability: float
    interest_over_debt: float | None
    reliable: bool
    curve: HazardCurve = field(repr=False, compare=False)


class PastSpread(NamedTuple):
    """The overall `spread` at the lowest recovery, from the quarters up to `quarter` alone.

    The next quarter's cash flow had a chance of 90% of lying from `low` to `high`, and was
    `next_cash_flow`, if that is known.
    """

    quarter: str
    spread: float
    one_year_probability: float
    interest_over_debt: float | None
    low: float
    high: float
    next_cash_flow: float | None


class Current(NamedTuple):
    spreads: list[CurrentSpread]
    forecast: Forecast
    outlooks: dict[str, Outlook]
    diagnostics: list[Diagnostic]


def price_current(
    accounts: Accounts, history: FirmHistory, model: FirmModel, settings: FirmSettings
) -> Current:
    forecast = forecast_of(accounts, settings)
    scenarios = {OVERALL: MacroScenario(), **dict(_stresses(forecast, history, model, settings))}
    outlooks = {
        name: outlook(accounts, forecast, settings, scenario, settings.draws)
        for name, scenario in scenarios.items()
    }
    diagnostics = list(current_diagnostics(accounts, forecast, settings, scenarios, outlooks))
    spreads = []
    for name, found in outlooks.items():
        times = QUARTER * np.arange(1, found.hazards.size + 1)
        curve = HazardCurve(times, settings.current.hazard_multiple * found.hazards)
        spreads += [
            CurrentSpread(
                name,
                quarter_name(accounts.quarters[-1]),
                recovery,
                float(found.spread[k]),
                float(found.stderr[k]),
                found.one_year_probability,
                accounts.interest_over_debt,
                not any(name in diagnostic.scenarios for diagnostic in diagnostics),
                curve,
            )
            for k, recovery in enumerate(settings.recoveries)
        ]
    return Current(spreads, forecast, outlooks, diagnostics)


def past_spreads(accounts: Accounts, settings: FirmSettings) -> Iterator[PastSpread]:
    draws, tail = min(settings.draws, _MOST_PAST_DRAWS), (1 - INTERVAL) / 2
    flows = dict(zip(accounts.quarters.tolist(), accounts.cash_flow.tolist(), strict=True))
    for size in range(FEWEST_QUARTERS, len(accounts) + 1)[-_MOST_PAST_QUARTERS:]:
        known = accounts.take(slice(size))
        if np.isnan(known.risk_free[-1] + known.bond_coupon[-1]):
            continue
        forecast = forecast_of(known, settings)
        found = outlook(known, forecast, settings, MacroScenario(), draws)
        low, high = np.quantile(next_cash_flows(forecast, settings), [tail, 1 - tail])
        yield PastSpread(
            quarter_name(known.quarters[-1]),
            float(found.spread[np.argmin(settings.recoveries)]),
            found.one_year_probability,
            known.interest_over_debt,
            float(low),
            float(high),
            flows.get(known.quarters[-1] + 1),
        )


def _stresses(
    forecast: Forecast, history: FirmHistory, model: FirmModel, settings: FirmSettings
) -> Iterator[tuple[str, MacroScenario]]:
    """Each variable is joined to the cash flow's surprises by a Gaussian copula on their ranks."""
    _, ours, theirs = np.intersect1d(forecast.quarters, history.quarters, return_indices=True)
    surprises = _scores(forecast.surprises()[ours])
    for stress in settings.scenarios:
        values = _scores(
            model.marginals[settings.labels.index(stress.variable)][0].uniforms[theirs]
        )
        known = ours.size > 3 and np.ptp(values) > 0 and np.ptp(surprises) > 0
        correlation = float(np.corrcoef(values, surprises)[0, 1]) if known else 0.0
        region = stress.above_percentile / 100, stress.below_percentile / 100
        # Ranks that agree in every quarter would leave the cash flow no risk of its own.
        yield (
            stress.label,
            MacroScenario(*region, max(min(correlation, 0.99), -0.99), max(ours.size, 4)),
        )


def _scores(values: np.ndarray) -> np.ndarray:
    return stats.norm.ppf(stats.rankdata(values) / (values.size + 1))

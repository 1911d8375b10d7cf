"""What a firm's job reports of its current spreads."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from calibration.firm.accounts import Accounts
from calibration.firm.columns import quarter_name, quarter_of
from calibration.firm.current import plots
from calibration.firm.current.outlook import FAN_LEVELS
from calibration.firm.current.plan import cash_ceiling, debt_service, principal_due
from calibration.firm.current.spreads import INTERVAL, Current, PastSpread
from calibration.firm.model import QUARTER
from calibration.firm.schema import OVERALL, FirmSettings
from jaxcredit.io.results.base import Picture, Results, ResultTable

_KEYS = ("current", "current_curves", "forecast", "cash_forecast", "through_time")


def current_results(
    current: Current | None,
    past: list[PastSpread],
    accounts: Accounts | None,
    settings: FirmSettings,
) -> Results:
    if current is None or accounts is None:
        note = "There is no current spread, since it needs cash_flow and debt_service."
        return Results("", {**{key: [] for key in _KEYS}, "forecast": None}, [], [note])
    last, fan = accounts.quarters[-1], current.outlooks[OVERALL].fan
    rows = [
        {
            "scenario": row.scenario,
            "quarter": row.quarter,
            "recovery": row.recovery,
            "spread_bp": 1e4 * row.spread,
            "stderr_bp": 1e4 * row.stderr,
            "one_year_probability_pct": 100 * row.one_year_probability,
            **_paid(row.interest_over_debt, settings),
            "reliable": row.reliable,
        }
        for row in current.spreads
    ]
    cash = [
        {"quarter": quarter_name(last + 1 + k)}
        | {f"p{100 * level:g}": x for level, x in zip(FAN_LEVELS, column, strict=True)}
        for k, column in enumerate(fan.T.tolist())
    ]
    through_time = [
        {
            "quarter": row.quarter,
            "spread_bp": 1e4 * row.spread,
            "one_year_probability_pct": 100 * row.one_year_probability,
            **_paid(row.interest_over_debt, settings),
            "forecast_low": row.low,
            "forecast_high": row.high,
            "next_cash_flow": row.next_cash_flow,
        }
        for row in past
    ]
    curves, forecast = list(_curves(current, settings)), _forecast(current)
    tables = [
        ResultTable(f"Current spreads, as of {quarter_name(last)}", rows, leads=True),
        ResultTable("Cash flow forecast", [forecast], leads=True),
        ResultTable("Current default curves", curves, ()),
        ResultTable("Cash forecast", cash, ()),
        ResultTable("Through time", through_time, ()),
    ]
    recovery = min(settings.recoveries)
    pictures = [
        Picture(
            "The spread as of each quarter",
            functools.partial(plots.through_time, rows=past, accounts=accounts, recovery=recovery),
        ),
        Picture("Cash", functools.partial(plots.cash_fan, accounts=accounts, fan=fan)),
    ]
    document = dict(zip(_KEYS, (rows, curves, forecast, cash, through_time), strict=True))
    return Results("", document, tables, list(_coverage(past)), lambda: pictures)


def assumptions(accounts: Accounts, settings: FirmSettings) -> Iterator[str]:
    """What the current spreads rest on, in words."""
    section, last = settings.current, accounts.quarters[-1]
    due = principal_due(accounts, section, round(settings.maturity_years / QUARTER)).sum()
    yield (
        f"Current: the firm has {accounts.cash[-1]:,.6g} of cash at the end of {quarter_name(last)}"
        f", and a credit line of {section.credit_line:,.6g}. It defaults when both are used up, "
        "and raises no new money."
    )
    yield (
        f"Current: each year it pays {debt_service(accounts, section).sum():,.6g} of debt service, "
        f"{4 * section.investment:,.6g} of investment and {4 * section.payouts:,.6g} of payouts. "
        f"It invests or pays out more only from cash above {cash_ceiling(accounts, section):,.6g}."
    )
    yield (
        f"Current: it repays {due:,.6g} of maturities from cash, and saves for them. Any other "
        "debt is rolled over."
    )
    if passed := [str(m.date) for m in section.maturities if quarter_of(m.date) <= last]:
        yield f"Current: the maturities of {', '.join(passed)} are taken as already paid."
    lasting = f", and a stress for {section.stress_quarters}" * bool(settings.scenarios)
    yield (
        f"Current: a trend goes on for {section.trend_quarters} quarters{lasting}. Hazards are "
        f"{section.hazard_multiple:g} times the historical ones."
    )


def _paid(rate: float | None, settings: FirmSettings) -> dict[str, Any]:
    return {"interest_over_debt_pct": rate and 100 * rate} if settings.debt else {}


def _curves(current: Current, settings: FirmSettings) -> Iterator[dict[str, Any]]:
    for name, found in current.outlooks.items():
        hazards = settings.current.hazard_multiple * found.hazards
        for k, total in enumerate(QUARTER * np.cumsum(hazards)):
            yield {
                "scenario": name,
                "years": QUARTER * (k + 1),
                "hazard": float(hazards[k]),
                "default_probability": float(-np.expm1(-total)),
            }


def _forecast(current: Current) -> dict[str, Any]:
    forecast = current.forecast
    keys = ("level", "trend", "persistence", "volatility", "chance_of_trend", "chance_of_seasons")
    seasons = {f"season_q{k}": x for k, x in enumerate(forecast.seasons.tolist(), 1)}
    return {key: getattr(forecast, key) for key in keys} | seasons


def _coverage(past: list[PastSpread]) -> Iterator[str]:
    inside = [r.low <= r.next_cash_flow <= r.high for r in past if r.next_cash_flow is not None]
    if inside:
        yield (
            f"Forecast from earlier quarters alone, {sum(inside)} of {len(inside)} cash flows fell "
            f"inside their {INTERVAL:.0%} interval."
        )

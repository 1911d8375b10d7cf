"""Reasons not to trust a current spread, in words for the user."""

from collections.abc import Iterator

import numpy as np

from calibration.firm.accounts import Accounts
from calibration.firm.columns import quarter_name
from calibration.firm.current.forecast import Forecast
from calibration.firm.current.outlook import MacroScenario, Outlook, forecast_of, next_cash_flows
from calibration.firm.current.plan import RECENT
from calibration.firm.diagnostics import (
    NOISY,
    SHORT_HISTORY,
    TINY,
    Diagnostic,
    is_year_to_date,
    listing,
)
from calibration.firm.history import FEWEST_QUARTERS
from calibration.firm.schema import FirmSettings

_BREAK = 3.5  # standard deviations
_CHANGED = 1.5
_DISTRESSED = 0.25


def current_diagnostics(
    accounts: Accounts,
    forecast: Forecast,
    settings: FirmSettings,
    scenarios: dict[str, MacroScenario],
    outlooks: dict[str, Outlook],
) -> Iterator[Diagnostic]:
    for text in _of_the_inputs(accounts, forecast, settings):
        yield Diagnostic(f"current: {text}", tuple(outlooks))
    lowest = np.argmin(settings.recoveries)
    spread, stderr, probability, quarters = np.transpose(
        [
            (x.spread[lowest], x.stderr[lowest], x.one_year_probability, scenarios[name].quarters)
            for name, x in outlooks.items()
        ]
    )
    tests = {
        "the spread is under 1 bp: cash does not run out on any likely path, and the model knows "
        "no other risk": spread < TINY,
        f"the chance of default within a year is over {_DISTRESSED:.0%}, so the spread rests on "
        "the firm raising no new money; see credit_line and refinanced": probability > _DISTRESSED,
        f"the simulation error is over {NOISY:.0%} of the spread; raise draws": (spread >= TINY)
        & (stderr > NOISY * spread),
        f"under {SHORT_HISTORY} quarters show how the variable moves the cash flow": quarters
        < SHORT_HISTORY,
    }
    for diagnostic in listing(np.array(list(outlooks)), tests):
        yield diagnostic._replace(text=f"current, {diagnostic.text}")


def _of_the_inputs(accounts: Accounts, forecast: Forecast, settings: FirmSettings) -> Iterator[str]:
    section = settings.current
    if not settings.cash:
        yield "the firm starts with no cash; name the column of cash on hand with the key cash"
    if forecast.quarters.size < SHORT_HISTORY:
        yield f"{forecast.quarters.size} quarters are too few to tell seasons from chance"
    if is_year_to_date(accounts.quarters, accounts.debt_service):
        yield "the flows look like year-to-date sums"
    yield from _breaks(accounts, settings)
    now, before = (
        accounts.debt_service[accounts.quarters == q] for q in accounts.quarters[-1] - (0, 4)
    )
    changed = before.size and max(now[0], before[0]) > _CHANGED * min(now[0], before[0])
    if changed and section.debt_service is None:
        yield (
            f"debt service went from {before[0]:,.6g} to {now[0]:,.6g} in a year, so the last "
            "year's may not repeat; set debt_service in [current]"
        )
    fall = accounts.latest(RECENT + 1).cash[0] - accounts.cash[-1]
    spare = (accounts.cash_flow - accounts.debt_service)[-RECENT:].mean()
    if settings.cash and fall > accounts.cash[-1] and spare > section.investment + section.payouts:
        yield (
            f"cash fell by {fall:,.6g} in two years, though the cash flow covered all that the "
            "forecast pays; if other spending cannot be cut, set investment or payouts in [current]"
        )


def _breaks(accounts: Accounts, settings: FirmSettings) -> Iterator[str]:
    """Each of the last year's cash flows is held against a forecast that has not seen it."""
    for row in range(FEWEST_QUARTERS, len(accounts))[-4:]:
        if accounts.quarters[row] - accounts.quarters[row - 1] > 1:
            continue
        flows = next_cash_flows(forecast_of(accounts.take(slice(row)), settings), settings)
        if (gap := abs(accounts.cash_flow[row] - flows.mean()) / flows.std()) > _BREAK:
            yield (
                f"the cash flow of {quarter_name(accounts.quarters[row])} was {gap:.3g} standard "
                "deviations from its forecast, so earlier quarters may no longer describe the firm"
            )

"""What a firm has and must pay, quarter by quarter. No JAX here."""

from typing import NamedTuple

import numpy as np

from calibration.firm.accounts import Accounts
from calibration.firm.columns import quarter_of
from calibration.firm.current.schema import CurrentSection

RECENT = 8
"""The quarters that show how much cash a firm keeps, and what else moves it."""


class CashPlan(NamedTuple):
    """From its `cash`, a firm pays each quarter's `outgoings`, and spends whatever is then above
    that quarter's `ceilings`. It defaults if it needs more than its `credit_line`."""

    cash: float
    credit_line: float
    outgoings: np.ndarray
    ceilings: np.ndarray


def plan_of(accounts: Accounts, section: CurrentSection, quarters: int) -> CashPlan:
    due = principal_due(accounts, section, quarters)
    service = debt_service(accounts, section)[np.arange(quarters) % 4]
    if (debts := accounts.latest(4).debt)[debts > 0].size:  # what is repaid bears no interest
        service = service * np.maximum(1 - (np.cumsum(due) - due) / debts[debts > 0][-1], 0)
    saved_for = due.sum() - np.cumsum(due)
    return CashPlan(
        float(accounts.cash[-1]),
        section.credit_line,
        service + due + section.investment + section.payouts,
        cash_ceiling(accounts, section) + saved_for,
    )


def debt_service(accounts: Accounts, section: CurrentSection) -> np.ndarray:
    """That of the next four quarters: each as it was a year before, or else that year's mean."""
    if section.debt_service is not None:
        return np.full(4, section.debt_service)
    year = accounts.latest(4)
    service = np.full(4, year.debt_service.mean())
    service[year.quarters - year.quarters[-1] + 3] = year.debt_service
    return service


def principal_due(accounts: Accounts, section: CurrentSection, quarters: int) -> np.ndarray:
    """The part of the maturities that is paid from cash, in each of the next `quarters`."""
    due = np.zeros(quarters)
    for maturity in section.maturities:
        if 0 <= (ahead := quarter_of(maturity.date) - accounts.quarters[-1] - 1) < quarters:
            due[ahead] += maturity.amount * (1 - section.refinanced)
    return due


def cash_ceiling(accounts: Accounts, section: CurrentSection) -> float:
    if section.cash_ceiling is not None:
        return section.cash_ceiling
    return float(max(accounts.latest(RECENT).cash.max(), debt_service(accounts, section).sum()))

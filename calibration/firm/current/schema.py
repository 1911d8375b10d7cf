"""The `[current]` section of a firm's job. No JAX here."""

import datetime
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from jaxcredit.dates.tenors import as_date
from jaxcredit.io.job.sections import Fraction, NonNegative, Positive, Section, Whole
from jaxcredit.io.tables.datestamps import date_readings


def _day_or_period(value: Any) -> datetime.date:
    days = set(date_readings(value, periods=True).values()) if isinstance(value, str) else set()
    return days.pop() if len(days) == 1 else as_date(value, "the date")


Period = Annotated[datetime.date, BeforeValidator(_day_or_period)]
"""A date, or a quarter such as "2019Q4", which stands for its last day."""


class Maturity(Section):
    """Principal that falls due, in the unit of the statements."""

    date: Period
    amount: Positive


class CurrentSection(Section):
    """What the forecast assumes. Amounts are in the unit of the statements, and flows a quarter's.

    docs/firm.md gives each key's meaning and default.
    """

    investment: NonNegative = 0.0
    payouts: NonNegative = 0.0
    debt_service: NonNegative | None = None
    maturities: list[Maturity] = Field(default=[])
    refinanced: Fraction = 0.0
    credit_line: NonNegative = 0.0
    cash_ceiling: NonNegative | None = None
    history_quarters: Annotated[Whole, Field(ge=12, le=200)] = 60
    trend_quarters: Annotated[Whole, Field(ge=0)] = 8
    stress_quarters: Annotated[Whole, Field(ge=1)] = 4
    hazard_multiple: Annotated[Positive, Field(le=100)] = 1.0

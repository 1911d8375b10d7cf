"""The terms that trades share with index quotes: a schedule, a market quote and a side."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxcredit.dates.tenors import months_between_payments
from jaxcredit.io.job.sections import (
    Fraction,
    Frequency,
    Maturity,
    NonNegative,
    Number,
    Positive,
    Section,
    word,
)
from jaxcredit.io.tables.headings import key_of

QUOTE_KEYS = ("quoted_spread_bp", "quoted_upfront_pct", "quoted_price")
# The buyer of protection pays the coupon. Long and short are left out, since desks differ on them.
SIDES = {
    prefix + stem + suffix: side
    for side, stems in (
        ("buy", ("buy", "b", "buyer", "bought", "bot", "pay", "p", "payer", "paid")),
        ("sell", ("sell", "s", "seller", "sold", "sld", "receive", "r", "rec", "receiver", "rcv")),
    )
    for stem in stems
    for prefix, suffix in (
        ("", ""),
        ("protection", ""),
        ("", "protection"),
        ("", "prot"),
        ("", "fixed"),
    )
} | {"longprotection": "buy", "shortprotection": "sell", "shortrisk": "buy", "longrisk": "sell"}


class ScheduleTerms(Section):
    maturity: Maturity | None = None
    maturity_years: Annotated[Positive, Field(le=100)] | None = None
    frequency: Frequency | None = None
    accrual_on_default: bool = True

    @model_validator(mode="after")
    def _one_maturity(self) -> Self:
        if (self.maturity is None) == (self.maturity_years is None):
            raise ValueError('give a maturity, such as "5Y" or a date, or else maturity_years')
        if self.maturity is not None and self.frequency is not None:
            months_between_payments(self.frequency, "beside a maturity, frequency")
        return self


class MarketQuote(Section):
    """The ways in which the market quotes a standard contract, at most one of them."""

    quoted_spread_bp: NonNegative | None = None
    quoted_upfront_pct: Number | None = None
    quoted_price: Annotated[Number, Field(gt=0, le=200)] | None = None
    recovery: Fraction | None = None

    @property
    def quoted(self) -> bool:
        return any(getattr(self, key) is not None for key in QUOTE_KEYS)

    @property
    def quoted_upfront(self) -> float | None:
        """As a decimal, unless the quote is a spread."""
        if self.quoted_price is not None:
            return (100 - self.quoted_price) / 100
        return None if self.quoted_upfront_pct is None else self.quoted_upfront_pct / 100

    @model_validator(mode="after")
    def _one_quote(self) -> Self:
        if len(supplied := [key for key in QUOTE_KEYS if getattr(self, key) is not None]) > 1:
            raise ValueError(f"give {supplied[0]} or {supplied[1]}, but not both")
        if self.quoted_price is not None and self.quoted_price < 2:
            raise ValueError(
                f"quoted_price is {self.quoted_price:g}, but must be per 100, as 107.62"
            )
        return self


def _side(value: Any) -> Any:
    return SIDES.get(key_of(value), word(value)) if isinstance(value, str) else value


Side = Annotated[Literal["buy", "sell"], BeforeValidator(_side)]

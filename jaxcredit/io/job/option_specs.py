"""The `[[trades]]` entries of options, and the `[surface]` section."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

import jaxcredit as jc
from jaxcredit.io.job.sections import (
    Day,
    Fraction,
    InputFile,
    Label,
    Labels,
    NonNegative,
    Number,
    Positive,
    Section,
    word,
)
from jaxcredit.io.job.terms import MarketQuote
from jaxcredit.io.job.trade_base import SwapSection
from jaxcredit.io.tables import TableOptions

if TYPE_CHECKING:
    from jaxcredit.products.schedule import Schedule
    from jaxcredit.products.trade import Trade

_RIGHTS = {"pay": "payer", "p": "payer", "receive": "receiver", "rec": "receiver", "r": "receiver"}


def _right(value: Any) -> Any:
    if (value := word(value)) in ("call", "put", "c"):
        raise ValueError(
            f'is {value!r}, but must be "payer" or "receiver", since a payer is a call on the '
            "spread and a put on the price"
        )
    return _RIGHTS.get(value, value) if isinstance(value, str) else value


def _decimal(value: float) -> float:
    if not 0 <= value <= 4:
        raise ValueError(f"is {value:g}, but must be a decimal from 0 to 4 (45% is 0.45)")
    return value


def _per_hundred(value: float) -> float:
    if not 2 <= value <= 200:
        raise ValueError(f"is {value:g}, but must be per 100, as 107.5")
    return value


Right = Annotated[Literal["payer", "receiver"], BeforeValidator(_right)]
Volatility = Annotated[Number, AfterValidator(_decimal)]
VolatilityOf = Annotated[Literal["spread", "price"], BeforeValidator(word)]
Price = Annotated[Number, AfterValidator(_per_hundred)]
Spread = Annotated[Positive, Field(le=100_000)]


class SurfaceSection(Section, TableOptions):
    """A table of quotes. `right` is that of any premium whose row does not say."""

    file: InputFile
    right: Right | None = None
    volatility_of: VolatilityOf | None = None
    across: Annotated[Literal["strike_bp", "strike_price"], BeforeValidator(word)] | None = None
    cells: Annotated[Literal["volatility", "premium_bp"], BeforeValidator(word)] = "volatility"


class OptionSection(SwapSection, MarketQuote):
    """It takes a pool, or has its own quote. It has a volatility, a premium or a surface."""

    right: Right
    expiry: Day
    volatility: Volatility | None = None
    premium_bp: NonNegative | None = None
    surface: Label | None = None
    name: Label | None = None

    @model_validator(mode="before")
    @classmethod
    def _plain_side(cls, keys: Any) -> Any:
        if re.search(
            "pay|paid|rec|rcv|prot|risk|^[pr]$", side := str(keys.get("side", "")).lower()
        ):
            raise ValueError(
                f'side is {side!r}, but must be "buy" to hold an option, or "sell"; payer or '
                'receiver is its right, so in a table set columns = { right = "<heading>" }'
            )
        return keys

    @model_validator(mode="after")
    def _one_volatility(self) -> Self:
        supplied = [
            k for k in ("volatility", "premium_bp", "surface") if getattr(self, k) is not None
        ]
        if len(supplied) > 1:
            raise ValueError(f"give {supplied[0]} or {supplied[1]}, but not both")
        if self.start_date is not None:
            raise ValueError("an option has no start_date; its swap starts after the expiry")
        if self.quoted and self.recovery is None:
            raise ValueError("recovery is missing, and a trade priced from its own quote needs it")
        return self

    @property
    def strike(self) -> tuple[str, float]:
        """Its key and its value."""
        raise NotImplementedError

    @property
    def kind_of_volatility(self) -> str:
        return "spread"

    def terms(self) -> dict[str, Any]:
        return {**super().terms(), "right": self.right, "volatility": self.volatility or 0.0}


class CDSOptionSection(OptionSection):
    type: Literal["cds_option"]
    strike_bp: Spread
    knock_out: bool = True
    volatility_of: Annotated[Literal["spread"], BeforeValidator(word)] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if not self.quoted and self.name is None:
            raise ValueError("give the name of a pool member, or quoted_spread_bp and recovery")
        if not self.quoted and self.recovery is not None:
            raise ValueError("a pool member's recovery comes from the pool; remove recovery")
        if self.quoted_upfront is not None and "coupon_bp" not in self.model_fields_set:
            raise ValueError("coupon_bp is missing, and an upfront or a price needs it")
        return self

    @property
    def strike(self) -> tuple[str, float]:
        return "strike_bp", self.strike_bp

    def build(self, schedule: Schedule) -> Trade:
        terms = self.terms()
        terms["name"] = 0 if self.quoted else self.name
        del terms["coupon"]  # any other than the strike is made up by an upfront at exercise
        return jc.CDSOption(schedule, self.strike_bp / 1e4, knock_out=self.knock_out, **terms)


class IndexOptionSection(OptionSection):
    type: Literal["index_option"]
    coupon_bp: NonNegative
    strike_bp: Spread | None = None
    strike_price: Price | None = None
    volatility_of: VolatilityOf | None = None
    method: Annotated[Literal["pedersen", "black"], BeforeValidator(word)] = "pedersen"
    forward_pct: Number | None = None
    forward_price: Price | None = None
    index_factor: Annotated[Fraction, Field(gt=0)] | None = None
    defaulted_before: Labels | None = None
    defaulted_fraction: Fraction = 0.0
    default_recovery: Fraction | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.strike_bp is None) == (self.strike_price is None):
            raise ValueError("give one of strike_bp and strike_price")
        if self.strike_price is not None and self.volatility_of is None:
            raise ValueError(
                'volatility_of is missing: with a price strike it may be "price", as Markit '
                'quotes it, or "spread", as Bloomberg did'
            )
        if self.forward_pct is not None and self.forward_price is not None:
            raise ValueError("give forward_pct or forward_price, but not both")
        if (self.defaulted_fraction > 0) != (self.default_recovery is not None):
            raise ValueError("defaulted_fraction and default_recovery go together")
        if not self.accrual_on_default:
            raise ValueError("accrual_on_default must be true, as it is for every index")
        return self

    @property
    def strike(self) -> tuple[str, float]:
        if self.strike_bp is None:
            return "strike_price", self.strike_price or 0.0
        return "strike_bp", self.strike_bp

    @property
    def kind_of_volatility(self) -> str:
        return self.volatility_of or "spread"

    @property
    def forward(self) -> float | None:
        """As a decimal."""
        if self.forward_price is not None:
            return (100 - self.forward_price) / 100
        return None if self.forward_pct is None else self.forward_pct / 100

    def build(self, schedule: Schedule) -> Trade:
        keys = {"volatility_of", "method", "defaulted_fraction", "default_recovery"}
        terms = self.terms() | self.model_dump(include=keys)
        terms["notional"] *= self.index_factor or 1.0
        return jc.IndexOption(
            schedule,
            strike=self.strike_bp and self.strike_bp / 1e4,
            strike_price=self.strike_price and self.strike_price / 100,
            recovery=None if self.quoted else self.recovery,  # an own quote's is that of its curve
            defaulted_before=self.defaulted_before or (),
            **terms,
        )

"""The `[[trades]]` entries: one class for each `type`, and the same keys as a table's columns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

import jaxcredit as jc
from jaxcredit.io import tables
from jaxcredit.io.job.sections import (
    Fraction,
    Label,
    Maturity,
    NonNegative,
    Number,
    Positive,
    Section,
    Whole,
    lower_type,
    word,
)

if TYPE_CHECKING:
    from jaxcredit.products.schedule import Schedule
    from jaxcredit.products.trade import Trade


class TradeSection(Section):
    id: Label
    type: str
    pool: Label | None = None
    maturity: Maturity | None = None
    maturity_years: Annotated[Positive, Field(le=100)] | None = None
    frequency: Annotated[Whole, Field(ge=1, le=365)] | None = None
    accrual_on_default: bool = True
    coupon_bp: NonNegative = 0.0
    notional: Positive = 1.0
    side: Annotated[Literal["buy", "sell"], BeforeValidator(word)] = "buy"

    @model_validator(mode="after")
    def _one_maturity(self) -> Self:
        if (self.maturity is None) == (self.maturity_years is None):
            raise ValueError('give a maturity, such as "5Y" or a date, or else maturity_years')
        if self.frequency is not None and self.maturity_years is None:
            raise ValueError("frequency goes with maturity_years; standard contracts are quarterly")
        return self

    def build(self, schedule: Schedule) -> Trade:
        raise NotImplementedError

    def terms(self) -> dict[str, Any]:
        return {"coupon": self.coupon_bp / 1e4, "notional": self.notional, "side": self.side}


class _SwapSection(TradeSection):
    upfront_pct: Annotated[Number, Field(ge=-1000, le=1000)] = 0.0

    def terms(self) -> dict[str, Any]:
        return {**super().terms(), "upfront": self.upfront_pct / 100}


class CDSSection(_SwapSection):
    type: Literal["cds"]
    name: Label | None = None
    quoted_spread_bp: NonNegative | None = None
    quoted_upfront_pct: Number | None = None
    recovery: Fraction | None = None

    @property
    def quoted(self) -> bool:
        """Whether it is priced from its own quote, with no pool."""
        return self.quoted_spread_bp is not None or self.quoted_upfront_pct is not None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.quoted_spread_bp is not None and self.quoted_upfront_pct is not None:
            raise ValueError("give quoted_spread_bp or quoted_upfront_pct, but not both")
        if not self.quoted and self.name is None:
            raise ValueError("give the name of a pool member, or quoted_spread_bp and recovery")
        if self.quoted and self.recovery is None:
            raise ValueError("recovery is missing, and a CDS priced from its own quote needs it")
        if not self.quoted and self.recovery is not None:
            raise ValueError("a pool member's recovery comes from the pool; remove recovery")
        return self

    def build(self, schedule: Schedule) -> Trade:
        return jc.CDS(schedule, name=0 if self.quoted else self.name, **self.terms())


class _Layer(Section):
    attachment: Fraction
    detachment: Fraction
    amortize: bool = True

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.attachment >= self.detachment:
            low, high = self.attachment, self.detachment
            raise ValueError(f"attachment is {low:g}, but must be below the detachment, {high:g}")
        return self


class TrancheSection(_Layer, _SwapSection):
    type: Literal["tranche"]

    def build(self, schedule: Schedule) -> Trade:
        points = (self.attachment, self.detachment)
        return jc.Tranche(schedule, *points, amortize=self.amortize, **self.terms())


class NthToDefaultSection(_SwapSection):
    type: Literal["nth_to_default"]
    rank: Annotated[Whole, Field(ge=1)]

    def build(self, schedule: Schedule) -> Trade:
        return jc.NthToDefault(schedule, self.rank, **self.terms())


AnyTrade = Annotated[
    CDSSection | TrancheSection | NthToDefaultSection,
    Field(discriminator="type"),
    BeforeValidator(lower_type),
]

COLUMNS = (
    tables.Field("id", "text", ("trade id", "trade", "deal id"), required=True),
    tables.Field("type", "text", ("trade type", "product"), required=True),
    tables.Field("pool", "text"),
    tables.Field("maturity", "date_or_tenor", ("maturity date", "tenor")),
    tables.Field("maturity_years", "number"),
    tables.Field("frequency", "integer"),
    tables.Field("accrual_on_default", "bool"),
    tables.Field("coupon_bp", "bp", ("running", "running coupon")),
    tables.Field("upfront_pct", "percent"),
    tables.Field("notional", "number", ("nominal",)),
    tables.Field("side", "text", ("direction", "buy/sell")),
    tables.Field("name", "text", ("ticker", "reference entity")),
    tables.Field("quoted_spread_bp", "bp"),
    tables.Field("quoted_upfront_pct", "percent"),
    tables.Field("recovery", "fraction", ("recovery rate",)),
    tables.Field("attachment", "fraction", ("attach", "attachment point")),
    tables.Field("detachment", "fraction", ("detach", "detachment point")),
    tables.Field("amortize", "bool", ("amortise",)),
    tables.Field("rank", "integer"),
)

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

Rank = Annotated[Whole, Field(ge=1)]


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
    currency: str | None = None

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
    seller: Label | None = None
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
        if self.quoted and self.seller is not None:
            raise ValueError("a CDS with a seller needs both names in a pool, not its own quote")
        if self.quoted and self.recovery is None:
            raise ValueError("recovery is missing, and a CDS priced from its own quote needs it")
        if not self.quoted and self.recovery is not None:
            raise ValueError("a pool member's recovery comes from the pool; remove recovery")
        return self

    def build(self, schedule: Schedule) -> Trade:
        if self.seller is not None and self.name is not None:
            return jc.CounterpartyCDS(schedule, name=self.name, seller=self.seller, **self.terms())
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

    def tranche(self, schedule: Schedule, terms: dict[str, Any]) -> Trade:
        points = (self.attachment, self.detachment)
        return jc.Tranche(schedule, *points, amortize=self.amortize, **terms)


class TrancheSection(_Layer, _SwapSection):
    type: Literal["tranche"]

    def build(self, schedule: Schedule) -> Trade:
        return self.tranche(schedule, self.terms())


class FirstLossSection(_SwapSection):
    type: Literal["first_loss"]
    attachment_amount: NonNegative = 0.0
    detachment_amount: Positive
    amortize: bool = False

    @model_validator(mode="before")
    @classmethod
    def _notional_is_width(cls, keys: Any) -> Any:
        low, high = keys.get("attachment_amount", 0), keys.get("detachment_amount")
        if not isinstance(low, int | float) or not isinstance(high, int | float):
            return keys
        if low >= high:
            raise ValueError(f"attachment_amount is {low:g}, but must be below {high:g}")
        if keys.get("notional", high - low) != high - low:
            raise ValueError("notional must be left out, or be the difference of the amounts")
        return {**keys, "notional": high - low}

    def build(self, schedule: Schedule) -> Trade:
        terms = {key: value for key, value in self.terms().items() if key != "notional"}
        amounts = (self.attachment_amount, self.detachment_amount)
        return jc.FirstLoss(schedule, *amounts, amortize=self.amortize, **terms)


class NthToDefaultSection(_SwapSection):
    type: Literal["nth_to_default"]
    rank: Rank
    seller: Label | None = None

    def build(self, schedule: Schedule) -> Trade:
        if self.seller is not None:
            return jc.CounterpartyBasket(schedule, self.rank, seller=self.seller, **self.terms())
        return jc.NthToDefault(schedule, self.rank, **self.terms())


class FirstNOfMSection(_SwapSection):
    type: Literal["first_n_of_m"]
    count: Rank

    def build(self, schedule: Schedule) -> Trade:
        return jc.FirstNOfM(schedule, self.count, **self.terms())


class IndexSection(_SwapSection):
    type: Literal["index"]

    def build(self, schedule: Schedule) -> Trade:
        return jc.Index(schedule, **self.terms())


class _NoteSection(TradeSection):
    def reference(self, schedule: Schedule, terms: dict[str, Any]) -> Any:
        raise NotImplementedError

    def build(self, schedule: Schedule) -> Trade:
        swap = self.reference(schedule, {**self.terms(), "side": "buy"})
        return jc.CreditLinkedNote(swap, side=self.side)


class TrancheNoteSection(_Layer, _NoteSection):
    type: Literal["tranche_note"]

    def reference(self, schedule: Schedule, terms: dict[str, Any]) -> Any:
        return self.tranche(schedule, terms)


class NthToDefaultNoteSection(_NoteSection):
    type: Literal["nth_to_default_note"]
    rank: Rank

    def reference(self, schedule: Schedule, terms: dict[str, Any]) -> Any:
        return jc.NthToDefault(schedule, self.rank, **terms)


class BasketNoteSection(_NoteSection):
    type: Literal["basket_note"]
    count: Rank

    def reference(self, schedule: Schedule, terms: dict[str, Any]) -> Any:
        return jc.FirstNOfM(schedule, self.count, **terms)


AnyTrade = Annotated[
    CDSSection
    | IndexSection
    | TrancheSection
    | FirstLossSection
    | NthToDefaultSection
    | FirstNOfMSection
    | TrancheNoteSection
    | NthToDefaultNoteSection
    | BasketNoteSection,
    Field(discriminator="type"),
    BeforeValidator(lower_type),
]

# A column with one of these is asked about, or the trade would silently take the default.
_COUPON_WORDS = ("premium", "fixed", "spread", "strike", "cpn")
_NOTIONAL_WORDS = ("amount", "size", "face", "quantity", "qty", "principal", "position")
_SIDES = ("buy", "sell", "buyer", "seller", "bought", "sold", "long", "short")
COLUMNS = (
    tables.Field("id", "text", ("trade id", "trade", "deal id"), required=True),
    tables.Field("type", "text", ("trade type", "product"), required=True),
    tables.Field("pool", "text"),
    tables.Field("maturity", "date_or_tenor", ("maturity date", "tenor")),
    tables.Field("maturity_years", "number"),
    tables.Field("frequency", "integer"),
    tables.Field("accrual_on_default", "bool"),
    tables.Field("coupon_bp", "bp", ("running", "running coupon"), hints=_COUPON_WORDS),
    tables.Field("upfront_pct", "percent"),
    tables.Field("notional", "number", ("nominal",), hints=_NOTIONAL_WORDS),
    tables.Field("side", "text", ("direction", "buy/sell", "b/s"), hints=_SIDES),
    tables.Field("currency", "text", ("ccy",)),
    tables.Field("name", "text", ("ticker", "reference entity")),
    tables.Field("quoted_spread_bp", "bp"),
    tables.Field("quoted_upfront_pct", "percent"),
    tables.Field("recovery", "fraction", ("recovery rate",)),
    tables.Field("attachment", "fraction", ("attach", "attachment point")),
    tables.Field("detachment", "fraction", ("detach", "detachment point")),
    tables.Field("amortize", "bool", ("amortise",)),
    tables.Field("attachment_amount", "number"),
    tables.Field("detachment_amount", "number"),
    tables.Field("rank", "integer"),
    tables.Field("count", "integer"),
    tables.Field("seller", "text"),
)

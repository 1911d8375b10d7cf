"""The `[[trades]]` entries: one class for each `type`, and the same keys as a table's columns."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

import jaxcredit as jc
from jaxcredit.io.job.option_specs import CDSOptionSection, IndexOptionSection
from jaxcredit.io.job.sections import (
    Fraction,
    Label,
    NonNegative,
    Positive,
    Section,
    Whole,
    lower_type,
)
from jaxcredit.io.job.terms import MarketQuote
from jaxcredit.io.job.trade_base import SwapSection, TradeSection
from jaxcredit.io.job.trade_columns import COLUMNS as COLUMNS

if TYPE_CHECKING:
    from jaxcredit.products.schedule import Schedule
    from jaxcredit.products.trade import Trade

Rank = Annotated[Whole, Field(ge=1)]


class LinearSection(SwapSection, MarketQuote):
    """A CDS or an index: on a pool, or priced from its own quote with no pool."""

    fixed_recovery: Fraction | None = None
    index_factor: Annotated[Fraction, Field(gt=0)] | None = None
    starts_forward: ClassVar[bool] = True

    @model_validator(mode="after")
    def _recovery_goes_with_a_quote(self) -> Self:
        if self.quoted and self.recovery is None:
            raise ValueError("recovery is missing, and a trade priced from its own quote needs it")
        if not self.quoted and self.recovery is not None:
            raise ValueError(
                "a pool member's recovery comes from the pool; remove recovery, or if the "
                "contract fixes it, give it as fixed_recovery"
            )
        if self.quoted_price is not None and "coupon_bp" not in self.model_fields_set:
            raise ValueError("coupon_bp is missing, and a price means nothing without it")
        return self

    def terms(self) -> dict[str, Any]:
        notional = self.notional * (self.index_factor or 1.0)
        return {**super().terms(), "notional": notional, "fixed_recovery": self.fixed_recovery}


class CDSSection(LinearSection):
    type: Literal["cds"]
    name: Label | None = None
    seller: Label | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if not self.quoted and self.name is None:
            raise ValueError("give the name of a pool member, or quoted_spread_bp and recovery")
        if self.quoted and self.seller is not None:
            raise ValueError("a CDS with a seller needs both names in a pool, not its own quote")
        if self.seller is not None and self.fixed_recovery is not None:
            raise ValueError("a CDS with a seller cannot have a fixed_recovery")
        if not self.quoted and self.index_factor not in (None, 1):
            raise ValueError("index_factor is for an index, not for a CDS on one of a pool's names")
        return self

    def build(self, schedule: Schedule) -> Trade:
        terms = self.terms()
        if self.seller is not None and self.name is not None:
            del terms["fixed_recovery"]
            return jc.CounterpartyCDS(schedule, name=self.name, seller=self.seller, **terms)
        return jc.CDS(schedule, name=0 if self.quoted else self.name, **terms)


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


class TrancheSection(_Layer, SwapSection):
    type: Literal["tranche"]

    def build(self, schedule: Schedule) -> Trade:
        return self.tranche(schedule, self.terms())


class FirstLossSection(SwapSection):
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


class NthToDefaultSection(SwapSection):
    type: Literal["nth_to_default"]
    rank: Rank
    seller: Label | None = None

    def build(self, schedule: Schedule) -> Trade:
        if self.seller is not None:
            return jc.CounterpartyBasket(schedule, self.rank, seller=self.seller, **self.terms())
        return jc.NthToDefault(schedule, self.rank, **self.terms())


class FirstNOfMSection(SwapSection):
    type: Literal["first_n_of_m"]
    count: Rank

    def build(self, schedule: Schedule) -> Trade:
        return jc.FirstNOfM(schedule, self.count, **self.terms())


class IndexSection(LinearSection):
    type: Literal["index"]
    name: Label | None = None

    @model_validator(mode="after")
    def _name_labels_a_quote(self) -> Self:
        if self.name is not None and not self.quoted:
            raise ValueError("name goes with an index's own quote; a pool is chosen by pool")
        return self

    def build(self, schedule: Schedule) -> Trade:
        return jc.Index(schedule, **self.terms())


class _NoteSection(TradeSection):
    @model_validator(mode="before")
    @classmethod
    def _plain_side(cls, keys: Any) -> Any:
        """To buy a note is to receive its coupon and sell protection, so a swap's words mislead."""
        if re.search("pay|paid|rec|prot|^[pr]$", side := str(keys.get("side", "")).lower()):
            raise ValueError(f'side is {side!r}, but must be "buy" to hold a note, or "sell"')
        return keys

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
    | BasketNoteSection
    | CDSOptionSection
    | IndexOptionSection,
    Field(discriminator="type"),
    BeforeValidator(lower_type),
]

"""The keys that every `[[trades]]` entry has."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import Field, field_validator, model_validator

from jaxcredit.io.job.sections import Day, Label, NonNegative, Number, Positive
from jaxcredit.io.job.terms import ScheduleTerms, Side

if TYPE_CHECKING:
    from jaxcredit.products.schedule import Schedule
    from jaxcredit.products.trade import Trade


class TradeSection(ScheduleTerms):
    id: Label
    type: str
    pool: Label | None = None
    start_date: Day | None = None
    coupon_bp: NonNegative = 0.0
    notional: Positive = 1.0
    side: Side = "buy"
    currency: str | None = None
    starts_forward: ClassVar[bool] = False

    @field_validator("notional", mode="before")
    @classmethod
    def _unsigned(cls, value: Any) -> Any:
        if isinstance(value, int | float) and value < 0:
            raise ValueError(f"is {value:g}, but must be greater than 0; side gives the sign")
        return value

    @model_validator(mode="after")
    def _dated_start(self) -> Self:
        if self.start_date is not None and self.maturity is None:
            raise ValueError("start_date goes with a maturity, not with maturity_years")
        return self

    def build(self, schedule: Schedule) -> Trade:
        raise NotImplementedError

    def terms(self) -> dict[str, Any]:
        return {"coupon": self.coupon_bp / 1e4, "notional": self.notional, "side": self.side}


class SwapSection(TradeSection):
    upfront_pct: Annotated[Number, Field(ge=-1000, le=1000)] = 0.0

    def terms(self) -> dict[str, Any]:
        return {**super().terms(), "upfront": self.upfront_pct / 100}


class EndedSection(TradeSection):
    """All that is read of a trade that has ended, which may well have lost its quote."""

    expiry: Day | None = None

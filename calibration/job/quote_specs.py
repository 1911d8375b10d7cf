"""The `[[quotes]]` entries, and the same keys as a table's columns."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from jaxcredit.io import tables
from jaxcredit.io.job.schema import TableFile
from jaxcredit.io.job.sections import (
    Day,
    Fraction,
    Label,
    Maturity,
    NonNegative,
    Number,
    Positive,
    Section,
    Whole,
)

Upfront = Annotated[Number, Field(ge=-200, le=200)]


class _Terms(Section):
    maturity: Maturity | None = None
    maturity_years: Positive | None = None
    frequency: Whole | None = None
    accrual_on_default: bool | None = None
    amortize: bool | None = None


class QuoteFile(TableFile, _Terms):
    """Terms given beside the file hold for each row that lacks its own."""

    def shared(self) -> dict[str, Any]:
        return self.model_dump(include=set(_Terms.model_fields), exclude_none=True)


class QuoteSection(_Terms):
    """A tranche or a rank, at a par `spread_bp` or at `upfront_pct` and `coupon_bp`."""

    id: Label | None = None
    date: Day | None = None
    attachment: Fraction | None = None
    detachment: Fraction | None = None
    rank: Whole | None = None
    spread_bp: NonNegative | None = None
    upfront_pct: Upfront | None = None
    coupon_bp: NonNegative | None = None
    bid_spread_bp: NonNegative | None = None
    ask_spread_bp: NonNegative | None = None
    bid_upfront_pct: Upfront | None = None
    ask_upfront_pct: Upfront | None = None
    weight: NonNegative = 1.0
    index_bp: Positive | None = None
    index_upfront_pct: Upfront | None = None

    @model_validator(mode="after")
    def _one_meaning(self) -> Self:
        if (self.rank is None) == (self.attachment is None and self.detachment is None):
            raise ValueError("give an attachment and a detachment, or else a rank")
        if self.index_upfront_pct is not None and self.index_bp is None:
            raise ValueError("index_upfront_pct needs the index's coupon, as index_bp")
        if self.bid_spread_bp is not None and self.level()[1] != 0:
            raise ValueError("a quote with an upfront takes its bid and ask in upfront")
        self.level()
        return self

    def level(self) -> tuple[float, float]:
        """The running spread in basis points, and the upfront in percent."""
        spread = _mid(self.spread_bp, self.bid_spread_bp, self.ask_spread_bp, "spread_bp")
        upfront = _mid(self.upfront_pct, self.bid_upfront_pct, self.ask_upfront_pct, "upfront_pct")
        if upfront and self.coupon_bp is None:
            raise ValueError("an upfront needs coupon_bp, the running spread that goes with it")
        if upfront == 0 and spread is not None and self.coupon_bp not in (None, spread):
            raise ValueError("with an upfront of 0, spread_bp and coupon_bp must be the same")
        running = self.coupon_bp if upfront or spread is None else spread
        if running is None:
            raise ValueError("give spread_bp, or upfront_pct and coupon_bp")
        return running, upfront or 0.0

    def trade_keys(self) -> dict[str, Any]:
        """The trade that is quoted, as a pricing job would have it."""
        terms = {*_Terms.model_fields, "attachment", "detachment", "rank"}
        kind = "tranche" if self.rank is None else "nth_to_default"
        keys = self.model_dump(include=terms, exclude_none=True)
        return {"id": self.label, "type": kind, "coupon_bp": self.level()[0], **keys}

    @property
    def term(self) -> str:
        return f"{self.maturity_years:g}Y" if self.maturity_years else str(self.maturity)

    @property
    def label(self) -> str:
        if self.id is not None or self.rank is not None:
            return self.id or f"{self.term} rank {self.rank}"
        return f"{self.term} {100 * (self.attachment or 0):.6g}-{100 * (self.detachment or 0):.6g}%"


def _mid(mid: float | None, bid: float | None, ask: float | None, key: str) -> float | None:
    if bid is None and ask is None:
        return mid
    if bid is None or ask is None or bid >= ask:
        raise ValueError(f"give both bid_{key} and ask_{key}, with the bid below the ask")
    if mid is not None and not bid <= mid <= ask:
        raise ValueError(f"{key} is {mid:g}, but must lie between its bid and ask")
    return (bid + ask) / 2 if mid is None else mid


COLUMNS = (
    tables.Field("id", "text", ("quote id", "label")),
    tables.Field("date", "date", ("valuation date", "trade date", "as of", "as of date")),
    tables.Field("maturity", "date_or_tenor", ("maturity date", "tenor")),
    tables.Field("maturity_years", "number"),
    tables.Field("frequency", "integer"),
    tables.Field("accrual_on_default", "bool"),
    tables.Field("amortize", "bool", ("amortise",)),
    tables.Field("attachment", "fraction", ("attach", "attachment point")),
    tables.Field("detachment", "fraction", ("detach", "detachment point")),
    tables.Field("rank", "integer"),
    tables.Field("spread_bp", "bp", ("par spread", "mid spread")),
    tables.Field("upfront_pct", "percent", ("points upfront", "mid upfront")),
    tables.Field("coupon_bp", "bp", ("running", "running coupon", "running spread")),
    tables.Field("bid_spread_bp", "bp", ("spread bid",)),
    tables.Field("ask_spread_bp", "bp", ("spread ask",)),
    tables.Field("bid_upfront_pct", "percent", ("upfront bid",)),
    tables.Field("ask_upfront_pct", "percent", ("upfront ask",)),
    tables.Field("weight", "number"),
    tables.Field("index_bp", "bp", ("index spread", "index ref", "ref")),
    tables.Field("index_upfront_pct", "percent"),
)

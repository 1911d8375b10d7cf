"""The `[[quotes]]` entries, and the same keys as a table's columns."""

import re
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from jaxcredit.io.job.schema import TableFile
from jaxcredit.io.job.sections import (
    Day,
    Fraction,
    Frequency,
    Label,
    Maturity,
    NonNegative,
    Number,
    Positive,
    Section,
    Whole,
)

Upfront = Annotated[Number, Field(ge=-200, le=200)]
OWN_QUOTES = tuple(
    side + kind for side in ("", "bid_", "ask_") for kind in ("spread_bp", "upfront_pct")
)
_INDEX_KEYS = {
    "index_bp": "spread_bp",
    "index_upfront_pct": "upfront_pct",
    "quoted_spread_bp": "quoted_spread_bp",
    "quoted_price": "quoted_price",
    "index_coupon_bp": "coupon_bp",
    "index_recovery": "recovery",
}


class _QuoteTerms(Section):
    maturity: Maturity | None = None
    maturity_years: Positive | None = None
    frequency: Frequency | None = None
    accrual_on_default: bool | None = None
    amortize: bool | None = None


class QuoteFile(TableFile, _QuoteTerms):
    """Terms given beside the file hold for each row that lacks its own."""

    coupon_bp: NonNegative | None = None
    """Of the quotes that are upfronts."""
    index_coupon_bp: NonNegative | None = None
    index_recovery: Fraction | None = None
    upfront_columns: list[str] | None = None
    """With a column for each tranche: those that hold upfronts, where the headings do not say."""

    def shared(self) -> dict[str, Any]:
        return self.model_dump(include=set(_QuoteTerms.model_fields), exclude_none=True)


class QuoteSection(_QuoteTerms):
    """A tranche or a rank, at a par `spread_bp` or at `upfront_pct` and `coupon_bp`.

    The index to the same maturity is at a par `index_bp`, a `quoted_spread_bp` or a `quoted_price`.
    An entry with no tranche or rank quotes the index alone, and `coupon_bp` is then the index's.
    """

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
    quoted_spread_bp: Positive | None = None
    quoted_price: Positive | None = None
    index_coupon_bp: NonNegative | None = None
    index_recovery: Fraction | None = None

    @model_validator(mode="before")
    @classmethod
    def _said_in_full(cls, keys: Any) -> Any:
        """Beside index_bp, it is natural to write index_quoted_spread_bp."""
        if not isinstance(keys, dict):
            return keys
        return {re.sub("^index_(?=quoted_)", "", key): value for key, value in keys.items()}

    @property
    def index_only(self) -> bool:
        whole = (self.attachment, self.detachment) in ((None, None), (0, 1)) and self.rank is None
        own = any(getattr(self, key) is not None for key in OWN_QUOTES)
        return whole and not own and self.index_keys() is not None

    def index_keys(self) -> dict[str, Any] | None:
        """The index that is quoted alongside, as a pool's `index` would have it."""
        levels = {key: getattr(self, own) for own, key in _INDEX_KEYS.items()}
        if not (self.index_bp or self.quoted_spread_bp or self.quoted_price):
            if self.index_upfront_pct is None:
                return None
        elif self.index_bp is not None and self.index_upfront_pct is None:
            del levels["coupon_bp"]  # a par spread has no use for one
        terms = self.model_dump(include=set(_QuoteTerms.model_fields) - {"amortize"})
        return {key: value for key, value in (terms | levels).items() if value is not None}

    @model_validator(mode="after")
    def _one_meaning(self) -> Self:
        if self.index_only:
            return self
        if (self.rank is None) == (self.attachment is None and self.detachment is None):
            raise ValueError("give an attachment and a detachment, or else a rank")
        if self.index_upfront_pct is not None and not (self.index_bp or self.index_coupon_bp):
            raise ValueError(
                "index_upfront_pct needs the index's coupon, as index_bp or index_coupon_bp"
            )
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
        terms = {*_QuoteTerms.model_fields, "attachment", "detachment", "rank"}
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

"""The layout of a calibration job, which fits either quotes or a history. No JAX here."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from calibration.job.quote_specs import QuoteFile, QuoteSection
from jaxcredit.io.job.models import AnyModel
from jaxcredit.io.job.models.fitted import Interpolation
from jaxcredit.io.job.models.recovery import AnyRecovery
from jaxcredit.io.job.schema import MarketJob, PoolSection
from jaxcredit.io.job.sections import (
    Day,
    Fraction,
    InputFile,
    Label,
    NonNegative,
    Section,
    Whole,
    lower_type,
    word,
)
from jaxcredit.io.job.terms import ScheduleTerms
from jaxcredit.io.tables import TableOptions

_Word = BeforeValidator(word)
_Listed = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
_Named = BeforeValidator(lambda value: {"file": value} if isinstance(value, str) else value)


class CompoundFit(Section):
    type: Literal["compound"]
    id: Label = "compound"


class BaseFit(Section):
    type: Literal["base"]
    id: Label = "base"
    method: Annotated[Literal["bootstrap", "textbook"], _Word] = "bootstrap"
    interpolation: Interpolation = "linear"
    recovery: AnyRecovery | None = None


class UnquotedTranche(ScheduleTerms):
    """A tranche whose range of prices is wanted."""

    attachment: Fraction
    detachment: Fraction
    coupon_bp: NonNegative = 0.0
    amortize: bool = True


class ImpliedCopulaFit(Section):
    type: Literal["implied_copula"]
    id: Label = "implied_copula"
    recoveries: list[Fraction] | Annotated[Literal["fixed"], _Word] = Field(default=[0.0, 1.0])
    strength: NonNegative = 1.0
    max_steps: Annotated[Whole, Field(ge=1, le=1_000_000)] = 100
    ranges: list[UnquotedTranche] = Field(default_factory=list)


class ModelFit(Section):
    """`start` is the model to fit. With `match`, it is fitted to that model's prices instead."""

    type: Literal["model"]
    id: Label
    start: AnyModel
    match: AnyModel | None = None
    fixed: Annotated[list[str], _Listed] = Field(default_factory=list)
    measure: Annotated[Literal["upfront", "spread", "relative", "bid_ask"], _Word] | None = None
    starts: Annotated[Whole, Field(ge=1, le=10_000)] | None = None
    max_steps: Annotated[Whole, Field(ge=1, le=1_000_000)] = 300

    @model_validator(mode="before")
    @classmethod
    def _named_after_the_model(cls, keys: Any) -> Any:
        start = keys.get("start") if isinstance(keys, dict) else None
        kind = start.get("type") if isinstance(start, dict) else None
        return {"id": word(kind) if isinstance(kind, str) else "model", **keys}


AnyFit = Annotated[
    CompoundFit | BaseFit | ImpliedCopulaFit | ModelFit,
    Field(discriminator="type"),
    BeforeValidator(lower_type),
]


class DatedPool(PoolSection):
    """With a `size` and no file, the names are alike, and the index quote sets their hazard."""

    size: Annotated[Whole, Field(ge=1, le=10_000)] | None = None

    @property
    def is_index_alone(self) -> bool:
        return False

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.size is None):
            raise ValueError("give either a file, or the size of a pool whose names are alike")
        if self.size is not None and self.recovery is None:
            raise ValueError("recovery is missing, and a pool with no file needs it")
        if self.size and (idle := self.model_fields_set - {"size", "recovery", "index"}):
            raise ValueError(f"{min(idle)} goes with a file, not with a size")
        return self


class QuotesJob(MarketJob):
    valuation_date: Day | None = None  # type: ignore[assignment]
    pool: DatedPool
    quotes: Annotated[
        Annotated[list[QuoteSection], Field(min_length=1), Tag("<inline>")]
        | Annotated[QuoteFile, Tag("<file>")],
        Discriminator(lambda value: "<inline>" if isinstance(value, list) else "<file>"),
        _Named,
    ]
    fits: list[AnyFit] = Field(default_factory=list)

    @model_validator(mode="after")
    def _one_pool(self) -> Self:
        if self.pools:
            raise ValueError("a calibration has one [pool], and no [pools]")
        if self.pool.model is not None or (self.model is not None and self.fits):
            raise ValueError("put the model to fit in [model], or else as `start` in [[fits]]")
        ids = [fit.id for fit in self.fits]
        for twice in (id for id in ids if ids.count(id) > 1):
            raise ValueError(f"two fits have the id {twice!r}; give each its own")
        return self


class HistorySection(Section, TableOptions):
    """`file` is one table, a list of tables, or a table from each name to its file."""

    file: Annotated[
        Annotated[list[InputFile], Field(min_length=1), Tag("<list>")]
        | Annotated[dict[str, InputFile], Tag("<names>")],
        Discriminator(lambda value: "<names>" if isinstance(value, dict) else "<list>"),
        _Listed,
    ]
    kind: Annotated[Literal["prices", "spreads", "returns"], _Word]
    names: Annotated[list[Label], Field(min_length=2)] | None = None
    first_date: Day | None = None
    last_date: Day | None = None
    step_dates: Annotated[Whole, Field(ge=1)] = 1
    frequency: Annotated[Literal["weekly", "monthly"], _Word] | None = None
    families: Annotated[
        list[Annotated[Literal["gaussian", "student_t", "clayton"], _Word]],
        Field(min_length=1),
        _Listed,
    ] = Field(default=["gaussian", "student_t", "clayton"])

    @model_validator(mode="after")
    def _steps_need_levels(self) -> Self:
        if self.kind == "returns" and (self.step_dates > 1 or self.frequency):
            key = "frequency" if self.frequency else "step_dates"
            raise ValueError(f"{key} goes with prices or spreads, not with returns")
        return self


class HistoryJob(Section):
    version: int
    history: HistorySection


CalibrateJob: Any = Annotated[
    Annotated[QuotesJob, Tag("<quotes>")] | Annotated[HistoryJob, Tag("<history>")],
    Discriminator(lambda keys: "<history>" if "history" in keys else "<quotes>"),
]

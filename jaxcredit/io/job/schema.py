"""The layout of a pricing job."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, field_validator, model_validator

from jaxcredit.dates.calendars import as_calendar
from jaxcredit.io.job.models import AnyModel
from jaxcredit.io.job.scenarios import ScenarioSection
from jaxcredit.io.job.sections import (
    Day,
    Fraction,
    InputFile,
    Label,
    Maturity,
    NonNegative,
    Number,
    Positive,
    Section,
    Whole,
    word,
)
from jaxcredit.io.job.trade_specs import AnyTrade
from jaxcredit.io.tables import PoolOptions, RateOptions, TableOptions

EngineName = Literal["auto", "semi_analytic", "monte_carlo", "fourier", "large_pool"]


class DiscountSection(Section, RateOptions):
    file: InputFile | None = None
    rate: Number | None = None
    calendar: str | None = None
    spot_days: Whole | None = None
    swap_day_count: str | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.rate is None):
            raise ValueError("give either a file or a rate")
        if self.rate is not None and abs(self.rate) >= 0.5:
            raise ValueError(f"rate is {self.rate:g}, but must be a decimal (4% is 0.04)")
        if self.rate is not None and (idle := self.model_fields_set - {"rate", "compounding"}):
            raise ValueError(f"{min(idle)} goes with a file, not with a flat rate")
        return self


class IndexQuote(Section):
    """An index level that the pool's hazards are scaled to."""

    maturity: Maturity
    spread_bp: NonNegative
    upfront_pct: Number = 0.0


class PoolSection(Section, PoolOptions):
    file: InputFile
    recovery: Fraction | None = None
    names: Annotated[list[Label], Field(min_length=1)] | None = None
    defaulted: dict[str, Fraction] = Field(default_factory=dict)
    index: list[IndexQuote] = Field(default_factory=list)
    floor_negative_hazards: bool = False
    model: AnyModel | None = None


class EngineSection(Section):
    type: Annotated[EngineName, BeforeValidator(word)] = "auto"
    paths: Annotated[Whole, Field(ge=2, le=2_000_000_000)] = 100_000
    seed: Annotated[Whole, Field(ge=0, lt=2**32)] = 0
    sampling: Annotated[Literal["random", "antithetic", "sobol"], BeforeValidator(word)] = "random"
    estimator: Annotated[Literal["plain", "conditional", "importance"], BeforeValidator(word)] = (
        "plain"
    )
    target_stderr_bp: Positive | None = None
    fineness: Annotated[Number, Field(ge=1, le=16)] = 1.0
    cells: Annotated[Whole, Field(ge=256, le=1 << 20)] = 4096

    @model_validator(mode="before")
    @classmethod
    def _simulate_if_asked(cls, keys: Any) -> Any:
        """Settings that only a simulation has are not to be ignored in silence."""
        asks = {"paths", "sampling", "estimator", "target_stderr_bp"}
        return (
            {"type": "monte_carlo", **keys} if isinstance(keys, dict) and asks & set(keys) else keys
        )


class TableFile(Section, TableOptions):
    file: InputFile


def inline_or_file(entry: Any) -> Any:
    """The type of a key that holds a list of `entry`, or names a table file of them."""
    return Annotated[
        Annotated[list[entry], Field(min_length=1), Tag("<inline>")]
        | Annotated[TableFile, Tag("<file>")],
        Discriminator(lambda value: "<inline>" if isinstance(value, list) else "<file>"),
        BeforeValidator(lambda value: {"file": value} if isinstance(value, str) else value),
    ]


class MarketJob(Section):
    """What every job that values trades has."""

    version: int
    valuation_date: Day
    currency: Annotated[str, Field(pattern="^[A-Za-z]{3}$")] = "USD"
    roll: Annotated[Literal["2015", "2009", "pre-2009"], BeforeValidator(str)] = "2015"
    calendar: str | list[Day | str] = "weekends"
    discount: DiscountSection
    pool: PoolSection | None = None
    pools: dict[str, PoolSection] = Field(default_factory=dict)
    model: AnyModel | None = None
    engine: EngineSection = Field(default_factory=EngineSection)

    @field_validator("calendar")
    @classmethod
    def _known_calendar(cls, value: Any) -> Any:
        as_calendar(value)
        return value


Trades = inline_or_file(AnyTrade)
Scenarios = inline_or_file(ScenarioSection)


class LossesSection(Section):
    """When, and at what levels, to report losses."""

    horizons: Annotated[list[Maturity], Field(min_length=1, max_length=200)] | None = None
    horizon_years: Annotated[list[Positive], Field(min_length=1, max_length=200)] | None = None
    levels: Annotated[list[Annotated[Fraction, Field(gt=0, lt=1)]], Field(min_length=1)] = Field(
        default=[0.95, 0.99, 0.999]
    )

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.horizons and self.horizon_years:
            raise ValueError("give horizons or horizon_years, but not both")
        return self


class PriceJob(MarketJob):
    losses: LossesSection | None = None
    scenarios: Scenarios | None = None  # type: ignore[valid-type]
    trades: Trades  # type: ignore[valid-type]

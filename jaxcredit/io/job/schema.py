"""The layout of a pricing job."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, field_validator, model_validator

from jaxcredit.dates.calendars import as_calendar, model_calendar
from jaxcredit.dates.rates import RateConventions
from jaxcredit.io.job.models import AnyModel
from jaxcredit.io.job.option_specs import Right, SurfaceSection, VolatilityOf
from jaxcredit.io.job.scenarios import ScenarioSection
from jaxcredit.io.job.sections import (
    Day,
    Fraction,
    Frequency,
    InputFile,
    Label,
    Labels,
    Maturity,
    NonNegative,
    Number,
    Positive,
    Section,
    Whole,
    word,
)
from jaxcredit.io.job.terms import MarketQuote, ScheduleTerms, Side
from jaxcredit.io.job.trade_specs import AnyTrade
from jaxcredit.io.tables import PoolOptions, RateOptions, TableOptions
from jaxcredit.io.tables.table import JobTerms

EngineName = Literal["auto", "semi_analytic", "monte_carlo", "fourier", "large_pool"]


class DiscountSection(Section, RateOptions):
    file: InputFile | None = None
    rate: Number | None = None
    calendar: str | list[Day | str] | None = None
    spot_days: Whole | None = None
    deposit_day_count: str | None = None
    swap_day_count: str | None = None
    swap_frequency: Frequency | None = None
    ois_day_count: str | None = None
    ois_frequency: Frequency | None = None
    business_day_rule: Annotated[str, BeforeValidator(word)] | None = None

    def conventions(self) -> dict[str, Any]:
        """Those of rate quotes that are set, as keywords of `bootstrap_discount`."""
        return self.model_dump(include=set(RateConventions._fields), exclude_none=True)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.rate is None):
            raise ValueError("give either a file or a rate")
        if self.rate is not None and abs(self.rate) >= 0.5:
            raise ValueError(f"rate is {self.rate:g}, but must be a decimal (4% is 0.04)")
        if self.rate is not None and (idle := self.model_fields_set - {"rate", "compounding"}):
            raise ValueError(f"{min(idle)} goes with a file, not with a flat rate")
        return self


class IndexQuote(ScheduleTerms, MarketQuote):
    """An index level that the pool's hazards are scaled to.

    It is a par `spread_bp`; or a `coupon_bp` with a quoted spread, upfront or price. With an
    `upfront_pct`, either of the two is the coupon.
    """

    spread_bp: NonNegative | None = None
    upfront_pct: Number | None = None
    coupon_bp: NonNegative | None = None

    def stated(self) -> dict[str, Any]:
        """Its keys, as a fit file keeps them."""
        return self.model_dump(mode="json", exclude_defaults=True)

    @model_validator(mode="after")
    def _one_meaning(self) -> Self:
        if self.quoted and (self.spread_bp is not None or self.upfront_pct is not None):
            raise ValueError(
                "give one quote: spread_bp, upfront_pct, quoted_spread_bp or quoted_price"
            )
        if self.quoted and self.coupon_bp is None:
            raise ValueError("coupon_bp is missing, and a quoted spread or price needs it")
        if self.spread_bp is not None and self.coupon_bp is not None:
            raise ValueError(
                "spread_bp is a par spread, which has no coupon; the market's quote at a coupon "
                "is quoted_spread_bp"
            )
        upfront = self.upfront_pct is not None and self.coupon_bp is not None
        if not (self.quoted or upfront or self.spread_bp is not None):
            raise ValueError(
                "give coupon_bp with quoted_spread_bp or quoted_price, or else a par spread_bp"
            )
        if self.recovery is not None and self.quoted_spread_bp is None:
            raise ValueError("recovery goes with quoted_spread_bp, which it turns into an upfront")
        return self


class PoolSection(Section, PoolOptions):
    """With no `file`, it is one name: the index itself, on the curve that its quotes give."""

    file: InputFile | None = None
    recovery: Fraction | None = None
    names: Annotated[list[Label], Field(min_length=1)] | None = None
    defaulted: dict[str, Fraction] = Field(default_factory=dict)
    index: list[IndexQuote] = Field(default_factory=list)
    floor_negative_hazards: bool = False
    index_family: Label | None = None
    model: AnyModel | None = None

    @property
    def is_index_alone(self) -> bool:
        return self.file is None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file is None and not (self.index and self.recovery is not None):
            raise ValueError("file is missing; only a pool with index and recovery needs none")
        idle = self.model_fields_set - {"index", "recovery", "index_family"}
        if self.file is None and idle:
            raise ValueError(f"{min(idle)} goes with a file of names")
        return self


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


class TradeFile(TableFile):
    """Terms given beside the file hold for each row that lacks its own, and can have them."""

    type: Annotated[str, BeforeValidator(word)] | None = None
    pool: Label | None = None
    maturity: Maturity | None = None
    maturity_years: Positive | None = None
    frequency: Frequency | None = None
    accrual_on_default: bool | None = None
    amortize: bool | None = None
    coupon_bp: NonNegative | None = None
    upfront_pct: Number | None = None
    notional: Positive | None = None
    side: Side | None = None
    recovery: Fraction | None = None
    quoted_spread_bp: NonNegative | None = None
    quoted_price: Number | None = None
    expiry: Day | None = None
    right: Right | None = None
    volatility_of: VolatilityOf | None = None
    surface: Label | None = None
    sides: dict[str, Side] = Field(default_factory=dict)
    """A word of the file's own, such as Long -> "buy" or "sell"."""

    def shared(self) -> dict[str, Any]:
        terms = TradeFile.model_fields.keys() - TableFile.model_fields.keys() - {"sides"}
        return self.model_dump(include=terms, exclude_none=True)


def inline_or_file(entry: Any, file: Any = TableFile) -> Any:
    """The type of a key that holds a list of `entry`, or names a table file of them."""
    return Annotated[
        Annotated[list[entry], Field(min_length=1), Tag("<inline>")]
        | Annotated[file, Tag("<file>")],
        Discriminator(lambda value: "<inline>" if isinstance(value, list) else "<file>"),
        BeforeValidator(lambda value: {"file": value} if isinstance(value, str) else value),
    ]


class MarketJob(Section):
    """What every job that values trades has."""

    version: int
    valuation_date: Day
    currency: Annotated[str, Field(pattern="^[A-Za-z]{3}$")] = "USD"
    roll: Annotated[
        Literal["2015", "2009", "pre-2009"], BeforeValidator(lambda v: str(v).lower())
    ] = "2015"
    calendar: str | list[Day | str] | None = None
    discount: DiscountSection
    pool: PoolSection | None = None
    pools: dict[str, PoolSection] = Field(default_factory=dict)
    model: AnyModel | None = None
    engine: EngineSection = Field(default_factory=EngineSection)

    @field_validator("calendar")
    @classmethod
    def _known_calendar(cls, value: Any) -> Any:
        as_calendar("weekends" if value is None else value)
        return value

    @property
    def cds_calendar(self) -> Any:
        """The job's own, or else the ISDA model's for its currency and date."""
        usual = model_calendar(self.currency, self.valuation_date)
        return usual if self.calendar is None else self.calendar

    @property
    def terms(self) -> JobTerms:
        return JobTerms(self.valuation_date, self.currency.upper())


Trades = inline_or_file(AnyTrade, TradeFile)
Scenarios = inline_or_file(ScenarioSection)


class LossesSection(Section):
    """When, and at what levels, to report losses."""

    horizons: Annotated[list[Maturity], Field(min_length=1, max_length=200)] | None = None
    horizon_years: Annotated[list[Positive], Field(min_length=1, max_length=200)] | None = None
    levels: Annotated[list[Annotated[Fraction, Field(gt=0, lt=1)]], Field(min_length=1)] = Field(
        default=[0.95, 0.99, 0.999]
    )
    contributions: bool = False
    groups: Labels = Field(default=[])

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.horizons and self.horizon_years:
            raise ValueError("give horizons or horizon_years, but not both")
        if self.groups and not self.contributions:
            raise ValueError("groups has no use without contributions = true")
        return self


class PriceJob(MarketJob):
    losses: LossesSection | None = None
    scenarios: Scenarios | None = None  # type: ignore[valid-type]
    surface: SurfaceSection | None = None
    surfaces: dict[str, SurfaceSection] = Field(default_factory=dict)
    trades: Trades  # type: ignore[valid-type]


NO_DISCOUNT = DiscountSection.model_construct(rate=0.0)
"""Stands in for the section in a job that discounts nothing."""


class LossesJob(PriceJob):
    """With a `[losses]` section, `jaxcredit price` needs no trades, and then no discount curve."""

    trades: Trades = Field(default=[])  # type: ignore[valid-type]

    @model_validator(mode="before")
    @classmethod
    def _losses_alone(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or "trades" in keys:
            return keys
        if "losses" not in keys:
            raise ValueError("trades is missing; only a job with a [losses] section needs none")
        return {"discount": NO_DISCOUNT, **keys}

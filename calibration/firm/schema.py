"""The keys of a firm's job, which are also the keywords of `price_firm`. No JAX here."""

from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from calibration.firm.current.schema import CurrentSection, Period
from jaxcredit.io.job.schema import TableFile
from jaxcredit.io.job.sections import Fraction, Number, Positive, Section, Whole, word

PROBABILITY = "default_probability"
OVERALL = "overall"

MarginalName = Literal[
    "normal", "gev", "weibull", "beta", "logit_normal", "probit_normal", "probit_gev", "empirical"
]
CopulaName = Literal["gaussian", "student_t", "clayton", "survival_clayton"]
TermStructure = Literal["held", "pooled", "redrawn"]


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _under(key: str) -> BeforeValidator:
    """Lets the value of a table's main key stand for the whole table."""
    return BeforeValidator(lambda v: v if isinstance(v, dict | Section) else {key: v})


_Entry = TypeVar("_Entry")
_OneOrMore = Annotated[list[_Entry], BeforeValidator(_as_list), Field(min_length=1)]
Columns = _OneOrMore[str]
Marginals = _OneOrMore[Annotated[MarginalName, BeforeValidator(word)]]
Copulas = _OneOrMore[Annotated[CopulaName, BeforeValidator(word)]]
Recoveries = _OneOrMore[Fraction]
Percentile = Annotated[Number, Field(ge=0, le=100)]


class Variable(Section):
    column: str
    transform: Annotated[
        Literal["level", "change", "growth", "annual_growth"], BeforeValidator(word)
    ] = "level"
    name: str | None = None
    marginal: Marginals | None = None

    @property
    def label(self) -> str:
        suffix = "" if self.transform == "level" else f"_{self.transform}"
        return self.name or self.column + suffix


class Stress(Section):
    """The draws in which a variable lies between two of its percentiles."""

    variable: str
    above_percentile: Percentile = 0.0
    below_percentile: Percentile = 100.0
    name: str | None = None

    @model_validator(mode="after")
    def _a_region(self) -> Self:
        low, high = self.above_percentile, self.below_percentile
        if not self.model_fields_set & {"above_percentile", "below_percentile"}:
            raise ValueError("give above_percentile, below_percentile or both")
        if 0 < low < 1 or 0 < high < 1:
            raise ValueError("percentiles run from 1 to 100; write 80 for the 80th, not 0.8")
        if low >= high:
            raise ValueError(
                f"the region is empty: nothing is above percentile {low:g} and below {high:g}"
            )
        return self

    @property
    def label(self) -> str:
        low, high = self.above_percentile, self.below_percentile
        region = f"p{low:g} to p{high:g}"
        if low == 0 or high == 100:
            region = f"above p{low:g}" if high == 100 else f"below p{high:g}"
        return self.name or f"{self.variable} {region}"


class FirmSettings(Section):
    statements: Annotated[TableFile, _under("file")]
    macro: Annotated[list[Annotated[TableFile, _under("file")]], BeforeValidator(_as_list)] = Field(
        default=[]
    )

    cash_flow: Columns | None = None
    debt_service: Columns | None = None
    cash: Columns | None = None
    debt: Columns | None = None
    interest: Columns | None = None
    default_probability: str | None = None
    risk_free: str | Number
    interbank: str | Number | None = None
    variables: Annotated[
        list[Annotated[Variable, _under("column")]], BeforeValidator(_as_list), Field(max_length=8)
    ] = Field(default=[])
    blank_as_zero: Annotated[list[str], BeforeValidator(_as_list)] = Field(default=[])

    as_of: Period | None = None
    current: CurrentSection = Field(default_factory=CurrentSection)

    form: Annotated[Literal["normal", "lognormal"], BeforeValidator(word)] = "normal"
    volatility: Annotated[Literal["changes", "levels"] | Positive, BeforeValidator(word)] = (
        "changes"
    )
    volatility_quarters: Annotated[Whole, Field(ge=6)] | None = None
    marginal: Marginals | None = None
    copula: Copulas | None = None
    copula_choice: Annotated[Literal["joint", "paper", "aic"], BeforeValidator(word)] = "joint"

    maturity_years: Annotated[Number, Field(gt=0, le=50, multiple_of=0.25)] = 5.0
    frequency: Literal[1, 2, 4] = 2
    bond_margin_bp: Annotated[Number, Field(ge=0, le=10_000)] = 0.0
    bond_coupon_pct: Annotated[Number, Field(ge=0, le=100)] | None = None
    recoveries: Recoveries = Field(default=[0.0, 0.3, 0.6, 0.9])
    term_structure: Annotated[TermStructure, BeforeValidator(word)] = "held"
    stresses: Annotated[list[Stress], Field(max_length=100)] | None = None

    draws: Annotated[Whole, Field(ge=100, le=2_000_000)] = 10_000
    seed: Annotated[Whole, Field(ge=0, lt=2**32)] = 0
    resamples: Annotated[Whole, Field(ge=0, le=10_000)] = 200
    block_quarters: Annotated[Whole, Field(ge=1)] = 4
    confidence: Annotated[Fraction, Field(ge=0.5, lt=1)] = 0.9

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        supplied = self.model_fields_set
        merton = supplied & {
            "cash_flow",
            "debt_service",
            "cash",
            "current",
            "debt",
            "form",
            "volatility",
            "volatility_quarters",
        }
        if self.default_probability is not None and merton:
            raise ValueError(f"{min(merton)} has no use when default_probability names a column")
        if self.default_probability is None and not (self.cash_flow and self.debt_service):
            raise ValueError("name the columns of cash_flow and debt_service")
        if self.interest and not self.debt:
            raise ValueError("interest has no use without debt, which it is shown as a share of")
        if self.debt and not self.interest_columns:
            raise ValueError("debt needs interest, since debt_service does not show which part is")
        if self.volatility_quarters and not isinstance(self.volatility, str):
            raise ValueError("volatility_quarters has no use when volatility is a number")
        if self.bond_coupon_pct is not None and (
            idle := supplied & {"interbank", "bond_margin_bp"}
        ):
            raise ValueError(f"{min(idle)} has no use when bond_coupon_pct fixes the coupon")
        if 0 < (self.bond_coupon_pct or 0) < 0.25:
            raise ValueError("bond_coupon_pct is in percent; write 8 for 8%, not 0.08")
        for key in ("risk_free", "interbank"):
            if isinstance(rate := getattr(self, key), float) and abs(rate) >= 0.5:
                raise ValueError(f"{key} is {rate:g}, but must be a decimal (4% is 0.04)")
        if self.resamples and self.resamples * (1 - self.confidence) < 3.99:
            raise ValueError(
                f"{self.resamples} resamples are too few for a confidence of {self.confidence:g}; "
                f"use {4 / (1 - self.confidence):.0f} or more, or 0 for no interval"
            )
        for stress in self.scenarios:
            if stress.variable not in self.labels:
                raise ValueError(
                    f"stresses: variable is {stress.variable!r}, but must be one of "
                    + ", ".join(self.labels)
                )
        _require_distinct("variables", self.labels)
        _require_distinct("stresses", [OVERALL, *(stress.label for stress in self.scenarios)])
        return self

    @property
    def interest_columns(self) -> list[str]:
        """With `debt`. By default those of `debt_service` that are called so, or its only one."""
        service = (self.debt and self.debt_service) or []
        called = [name for name in service if "interest" in name.lower()]
        return self.interest or (service if len(service) == 1 else called)

    @property
    def labels(self) -> list[str]:
        """The copula's variables, in order."""
        return [PROBABILITY, *(variable.label for variable in self.variables)]

    @property
    def scenarios(self) -> list[Stress]:
        """Unless stresses are given, the lowest and the highest fifth of each key variable."""
        if self.stresses is not None:
            return self.stresses
        fifths: tuple[Any, ...] = ({"below_percentile": 20}, {"above_percentile": 80})
        return [Stress(variable=label, **fifth) for label in self.labels[1:] for fifth in fifths]


class FirmJob(FirmSettings):
    version: int


def _require_distinct(key: str, labels: list[str]) -> None:
    for label in labels:
        if labels.count(label) > 1:
            raise ValueError(f"{key}: the name {label!r} is taken; give this one another name")

"""The `[[scenarios]]` entries, with the same keys as a table's columns."""

import itertools
import math
from collections.abc import Iterator
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from jaxcredit.io import tables
from jaxcredit.io.job.sections import Fraction, Label, Labels, Number, Section

MOST_SCENARIOS = 1_000_000


def _as_list(value: Any) -> Any:
    """One number, a list, or `{ from = 0, to = 100, count = 11 }`."""
    if not isinstance(value, dict):
        return value if isinstance(value, list) else [value]
    ends, count = [value.get("from"), value.get("to")], value.get("count")
    numbers = all(type(x) in (int, float) for x in (*ends, count)) and value["count"] % 1 == 0
    if len(value) != 3 or not numbers or value["count"] < 2:
        raise ValueError("is not a range such as { from = 0, to = 100, count = 11 }")
    if value["count"] > MOST_SCENARIOS:
        raise ValueError(
            f"is a range of {count:,.0f}, over the limit of {MOST_SCENARIOS:,} scenarios"
        )
    return np.linspace(value["from"], value["to"], int(value["count"])).round(12).tolist()


def _swept(number: Any) -> Any:
    return Annotated[list[number], Field(min_length=1), BeforeValidator(_as_list)] | None


Fractions = _swept(Fraction)
Shifts = _swept(Annotated[Number, Field(ge=-1, le=1)])
Scales = _swept(Annotated[Number, Field(ge=0, le=1000)])
SpreadShifts = _swept(Annotated[Number, Field(ge=-20_000, le=20_000)])
Volatilities = _swept(Annotated[Number, Field(ge=0, le=4)])
VolatilityScales = _swept(Annotated[Number, Field(ge=0, le=100)])
VolatilityShifts = _swept(Annotated[Number, Field(ge=-4, le=4)])
RateShifts = _swept(Annotated[Number, Field(ge=-5000, le=5000)])
Names = Annotated[Labels, Field(min_length=1)] | None


class ScenarioSection(Section):
    """One scenario, or one for each combination of the numbers that are given as lists."""

    name: Annotated[Label, Field(min_length=1)]
    spread_scale: Scales = None  # type: ignore[valid-type]
    spread_shift_bp: SpreadShifts = None  # type: ignore[valid-type]
    correlation: Fractions = None  # type: ignore[valid-type]
    correlation_shift: Shifts = None  # type: ignore[valid-type]
    recovery: Fractions = None  # type: ignore[valid-type]
    recovery_shift: Shifts = None  # type: ignore[valid-type]
    rate_shift_bp: RateShifts = None  # type: ignore[valid-type]
    default_recovery: Fractions = None  # type: ignore[valid-type]
    volatility: Volatilities = None  # type: ignore[valid-type]
    volatility_scale: VolatilityScales = None  # type: ignore[valid-type]
    volatility_shift: VolatilityShifts = None  # type: ignore[valid-type]
    names: Names = None
    defaults: Names = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("correlation", "recovery", "volatility"):
            if getattr(self, key) and any(getattr(self, f"{key}_shift") or ()):
                raise ValueError(f"give {key} or {key}_shift, but not both")
        if self.volatility and set(self.volatility_scale or ()) - {1}:
            raise ValueError("give volatility or volatility_scale, but not both")
        if self.default_recovery and not self.defaults:
            raise ValueError("default_recovery goes with defaults")
        if self.size > MOST_SCENARIOS:
            raise ValueError(
                f"it makes {self.size:,} scenarios, but the most is {MOST_SCENARIOS:,}"
            )
        return self

    @property
    def size(self) -> int:
        return math.prod(map(len, self._numbers().values()))

    def points(self) -> Iterator[dict[str, Any]]:
        """The name and numbers of each scenario, as the keywords of `Scenario`."""
        numbers = self._numbers()
        for values in itertools.product(*numbers.values()):
            point = dict(zip(numbers, values, strict=True))
            swept = [f"{key}={point[key]:.10g}" for key in numbers if len(numbers[key]) > 1]
            decimals = {
                key.removesuffix("_bp"): value / 1e4 if key.endswith("_bp") else value
                for key, value in point.items()
            }
            yield {"name": " ".join([self.name, *swept]), **decimals}

    def _numbers(self) -> dict[str, list[float]]:
        return {k: v for k, v in self if v is not None and k not in ("name", "names", "defaults")}


COLUMNS = (
    tables.Field("name", "text", ("scenario", "scenario name", "id"), required=True),
    tables.Field("spread_scale", "number"),
    tables.Field("spread_shift_bp", "bp"),
    tables.Field("correlation", "fraction"),
    tables.Field("correlation_shift", "fraction"),
    tables.Field("recovery", "fraction"),
    tables.Field("recovery_shift", "fraction"),
    tables.Field("rate_shift_bp", "bp"),
    tables.Field("default_recovery", "fraction"),
    tables.Field("volatility", "number", ("vol",)),
    tables.Field("volatility_scale", "number", ("vol scale",)),
    tables.Field("volatility_shift", "number", ("vol shift",)),
    tables.Field("names", "text"),
    tables.Field("defaults", "text", ("default",)),
)

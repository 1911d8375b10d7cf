"""What a user can say about a table. Sections of a job file inherit these models."""

import datetime
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PositiveInt, ValidationError

from jaxcredit.errors import InputError

Unit = Literal["decimal", "percent", "bp", "thousands", "millions"]
Compounding = Literal["continuous", "annual", "semiannual", "quarterly", "monthly", "simple"]
QuoteKind = Literal["spread", "upfront", "hazard"]
DateFormat = Literal["day_first", "month_first", "year_first", "excel", "unix_days"]

_SPELLINGS = {
    **dict.fromkeys(("%", "pct", "percentage", "per_cent"), "percent"),
    **dict.fromkeys(("bps", "basis_points"), "bp"),
    **dict.fromkeys(("decimals", "fraction"), "decimal"),
    "semi_annual": "semiannual",
}


def word(value: Any) -> Any:
    """A keyword whatever its case, and with spaces or hyphens for underscores."""
    return "_".join(value.lower().replace("-", " ").split()) if isinstance(value, str) else value


_Word = BeforeValidator(lambda v: _SPELLINGS.get(word(v), word(v)) if isinstance(v, str) else v)
_MARKS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " ", "point": "."}
_Mark = BeforeValidator(lambda v: _MARKS.get(v.lower(), v) if isinstance(v, str) else v)
_Listed = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)


class TableOptions(BaseModel):
    """Settings for any table. None is needed unless the file is ambiguous."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    columns: dict[str, str] = {}
    """Field -> its heading in the file."""
    ignore_columns: Annotated[tuple[str, ...], _Listed] = ()
    units: dict[str, Annotated[Unit, _Word]] = {}
    """Field -> the unit of its bare numbers. A cell such as `40%` keeps its own."""
    where: dict[str, str | bool | int | float | datetime.date] = {}
    """Heading -> value. Only rows that match every entry are read."""
    date_column: str | None = None
    """The heading of the column that dates each row. A job reads only its own day's."""
    as_of: datetime.date | None = None
    """The day of the table, where that is not the job's on purpose."""
    date_format: Annotated[DateFormat, _Word] | None = None
    decimal: Annotated[Literal[".", ","], _Mark] | None = None
    separator: Annotated[Literal[",", ";", "\t", "|", " "], _Mark] | None = None
    encoding: str | None = None
    sheet: str | PositiveInt | None = None
    """A name, or a position counted from 1."""
    header_row: PositiveInt | None = None
    skip_rows: tuple[PositiveInt, ...] = ()
    """Row numbers as an editor or a spreadsheet shows them."""
    transpose: bool = False
    """Read columns as rows. Other options and messages then speak of the turned table."""


class PoolOptions(TableOptions):
    quote: Annotated[QuoteKind, _Word] | None = None
    """What the tenor columns hold. Par spreads, unless this or the headings say otherwise."""
    name: str | None = None
    """The name of a single curve in a file that has no name column."""
    probability_years: Annotated[float, Field(gt=0, le=100)] | None = None
    """The horizon of a loan tape's default probabilities: by default its heading's, or 1."""
    factors: Annotated[tuple[str, ...], _Listed] = ()
    """The headings of columns of loadings, each of which names a factor."""
    factor_column: str | None = None
    """The heading of a column that names the factor of each name's `loading`."""


class RateOptions(TableOptions):
    instrument: Annotated[Literal["deposit", "swap", "ois", "zero"], _Word] | None = None
    """What the rates are, in a file that has no instrument column."""
    compounding: Annotated[Compounding, _Word] | None = None
    base_date: datetime.date | None = None
    """The date from which zero rates or discount factors run."""


Options = TypeVar("Options", bound=TableOptions)


def resolve(
    model: type[Options], options: TableOptions | None, keywords: Mapping[str, Any]
) -> Options:
    """`options`, less the keys that a job section adds to it, overridden by `keywords`."""
    if not isinstance(options, TableOptions | None):
        raise InputError(f"options must be a {model.__name__}, not {type(options).__name__}")
    supplied = {key: value for key, value in options or () if key in model.model_fields}
    try:
        return model(**{**supplied, **keywords})
    except ValidationError as error:
        first = error.errors()[0]
        if first["type"] == "extra_forbidden":
            cause = f"unknown; the options are {', '.join(model.model_fields)}"
        else:
            cause = f"{first['msg'].lower()}, not {first['input']!r}"
        raise InputError(f"table option {first['loc'][0]!r}: {cause}") from None

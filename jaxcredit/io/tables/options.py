"""What a user can say about a table. Sections of a job file inherit these models."""

import datetime
from collections.abc import Mapping
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, PositiveInt, ValidationError

from jaxcredit.errors import InputError

Unit = Literal["decimal", "percent", "bp"]
Compounding = Literal["continuous", "annual", "semiannual", "quarterly", "monthly", "simple"]
QuoteKind = Literal["spread", "upfront", "hazard"]


class TableOptions(BaseModel):
    """Settings for any table. None is needed unless the file is ambiguous."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    columns: dict[str, str] = {}
    """Field -> its heading in the file."""
    ignore_columns: tuple[str, ...] = ()
    units: dict[str, Unit] = {}
    """Field -> the unit of its bare numbers. A cell such as `40%` keeps its own."""
    where: dict[str, str | bool | int | float | datetime.date] = {}
    """Heading -> value. Only rows that match every entry are read."""
    date_format: Literal["day_first", "month_first", "year_first", "excel", "unix_days"] | None = (
        None
    )
    decimal: Literal[".", ","] | None = None
    separator: Literal[",", ";", "\t", "|", " "] | None = None
    encoding: str | None = None
    sheet: str | PositiveInt | None = None
    """A name, or a position counted from 1."""
    header_row: PositiveInt | None = None
    skip_rows: tuple[PositiveInt, ...] = ()
    """Row numbers as an editor or a spreadsheet shows them."""
    transpose: bool = False
    """Read columns as rows. Other options and messages then speak of the turned table."""


class PoolOptions(TableOptions):
    quote: QuoteKind | None = None
    """What the tenor columns hold. Par spreads, unless this or the headings say otherwise."""
    name: str | None = None
    """The name of a single curve in a file that has no name column."""


class RateOptions(TableOptions):
    instrument: Literal["deposit", "swap", "ois", "zero"] | None = None
    """What the rates are, in a file that has no instrument column."""
    compounding: Compounding | None = None
    base_date: datetime.date | None = None
    """The date from which zero rates or discount factors run."""


Options = TypeVar("Options", bound=TableOptions)


def resolve(
    model: type[Options], options: TableOptions | None, keywords: Mapping[str, Any]
) -> Options:
    """`options`, less the keys that a job section adds to it, overridden by `keywords`."""
    if not isinstance(options, TableOptions | None):
        raise InputError(f"options must be a {model.__name__}, not {type(options).__name__}")
    given = {key: value for key, value in options or () if key in model.model_fields}
    try:
        return model(**{**given, **keywords})
    except ValidationError as error:
        first = error.errors()[0]
        if first["type"] == "extra_forbidden":
            cause = f"unknown; the options are {', '.join(model.model_fields)}"
        else:
            cause = f"{first['msg'].lower()}, not {first['input']!r}"
        raise InputError(f"table option {first['loc'][0]!r}: {cause}") from None

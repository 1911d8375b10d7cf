"""The pieces that every kind of job file is made of."""

import datetime
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WrapValidator,
)

from jaxcredit.dates.tenors import as_date, is_tenor
from jaxcredit.errors import InputError
from jaxcredit.io.tables.options import word as word
from jaxcredit.io.tables.sources import NamedFrame, is_frame
from jaxcredit.io.tables.suspects import payments_a_year

BACKSLASH_HINT = (
    'between double quotes a backslash is an escape, so write a path as "data/names.csv", '
    "which works on Windows too"
)


class Section(BaseModel):
    """A table of a job file. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False)


def _beside_job(path: Path, info: ValidationInfo) -> Path:
    context = info.context or {}
    found = Path(context.get("folder", "")) / path.expanduser()
    if not found.is_file():
        cause = "is a folder" if found.is_dir() else "does not exist"
        hint = " (paths are relative to the job file)" if "folder" in context else ""
        if re.search(r"[\\\x00-\x1f]", str(path)):
            hint = f"; {BACKSLASH_HINT}"
        raise ValueError(f"the file {found} {cause}{hint}")
    context.get("inputs", []).append(found)
    return found


def table_section(table: Any, name: str) -> dict[str, Any]:
    """A section's keys, from Python: a path, a frame, or a dict with either as its `file`."""
    keys = table if isinstance(table, dict) else {"file": table}
    if is_frame(file := keys.get("file", "")):
        return keys | {"file": NamedFrame(file, f"the {name} frame")}
    if not isinstance(file, str | os.PathLike):
        kind = type(file).__name__
        raise InputError(f"{name} must be a path or a pandas or polars DataFrame, not {kind}")
    return keys


def chosen_section(kind: str, name: str | None, names: Collection[str]) -> str:
    """Which of `[kind]` and `[kinds.NAME]` a trade takes: by default `[kind]`, or a lone one."""
    if name is None and (kind in names or len(names) == 1):
        return kind if kind in names else next(iter(names))
    if name is None or name not in names:
        fault = "is missing" if name is None else f"is {name!r}"
        raise InputError(f"{kind} {fault}, but must be one of {', '.join(names)}")
    return name


def _fraction(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(f"is {value:g}, but must be a fraction between 0 and 1 (40% is 0.4)")
    return value


def _maturity(value: Any) -> Any:
    if isinstance(value, int | float):
        raise ValueError(f'is {value}; write a tenor such as "5Y", a date, or use maturity_years')
    return value.strip().upper() if is_tenor(value) else as_date(value, "maturity")


def _whole(value: Any) -> Any:
    """TOML has no way to write a million as a whole number but in full."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _frequency(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"\d+(\.0*)?", value):
        return float(value)
    if (count := payments_a_year(value)) is None:
        raise ValueError(f'is {value!r}, but must be a number a year, or a word such as "annual"')
    return count


def _split(value: Any) -> Any:
    if isinstance(value, str):
        return [name.strip() for name in value.split(";") if name.strip()]
    return value


def lower_type(value: Any) -> Any:
    if isinstance(value, dict) and "type" in value:
        return {**value, "type": word(value["type"])}
    return value


Number = Annotated[float, Field(strict=True)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_whole)]
Frequency = Annotated[Whole, Field(ge=1, le=365), BeforeValidator(_frequency)]
Fraction = Annotated[Number, AfterValidator(_fraction)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Day = Annotated[datetime.date, BeforeValidator(lambda value: as_date(value, "the date"))]
Maturity = Annotated[datetime.date | str, BeforeValidator(_maturity)]
Label = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) is int else v)]
Labels = Annotated[list[Label], BeforeValidator(_split)]
InputFile = Annotated[
    Path,
    AfterValidator(_beside_job),
    WrapValidator(lambda file, as_path: file if isinstance(file, NamedFrame) else as_path(file)),
]

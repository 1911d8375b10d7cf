"""The JSON file of fitted models. Reading and checking it does not start JAX.

A model is stored as its `type` and its constructor's arguments, so the file serves every model.
"""

from __future__ import annotations

import dataclasses
import inspect
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

import jaxcredit as jc
from jaxcredit.errors import InputError
from jaxcredit.io.job.loading import read_text, require_version, validate
from jaxcredit.io.job.sections import Day
from jaxcredit.io.tables.table import name_key

if TYPE_CHECKING:
    from jaxcredit.models.base import Model

FIT_VERSION = 1

_KEYS = {"maturities": "maturities_years", "horizon": "horizon_years"}


class _Stored(BaseModel):
    """Keys that this release does not know are passed over."""

    model_config = ConfigDict(frozen=True, defer_build=True, allow_inf_nan=False)


class IndexLosses(_Stored):
    """What maps a base-correlation curve from its index to another pool."""

    expected_losses: list[float]
    realised_loss: float


class QuoteError(_Stored):
    quote: str
    error_upfront_pct: float | None = None
    error_spread_bp: float | None = None


class StoredFit(_Stored):
    id: str
    date: Day | None = None
    model: dict[str, Any] | None = None
    names: list[str] | None = None
    index: list[dict[str, Any]] | None = None
    index_losses: IndexLosses | None = None
    converged: bool
    iterations: int = 0
    message: str = ""
    warnings: list[str] = []
    quotes: list[QuoteError] = []
    loss: float | None = None
    log_likelihood: float | None = None
    aic: float | None = None
    observations: int | None = None


class _File(_Stored):
    fits: Annotated[list[StoredFit], Field(min_length=1)]


def read_fit(path: Path, id: str | None = None, date: Any = None) -> StoredFit:
    """One of a file's fits. Among those to a history, the default has the lowest AIC."""
    try:
        content = json.loads(read_text(path, "fit file"))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(content, dict) or "fits" not in content:
        raise InputError(f"{path}: not a fit file; `jaxcredit calibrate --save` writes one")
    require_version(content, FIT_VERSION, path)
    fits = validate(_File, content, str(path)).fits
    if id is None and {fit.aic is not None for fit in fits if fit.model} == {True}:
        id = min(fits, key=lambda fit: (not fit.converged, fit.aic or 0)).id
    elif id is None:
        fits = [fit for fit in fits if fit.model or not fit.converged] or fits
    for key, wanted in (("id", id), ("date", date)):
        known = list(dict.fromkeys(str(getattr(fit, key)) for fit in fits))
        if str(wanted) not in known and (wanted is not None or len(known) > 1):
            fault = "is missing" if wanted is None else f"is '{wanted}'"
            listed = ", ".join(known[:12]) + ", ..." * (len(known) > 12)
            raise InputError(f"{path}: the fit's {key} {fault}, but must be one of {listed}")
        fits = [fit for fit in fits if wanted is None or str(getattr(fit, key)) == str(wanted)]
    return fits[0]


def record_of(model: Model) -> dict[str, Any]:
    if getattr(jc, type(model).__name__, None) is not type(model):
        raise InputError(f"{type(model).__name__} is not a jaxcredit model, so cannot be saved")
    record: dict[str, Any] = {"type": type_name(type(model))}
    for field in dataclasses.fields(model):
        if (value := getattr(model, field.name)) is not None and not field.name.startswith("_"):
            plain = record_of(value) if hasattr(value, "parameters") else np.asarray(value).tolist()
            record[_KEYS.get(field.name, field.name)] = plain
    return record


def model_of(record: Mapping[str, Any]) -> Model:
    """The inverse of `record_of`. The model's own constructor checks the numbers."""
    kinds = model_types()
    if (kind := kinds.get(str(record.get("type")))) is None:
        raise InputError(f"type is {record.get('type')!r}, but must be one of {', '.join(kinds)}")
    fields = {key: field for field, key in _KEYS.items()}
    arguments = {
        fields.get(key, key): model_of(value) if isinstance(value, dict) else value
        for key, value in record.items()
        if key != "type"
    }
    try:
        inspect.signature(kind.__init__).bind(None, **arguments)
    except TypeError as error:
        raise InputError(f"{record['type']}: {error}") from None
    return kind(**arguments)


def for_pool(record: Mapping[str, Any], names: Sequence[str] | None, pool: Sequence[str]) -> Model:
    """The model, with whatever it holds for each of `names` taken in the order of `pool`."""
    for key, value in record.get("model", record).items() if names else ():
        rows = [row for row in value if isinstance(row, list)] if isinstance(value, list) else []
        if len(set(map(len, rows))) > 1:
            raise InputError(f"{key} does not have a row for each of {len(names or ())} names")
    model = model_of(record)
    if names is None or not model.by_name:
        return model
    return model.for_names(np.array(_rows(names, pool)), len(names))


def model_types() -> dict[str, Any]:
    exported = (getattr(jc, name) for name in jc.__all__)
    models = (kind for kind in exported if hasattr(kind, "parameters"))
    return {type_name(kind): kind for kind in models if not inspect.isabstract(kind)}


def type_name(kind: type) -> str:
    return re.sub("(?<!^)(?=[A-Z])", "_", kind.__name__).lower()


def _rows(names: Sequence[str], pool: Sequence[str]) -> list[int]:
    rows = {name_key(name): row for row, name in enumerate(names)}
    for name in pool:
        if name_key(name) not in rows:
            listed = ", ".join(names[:8]) + ", ..." * (len(names) > 8)
            raise InputError(f"the pool's {name!r} is not among the fit's names: {listed}")
    return [rows[name_key(name)] for name in pool]

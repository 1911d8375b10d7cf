"""Fits to and from the JSON file that a pricing job can name as its model."""

import datetime
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxcredit as jc
from calibration.result import Fit
from jaxcredit.dates.tenors import DateLike, as_date
from jaxcredit.errors import InputError, located
from jaxcredit.io import fit_file
from jaxcredit.io.fit_file import FIT_VERSION
from jaxcredit.io.job.loading import validate
from jaxcredit.io.job.schema import IndexQuote
from jaxcredit.io.output.files import StrPath, write_file
from jaxcredit.io.results.base import plain
from jaxcredit.models.base_correlation import pool_losses

_SHARED = {"converged", "iterations", "message", "loss", "log_likelihood", "aic", "observations"}


def save_fit(
    path: StrPath,
    fit: Fit,
    market: jc.Market | None = None,
    date: DateLike | None = None,
    index: Sequence[Mapping[str, object]] | None = None,
) -> None:
    """Write a fit as JSON, for `load_fit` or a pricing job.

    Args:
        path: of the file.
        fit: what a calibration gave.
        market: with it, the file also holds the pool's names and what maps a base-correlation curve
            to a bespoke pool.
        date: the day that was fitted; by default the fit's own, if it was loaded.
        index: likewise the quotes that the pool was scaled to, each with the keys of a job's
            `pool.index`. A job that prices with the fit is checked against both.

    Examples:
        >>> import calibration, jaxcredit as jc, tempfile
        >>> found = calibration.Fit(jc.Gaussian(0.3), True, 0, "by hand")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     calibration.save_fit(f"{folder}/fit.json", found, date="2025-10-23")
    """
    if not isinstance(fit, Fit):
        raise InputError(f"save_fit takes a path and then a Fit, not {type(fit).__name__}")
    name = "fit" if fit.model is None else fit_file.type_name(type(fit.model))
    entry = entry_of(fit, name, market)
    date, index = date or fit.date, fit.index if index is None else index
    entry["date"] = None if date is None else as_date(date, "date").isoformat()
    if index is not None:
        entry["index"] = [validate(IndexQuote, dict(keys), "index").stated() for keys in index]
    document = {
        "version": FIT_VERSION,
        "fits": [entry],
        "versions": {"jaxcredit": jc.__version__, "jax": jax.__version__},
    }
    write_file(path, json.dumps(document, indent=2, allow_nan=False) + "\n")


def load_fit(path: StrPath, id: str | None = None, date: datetime.date | str | None = None) -> Fit:
    """Read a fit that `save_fit` or `jaxcredit calibrate` wrote.

    Args:
        path: of the file.
        id: which of several fits to take.
        date: which of several days.

    Returns:
        A `Fit`.

    Examples:
        >>> import calibration, jaxcredit as jc, tempfile
        >>> found = calibration.Fit(jc.Gaussian(0.3), True, 0, "by hand")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     calibration.save_fit(f"{folder}/fit.json", found)
        ...     print(calibration.load_fit(f"{folder}/fit.json").model.correlation)
        0.3
    """
    stored = fit_file.read_fit(Path(path), id, date)
    with located(str(path)):
        model = stored.model and fit_file.model_of(stored.model)
    errors = np.array([[q.error_upfront_pct, q.error_spread_bp] for q in stored.quotes], float)
    return Fit(
        model,
        warnings=tuple(stored.warnings),
        errors=errors[:, 0] / 100 if stored.quotes else None,
        spread_errors=errors[:, 1] / 1e4 if stored.quotes else None,
        labels=tuple(quote.quote for quote in stored.quotes),
        names=None if stored.names is None else tuple(stored.names),
        date=stored.date,
        index=None if stored.index is None else tuple(stored.index),
        **stored.model_dump(include=_SHARED),
    )


def entry_of(fit: Fit, id: str, market: jc.Market | None = None) -> dict[str, Any]:
    """A fit as plain values. A model that holds a NaN is left out."""
    model = fit.model if all(np.isfinite(x).all() for x in jax.tree.leaves(fit.model)) else None
    names = fit.names or (market and market.pool.names)
    entry = {
        "id": id,
        "converged": bool(fit.converged),
        "iterations": int(fit.iterations),
        "message": fit.message,
        "warnings": list(fit.warnings),
        "model": None if model is None else fit_file.record_of(model),
        "loss": None if fit.loss is None else plain(fit.loss),
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
        "observations": fit.observations,
        "quotes": [
            {
                "quote": label,
                "error_upfront_pct": plain(100 * np.asarray(fit.errors)[k]),
                "error_spread_bp": plain(1e4 * np.asarray(fit.spread_errors)[k]),
            }
            for k, label in enumerate(fit.labels)
        ],
        "names": list(names) if names else None,
    }
    curve = fit.model and fit.model.default_model
    unmapped = model and isinstance(curve, jc.BaseCorrelation) and curve.expected_losses is None
    if unmapped and market is not None and curve.maturities is not None:
        expected, realised = jax.device_get(pool_losses(market.pool, curve.maturities))
        losses = {"expected_losses": expected.tolist(), "realised_loss": float(realised)}
        entry["index_losses"] = losses
    return entry

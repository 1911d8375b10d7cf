"""`jaxcredit calibrate`."""

import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxcredit.cli.command import (
    DeviceOption,
    FormatOption,
    JobArgument,
    OutputOption,
    PrecisionOption,
    ReportOption,
    Run,
)
from jaxcredit.cli.runtime import Device, compile_quickly, provenance
from jaxcredit.errors import InputError
from jaxcredit.io.job.loading import Job, load_job
from jaxcredit.io.output.files import check_output, write_file
from jaxcredit.io.results.base import Results


def calibrate(
    job: JobArgument,
    format: FormatOption = None,
    output: OutputOption = None,
    report: ReportOption = None,
    save: Annotated[
        Path | None,
        typer.Option(metavar="FILE.json", help="Also write the fits, for a pricing job to name."),
    ] = None,
    device: DeviceOption = "auto",
    precision: PrecisionOption = None,
) -> None:
    """Fit correlations or a model to quotes or to a history."""
    from calibration.job.schema import CalibrateJob

    loaded: Job[Any] = load_job(job, CalibrateJob)
    fit = _prepared(loaded, device)
    others = [check_output(path, loaded.inputs) for path in (output, report) if path]
    if save is not None and check_output(save, loaded.inputs) in others:
        raise InputError(f"--save names the same file as --output or --report, {save}")

    def compute() -> Results:
        results = fit()
        if save is not None:
            document = {"version": results.version, **results.document, **provenance()}
            write_file(save, json.dumps(document, indent=2, allow_nan=False) + "\n", loaded.inputs)
        return results

    Run(loaded, format, output, report, device, precision).finish(compute)


def _prepared(job: Job[Any], device: Device) -> Callable[[], Results]:
    """Read the job's tables now, and leave whatever needs JAX for later."""
    from calibration.job import inputs, returns

    if hasattr(job.spec, "history"):
        return functools.partial(_history, job, returns.read_returns(job))
    dates = inputs.read_dates(job)
    if len(dates) == 1 and job.spec.engine.type in ("auto", "semi_analytic"):
        compile_quickly(device, 1)
    return functools.partial(_quotes, job, dates, inputs.fits_of(job.spec, dates))


def _history(job: Job[Any], history: Any) -> Results:
    from calibration.job.history_results import history_job

    return history_job(job, history)


def _quotes(job: Job[Any], dates: list[Any], fits: list[Any]) -> Results:
    from calibration.job.quote_results import quotes_job

    return quotes_job(job.spec, dates, fits)

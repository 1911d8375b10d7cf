"""`jaxcredit firm`."""

from typing import Annotated

import typer

from calibration.firm.reading import read_firm
from calibration.firm.schema import FirmJob
from jaxcredit.cli.command import (
    DeviceOption,
    FormatOption,
    JobArgument,
    OutputOption,
    PrecisionOption,
    ReportOption,
    Run,
    SeedOption,
    say,
)
from jaxcredit.io.job.loading import load_job, validate
from jaxcredit.io.results.base import Results


def firm(
    job: JobArgument,
    format: FormatOption = None,
    output: OutputOption = None,
    report: ReportOption = None,
    draws: Annotated[int | None, typer.Option(help="Draws, in place of the job's.")] = None,
    resamples: Annotated[
        int | None, typer.Option(help="Bootstrap resamples, in place of the job's; 0 for none.")
    ] = None,
    seed: SeedOption = None,
    device: DeviceOption = "auto",
    precision: PrecisionOption = None,
    as_of: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="Use only the quarters up to a date, or such as 2019Q4."),
    ] = None,
) -> None:
    """Price a CDS on a firm from its financial statements."""
    loaded = load_job(job, FirmJob)
    flags = {"draws": draws, "resamples": resamples, "seed": seed, "as_of": as_of}
    keys = {key: getattr(loaded.spec, key) for key in loaded.spec.model_fields_set}
    keys |= {key: value for key, value in flags.items() if value is not None}
    settings = validate(FirmJob, keys, "the command's options")
    reading = read_firm(settings)
    for note in reading.drop_notes:
        say(f"warning: {note}")

    def compute() -> Results:
        from calibration.firm.results import firm_job

        return firm_job(reading, settings)

    Run(loaded, format, output, report, device, precision).finish(compute)

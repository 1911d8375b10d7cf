"""`jaxcredit explain`."""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from jaxcredit.cli.command import (
    DeviceOption,
    EngineOption,
    FormatOption,
    OutputOption,
    PathsOption,
    PrecisionOption,
    ReportOption,
    Run,
    SeedOption,
    with_engine,
)
from jaxcredit.cli.ticker import ticking
from jaxcredit.io.job.days import read_days
from jaxcredit.io.job.loading import load_job
from jaxcredit.io.job.schema import PriceJob
from jaxcredit.io.results.base import Results


def explain(
    before: Annotated[Path, typer.Argument(metavar="BEFORE", help="The first day's pricing job.")],
    after: Annotated[Path, typer.Argument(metavar="AFTER", help="The second day's.")],
    format: FormatOption = None,
    output: OutputOption = None,
    report: ReportOption = None,
    engine: EngineOption = None,
    paths: PathsOption = None,
    seed: SeedOption = None,
    device: DeviceOption = "auto",
    precision: PrecisionOption = None,
) -> None:
    """Split each trade's P&L between two days by its causes."""
    first, second = (
        with_engine(load_job(job, PriceJob), type=engine, paths=paths, seed=seed)
        for job in (before, after)
    )
    days = read_days(first, second)

    def compute() -> Results:
        from jaxcredit.io.results.explanation import explain_job

        with ticking() as progress:
            return explain_job(days, progress)

    text = "\n".join(f"# {job.path.name}\n{job.text}" for job in (first, second))
    both = dataclasses.replace(second, text=text, inputs=first.inputs + second.inputs)
    Run(both, format, output, report, device, precision).finish(compute)

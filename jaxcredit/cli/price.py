"""`jaxcredit price`."""

import dataclasses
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
from jaxcredit.io.job.inputs import read_market, read_trades
from jaxcredit.io.job.loading import Job, load_job, validate
from jaxcredit.io.job.schema import EngineSection, PriceJob
from jaxcredit.io.results import Results

EngineOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="auto, semi_analytic or monte_carlo, in place of the job's."),
]
PathsOption = Annotated[int | None, typer.Option(help="Paths to simulate, in place of the job's.")]
SeedOption = Annotated[int | None, typer.Option(help="The random seed, in place of the job's.")]


def price(
    job: JobArgument,
    format: FormatOption = None,
    output: OutputOption = None,
    report: ReportOption = None,
    engine: EngineOption = None,
    paths: PathsOption = None,
    seed: SeedOption = None,
    device: DeviceOption = "auto",
    precision: PrecisionOption = None,
) -> None:
    """Price the trades of a job."""
    loaded = with_engine(load_job(job, PriceJob), type=engine, paths=paths, seed=seed)
    market = read_market(loaded)
    trades = read_trades(market)

    def compute() -> Results:
        from jaxcredit.io.price_results import price_job

        return price_job(market, trades)

    Run(loaded, format, output, report, device, precision).finish(compute)


def with_engine(job: Job[Any], **flags: Any) -> Job[Any]:
    """The job with its `[engine]` keys replaced by the flags that were given."""
    given = {key: value for key, value in flags.items() if value is not None}
    keys = job.spec.engine.model_dump(exclude_unset=True) | given
    engine = validate(EngineSection, keys, "the engine's options")
    return dataclasses.replace(job, spec=job.spec.model_copy(update={"engine": engine}))

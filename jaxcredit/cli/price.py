"""`jaxcredit price`."""

from typing import Annotated

import typer

from jaxcredit.cli.command import (
    DeviceOption,
    EngineOption,
    FormatOption,
    JobArgument,
    OutputOption,
    PathsOption,
    PrecisionOption,
    ReportOption,
    Run,
    SeedOption,
    with_engine,
)
from jaxcredit.cli.runtime import compile_quickly_if_small
from jaxcredit.io.job.inputs import read_market, read_trades
from jaxcredit.io.job.loading import load_job
from jaxcredit.io.job.schema import LossesJob, LossesSection
from jaxcredit.io.results.base import Results


def price(
    job: JobArgument,
    format: FormatOption = None,
    output: OutputOption = None,
    report: ReportOption = None,
    losses: Annotated[
        bool, typer.Option("--losses", help="Add losses by date, value at risk and shortfall.")
    ] = False,
    engine: EngineOption = None,
    paths: PathsOption = None,
    seed: SeedOption = None,
    device: DeviceOption = "auto",
    precision: PrecisionOption = None,
) -> None:
    """Price the trades of a job, or find its pools' losses."""
    loaded = with_engine(load_job(job, LossesJob), type=engine, paths=paths, seed=seed)
    market = read_market(loaded)
    trades = read_trades(market)
    if trades:
        compile_quickly_if_small(market, trades, device)

    def compute() -> Results:
        from jaxcredit.io.results.prices import losses_job, price_job

        if not trades:
            return losses_job(market, loaded.spec.losses)
        return price_job(
            market, trades, loaded.spec.losses or (LossesSection() if losses else None)
        )

    Run(loaded, format, output, report, device, precision).finish(compute)

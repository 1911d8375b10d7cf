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
from jaxcredit.io.job.schema import LossesSection, PriceJob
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
    """Price the trades of a job."""
    loaded = with_engine(load_job(job, PriceJob), type=engine, paths=paths, seed=seed)
    market = read_market(loaded)
    trades = read_trades(market)
    compile_quickly_if_small(market, trades, device)

    def compute() -> Results:
        from jaxcredit.io.results.prices import price_job

        return price_job(
            market, trades, loaded.spec.losses or (LossesSection() if losses else None)
        )

    Run(loaded, format, output, report, device, precision).finish(compute)

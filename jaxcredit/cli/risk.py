"""`jaxcredit risk`."""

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
from jaxcredit.io.job.inputs import read_market, read_trades
from jaxcredit.io.job.loading import load_job
from jaxcredit.io.job.schema import PriceJob
from jaxcredit.io.results.base import Results


def risk(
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
    """Report the sensitivities and hedges of a pricing job's trades."""
    loaded = with_engine(load_job(job, PriceJob), type=engine, paths=paths, seed=seed)
    market = read_market(loaded)
    trades = read_trades(market)

    def compute() -> Results:
        from jaxcredit.io.results.risk import risk_job

        return risk_job(market, trades)

    Run(loaded, format, output, report, device, precision).finish(compute)

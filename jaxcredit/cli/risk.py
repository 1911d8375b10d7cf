"""`jaxcredit risk`."""

import math
from pathlib import Path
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
    check_extra_output,
    with_engine,
)
from jaxcredit.cli.runtime import compile_quickly_if_small
from jaxcredit.cli.ticker import ticking
from jaxcredit.errors import InputError
from jaxcredit.io.job.crif_labels import crif_labels
from jaxcredit.io.job.inputs import read_market, read_trades
from jaxcredit.io.job.loading import load_job
from jaxcredit.io.job.schema import PriceJob
from jaxcredit.io.output.files import write_file
from jaxcredit.io.results.base import Results
from jaxcredit.risk.groups import GROUPS, chosen_groups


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
    measures: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help=f"Work out only these: {', '.join(GROUPS)}."),
    ] = None,
    crif: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Also write ISDA's CRIF layout.")
    ] = None,
    usd_rate: Annotated[
        float | None,
        typer.Option(metavar="X", help="For --crif: the dollars to one of the job's currency."),
    ] = None,
) -> None:
    """Report the sensitivities and hedges of a pricing job's trades."""
    groups = chosen_groups(measures) | ({"cs01", "correlation_delta", "vega"} if crif else set())
    loaded = with_engine(load_job(job, PriceJob), type=engine, paths=paths, seed=seed)
    if usd_rate is not None:
        _check_rate(usd_rate, crif, loaded.spec.currency.upper())
    if crif:
        check_extra_output("--crif", crif, loaded, output, report)
    market = read_market(loaded, crif is not None)
    trades, labels = read_trades(market), crif_labels(market) if crif else {}
    compile_quickly_if_small(market, trades, device)

    def compute() -> Results:
        from jaxcredit.io.results.crif import crif_text
        from jaxcredit.io.results.risk import risk_job

        with ticking() as progress:
            results, pools = risk_job(market, trades, groups, progress)
        if crif is not None:
            write_file(crif, crif_text(market, pools, labels, usd_rate), loaded.inputs)
        return results

    Run(loaded, format, output, report, device, precision).finish(compute)


def _check_rate(rate: float, crif: Path | None, currency: str) -> None:
    if crif is None or currency == "USD":
        raise InputError("--usd-rate goes with --crif, for a job that is not in USD")
    if not 0 < rate < math.inf:
        raise InputError(f"--usd-rate is {rate:g}, but must be the dollars to one {currency}")

"""`jaxcredit batch`."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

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
from jaxcredit.cli.hosts import Hosts, require_hosts
from jaxcredit.cli.runtime import compile_quickly_if_small, provenance, start_jax, use_cpu_devices
from jaxcredit.errors import InputError
from jaxcredit.io.job.batch import BatchJob, read_each_trade, read_scenarios
from jaxcredit.io.job.inputs import TradeInput, read_market
from jaxcredit.io.job.loading import load_job
from jaxcredit.io.output import formats
from jaxcredit.io.output.export import SHEET_ROWS
from jaxcredit.io.output.files import check_output, locked, write_file
from jaxcredit.io.results.base import RESULT_VERSION, Results

_FEW_SCENARIOS = 32


def _option(help: str, metavar: str, **rules: Any) -> Any:
    return typer.Option(help=help, metavar=metavar, **rules)


def batch(
    job: JobArgument,
    format: FormatOption = None,
    output: OutputOption = None,
    report: ReportOption = None,
    deltas: Annotated[
        Path | None, _option("Also write each pool's deltas here: .csv or .parquet.", "FILE")
    ] = None,
    parts: Annotated[
        Path | None, _option("Keep finished work here; by default, OUTPUT.parts.", "DIR")
    ] = None,
    restart: Annotated[
        bool, typer.Option("--restart", help="Discard the parts of an earlier run.")
    ] = False,
    engine: EngineOption = None,
    paths: PathsOption = None,
    seed: SeedOption = None,
    device: DeviceOption = "auto",
    precision: PrecisionOption = None,
    memory_mb: Annotated[
        int | None, _option("Working memory for each GPU, or for the CPU.", "MB", min=1)
    ] = None,
    cpu_devices: Annotated[
        int | None, _option("Share the work among this many cores.", "N", min=1, max=1024)
    ] = None,
    coordinator: Annotated[
        str | None, _option("On several hosts: where process 0 listens.", "HOST:PORT")
    ] = None,
    processes: Annotated[int | None, _option("How many processes there are.", "N", min=1)] = None,
    process_id: Annotated[int | None, _option("Which this is; 0 writes the results.", "K")] = None,
    peer_timeout: Annotated[
        int, _option("End the run if another process is silent so long.", "SECONDS", min=2)
    ] = 300,
) -> None:
    """Value a job's trades under its scenarios. A killed run resumes."""
    require_hosts(coordinator, processes, process_id)
    loaded = with_engine(load_job(job, BatchJob), type=engine, paths=paths, seed=seed)
    folder = parts or (output and output.with_name(f"{output.name}.parts"))
    hosts = (
        Hosts(coordinator, processes or 1, process_id or 0, peer_timeout) if coordinator else None
    )
    kept: list[Any] = []

    def prepare() -> tuple[Any, Any, Any]:
        from jaxcredit.batch.devices import Devices
        from jaxcredit.batch.runner import BatchPlan
        from jaxcredit.batch.scenario import with_base
        from jaxcredit.cli.batch_run import facts_of
        from jaxcredit.io.results.batch import Batch

        facts, built = facts_of(loaded, bool(deltas)), Batch.of(market, trades)
        plan = BatchPlan(
            built.books, with_base(scenarios), bool(deltas), Devices.of(None, memory_mb)
        )
        return built, plan, facts

    def compute() -> Results:
        from jaxcredit.batch.values import gathered
        from jaxcredit.cli.batch_run import lead
        from jaxcredit.io.results.batch_tables import deltas_table, encoded

        built, plan, facts = prepare()
        pieces, store = lead(plan, facts, folder, restart)
        values, about = gathered(plan, pieces, True), {**provenance(), "version": RESULT_VERSION}
        if hosts:
            hosts.leave()
        if deltas is not None:
            table = deltas_table(built.books, values)
            write_file(deltas, encoded(table, formats.format_of(deltas), about), loaded.inputs)
        kept.extend([store] if store else [])
        return built.results(values, format or formats.format_of(output), bool(output), about)

    with contextlib.ExitStack() as stack:
        if not process_id:
            for path in filter(None, (output, report)):
                check_output(path, loaded.inputs)
            if deltas is not None:
                _check_deltas(deltas)
                check_extra_output("--deltas", deltas, loaded, output, report)
            stack.enter_context(locked(filter(None, (output, deltas, folder))))
        market = read_market(loaded)
        trades = read_each_trade(market)
        scenarios = read_scenarios(market, trades)
        if (format or formats.format_of(output)) == "xlsx":
            _check_sheet(len(trades) * (len(scenarios) + 1))
        if len(scenarios) <= _FEW_SCENARIOS and not (hosts or deltas):
            compile_quickly_if_small(
                market, [t for t in trades if isinstance(t, TradeInput)], device
            )
        if cpu_devices is not None:
            use_cpu_devices(cpu_devices)
        if hosts:
            stack.enter_context(hosts.joined())
        if hosts and process_id:
            start_jax(device, precision)
            from jaxcredit.cli.batch_run import follow

            _, plan, facts = prepare()
            follow(plan, facts)
            hosts.leave()
            return
        try:
            Run(loaded, format, output, report, device, precision).finish(compute)
        except typer.Exit:  # the results are written, though some are missing
            _remove(kept)
            raise
        _remove(kept)


def _check_sheet(rows: int) -> None:
    if rows >= SHEET_ROWS:
        raise InputError(
            f"the results would have {rows:,} rows, but a sheet holds {SHEET_ROWS - 1:,}; "
            "write CSV or Parquet"
        )


def _check_deltas(deltas: Path) -> None:
    if formats.format_of(deltas) not in ("csv", "parquet"):
        raise InputError(f"--deltas {deltas}: the name must end in .csv or .parquet")


def _remove(stores: list[Any]) -> None:
    for store in stores:
        store.remove()

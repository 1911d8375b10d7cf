"""What the commands that run a job share: their options, and how results leave the program."""

import contextlib
import dataclasses
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxcredit.cli.runtime import (
    Device,
    Precision,
    provenance,
    start_jax,
    unusual_settings,
)
from jaxcredit.errors import InputError
from jaxcredit.io.job.loading import Job, validate
from jaxcredit.io.job.schema import EngineSection
from jaxcredit.io.output import formats
from jaxcredit.io.output.display import printable
from jaxcredit.io.output.files import check_output, write_file, write_stdout
from jaxcredit.io.output.formats import Format
from jaxcredit.io.results.base import Results
from jaxcredit.io.results.readings import account_for
from jaxcredit.io.tables.faults import ALSO
from jaxcredit.io.tables.readings import current_log, logged

JobArgument = Annotated[Path, typer.Argument(metavar="JOB", help="The job file, in TOML.")]
FormatOption = Annotated[
    Format | None,
    typer.Option(
        "--format", case_sensitive=False, help="By default a table, or what --output's suffix says."
    ),
]
OutputOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write results here, not to standard output.")
]
ReportOption = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Also write a page with pictures.")
]
DeviceOption = Annotated[
    Device, typer.Option(case_sensitive=False, help="auto uses a GPU if there is one.")
]
PrecisionOption = Annotated[Precision | None, typer.Option(help="Bits in a float; 64 by default.")]
EngineOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="An engine, such as monte_carlo, in place of the job's."),
]
PathsOption = Annotated[
    float | None, typer.Option(metavar="N", help="Paths to simulate, in place of the job's.")
]
SeedOption = Annotated[int | None, typer.Option(help="The random seed, in place of the job's.")]


@dataclass(frozen=True)
class Run:
    """One run of a job, whose inputs have all been read and checked without JAX."""

    job: Job[Any]
    format: Format | None
    output: Path | None
    report: Path | None
    device: Device = "auto"
    precision: Precision | None = None

    def finish(self, compute: Callable[[], Results]) -> None:
        """Start JAX, compute, and write the results where they were asked for."""
        format = self.format or formats.format_of(self.output)
        if format in formats.BINARY and self.output is None:
            raise InputError(f"--format {format} needs --output FILE")
        targets = [check_output(p, self.job.inputs) for p in (self.output, self.report) if p]
        if len(set(targets)) < len(targets):
            raise InputError(f"--output and --report are the same file, {self.output}")
        log = current_log()
        start_jax(self.device, self.precision)
        results = _signed(compute())
        remarks = account_for(results, log, self.job)
        # A table has the notes at its foot, and JSON has a key for them.
        for text in [*remarks, *(log.notes if format not in ("table", "json") else ())]:
            say(f"note: {text}")
        content = formats.render(results, format, whole=self.output is not None)
        if self.output is None:
            write_stdout(str(content))
        else:
            write_file(self.output, content, self.job.inputs)
        if self.report is not None:
            from jaxcredit.io.output.report import to_html

            page = to_html(results, self.job, [*log.warnings, *remarks])
            write_file(self.report, page, self.job.inputs)
        for failure in results.failures:
            say(f"error: {failure}")
        if results.failures:
            raise typer.Exit(results.failure_code)


@contextlib.contextmanager
def listening() -> Iterator[None]:
    """Keep a log of how tables are read, and say each warning once."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in log.warnings:
            log.warnings.append(str(message))
            say(f"warning: {message}")

    with logged() as log, warnings.catch_warnings():
        warnings.showwarning = show
        yield


def with_engine(job: Job[Any], **flags: Any) -> Job[Any]:
    """The job with its `[engine]` keys replaced by the flags that were given."""
    supplied = {key: value for key, value in flags.items() if value is not None}
    keys = job.spec.engine.model_dump(exclude_unset=True) | supplied
    engine = validate(EngineSection, keys, "the engine's options")
    return dataclasses.replace(job, spec=job.spec.model_copy(update={"engine": engine}))


def check_extra_output(flag: str, path: Path, job: Job[Any], *others: Path | None) -> None:
    if check_output(path, job.inputs) in [check_output(other) for other in others if other]:
        raise InputError(f"{flag} {path}: other results are written to that file")


def failure_of(error: BaseException) -> tuple[str, int]:
    """Its message, and the exit code: 2 for bad input, and 1 for anything else."""
    if isinstance(error, InputError):
        return str(error), 2
    return f"{type(error).__name__}: {error} (set JAXCREDIT_DEBUG=1 for a traceback)", 1


def say(message: str) -> None:
    """One line on standard error, and one more for each further fault."""
    print(ALSO.join(map(printable, message.split(ALSO))), file=sys.stderr, flush=True)


def _signed(results: Results) -> Results:
    made = provenance()
    versions = made["versions"]
    results.notes.append(
        f"jaxcredit {versions['jaxcredit']}, jax {versions['jax']}, "
        f"on the {made['device'].upper()} in {made['precision']}-bit floats."
    )
    if changed := unusual_settings():
        results.notes[-1] += f" Simulated paths depend on {changed}."
    results.document.update(made, version=results.version)
    return results

"""`jaxcredit example`."""

from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from jaxcredit.cli.command import say
from jaxcredit.errors import InputError
from jaxcredit.io.output.files import write_file


def example(
    name: Annotated[str | None, typer.Argument(help="Leave out to list the examples.")] = None,
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="By default, NAME.")
    ] = None,
) -> None:
    """Write DIR/job.toml and made-up data to start from."""
    root = resources.files("jaxcredit") / "examples"
    examples = {entry.name: entry for entry in root.iterdir() if (entry / "job.toml").is_file()}
    if name is None:
        for known in sorted(examples):
            summary = (examples[known] / "job.toml").read_text("utf-8").partition("\n")[0]
            print(f"{known:<12}{summary.removeprefix('# ')}")
        return
    if name not in examples:
        raise InputError(f"no example is called {name!r}; there are {', '.join(sorted(examples))}")
    folder = folder or Path(name)
    files = {folder / f.name: f.read_bytes() for f in examples[name].iterdir() if f.is_file()}
    try:
        for path, content in files.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(f"{path} already exists and differs; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None
    for path, content in files.items():
        write_file(path, content)
    say(f"wrote {folder / 'job.toml'} and its data")

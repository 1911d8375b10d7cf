"""The `jaxcredit` program. Exit code 2 means bad input, and 1 any other failure."""

import io
import os
import sys
from collections.abc import Sequence
from importlib.metadata import entry_points
from typing import Annotated

import typer

import jaxcredit
from jaxcredit.cli.batch import batch
from jaxcredit.cli.command import failure_of, listening, say
from jaxcredit.cli.example import example
from jaxcredit.cli.explain import explain
from jaxcredit.cli.price import price
from jaxcredit.cli.risk import risk


def main(arguments: Sequence[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not lose the results; files are always UTF-8.
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="replace")
    try:
        with listening():
            program()(args=arguments, prog_name="jaxcredit")
    except Exception as error:
        message, code = failure_of(error)
        if code == 1 and os.environ.get("JAXCREDIT_DEBUG"):
            raise
        say(f"error: {message}")
        sys.exit(code)


def program() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    app.command()(price)
    app.command()(risk)
    app.command()(explain)
    app.command()(batch)
    for entry in entry_points(group="jaxcredit.commands"):
        app.command(entry.name)(entry.load())
    app.command()(example)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxcredit {jaxcredit.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Price credit derivatives with copulas. Start with: jaxcredit example index demo"""

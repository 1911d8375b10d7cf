"""Running the program on the built-in example, here or in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from jaxcredit.cli.main import main

ROOT = Path(__file__).resolve().parents[2]


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code or 0


def example(folder, **additions):
    """The example's job file, with text added to the end of the files with these stems."""
    assert run("example", "batch", folder) == 0
    for stem, text in additions.items():
        (path,) = folder.glob(f"{stem}.*")
        path.write_text(path.read_text() + text)
    return folder / "job.toml"


def replace(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def start(*arguments, **variables):
    inherited = {key: value for key, value in os.environ.items() if "proxy" not in key.lower()}
    environment = {k: str(v) for k, v in (inherited | variables).items() if v is not None}
    command = [sys.executable, "-m", "jaxcredit", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=environment, cwd=ROOT, text=True, **pipes)


def finish(process, code=0):
    try:
        out, err = process.communicate(timeout=900)
    finally:
        process.kill()
    assert process.returncode == code, err
    return out, err

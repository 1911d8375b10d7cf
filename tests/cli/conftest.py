import json
from typing import NamedTuple

import pytest

from jaxcredit.cli.main import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def run(capsys):
    """The program, in this process so that compiled code is shared."""

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def example(run, tmp_path):
    """A built-in example's job file, with each old text replaced by the new."""

    def write(name, changes=()):
        folder = tmp_path / f"{name}{len(list(tmp_path.iterdir()))}"
        assert run("example", name, folder).code == 0
        for old, new in dict(changes).items():
            (path,) = (path for path in folder.iterdir() if old in path.read_text())
            path.write_text(path.read_text().replace(old, new, 1))
        return folder / "job.toml"

    return write

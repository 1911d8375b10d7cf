"""The manual's examples run, and its links lead somewhere."""

import re

import pytest

import calibration
import jaxcredit
from jaxcredit.cli.main import main
from manual import reference
from manual.pages import PAGES, ROOT, commands

QUICK_PAGES = ("README", "tables", "conventions", "engines")
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def succeeds(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    return not stop.value.code


def with_examples():
    for page in (page for page in PAGES if blocks(page, "python")):
        yield pytest.param(
            page, id=page.stem, marks=[pytest.mark.slow] * (page.stem not in QUICK_PAGES)
        )


@pytest.mark.parametrize("page", list(with_examples()))
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh")], ids=lambda p: p.stem)
def test_commands(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for arguments in commands(page):
        assert succeeds(*arguments), arguments


def test_the_job_file_example(tmp_path):
    assert succeeds("example", "basket", str(tmp_path))
    (tmp_path / "job.toml").write_text(blocks(ROOT / "docs" / "job-file.md", "toml")[0])
    assert succeeds("price", str(tmp_path / "job.toml"))


@every_page
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_no_command_needs_a_file_from_outside_the_project():
    assert not [page.name for page in PAGES if "../shared" in "".join(blocks(page, "sh"))]


def test_the_reference_has_a_place_for_every_public_name():
    names = [path.rpartition(".")[2] for path in reference.exported()]
    assert sorted(names) == sorted([*jaxcredit.__all__, *calibration.__all__])
    assert len(reference.homes()) == len(names)

import os

import pytest

from jaxcredit.errors import InputError
from jaxcredit.io.output.files import write_file


def test_replaces_and_keeps_permissions(tmp_path):
    path = tmp_path / "out.csv"
    write_file(path, b"old")
    path.chmod(0o640)
    write_file(path, "é\r\n")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == ("é\r\n".encode(), 0o640)
    assert list(tmp_path.iterdir()) == [path]


def test_writes_through_a_symbolic_link(tmp_path):
    (link := tmp_path / "link").symlink_to(tmp_path / "real")
    write_file(link, "new")
    assert link.is_symlink() and (tmp_path / "real").read_text() == "new"


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_never_overwrites_an_input(tmp_path, link):
    source = output = tmp_path / "names.csv"
    source.write_text("kept")
    if link:
        link(source, output := tmp_path / "other.csv")
    with pytest.raises(InputError, match="would overwrite the input"):
        write_file(output, "lost", [tmp_path / "absent.csv", source])
    assert source.read_text() == "kept"


@pytest.mark.parametrize(
    ("name", "message"),
    [("", "is a folder"), ("no/out.csv", "does not exist"), ("x" * 300, "cannot be written")],
)
def test_bad_paths(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        write_file(tmp_path / name, "text")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_file(path, "new")
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])

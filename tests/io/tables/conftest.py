import itertools

import pytest


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a new file, and return its path."""
    count = itertools.count()

    def write(content, name="table.csv"):
        path = tmp_path / str(next(count)) / name
        path.parent.mkdir()
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write

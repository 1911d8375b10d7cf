from tests.cli.conftest import example, run  # noqa: F401

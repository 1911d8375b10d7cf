from tests.cli.conftest import example as example
from tests.cli.conftest import run as run

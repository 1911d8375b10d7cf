"""The types of users' tables, named without importing a library of data frames."""

import os
from typing import Any, Protocol


class Frame(Protocol):
    """A pandas or polars data frame."""

    @property
    def columns(self) -> Any: ...


TableSource = str | os.PathLike[str] | Frame
"""The path of a table, or a data frame."""

"""Everything that is wrong with a table, in one message."""

import re
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

from jaxcredit.errors import InputError

ALSO = "\n  also: "
"""What stands between two faults of a message."""

_MOST_LISTED = 20
_PARTICULARS = re.compile(r"'[^']*'|-?\d[\d.,e+-]*")

Result = TypeVar("Result")


class RowError(InputError):
    """A fault of one row. Those of the same `kind` differ only in their row and value."""

    kind: Hashable = None
    row: int = 0


class _Several(InputError):
    parts: list[InputError]


def row_error(source: str, row: int, cause: str, column: str = "") -> RowError:
    error = RowError(f"{source}, row {row}{column}: {cause}")
    error.kind, error.row = (source, column, _PARTICULARS.sub("", cause)), row
    return error


class Faults:
    """Gathers errors, so that reading can go on to find the rest."""

    def __init__(self, errors: Iterable[InputError] = ()) -> None:
        self.errors: list[InputError] = []
        for error in errors:
            self.add(error)

    def add(self, error: InputError) -> None:
        self.errors += error.parts if isinstance(error, _Several) else [error]

    def attempt(self, step: Callable[..., Any], *arguments: Any) -> Any:
        """What `step` returns, or None if it fails."""
        try:
            return step(*arguments)
        except InputError as error:
            self.add(error)
            return None

    def need(self, step: Callable[..., Result], *arguments: Any, **keywords: Any) -> Result:
        """The same for a step without which reading cannot go on."""
        try:
            return step(*arguments, **keywords)
        except InputError as error:
            self.add(error)
        raise self.together()

    def raise_any(self) -> None:
        if self.errors:
            raise self.together()

    def together(self) -> InputError:
        alike: dict[Hashable, list[Any]] = {}
        for error in self.errors:
            alike.setdefault(getattr(error, "kind", str(error)), []).append(error)
        lines = [f"{first}{_other_rows(first, rest)}" for first, *rest in alike.values()]
        if len(lines) > _MOST_LISTED:
            lines[_MOST_LISTED:] = [f"{len(lines) - _MOST_LISTED:,} more faults"]
        error = _Several(ALSO.join(lines))
        error.parts = list(self.errors)
        return error


def _other_rows(first: InputError, rest: list[RowError]) -> str:
    if not isinstance(first, RowError) or not (rows := {e.row for e in rest} - {first.row}):
        return ""
    shown = ", ".join(map(str, sorted(rows)[:10])) + ", ..." * (len(rows) > 10)
    return f" (and likewise row{'s' * (len(rows) > 1)} {shown})"

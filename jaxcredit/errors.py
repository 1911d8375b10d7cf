"""The error and the warning that jaxcredit raises."""

import contextlib
from collections.abc import Iterator


class InputError(ValueError):
    """Input that cannot be used. The message names the place and the cause."""


class ModelWarning(UserWarning):
    """A result is valid, but rests on a floor, a cap, too few paths or an input in doubt."""


@contextlib.contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any input error raised inside, unless it starts there already."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(place):
            raise
        raise InputError(f"{place}: {error}") from None

"""The error and the warning that jaxcredit raises."""

import contextlib
from collections.abc import Iterator


class InputError(ValueError):
    """Input that cannot be used. The message names the place and the cause.

    Examples:
        >>> import jaxcredit as jc
        >>> jc.HazardCurve.flat([0.01, -0.02])
        Traceback (most recent call last):
        jaxcredit.errors.InputError: hazard[1] is -0.02, but must be 0 or more
    """


class ModelWarning(UserWarning):
    """A result is valid, but rests on a floor, a cap, too few paths or an input in doubt.

    Examples:
        >>> import jaxcredit as jc, warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", jc.ModelWarning)  # to stop at any of them
    """


@contextlib.contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any input error raised inside, unless it starts there already."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(place):
            raise
        raise InputError(f"{place}: {error}") from None

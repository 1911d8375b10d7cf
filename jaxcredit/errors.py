"""The error and the warning that jaxcredit raises."""


class InputError(ValueError):
    """Input that cannot be used. The message names the place and the cause."""


class ModelWarning(UserWarning):
    """A result is valid, but rests on a floor, a cap or too few paths."""

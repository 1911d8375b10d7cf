"""One date or many. A date that fails does not stop the others."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

from calibration.result import Fit
from jaxcredit.engines.pricing import require_type
from jaxcredit.errors import InputError, ModelWarning
from jaxcredit.market.pool import Market


def for_each_date(fit: Callable[[Any, Market], Fit], quotes: Any, market: Any) -> Fit | list[Fit]:
    """Dates run one after another, so each stops at its own last step. They share compiled code."""
    if not isinstance(market, Sequence):
        require_type(market, Market, "market")
        return _announced(fit(quotes, market), "")
    if not isinstance(quotes, Sequence) or len(quotes) != len(market):
        raise InputError(f"{len(market)} markets need as many lists of quotes, one for each date")
    fits = []
    for number, date in enumerate(zip(quotes, market, strict=True)):
        require_type(date[1], Market, "market")
        try:
            result = fit(*date)
        except InputError as error:
            result = Fit(None, False, 0, str(error))
        fits.append(_announced(result, f"date {number}: "))
    return fits


def _announced(fit: Fit, place: str) -> Fit:
    failure = [fit.message] if fit.converged is False else []
    for message in (*failure, *fit.warnings):
        warnings.warn(place + message, ModelWarning, stacklevel=4)
    return fit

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
    fits = []
    for number, date in enumerate(paired(quotes, market)):
        try:
            result = fit(*date)
        except InputError as error:
            result = Fit(None, False, 0, str(error))
        fits.append(_announced(result, f"date {number}: "))
    return fits


def paired(quotes: Any, markets: Sequence[Market]) -> list[tuple[Any, Market]]:
    if not isinstance(quotes, Sequence) or len(quotes) != len(markets):
        raise InputError(f"{len(markets)} markets need as many lists of quotes, one for each date")
    for market in markets:
        require_type(market, Market, "market")
    return list(zip(quotes, markets, strict=True))


def _announced(fit: Fit, place: str) -> Fit:
    failure = [fit.message] if fit.converged is False else []
    for message in (*failure, *fit.warnings):
        warnings.warn(place + message, ModelWarning, stacklevel=4)
    return fit

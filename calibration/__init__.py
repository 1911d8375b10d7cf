"""Implied correlations and copula parameters, fitted to market quotes or to history.

Names are imported on first use, so that the command line can answer without starting JAX.
"""

from typing import TYPE_CHECKING, Any

import jaxcredit  # noqa: F401  (it chooses the precision before JAX starts)
from jaxcredit._lazy import public_name as _public_name

if TYPE_CHECKING:
    from calibration._api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    return _public_name(globals(), name)


def __dir__() -> list[str]:
    return list(__getattr__("__all__"))

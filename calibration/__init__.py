"""Implied correlations and copula parameters, fitted to market quotes or to history.

Names are imported on first use, so that the command line can answer without starting JAX.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

import jaxcredit  # noqa: F401  (it chooses the precision before JAX starts)

if TYPE_CHECKING:
    from calibration._api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    # Submodules are looked up here before they are imported; that must not start JAX.
    stem = os.path.join(os.path.dirname(__file__), name)
    is_module = os.path.isdir(stem) or os.path.isfile(stem + ".py")
    if name == "__all__" or not (name.startswith("_") or is_module):
        api = importlib.import_module("calibration._api")
        if name == "__all__" or name in api.__all__:
            globals()[name] = getattr(api, name)
            return globals()[name]
    raise AttributeError(f"module 'calibration' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__getattr__("__all__"))

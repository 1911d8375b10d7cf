"""Credit derivatives priced with copulas, in JAX.

Names are imported on first use, so that the command line can answer without starting JAX.
"""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if "JAX_ENABLE_X64" not in os.environ:
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"  # JAX reads this when it is imported

if TYPE_CHECKING:
    from jaxcredit._api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    # Subpackages are looked up here before they are imported; that must not start JAX.
    stem = os.path.join(os.path.dirname(__file__), name)
    is_module = os.path.isdir(stem) or os.path.isfile(stem + ".py")
    if name == "__all__" or not (name.startswith("_") or is_module):
        api = importlib.import_module("jaxcredit._api")
        if name == "__all__" or name in api.__all__:
            globals()[name] = getattr(api, name)
            return globals()[name]
    raise AttributeError(f"module 'jaxcredit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]

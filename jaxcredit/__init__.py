"""Credit derivatives priced with copulas, in JAX.

Names are imported on first use, so that the command line can answer without starting JAX.
"""

import os
import sys
from typing import TYPE_CHECKING, Any

from jaxcredit._lazy import public_name as _public_name

__version__ = "0.1.0"

if "JAX_ENABLE_X64" not in os.environ:
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"  # JAX reads this when it is imported

if TYPE_CHECKING:
    from jaxcredit._api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    return _public_name(globals(), name)


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]

"""Public names that are imported on first use, so that a command can answer without JAX."""

import importlib
import os
from typing import Any


def public_name(package: dict[str, Any], name: str) -> Any:
    """`name` from the `_api` module of the package whose globals are given."""
    # Subpackages are looked up here before they are imported; that must not start JAX.
    stem = os.path.join(os.path.dirname(package["__file__"]), name)
    is_module = os.path.isdir(stem) or os.path.isfile(stem + ".py")
    if name == "__all__" or not (name.startswith("_") or is_module):
        api = importlib.import_module(f"{package['__name__']}._api")
        if name == "__all__" or name in api.__all__:
            package[name] = getattr(api, name)
            return package[name]
    raise AttributeError(f"module {package['__name__']!r} has no attribute {name!r}")

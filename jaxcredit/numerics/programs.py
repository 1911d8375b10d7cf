"""Traced programs kept on disk, so that a later process need not trace them again.

JAX keeps compiled code, but finds it by the traced program, and tracing takes seconds.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from jaxcredit.numerics import checks

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy", "scipy")

_folder: Path | None = None
_source = ""
_loaded: dict[str, tuple[Callable[..., Any], Any]] = {}


def keep_programs(folder: Path | None) -> None:
    """Use `folder` from now on. What it holds is run as code."""
    global _folder, _source
    _folder, _source = folder, _source_digest()
    _loaded.clear()


def kept(function: Any, *arguments: Any) -> Any:
    """`function(*arguments)`, for a jitted function of this package with no static arguments."""
    if _folder is None or not checks.is_concrete(arguments):
        return function(*arguments)
    leaves, tree = jax.tree.flatten(arguments)
    if (nodes := _described(tree)) is None:
        return function(*arguments)
    facts = (
        (_source, function.__module__, function.__qualname__),
        (sys.version, [getattr(sys.modules.get(name), "__version__", "") for name in _LIBRARIES]),
        (jax.default_backend(), sorted(jax.config.values.items())),
        (nodes, [repr(jax.typeof(leaf)) for leaf in leaves]),
    )
    key = f"{function.__name__}-{hashlib.sha256(repr(facts).encode()).hexdigest()}"
    if key not in _loaded:
        program, layout = _read(_folder / key) or _traced(function, tree, leaves, _folder / key)
        _loaded[key] = jax.jit(jax.export.deserialize(program).call), jax.tree.structure(layout)
    call, results = _loaded[key]
    return results.unflatten(call(*leaves))


def _traced(function: Any, tree: Any, leaves: list[Any], path: Path) -> tuple[bytearray, Any]:
    """The serialised program, and its results with zeros for leaves."""
    layouts = []

    def flat(*leaves: Any) -> list[Any]:
        results = function(*tree.unflatten(leaves))
        layouts.append(jax.tree.map(lambda _: 0, results))
        return jax.tree.leaves(results)

    found = jax.export.export(jax.jit(flat))(*leaves).serialize(), layouts[0]
    if _source == _source_digest():  # or the package was replaced under this process
        _write(path, pickle.dumps(found))
    return found


def _write(path: Path, content: bytes) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    with contextlib.suppress(OSError):  # a full disk costs the next run time, and nothing else
        partial.write_bytes(hashlib.sha256(content).digest() + content)
        os.replace(partial, path)


def _read(path: Path) -> tuple[bytearray, Any] | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    digest, content = stored[:32], stored[32:]
    return pickle.loads(content) if hashlib.sha256(content).digest() == digest else None


def _described(tree: Any) -> Any:
    """Each node's class and static fields; None if one comes from code that the key leaves out."""
    if tree.node_data() is None:
        return "*"
    kind, static = tree.node_data()
    children = [_described(child) for child in tree.children()]
    if kind.__module__.partition(".")[0] not in (_PACKAGE.name, "builtins") or None in children:
        return None
    return kind.__module__, kind.__qualname__, repr(static), children


def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()

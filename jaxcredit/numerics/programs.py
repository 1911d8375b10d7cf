"""Traced programs kept on disk, so that a later process need not trace them again.

JAX keeps compiled code, but finds it by the traced program, and tracing takes seconds.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

from jaxcredit.numerics.autodiff.platforms import is_wide

_ROOT = Path(__file__).parents[2]
_OURS = ("jaxcredit", "calibration")
_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy", "scipy", "optax")

_folder: Path | None = None
_source = ""
_loaded: dict[Any, Callable[..., Any] | None] = {}
_compilers = ThreadPoolExecutor(thread_name_prefix="jaxcredit-compile")


def keep_programs(folder: Path | None) -> None:
    """Use `folder` from now on. What it holds is run as code."""
    global _folder, _source
    _folder, _source = folder, _source_digest()
    _loaded.clear()


class Program:
    """As `jax.jit`, with the first `static` arguments constants. Called outside any JAX
    transformation, it uses the kept program."""

    def __init__(self, function: Callable[..., Any], static: int = 0) -> None:
        self.jitted, self._static = jax.jit(function, static_argnums=range(static)), static
        self._name = f"{function.__module__}.{function.__qualname__}"
        functools.update_wrapper(self, function)

    def __repr__(self) -> str:
        return self._name

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if _folder is None or keywords or not _is_plain_call(arguments[self._static :]):
            return self.jitted(*arguments, **keywords)
        return self._call(True, arguments)

    def compile_ahead(self, *arguments: Any) -> None:
        """Start compiling on another thread, for a later call with arguments of these shapes.

        XLA compiles one program on one core, so a command that needs several is quicker this way.
        It does nothing unless programs are kept.
        """
        if _folder is not None and _is_plain_call(arguments[self._static :]):
            self._find(True, arguments, ahead=True)

    def kept(self, *arguments: Any) -> Any:
        """The same under `jit`, for the default device. It has no derivative and no `vmap`."""
        return self._call(False, arguments)

    def _call(self, compiled: bool, arguments: tuple[Any, ...]) -> Any:
        call, leaves = self._find(compiled, arguments)
        return self.jitted(*arguments) if call is None else call(*leaves)

    def _find(self, compiled: bool, arguments: tuple[Any, ...], ahead: bool = False) -> Any:
        constants, dynamic = arguments[: self._static], arguments[self._static :]
        leaves, tree = jax.tree.flatten(dynamic)
        types, settings = tuple(map(jax.typeof, leaves)), repr((jax.config.values, is_wide()))
        key = (self, compiled, constants, tree, types, settings)
        if key not in _loaded:
            _loaded[key] = self._restored(compiled, constants, tree, types, ahead)
        return _loaded[key], leaves

    def _restored(
        self, compiled: bool, constants: tuple[Any, ...], tree: Any, types: Any, ahead: bool
    ) -> Any:
        if _folder is None or (nodes := _described(tree)) is None:
            return None
        ordered = [sorted(x) if isinstance(x, frozenset) else x for x in constants]
        settings = (jax.default_backend(), sorted(jax.config.values.items()), is_wide())
        facts = (_source, self._name, ordered, settings, nodes, types)
        digest = hashlib.sha256(repr(facts).encode()).hexdigest()
        path = _folder / f"{self._name.rpartition('.')[2].strip('_')}-{digest}"
        function = functools.partial(self.jitted, *constants)
        shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type) for x in types]
        program, layout = _read(path) or _traced(function, tree, shapes, path)
        call, results = jax.jit(jax.export.deserialize(program).call), jax.tree.structure(layout)
        # Ahead of time, since `jit` would compile again for arrays that another program has placed.
        if ahead:
            pending = _compilers.submit(call.lower(*shapes).compile)
            return lambda *leaves: jax.tree.unflatten(results, pending.result()(*leaves))
        run = call.lower(*shapes).compile() if compiled else call
        return lambda *leaves: jax.tree.unflatten(results, run(*leaves))


def program(static: int) -> Callable[[Callable[..., Any]], Program]:
    """A decorator for a `Program` with constants, whose `repr` must say all that they hold."""
    return lambda function: Program(function, static)


def _is_plain_call(arguments: Any) -> bool:
    """A kept program is for one platform and one device, and cannot be transformed."""
    settings = jax.config.values
    if settings["jax_default_device"] or settings["jax_disable_jit"]:
        return False
    if isinstance(jax.device_put(0), jax.core.Tracer):
        return False
    arrays = [x for x in jax.tree.leaves(arguments) if isinstance(x, jax.Array)]
    here = {jax.local_devices()[0]}
    return all(not isinstance(x, jax.core.Tracer) and x.devices() == here for x in arrays)


def _traced(function: Any, tree: Any, shapes: list[Any], path: Path) -> tuple[bytearray, Any]:
    """The serialised program, and its results with zeros for leaves."""
    layouts = []

    def flat(*leaves: Any) -> list[Any]:
        results = function(*tree.unflatten(leaves))
        layouts.append(jax.tree.map(lambda _: 0, results))
        return jax.tree.leaves(results)

    found = jax.export.export(jax.jit(flat))(*shapes).serialize(), layouts[0]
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
    with contextlib.suppress(OSError):  # so that it is the last to make room for others
        path.touch()
    return pickle.loads(content) if hashlib.sha256(content).digest() == digest else None


def _described(tree: Any) -> Any:
    """Each node's class and static fields; None if one comes from code that the key leaves out."""
    if tree.node_data() is None:
        return "*"
    kind, static = tree.node_data()
    children = [_described(child) for child in tree.children()]
    if kind.__module__.partition(".")[0] not in (*_OURS, "optax", "builtins") or None in children:
        return None
    return kind.__module__, kind.__qualname__, repr(static), children


@functools.cache
def _versions() -> list[str]:
    return [version(name) for name in _LIBRARIES]


def _source_digest() -> str:
    """Of our code, and the versions of what it calls."""
    digest = hashlib.sha256(repr((sys.version, _versions())).encode())
    for path in sorted(path for package in _OURS for path in (_ROOT / package).rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()

"""The folder that keeps traced programs and compiled code between runs."""

import atexit
import contextlib
import os
import re
import warnings
from pathlib import Path
from typing import Any

from jaxcredit.errors import InputError

_USUAL_MB = 2048
_DAMAGED = re.compile(r"Error reading persistent compilation cache entry for '([\w.-]+)'")


def enable_cache(
    folder: str | os.PathLike[str] | None = None, *, max_mb: float | None = None
) -> Path | None:
    """Keep programs between runs of a script, in the cache that the command line uses.

    Call it once, before the first price. A damaged entry is made again. As the process ends, the
    entries that have gone unused for longest are removed until the rest fit.

    Args:
        folder: by default `JAX_COMPILATION_CACHE_DIR`, or else `jaxcredit` in `XDG_CACHE_HOME` or
            `~/.cache`. What it holds is run as code, so let no one else write to it.
        max_mb: by default `JAXCREDIT_CACHE_MB`, or else 2,048. In a folder that JAX's variable
            names, compiled code may be others', so only traced programs count.

    Returns:
        The folder; or None if JAX's cache is off or remote, or with a warning if it cannot be made.

    Examples:
        >>> import jaxcredit as jc
        >>> folder = jc.enable_cache()  # doctest: +SKIP
    """
    return start_cache(folder, max_mb, programs_too=True)


def start_cache(folder: Any, max_mb: float | None, programs_too: bool) -> Path | None:
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    from jaxcredit.numerics.programs import keep_programs

    limit = _limit(os.environ.get("JAXCREDIT_CACHE_MB", _USUAL_MB) if max_mb is None else max_mb)
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    shared = None if folder else os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if (
        shared == ""
        or "://" in (shared or "")
        or not jax.config.values["jax_enable_compilation_cache"]
    ):
        return None
    try:
        path = Path(folder or shared or _user_cache() / "jaxcredit").expanduser()
        for each in (path, path / "programs"):
            each.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError) as error:
        warnings.warn(f"compiled code will not be kept between runs: {error}", stacklevel=3)
        return None
    if jax.config.values["jax_compilation_cache_dir"] != str(path):
        compilation_cache.set_cache_dir(str(path))
        compilation_cache.reset_cache()  # JAX looks for its cache only once
    _heal_on_warning(path)
    if programs_too:
        keep_programs(path / "programs")
        atexit.register(trim, path, limit, shared is None)
    return path


def trim(folder: Path, limit: int, compiled_too: bool) -> None:
    """Remove the entries that were used longest ago, until the rest take at most `limit` bytes."""
    entries = []
    for path in (*folder.glob("programs/*"), *(folder.glob("*-cache") if compiled_too else ())):
        with contextlib.suppress(OSError):  # another run may be at the same work
            about = path.stat()
            entries.append((max(about.st_atime, about.st_mtime), about.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        if (total := total + size) > limit:
            with contextlib.suppress(OSError):
                path.unlink()


def _heal_on_warning(folder: Path) -> None:
    """JAX warns of compiled code that it cannot read, and then never writes over it."""
    show = warnings.showwarning

    def heal(message: Warning | str, *rest: Any, **keywords: Any) -> None:
        if not (damaged := _DAMAGED.search(str(message))):
            return show(message, *rest, **keywords)
        for path in folder.glob(f"{damaged[1]}-*-cache"):
            with contextlib.suppress(OSError):
                path.unlink()

    warnings.filterwarnings("always", _DAMAGED.pattern)
    warnings.showwarning = heal


def _limit(megabytes: Any) -> int:
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if float(megabytes) >= 0:
            return int(float(megabytes) * 2**20)
    raise InputError(f"the cache's size is {megabytes!r} MB, but must be a number, 0 or more")


def _user_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")

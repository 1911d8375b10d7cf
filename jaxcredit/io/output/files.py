"""Writing a file whole or not at all, and never over an input."""

import contextlib
import errno
import hashlib
import os
import shutil
import sys
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from jaxcredit.errors import InputError

StrPath = str | os.PathLike[str]


def check_output(path: StrPath, inputs: Iterable[StrPath] = ()) -> Path:
    """Raise unless `path` can be written. Call it before long work, so as to fail early.

    Returns the path with symbolic links followed.
    """
    try:
        target = Path(os.path.realpath(path))
        for source in inputs:
            # samefile sees through hard links, and file systems that ignore case.
            linked = target.exists() and os.path.exists(source) and target.samefile(source)
            if linked or target == Path(os.path.realpath(source)):
                raise InputError(f"{path}: this would overwrite the input {source}; choose another")
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise InputError(f"{path}: this is a folder; name a file in it")
        if os.path.exists(path) and not target.is_file():
            raise InputError(f"{path}: not a regular file")
        if not target.parent.is_dir():
            raise InputError(f"{path}: the folder {target.parent} does not exist")
        # A rename needs only the folder's permission, but a read-only file is meant to stay.
        if not all(os.access(p, os.W_OK) for p in (target, target.parent) if p.exists()):
            raise InputError(f"{path}: cannot be written: permission denied")
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise _unwritable(path, error) from None
    return target


def write_file(path: StrPath, content: bytes | str, inputs: Iterable[StrPath] = ()) -> None:
    """Replace `path` in one step. Text is written as UTF-8, with its line ends unchanged."""
    target = check_output(path, inputs)
    data = content.encode() if isinstance(content, str) else content
    # In the same folder, because a rename is atomic only within one file system.
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "xb") as file:
            if target.exists():
                shutil.copymode(target, partial)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        _remove(partial)


def write_stdout(text: str) -> None:
    """All of it, or else raise. Unbuffered, Python's own `write` may drop the end in silence."""
    stream = sys.stdout
    stream.flush()
    if (buffer := getattr(stream, "buffer", None)) is None:
        stream.write(text)
        return
    left = memoryview(
        text.replace("\n", os.linesep).encode(stream.encoding, stream.errors or "strict")
    )
    try:
        while left:
            if not (written := getattr(buffer, "raw", buffer).write(left)):
                raise OSError(errno.EAGAIN, "it takes no more")
            left = left[written:]
    except OSError as error:
        raise OSError(f"the results were cut short on standard output: {error.strerror}") from None


@contextlib.contextmanager
def locked(paths: Iterable[Path]) -> Iterator[None]:
    """Refuse any other run that would write these. The system frees a killed run's locks."""
    from filelock import FileLock, Timeout

    with contextlib.ExitStack() as held:
        for path in dict.fromkeys(Path(os.path.realpath(path)) for path in paths):
            if not path.parent.is_dir():  # whoever writes there will say so
                continue
            name = path.with_name(
                f".{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]}.lock"
            )
            try:
                held.enter_context(FileLock(name, timeout=0))
            except Timeout:
                raise InputError(
                    f"{path}: another run is writing this; let it end, or stop it"
                ) from None
            except OSError as error:
                raise _unwritable(path, error) from None
            held.callback(_remove, name)
        yield


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _unwritable(path: StrPath, error: Exception) -> InputError:
    cause = getattr(error, "strerror", None) or error
    return InputError(f"{os.fspath(path)[:300]}: cannot be written: {cause}")

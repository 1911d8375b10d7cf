"""Bytes to text."""

import codecs
import re
import warnings

from jaxcredit.errors import InputError

_MARKS = (  # UTF-32 first, because its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x00\x81\x8d\x8f\x90\x9d]")


def decode(data: bytes, source: str, stated: str | None) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or stated or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{source}: encoding = {stated!r} is not a known text encoding") from None
    except UnicodeError as error:
        if encoding is None and _is_western(data):
            return _as_western(data, source)
        row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{source}, row {row}: not valid {encoding or 'UTF-8'} text; save it as UTF-8, "
            f'or name its encoding, which may be encoding = "{_guess(data)}"'
        ) from None
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{source}, row {row}: a NUL byte, so this is not a CSV, TSV, xlsx or Parquet file; "
            "if it is text, save it as UTF-8 or set encoding"
        )
    return text


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_western(data: bytes) -> bool:
    """Whether this is ASCII with an accent here and there, and not damaged UTF-8."""
    return not _NOT_WESTERN.search(data) and data.decode("utf-8", "ignore").isascii()


def _as_western(data: bytes, source: str) -> str:
    """Another code page would change only the spelling of names, so a warning is enough."""
    text = data.decode("cp1252")
    at = next(index for index, letter in enumerate(text) if not letter.isascii())
    words = re.split(r"[,;\t\r\n]", text[max(0, at - 30) : at + 30])
    word = next(word for word in words if not word.isascii())
    warnings.warn(
        f"{source} is not UTF-8 and was read as cp1252, which gives {word!r}; "
        'set encoding = "cp1252" to confirm that, or name the right encoding',
        UnicodeWarning,
        stacklevel=2,
    )
    return text


def _guess(data: bytes) -> str:
    """Only a hint: on a few names, detection mistakes Russian or Chinese for Korean."""
    from charset_normalizer import from_bytes

    best = from_bytes(data[:100_000]).best()
    return best.encoding if best else "cp1252"

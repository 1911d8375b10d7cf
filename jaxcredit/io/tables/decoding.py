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
_REMEDY = 'save it as UTF-8, or name its encoding, as in encoding = "cp1252"'


def decode(data: bytes, source: str, stated: str | None) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or stated or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{source}: encoding = {stated!r} is not a known text encoding") from None
    except UnicodeError as error:
        legacy = None if encoding else _legacy(data, source)
        if legacy is None:
            row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{source}, row {row}: not valid {encoding or 'UTF-8'} text; {_REMEDY}"
            ) from None
        text = legacy
    if "\0" in text:
        raise InputError(
            f"{source}: not a CSV, TSV, xlsx or Parquet file; if it is text, {_REMEDY}"
        )
    return text


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy(data: bytes, source: str) -> str | None:
    """Text in a code page. Which one is a guess, so it warns; digits are the same in all."""
    lenient = data[:1_000_000].decode("utf-8", "replace")
    invalid = lenient.count("\ufffd")
    if b"\0" in data or len(re.findall(r"[^\x00-\x7f]", lenient)) >= 2 * invalid > 0:
        return None  # binary, or damaged UTF-8
    # Statistical detection is poor on a few accented names, which is the common case.
    encoding = "cp1252"
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        from charset_normalizer import from_bytes

        best = from_bytes(data[:1_000_000]).best()
        if best is None:
            return None
        encoding = best.encoding
    try:
        text = data.decode(encoding)
    except UnicodeError:
        return None
    sample = re.search(r"[^\x00-\x7f][^,;\t\r\n]{0,20}", text)
    if sample is None or text.count("\n") != data.count(b"\n"):
        return None
    word = re.split(r"[,;\t\r\n]", text[max(0, sample.start() - 20) : sample.end()])[-1]
    warnings.warn(
        f"{source} is not UTF-8 and was read as {encoding}, which gives {word!r}; "
        f'set encoding = "{encoding}" to confirm that, or name the right encoding',
        UnicodeWarning,
        stacklevel=2,
    )
    return text

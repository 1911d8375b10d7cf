"""What a column's heading says: a name, and perhaps a unit."""

import difflib
import functools
import re
from dataclasses import dataclass

from jaxcredit.io.tables.cells import Cell, as_text
from jaxcredit.io.tables.options import Unit

_UNITS: dict[str, Unit] = {
    **dict.fromkeys(("bp", "bps"), "bp"),
    **dict.fromkeys(("%", "pct", "percent", "percentage"), "percent"),
    **dict.fromkeys(("decimal", "decimals", "fraction"), "decimal"),
}
CURRENCIES = frozenset(
    (
        *("usd", "eur", "gbp", "jpy", "chf", "aud", "cad", "nzd", "sgd", "hkd", "sek", "nok"),
        *("dkk", "cny", "cnh", "krw", "inr", "mxn", "brl", "zar", "pln"),
    )
)
_PLACEHOLDER = re.compile(r"unnamed: ?\d+|__unnamed__\d+|__index_level_\d+__", re.IGNORECASE)


@dataclass(frozen=True)
class Heading:
    text: str
    words: tuple[str, ...]  # in lower case, without the unit
    unit: Unit | None
    currency: str | None = None
    layers: tuple[str, ...] = ()  # of a header with several rows, from the top

    @property
    def key(self) -> str:
        """The same for `Recovery Rate (%)`, `recovery_rate` and `RecoveryRate`."""
        return "".join(self.words)


@functools.lru_cache(maxsize=4096, typed=True)
def parse_heading(cell: Cell) -> Heading:
    text = "" if _PLACEHOLDER.fullmatch(str(cell)) else as_text(cell)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    words = re.findall(r"[^\W_]+|%", re.sub(r"basis[ _]points?", "bp", spaced))
    unit = currency = None
    if len(words) > 1 and words[-1] in (*_UNITS, *CURRENCIES):  # alone, BP is a company
        currency = words[-1].upper() if words[-1] in CURRENCIES else None
        unit = _UNITS.get(words.pop())
        if len(words) > 1 and words[-1] == "in":
            words.pop()
    elif len(words) > 1 and words[0] == "%":
        unit = _UNITS[words.pop(0)]
    if currency is None and len(words) > 1:
        currency = next((word.upper() for word in words if word in CURRENCIES), None)
    return Heading(text, tuple(words), unit, currency)


def key_of(cell: Cell) -> str:
    return parse_heading(cell).key


def is_misspelling(key: str, of: str) -> bool:
    if min(len(key), len(of)) < 3 or abs(len(key) - len(of)) > 3:
        return False
    likeness = difflib.SequenceMatcher(None, key, of).ratio()
    return sorted(key) == sorted(of) or likeness >= (0.75 if key[0] == of[0] else 0.83)

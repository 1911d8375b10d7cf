"""What titles, footnotes and upper header rows say about units and kinds of quote."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from jaxcredit.io.tables.headings import CURRENCIES
from jaxcredit.io.tables.options import Unit

_AFTER_A_NUMBER = re.compile(
    r"(?<![a-z\d.])\d{1,3}(?:[.,]\d+)? ?(?:%|bps?|per ?cent|decimal)", re.I
)
_MONEY = "|".join(("[$€£¥]", *CURRENCIES))
_UNITS: dict[Unit, re.Pattern[str]] = {
    "percent": re.compile(r"%|\bper ?cent(age)?s?\b|\bpct\b", re.I),
    "bp": re.compile(r"\bbp\b|(?i:\bbps\b|(in |[(\[])bp\b|basis.points?)"),  # BP is a company
    "decimal": re.compile(r"\b(decimals?|fractions?)\b", re.I),
    "thousands": re.compile(rf"\bthousands\b|(?<![\d,])'?000s\b|'000\b|({_MONEY}) ?k\b", re.I),
    "millions": re.compile(
        rf"\bmillions\b|\b(mln|mio)\b|[(\[]m[mn][)\]]|({_MONEY}) ?m[mn]?\b", re.I
    ),
}
_ONLY_A_UNIT = re.compile(
    rf"(?:[ ()\[\],.']|in|p\.?a|per (?:annum|year)|{_MONEY}|%|per ?cent(?:age)?|pct|bps?"
    r"|basis points?|decimals?|fraction|thousands|000s?|millions|mln|mio|m[mn]?|k|y(?:ea)?rs?|y)+",
    re.I,
)
# What a clause may be about, by words that the names of fields share.
_TOPICS = {
    "spread": r"spread",
    "upfront": r"up.?front|\bpuf\b",
    "hazard": r"hazard|intensit",
    "coupon": r"coupon|running",
    "recovery": r"recover",
    "rate": r"(?<!recovery )(?<!hazard )(?<!coupon )\b(rate|yield)s?\b|zero.rate",
    "notional": r"notional|amount|nominal|weight",
    "attachment": r"attach|detach",
    "correlation": r"correlation",
}
_KINDS = {
    "spread": r"spread|\bbps?\b|basis.point",
    "upfront": r"up.?front|\bpuf\b",
    "hazard": r"hazard|intensit",
    "price": r"\bprices\b|(clean|cash|dirty) price|\(price\)|^price$",
    "probability": r"probabilit|survival|\bpds?\b",
}


class Title(NamedTuple):
    row: int
    text: str


def units_in(text: str) -> set[Unit]:
    """Those that it names for other numbers: `in %`, but not `40%`."""
    text = _AFTER_A_NUMBER.sub("", text)
    return {unit for unit, pattern in _UNITS.items() if pattern.search(text)}


def is_unit(text: str) -> bool:
    """Whether it says nothing but a unit, as `% p.a.` or `USD m`."""
    return len(text) < 40 and not text.isdigit() and bool(_ONLY_A_UNIT.fullmatch(text))


def kinds_in(text: str) -> list[str]:
    """The kinds of quote that it names. Basis points mean spreads only if it names no other."""
    kinds = [kind for kind, words in _KINDS.items() if re.search(words, text, re.I)]
    if kinds[1:2] in (["upfront"], ["hazard"]) and "spread" not in text.lower():
        return kinds[1:] if kinds[0] == "spread" else kinds
    return kinds


def other_unit(
    titles: Iterable[Title], field: str, usual: Unit, by_name_only: bool
) -> tuple[Title, Unit] | None:
    """A title that puts `field` in another unit. A clause that names no field speaks of all."""
    own, stated = _topics(field.replace("_", " ")), []
    amount = own == {"notional"}
    for title in titles:
        for clause in re.split(r"[;,]\s(?!in\b)|\.\s", title.text):
            topics = _topics(clause)
            units = {u for u in units_in(clause) if (u in ("thousands", "millions")) == amount}
            if topics & own or not (topics or by_name_only):
                stated += [(not topics, title, unit) for unit in sorted(units)]
    stated = [entry for entry in stated if not entry[0]] or stated
    return None if not stated or usual in (entry[2] for entry in stated) else stated[0][1:]


def _topics(text: str) -> set[str]:
    return {topic for topic, words in _TOPICS.items() if re.search(words, text, re.I)}

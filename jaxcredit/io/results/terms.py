"""Each trade's own terms and its model, as results show them."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

from jaxcredit.io.fit_file import type_name
from jaxcredit.io.job.book import SubBook
from jaxcredit.io.job.inputs import MarketInputs
from jaxcredit.io.job.trade_base import TradeSection

_IN_WORDS = {
    "name": "{}",
    "right": "{}",
    "strike_bp": "at {:g} bp",
    "strike_price": "at {:g}",
    "expiry": "expires {}",
    "rank": "rank {}",
    "count": "first {}",
    "seller": "from {}",
    "start_date": "starts {}",
    "frequency": "{} a year",
    "fixed_recovery": "recovery fixed at {:g}",
    "index_factor": "factor {:.6g}",
}
_LAYERS = ("attachment", "detachment", "attachment_amount", "detachment_amount")
_OF_OPTIONS = ("volatility_of", "knock_out", "method", "surface")
_MOST_LISTED = 8


def own_terms(trade: TradeSection) -> dict[str, Any]:
    return trade.model_dump(
        mode="json", include={*_LAYERS, *_IN_WORDS, *_OF_OPTIONS}, exclude_none=True
    )


def in_words(terms: Mapping[str, Any]) -> dict[str, str]:
    """A column such as `3-7%` or `rank 2`, for a table; none for a trade that has no such terms."""
    parts = [text.format(terms[key]) for key, text in _IN_WORDS.items() if key in terms]
    if "detachment" in terms:
        parts.insert(0, f"{100 * terms['attachment']:.6g}-{100 * terms['detachment']:.6g}%")
    if "detachment_amount" in terms:
        parts.insert(0, f"{terms['attachment_amount']:,.12g} to {terms['detachment_amount']:,.12g}")
    parts += ["no knock-out"] * (terms.get("knock_out") is False)
    return {"terms": ", ".join(parts)} if parts else {}


def model_name(book: SubBook) -> str | None:
    """As a job names it; none for trades that need no model."""
    if book.engine is None:
        return None
    model = book.pool.model
    return type_name(type(getattr(model, "model", model)))  # without any random recovery around it


def model_notes(books: list[SubBook], inputs: MarketInputs) -> Iterator[str]:
    for name, book in {book.name: book for book in books if book.engine is not None}.items():
        section: Any = inputs.sections[name].model or inputs.job.spec.model
        keys = _described(section.model_dump(exclude_unset=True, exclude={"type"}))
        owner = f" of {name}" * (len(inputs.sections) > 1)
        yield f"Model{owner}: {model_name(book)}{f' with {keys}' * bool(keys)}."


def _described(value: Any) -> str:
    if isinstance(value, dict):
        inner = ((key, _described(item), isinstance(item, dict)) for key, item in value.items())
        return ", ".join(
            f"{k} = {{ {text} }}" if table else f"{k} = {text}" for k, text, table in inner
        )
    if isinstance(value, list):
        shown = [*map(_described, value[:_MOST_LISTED]), *["..."] * (len(value) > _MOST_LISTED)]
        return f"[{', '.join(shown)}]"
    if isinstance(value, os.PathLike):
        return os.path.basename(value)
    return f"{value:g}" if isinstance(value, float) else str(value)

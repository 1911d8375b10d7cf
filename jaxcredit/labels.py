"""Matching the names that people write."""

import difflib
from collections.abc import Iterable


def label_key(label: str) -> str:
    """Names are the same whatever their case and spacing."""
    return " ".join(label.split()).casefold()


def did_you_mean(label: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """The end of a message, with the nearest of the `known` labels; empty if none is near."""
    near = difflib.get_close_matches(label, known, n=1, cutoff=cutoff)
    return f"; did you mean {near[0]!r}?" if near else ""

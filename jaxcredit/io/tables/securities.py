"""Vendors' layouts of many securities: fields under names, and a column of dates for each."""

from collections.abc import Collection, Sequence

from jaxcredit.io.tables.cells import as_text, listed
from jaxcredit.io.tables.datestamps import date_readings
from jaxcredit.io.tables.fields import mapping
from jaxcredit.io.tables.headings import key_of
from jaxcredit.io.tables.numerals import is_number
from jaxcredit.io.tables.table import Column

_PRICES = ("open", "high", "low", "close", "last", "price", "bid", "ask", "mid")
_FIELDS = frozenset(
    prefix + field
    for prefix in ("", "px", "last", "adj", "adjusted")
    for field in (*_PRICES, "volume", "spread", "parspread", "value")
)
_SAMPLE = 60


def holds_dates(column: Column) -> bool:
    """Whether most of its cells are dates, and differ. Numbers need a heading that allows it."""
    cells = column.filled[:_SAMPLE]
    last = key_of(column.heading.layers[-1] if column.heading.layers else column.heading.text)
    counts = not last or last.rstrip("0123456789").endswith(("date", "dates"))
    form = column.table.options.date_format
    days = [c for c in cells if (counts or not is_number(c)) and date_readings(c, form, True)]
    return 2 * len(set(map(as_text, days))) > len(cells)


def own_dates(calendars: list[Column], values: list[Column]) -> dict[Column, Column]:
    """The column of dates beside each of `values`; nothing if they all share one."""
    if not calendars or not values:
        return {}
    sign = 1 if calendars[0].position < values[0].position else -1  # dates first, or values first
    pairs = {}
    for column in values:
        gaps = {c: sign * (column.position - c.position) for c in calendars}
        pairs[column] = min(calendars, key=lambda c, gaps=gaps: (gaps[c] < 0, abs(gaps[c])))  # type: ignore[misc]
    return pairs if len(set(pairs.values())) > 1 else {}


def by_security(columns: list[Column], preferred: Sequence[Collection[str]]) -> dict[str, Column]:
    """Each name's column, where one row of the header has names and others have fields.

    Among a name's fields, the one whose key comes first in `preferred` is taken.
    """
    if not columns or not columns[0].heading.layers:
        return {}
    layers = list(zip(*(column.heading.layers for column in columns), strict=True))
    lowest = list(map(key_of, layers[-1]))
    if _FIELDS.issuperset(lowest) and len(set(lowest)) == len(lowest):
        return {}  # one security, under a title
    counts = [
        len({text for text in layer if text and key_of(text) not in _FIELDS}) for layer in layers
    ]
    level = max(range(len(layers)), key=lambda at: (counts[at], at))
    if not counts[level] or (counts[level] == 1 and level < len(layers) - 1):
        return {}
    groups: dict[str, list[Column]] = {}
    for name, column in zip(layers[level], columns, strict=True):
        groups.setdefault(name or column.heading.text, []).append(column)
    return {name: _field_of(name, own, level, preferred) for name, own in groups.items()}


def _field_of(
    name: str, columns: list[Column], level: int, preferred: Sequence[Collection[str]]
) -> Column:
    def fields(column: Column) -> list[str]:
        return [text for at, text in enumerate(column.heading.layers) if at != level and text]

    for keys in preferred:
        if len(hits := [c for c in columns if any(key_of(f) in keys for f in fields(c))]) == 1:
            return hits[0]
    if len(columns) == 1 and "value" not in columns[0].table.options.columns:
        return columns[0]
    held = [(fields(column) or [""])[-1] for column in columns]
    raise columns[0].table.error(
        f"{name!r} has {listed(held)}; choose its history, as in {mapping('value', held[0])}"
    )

"""The columns of a table of rates, by their headings or by what they hold."""

import dataclasses

from jaxcredit.io.tables import stamps
from jaxcredit.io.tables.cells import as_text
from jaxcredit.io.tables.fields import Field, mapping
from jaxcredit.io.tables.headings import key_of
from jaxcredit.io.tables.options import Compounding, RateOptions
from jaxcredit.io.tables.quotes import TENOR, YEARS
from jaxcredit.io.tables.suspects import numbers_of
from jaxcredit.io.tables.table import Column, Table
from jaxcredit.io.tables.tenors import parse_tenor

COMPOUNDINGS: dict[str, Compounding] = {
    **dict.fromkeys(("continuous", "cont", "cc"), "continuous"),
    "semiannual": "semiannual",
    "annual": "annual",
    "quarterly": "quarterly",
    "monthly": "monthly",
    "simple": "simple",
}
ZERO_HEADINGS = {
    stem + word + basis: COMPOUNDINGS.get(word)
    for stem in ("zerorate", "zero", "zerorates", "spotrate", "zerocouponrate", "zeroyield")
    for word in ("", *COMPOUNDINGS)
    for basis in ("", "act365", "act365f")
}
INSTRUMENTS = {
    **dict.fromkeys(("deposit", "deposits", "depo", "dep", "cash", "mm", "moneymarket"), "deposit"),
    **dict.fromkeys(("swap", "swaps", "irs"), "swap"),
    **dict.fromkeys(("ois", "oisswap"), "ois"),
    "m": "deposit",  # the ISDA model's codes
    "s": "swap",
}
NAMED_RATES = {f"{name}rate": name for name in ("deposit", "swap", "ois")}

FACTOR = Field(
    "discount_factor", "number", ("df", "discount", "discount factors"), low=1e-9, high=2
)
ZERO = Field("zero_rate", "rate", tuple(ZERO_HEADINGS), low=-0.5, high=1)
RATE = Field(
    "rate",
    "rate",
    ("mid", "mid rate", "mid yield", "par rate", "market rate", "yield", "quote", *NAMED_RATES),
    low=-0.5,
    high=1,
)
DATE = Field("date", "date_or_tenor", ("maturity date", "pillar date", "end date", "payment date"))
INSTRUMENT = Field("instrument", "text", ("instrument type", "type", "types"))
BASE_DATE = Field("base_date", "date", ("spot date",))
_TRADE_DATE = Field("trade_date", "date", ("valuation date", "curve date", "as of", "as of date"))
_CURRENCY = Field("currency", "text", ("ccy",))
_PLAIN_DATES = {"date", "dates", "day"}
PILLAR_YEARS = dataclasses.replace(YEARS, aliases=(*YEARS.aliases, "time", "t", "year fraction"))
PILLAR_TENOR = dataclasses.replace(
    TENOR, aliases=(*TENOR.aliases, "maturity", "tenors", "expiry", "expiries")
)
FIELDS = (
    FACTOR,
    ZERO,
    RATE,
    DATE,
    PILLAR_TENOR,
    PILLAR_YEARS,
    INSTRUMENT,
    BASE_DATE,
    _TRADE_DATE,
    _CURRENCY,
)


def stamp_keys(table: Table) -> set[str]:
    """A plain Date holds the pillars, unless some other column does and one of the two repeats."""
    keys = set(stamps.DATE_KEYS - _PLAIN_DATES)
    mapped = {key_of(key): key_of(text) for key, text in table.options.columns.items()}
    keys |= {mapped["tradedate"]} if "tradedate" in mapped else set()
    pillars = {key for field in (PILLAR_TENOR, PILLAR_YEARS, DATE) for key in field.keys} - {"date"}
    pillars |= {mapped[key] for key in ("tenor", "years", "date") if key in mapped} - {"date"}
    others = [column for column in table.columns if column.heading.key in pillars]
    for column in (c for c in table.columns if others and c.heading.key in _PLAIN_DATES):
        if any(len(set(c.cells)) < max(len(c.cells), 2) for c in (column, others[0])):
            keys.add(column.heading.key)
    return keys


def recognise_by_content(table: Table, found: dict[str, Column], options: RateOptions) -> None:
    """Add the columns whose values, or whose headings' words, leave no doubt."""
    spare = [column for column in table.spare if column not in found.values()]
    for column in spare:
        if all(key_of(cell) in INSTRUMENTS for cell in column.filled):
            found.setdefault("instrument", column)
        elif not {"tenor", "years", "date"} & set(found) and _holds_tenors(column):
            found["tenor"] = column
    if {"discount_factor", "zero_rate", "rate"} & set(found):
        return
    numeric = [column for column in spare if numbers_of(column)]
    zeros = [
        c for c in numeric if {"zero", "zc"} & set(c.heading.words) and c.heading.key.isalpha()
    ]
    if len(zeros) == 1 and options.instrument in (None, "zero"):
        found["zero_rate"] = zeros[0]
    elif len(numeric) == 1:
        # Go on as if it had been named, so that the message can list what else it will need.
        name = "zero_rate" if options.compounding else "rate"
        remedy = f"name it, as in {mapping(name, numeric[0].label)}"
        table.faults.add(table.lacks("discount_factor or zero_rate or rate", remedy))
        found[name] = numeric[0]


def _holds_tenors(column: Column) -> bool:
    return len(set(column.cells)) > 1 and all(parse_tenor(as_text(c)) for c in column.cells)


def value_field(table: Table, found: dict[str, Column], options: RateOptions) -> Field:
    """Of several, the one that the options point to, else the one with the fewest conventions."""
    fields = [FACTOR, ZERO, RATE]
    if options.instrument:
        fields = [ZERO, RATE] if options.instrument == "zero" else [RATE]
    elif options.compounding:
        fields = [ZERO, RATE, FACTOR]
    mapped = set(map(key_of, options.columns))
    present = [field for field in fields if field.name in found]
    if not present:
        names = " or ".join(field.name for field in fields)
        raise table.lacks(names, f"name it, as in {mapping(fields[-1].name, '<heading>')}")
    field = next((field for field in present if key_of(field.name) in mapped), present[0])
    for key in options.units:
        if key_of(key) != key_of(field.name):
            raise found[field.name].error(f"this is read as {field.name}, but units names {key!r}")
    return field

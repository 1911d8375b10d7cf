"""A table of options' volatilities or premiums. Nothing here starts JAX."""

import datetime
from typing import Any, NamedTuple, Self

from pydantic import model_validator

from jaxcredit.errors import InputError
from jaxcredit.io.job.loading import validate
from jaxcredit.io.job.option_specs import Price, Right, Spread, SurfaceSection, Volatility
from jaxcredit.io.job.sections import Day, NonNegative, Section
from jaxcredit.io.job.trade_columns import OPTION_COLUMNS, ask_about_strikes
from jaxcredit.io.tables import stamps
from jaxcredit.io.tables.fields import Field, check_unmatched, match
from jaxcredit.io.tables.numerals import is_number, parse_numeral
from jaxcredit.io.tables.reader import open_table
from jaxcredit.io.tables.readings import warn
from jaxcredit.io.tables.records import records_of
from jaxcredit.io.tables.suspects import numbers_of
from jaxcredit.io.tables.table import JobTerms, Table
from jaxcredit.io.tables.values import number_block

_LEAST_STRIKE = 10
_BY_NAME = {field.name: field for field in OPTION_COLUMNS}
_FIELDS = (
    *(_BY_NAME[key] for key in ("expiry", "strike_bp", "strike_price", "volatility", "premium_bp")),
    Field("right", "text", (*_BY_NAME["right"].aliases, "side", "type", "pay/rec")),
)


class SurfaceQuote(Section):
    expiry: Day
    strike_bp: Spread | None = None
    strike_price: Price | None = None
    volatility: Volatility | None = None
    premium_bp: NonNegative | None = None
    right: Right | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.strike_bp is None) == (self.strike_price is None):
            raise ValueError("give one of strike_bp and strike_price")
        if self.volatility is None and self.premium_bp is None:
            raise ValueError("give a volatility or a premium_bp")
        if self.volatility is None and self.right is None:
            raise ValueError("a premium needs its right, in a column or beside the file")
        return self

    @property
    def strike(self) -> float:
        return self.strike_bp or self.strike_price or 0.0


class SurfaceTable(NamedTuple):
    """`quotes` are by place. Their strikes are all of the `strike_key`."""

    source: str
    strike_key: str
    quotes: dict[str, SurfaceQuote]
    volatility_of: str | None

    @property
    def has_premiums(self) -> bool:
        return any(quote.volatility is None for quote in self.quotes.values())


def read_surface(section: SurfaceSection, job: JobTerms) -> SurfaceTable:
    """A row for each quote, or with `across` a row for each expiry and a column for each strike."""
    table = open_table(section.file, section, _FIELDS, keep_ragged=not section.across, job=job)
    faults = table.faults
    table, _ = faults.need(stamps.dated, table, stamps.AS_OF_KEYS, "days' quotes", True, True)
    rows = faults.need(_across if section.across else _down, table, section)
    shared = {"right": section.right} if section.right else {}
    quotes = {
        place: faults.attempt(validate, SurfaceQuote, shared | keys, place) for place, keys in rows
    }
    stamps.warn_of_other_days(table, columns_too=True)
    table.close()
    if expired := [place for place, quote in quotes.items() if quote.expiry <= job.date]:
        warn(f"{table.source}: left out {len(expired):,} quotes that have expired")
    quotes = {place: quote for place, quote in quotes.items() if quote.expiry > job.date}
    keys = {"strike_bp" if quote.strike_bp else "strike_price" for quote in quotes.values()}
    if len(keys) != 1:
        cause = (
            "some strikes are spreads and some prices" if keys else "no quote is still to expire"
        )
        raise InputError(f"{table.source}: {cause}")
    return SurfaceTable(table.source, keys.pop(), _distinct(quotes), section.volatility_of)


def _down(table: Table, section: SurfaceSection) -> list[tuple[str, dict[str, Any]]]:
    found = match(table, _FIELDS)
    if not {"strike_bp", "strike_price"} & set(found):
        remedy = 'name it with columns, or if strikes are the headings set across = "strike_bp"'
        raise table.lacks("strike_bp or strike_price", remedy)
    if not {"volatility", "premium_bp"} & set(found):
        raise table.lacks("volatility or premium_bp", "name it with columns")
    if {"volatility", "premium_bp"} <= set(found):
        # The user's own mapping says which to go by.
        del found["volatility" if "premium_bp" in section.columns else "premium_bp"]
    check_unmatched(table, [_BY_NAME["expiry"]], found)
    records = records_of(table, _FIELDS, found)
    ask_about_strikes(found, [record.values for record in records])
    for error in filter(None, (record.error for record in records)):
        table.faults.add(error)
    return [(record.place, record.values) for record in records if not record.error]


def _across(table: Table, section: SurfaceSection) -> list[tuple[str, dict[str, Any]]]:
    expiry, columns = _BY_NAME["expiry"], [c for c in table.columns if is_number(c.heading.text)]
    if not columns:
        raise table.lacks("any strike", "with across, each strike is a heading, such as 60")
    found = match(table, [expiry, _BY_NAME[section.cells]])
    records = records_of(table, [expiry], {"expiry": found.get("expiry", table.columns[0])})
    values, rows = number_block(columns, _BY_NAME[section.cells]), list[Any]()
    for column in filter(numbers_of, table.spare):
        table.faults.add(
            column.error(f"its heading is no strike; correct it, or set {column.ignoring}")
        )
    scale = 1e4 if section.cells == "premium_bp" else 1.0
    for record, cells in zip(records, values, strict=True):
        if record.error:
            table.faults.add(record.error)
            continue
        rows += [
            (
                f"{record.place}, column {column.label!r}",
                record.values
                | {section.across: _heading(column.label), section.cells: scale * cell},
            )
            for column, cell in zip(columns, cells.tolist(), strict=True)
            if cell == cell  # a gap is NaN
        ]
    return rows


def _heading(text: str) -> float:
    """The mark in `62.500` is a decimal one, but that in `1,250` is for thousands."""
    numeral = parse_numeral(text)
    assert numeral is not None
    readings = sorted(float(f"{digits}e{numeral.exponent}") for digits in numeral.readings.values())
    return readings[0] if readings[0] >= _LEAST_STRIKE else readings[-1]


def _distinct(quotes: dict[str, SurfaceQuote]) -> dict[str, SurfaceQuote]:
    """Of a payer and a receiver at one strike, both premiums stay: the cheaper is used."""
    seen: dict[tuple[datetime.date, float, Any], str] = {}
    for place, quote in quotes.items():
        right = quote.right if quote.volatility is None else None
        first = seen.setdefault((quote.expiry, quote.strike, right), place)
        if (quotes[first].volatility, quotes[first].premium_bp) != (
            quote.volatility,
            quote.premium_bp,
        ):
            raise InputError(
                f"{place}: {first} has the same expiry and strike, but another quote; choose the "
                'rows with where, as in where = { side = "payer" }'
            )
    return {place: quotes[place] for place in seen.values()}

"""A discount curve as discount factors, zero rates, or deposit, swap and OIS quotes."""

import dataclasses
import datetime
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from jaxcredit.io.tables import limits, plausible
from jaxcredit.io.tables.cells import listed
from jaxcredit.io.tables.fields import Field, check_unmatched, mapping, match
from jaxcredit.io.tables.headings import key_of
from jaxcredit.io.tables.numerals import is_number
from jaxcredit.io.tables.options import Compounding, RateOptions, TableOptions, resolve
from jaxcredit.io.tables.quotes import TENOR, YEARS, check_years
from jaxcredit.io.tables.reader import open_table
from jaxcredit.io.tables.sources import Source
from jaxcredit.io.tables.table import Column, Origin, Table
from jaxcredit.io.tables.tenors import rough_years, tenor_of_years
from jaxcredit.io.tables.values import complete, frozen, outcomes, strict

RateKind = Literal["discount_factor", "zero_rate", "quote"]

_COMPOUNDINGS: dict[str, Compounding] = {
    **dict.fromkeys(("continuous", "cont", "cc"), "continuous"),
    "semiannual": "semiannual",
    "annual": "annual",
    "quarterly": "quarterly",
    "monthly": "monthly",
    "simple": "simple",
}
_ZERO_HEADINGS = {
    stem + word + basis: _COMPOUNDINGS.get(word)
    for stem in ("zerorate", "zero", "zerorates", "spotrate", "zerocouponrate", "zeroyield")
    for word in ("", *_COMPOUNDINGS)
    for basis in ("", "act365", "act365f")
}
_INSTRUMENTS = {
    **dict.fromkeys(("deposit", "deposits", "depo", "dep", "cash", "mm", "moneymarket"), "deposit"),
    **dict.fromkeys(("swap", "swaps", "irs"), "swap"),
    **dict.fromkeys(("ois", "oisswap"), "ois"),
}
_NAMED_RATES = {f"{name}rate": name for name in ("deposit", "swap", "ois")}

_FACTOR = Field(
    "discount_factor", "number", ("df", "discount", "discount factors"), low=1e-9, high=2
)
_ZERO = Field("zero_rate", "rate", tuple(_ZERO_HEADINGS), low=-0.5, high=1)
_RATE = Field(
    "rate",
    "rate",
    ("mid", "mid rate", "mid yield", "par rate", "market rate", "yield", "quote", *_NAMED_RATES),
    low=-0.5,
    high=1,
)
_DATE = Field("date", "date_or_tenor", ("maturity date", "pillar date", "end date", "payment date"))
_INSTRUMENT = Field("instrument", "text", ("instrument type", "type"))
_BASE_DATE = Field("base_date", "date", ("spot date",))
_TRADE_DATE = Field("trade_date", "date", ("valuation date", "curve date", "as of", "as of date"))
_CURRENCY = Field("currency", "text", ("ccy",))
_YEARS = dataclasses.replace(YEARS, aliases=(*YEARS.aliases, "time", "t", "year fraction"))
_TENOR = dataclasses.replace(TENOR, aliases=(*TENOR.aliases, "maturity"))
_FIELDS = (
    _FACTOR,
    _ZERO,
    _RATE,
    _DATE,
    _TENOR,
    _YEARS,
    _INSTRUMENT,
    _BASE_DATE,
    _TRADE_DATE,
    _CURRENCY,
)


@dataclass(frozen=True, eq=False)
class RateTable:
    """Decimals, shortest pillar first. Exactly one of `dates`, `tenors` and `years` is set."""

    kind: RateKind
    values: np.ndarray
    dates: tuple[datetime.date, ...] | None
    tenors: tuple[str, ...] | None  # always set for quotes
    years: np.ndarray | None
    instruments: tuple[str, ...] | None  # for quotes: "deposit", "swap" or "ois"
    compounding: Compounding | None  # for zero rates
    base_date: datetime.date | None
    trade_date: datetime.date | None  # this and the currency, if the file states them
    currency: str | None
    origin: Origin


def read_rates(source: Source, options: TableOptions | None = None, **keywords: Any) -> RateTable:
    """Read one curve. Keywords are `RateOptions`."""
    settings = resolve(RateOptions, options, keywords)
    table = open_table(source, settings, _FIELDS)
    found = match(table, _FIELDS)
    limits.check(table.source, len(table.rows), limits.PILLARS, "pillars")
    check_unmatched(table, [_BASE_DATE], found)
    field = _value_field(table, found, settings)
    column = found[field.name]
    kind: RateKind = "discount_factor" if field is _FACTOR else "quote"
    if field is _ZERO or settings.instrument == "zero":
        kind = "zero_rate"
        _refuse_par_rates(found.get("instrument") if field is _RATE else None)
    trade_date, currency, base_date = (
        _shared(found.get(f.name), f) for f in (_TRADE_DATE, _CURRENCY, _BASE_DATE)
    )
    if settings.base_date and base_date not in (None, settings.base_date):
        raise found["base_date"].error(f"{base_date} differs from base_date = {settings.base_date}")
    if settings.compounding and kind != "zero_rate":
        raise column.error(
            'compounding applies to zero rates only; set instrument = "zero" for those'
        )

    pillars, order = _pillars(table, found, quotes=kind == "quote")
    values = complete(column, outcomes(column, field))
    if field is _FACTOR:
        plausible.check_factors(column, pillars, values, order)
    instruments = _instruments(column, found, settings) if kind == "quote" else None
    if "date" in found and len(pillars) > 1 and len(set(found["date"].cells)) == 1:
        trade_date = trade_date or _shared(found["date"], _TRADE_DATE)
    ordered = tuple(pillars[index] for index in order)
    return RateTable(
        kind=kind,
        values=frozen([values[index] for index in order]),
        dates=ordered if isinstance(ordered[0], datetime.date) else None,
        tenors=ordered if isinstance(ordered[0], str) else None,
        years=frozen(ordered) if isinstance(ordered[0], float) else None,
        instruments=tuple(instruments[index] for index in order) if instruments else None,
        compounding=_compounding(column, settings) if kind == "zero_rate" else None,
        base_date=base_date or settings.base_date,
        trade_date=trade_date,
        currency=currency.upper() if currency else None,
        origin=table.origin(order),
    )


def _value_field(table: Table, found: dict[str, Column], options: RateOptions) -> Field:
    """Of several, the one that the options point to, else the one with the fewest conventions."""
    fields = [_FACTOR, _ZERO, _RATE]
    if options.instrument:
        fields = [_ZERO, _RATE] if options.instrument == "zero" else [_RATE]
    elif options.compounding:
        fields = [_ZERO, _RATE, _FACTOR]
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


def _shared(column: Column | None, field: Field) -> Any:
    """The one value that a column has for the whole curve."""
    if column is None:
        return None
    values = strict(outcomes(column, field))
    given = list({str(value).casefold(): value for value in values if value is not None}.values())
    if len(given) > 1:
        raise column.error(
            f"the file holds several curves ({listed(given)}); choose one, as in "
            f'where = {{ "{column.heading.text}" = "{given[0]}" }}'
        )
    return given[0] if given else None


def _pillars(table: Table, found: dict[str, Column], quotes: bool) -> tuple[list[Any], list[int]]:
    """Each row's date, tenor or years, and the order that sorts the rows."""
    fields = [_TENOR, _YEARS, _DATE] if quotes else [_DATE, _YEARS, _TENOR]
    present = [field for field in fields if field.name in found]
    if not present:
        raise table.lacks("date, tenor or years", f"name it, as in {mapping('tenor', '<heading>')}")
    if len(present) > 1 and _DATE in present:
        dates = found["date"].cells
        # Beside tenors, a plain Date may be the day of the quotes and no pillar at all.
        if len(dates) == 1 or len(set(dates)) < len(dates):
            _shared(found["date"], _DATE)
            present.remove(_DATE)
    field, column = present[0], found[present[0].name]
    if field is not _YEARS and all(is_number(c) and len(str(c)) < 5 for c in column.cells):
        check_years(column)
    pillars = complete(column, outcomes(column, field))
    if quotes and field is _YEARS:
        pillars = [tenor_of_years(years) or years for years in pillars]
    seen: dict[Any, int] = {}
    for index, pillar in enumerate(pillars):
        if quotes and not isinstance(pillar, str):
            raise column.error(f"quotes need tenors such as 6M or 5Y, not {pillar}", index)
        if type(pillar) is not type(pillars[0]):
            raise column.error("dates and tenors are mixed; use one or the other", index)
        if seen.setdefault(pillar, index) != index:
            raise column.error(
                f"{pillar} is on row {table.rows[seen[pillar]].number} too; remove one, "
                "or pick one curve with where",
                index,
            )
    keys = [rough_years(pillar) if isinstance(pillar, str) else pillar for pillar in pillars]
    return pillars, sorted(range(len(keys)), key=keys.__getitem__)


def _instruments(rates: Column, found: dict[str, Column], options: RateOptions) -> list[str]:
    column = found.get("instrument")
    if column is None:
        instrument = options.instrument or _NAMED_RATES.get(rates.heading.key)
        if instrument is None:
            raise rates.error(
                'what these rates are is not stated; set instrument = "deposit", "swap", "ois" or '
                '"zero", or add a column headed instrument'
            )
        return [instrument] * len(rates.cells)
    instruments = []
    for index, text in enumerate(complete(column, outcomes(column, _INSTRUMENT))):
        instrument = _INSTRUMENTS.get(key_of(text))
        if instrument is None:
            raise column.error(f"{text!r} is not deposit, swap or ois", index)
        if options.instrument not in (None, instrument):
            raise column.error(f'{text!r} differs from instrument = "{options.instrument}"', index)
        instruments.append(instrument)
    return instruments


def _refuse_par_rates(column: Column | None) -> None:
    for index, cell in enumerate(column.cells if column else ()):
        if column and key_of(cell) in _INSTRUMENTS:
            raise column.error(f'{cell!r} differs from instrument = "zero"', index)


def _compounding(column: Column, options: RateOptions) -> Compounding:
    headed = _ZERO_HEADINGS.get(column.heading.key)
    compounding = options.compounding or headed
    if compounding is None:
        raise column.error(
            'zero rates need their compounding; set compounding = "continuous", "annual", '
            '"semiannual", "quarterly", "monthly" or "simple"'
        )
    if headed not in (None, compounding):
        raise column.error(f'the heading differs from compounding = "{compounding}"')
    return compounding

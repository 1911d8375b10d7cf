"""A discount curve as discount factors, zero rates, or deposit, swap and OIS quotes."""

import datetime
import itertools
import re
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from jaxcredit.errors import InputError
from jaxcredit.io.tables import limits, plausible, stamps
from jaxcredit.io.tables.cells import listed
from jaxcredit.io.tables.fields import Field, check_unmatched, mapping, match
from jaxcredit.io.tables.headings import key_of
from jaxcredit.io.tables.numerals import is_number
from jaxcredit.io.tables.options import Compounding, RateOptions, TableOptions, resolve
from jaxcredit.io.tables.quotes import check_years
from jaxcredit.io.tables.rate_columns import (
    BASE_DATE,
    COMPOUNDINGS,
    DATE,
    FACTOR,
    FIELDS,
    INSTRUMENT,
    INSTRUMENTS,
    NAMED_RATES,
    PILLAR_TENOR,
    PILLAR_YEARS,
    RATE,
    ZERO,
    ZERO_HEADINGS,
    recognise_by_content,
    stamp_keys,
    value_field,
)
from jaxcredit.io.tables.reader import add_remarks_as_titles, open_table
from jaxcredit.io.tables.readings import warn
from jaxcredit.io.tables.sources import Source
from jaxcredit.io.tables.table import Column, JobTerms, Origin, Table
from jaxcredit.io.tables.tenors import rough_years, tenor_of_years
from jaxcredit.io.tables.values import complete, frozen, outcomes, strict

RateKind = Literal["discount_factor", "zero_rate", "quote"]
_FIRST_OIS_YEAR = 2022  # when the ISDA model's curves left LIBOR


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
    conventions: dict[str, Any]  # that the file states, as keywords of `bootstrap_discount`


def read_rates(
    source: Source,
    options: TableOptions | None = None,
    *,
    job: JobTerms | None = None,
    **keywords: Any,
) -> RateTable:
    """Read one curve. Keywords are `RateOptions`."""
    settings = resolve(RateOptions, options, keywords)
    table = open_table(source, settings, FIELDS, job=job)
    faults = table.faults
    table, trade_date = faults.need(stamps.dated, table, stamp_keys(table), "curves")
    add_remarks_as_titles(table)
    found = faults.need(match, table, FIELDS)
    limits.check(table.source, len(table.rows), limits.PILLARS, "pillars")
    check_unmatched(table, [BASE_DATE], found)
    recognise_by_content(table, found, settings)
    field = faults.need(value_field, table, found, settings)
    column = found[field.name]
    kind: RateKind = "discount_factor" if field is FACTOR else "quote"
    if field is ZERO or settings.instrument == "zero":
        kind = "zero_rate"
        faults.attempt(_refuse_par_rates, found.get("instrument") if field is RATE else None)
    faults.attempt(_check_titles, table, kind)
    currency = faults.need(stamps.check_currency, table, [column], "curves")
    base_date = faults.need(_shared, found.get("base_date"), BASE_DATE)
    if settings.base_date and base_date not in (None, settings.base_date):
        differs = f"{base_date} differs from base_date = {settings.base_date}"
        faults.add(found["base_date"].error(differs))
    if settings.compounding and kind != "zero_rate":
        remedy = 'set instrument = "zero" for those'
        faults.add(column.error(f"compounding applies to zero rates only; {remedy}"))

    found = {name: c for name, c in found.items() if table.uses.get(c.position) != "date"}
    placed = faults.attempt(_pillars, table, found, kind == "quote")
    values = faults.attempt(lambda: complete(column, outcomes(column, field)))
    instruments = faults.attempt(_instruments, column, found, settings) if kind == "quote" else None
    compounding = faults.attempt(_compounding, column, settings) if kind == "zero_rate" else None
    faults.raise_any()
    pillars, order = placed
    if field is FACTOR:
        plausible.check_factors(column, pillars, values, order)
    stamps.warn_of_other_days(table)
    table.close()
    ordered = tuple(pillars[index] for index in order)
    return RateTable(
        kind=kind,
        values=frozen([values[index] for index in order]),
        dates=ordered if isinstance(ordered[0], datetime.date) else None,
        tenors=ordered if isinstance(ordered[0], str) else None,
        years=frozen(ordered) if isinstance(ordered[0], float) else None,
        instruments=tuple(instruments[index] for index in order) if instruments else None,
        compounding=compounding,
        base_date=base_date or settings.base_date,
        trade_date=trade_date or settings.as_of,
        currency=currency,
        origin=table.origin(order),
        conventions=table.grid.conventions,
    )


def _check_titles(table: Table, kind: RateKind) -> None:
    words = {"quote": r"\b(par|swaps?|ois|deposits?)\b", "zero_rate": r"\b(zero|spot rate)"}
    rivals = {"quote": r"zero|forward (rate|curve)", "zero_rate": r"\bpar\b|forward (rate|curve)"}
    for title in table.titles if kind in rivals else ():
        text = title.text.lower()
        own = re.search(words[kind], text) and not (kind == "quote" and "zero rate" in text)
        if re.search(rivals[kind], text) and not own:
            read = "zero rates" if kind == "zero_rate" else "par quotes"
            raise InputError(
                f"{table.citing(title)}, but these would be read as {read}; "
                f"correct instrument, or if that is right set skip_rows = [{title.row}]"
            )


def _shared(column: Column | None, field: Field) -> Any:
    """The one value that a column has for the whole curve."""
    if column is None:
        return None
    values = strict(outcomes(column, field))
    distinct = list(
        {str(value).casefold(): value for value in values if value is not None}.values()
    )
    if len(distinct) > 1:
        raise column.error(
            f"the file holds several curves ({listed(distinct)}); choose one, as in "
            f'where = {{ "{column.heading.text}" = "{distinct[0]}" }}'
        )
    return distinct[0] if distinct else None


def _pillars(table: Table, found: dict[str, Column], quotes: bool) -> tuple[list[Any], list[int]]:
    """Each row's date, tenor or years, and the order that sorts the rows."""
    fields = [PILLAR_TENOR, PILLAR_YEARS, DATE] if quotes else [DATE, PILLAR_YEARS, PILLAR_TENOR]
    present = [field for field in fields if field.name in found]
    if not present:
        raise table.lacks("date, tenor or years", f"name it, as in {mapping('tenor', '<heading>')}")
    field, column = present[0], found[present[0].name]
    if field is not PILLAR_YEARS and all(is_number(c) and len(str(c)) < 5 for c in column.cells):
        check_years(column)
    pillars = complete(column, outcomes(column, field))
    if quotes and field is PILLAR_YEARS:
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
        instrument = options.instrument or NAMED_RATES.get(rates.heading.key)
        if instrument is None:
            raise rates.error(
                'what these rates are is not stated; set instrument = "deposit", "swap", "ois" or '
                '"zero" (with its compounding), or add a column headed instrument'
            )
        return [instrument] * len(rates.cells)
    texts = complete(column, outcomes(column, INSTRUMENT))
    if {"m", "s"}.issuperset(map(key_of, texts)):
        # The model has no third code, and since LIBOR ended its M and S are both OIS.
        if options.instrument == "ois":
            return ["ois"] * len(texts)
        if (job := column.table.job) and job.date.year >= _FIRST_OIS_YEAR:
            cause = 'M and S are read as deposits and LIBOR swaps; for OIS set instrument = "ois"'
            warn(str(column.error(cause)))

    def read(index: int, text: str) -> str | InputError:
        if (instrument := INSTRUMENTS.get(key_of(text))) is None:
            return column.error(f"{text!r} is not deposit, swap or ois, nor M or S", index)
        if options.instrument not in (None, instrument):
            return column.error(f'{text!r} differs from instrument = "{options.instrument}"', index)
        return instrument

    return strict(itertools.starmap(read, enumerate(texts)))


def _refuse_par_rates(column: Column | None) -> None:
    for index, cell in enumerate(column.cells if column else ()):
        if column and key_of(cell) in INSTRUMENTS:
            raise column.error(f'{cell!r} differs from instrument = "zero"', index)


def _compounding(column: Column, options: RateOptions) -> Compounding:
    stated = " ".join([column.heading.text, *(title.text for title in column.table.titles)]).lower()
    named = re.findall(
        r"(continuous|semiannual|annual|quarterly|monthly)(?:ly)? compound", stated.replace("-", "")
    )
    headed = ZERO_HEADINGS.get(column.heading.key) or COMPOUNDINGS.get(named[0] if named else "")
    compounding = options.compounding or headed
    if compounding is None:
        raise column.error(
            'zero rates need their compounding; set compounding = "continuous", "annual", '
            '"semiannual", "quarterly", "monthly" or "simple"'
        )
    if headed not in (None, compounding):
        raise column.error(f'its title or heading differs from compounding = "{compounding}"')
    return compounding

"""The dates, currencies and tiers that a table carries, checked against the job and each other."""

import datetime
import re
from collections.abc import Collection, Iterable

from jaxcredit.io.tables.cells import Cell, as_text, is_blank, listed, quoted
from jaxcredit.io.tables.datestamps import date_readings
from jaxcredit.io.tables.headings import CURRENCIES, key_of
from jaxcredit.io.tables.numerals import is_number
from jaxcredit.io.tables.readings import note, warn
from jaxcredit.io.tables.suspects import dates_of, speaks_of
from jaxcredit.io.tables.table import Column, Neighbour, Table, name_key
from jaxcredit.io.tables.values import read_dates, strict

_AS_OF = ("asof", "asat", "cob", "effectiveasof")
_DAYS = (
    *("valuation", "curve", "quote", "pricing", "price", "snap", "snapshot", "business", "close"),
    *("observation", "market", "data", "eod"),
)
AS_OF_KEYS = frozenset(
    (*_AS_OF, *(stem + end for stem in _AS_OF + _DAYS for end in ("date", "dt")))
)
DATE_KEYS = AS_OF_KEYS | {"date", "dates", "tradedate", "timestamp", "datetime", "day"}
OTHER_DATES = (
    *("matur", "end", "start", "effective", "expir", "issue", "default", "launch", "incep"),
    *("found", "rating", "added", "accrual", "first", "next", "coupon", "roll", "spot"),
    *("settle", "pay"),
)
_CURRENCY_KEYS = ("currency", "ccy", "crncy", "curr", "currencycode")
_SYMBOLS = {"€": "EUR", "£": "GBP", "¥": "JPY CNY CNH", "$": "USD AUD CAD NZD SGD HKD MXN BRL"}
_TIERS = {
    **dict.fromkeys(("snrfor", "senior", "snr", "sr", "sen", "seniorunsecured"), "senior"),
    **dict.fromkeys(("sublt2", "sub", "subordinated", "subordinate", "lt2"), "subordinated"),
    **{tier: tier for tier in ("secdom", "snrlac", "jrsubut2", "preft1")},
}
_CLAUSES = re.compile(r"(cr|mr|mm|xr)(14)?")
_DATE_IN_TEXT = re.compile(
    r"\d{1,4}[-/.]\w{1,9}[-/.]\d{2,4}|\d\d?(?:st|nd|rd|th)? [a-z]{3,9},? \d{4}"
    r"|[a-z]{3,9}\.? \d\d?(?:st|nd|rd|th)?, \d{4}",
    re.I,
)


def on_date(table: Table, column: Column, day: datetime.date, key: str) -> Table:
    """The rows that `column` dates `day`, as `key` asks."""
    dates = strict(read_dates(column, periods=True))
    strict(
        column.error(f"no date; fill it in, or set skip_rows = [{row.number}]", index)
        for index, row in enumerate(table.rows)
        if dates[index] is None and row.number not in table.ragged
    )
    days = sorted(set(dates) - {None})
    if day not in days:
        held = f"its dates run from {days[0]} to {days[-1]}" if days else "it has no dates"
        remedy = "" if key == "as_of" or not days else f"; as_of = {days[-1]} would use that day"
        raise column.error(f"no row is dated {day}, which {key} asks for; {held}{remedy}")
    column.use("date")
    chosen = table.only([date == day for date in dates])
    if len(days) > 1:
        other = days[days.index(day) - 1] if day != days[0] else days[1]
        chosen.neighbour = Neighbour(day, other, table.only([date == other for date in dates]))
    return chosen


def dated(
    table: Table, keys: Collection[str], holds: str, binding: bool = True, picked: bool = False
) -> tuple[Table, datetime.date | None]:
    """The table, cut down to any `as_of`, and the date that a column under one of `keys` gives it.

    Another day than the job's is a fault if the date is `binding`, and otherwise a warning. Rows
    that `where` has chosen were at least meant, and are `picked` with a warning too.
    """
    options, today = table.options, table.job and table.job.date
    if options.as_of and today and options.as_of != today:
        note(f"{table.source} is used as of {options.as_of}, on purpose.")
    wanted = options.as_of or today
    if options.date_column:
        return table, wanted
    columns = [c for c in table.columns if c.heading.key in keys and _is_stamp(c)]
    if not columns:
        return table, None
    column = next((c for c in columns if wanted and _all_on(c, wanted)), columns[0])
    picked, text = picked and column.is_used, column.heading.text
    column.use("date")
    if wanted and _all_on(column, wanted):
        return table, wanted
    if options.as_of:
        return on_date(table, column, options.as_of, "as_of"), wanted
    days = sorted(set(strict(read_dates(column))) - {None})
    if len(days) > 1 and binding:
        day = today if today in days else days[-1]
        raise column.error(
            f"the file holds several {holds} ({listed(days, 4)}); choose with "
            f'date_column = "{text}", as_of = {day} or where = {{ "{text}" = {day} }}, or if they '
            f"belong together set {column.ignoring}"
        )
    if today and days != [today]:
        error = column.error(
            f"its date is {days[0]}, but the job's is {today}; to use it all the same, set "
            f"as_of = {days[0]}"
        )
        if binding and not picked:
            table.faults.add(error)
        else:
            warn(str(error))
    return table, days[0]


def _is_stamp(column: Column) -> bool:
    """Whether it holds dates, or numbers that may count days."""
    return any(date_readings(c) or (is_number(c) and len(as_text(c)) > 4) for c in column.filled)


def _all_on(column: Column, day: datetime.date) -> bool:
    """Whether every cell can be `day`, which then settles the order of day and month."""
    form = column.table.options.date_format
    readings = (date_readings(cell, form) for cell in set(column.filled))
    return all(day == r[form] if form in r else day in r.values() for r in readings)


def warn_of_other_days(table: Table, columns_too: bool = True) -> None:
    """Of titles and unread columns, which may or may not be giving the date of the quotes."""
    if table.job is None or table.options.as_of:
        return
    today = table.job.date
    remedy = f"but the job's date is {today}; if that is meant, set as_of to the table's date"
    mentions = [(t, m) for t in table.titles for m in _DATE_IN_TEXT.findall(t.text)]
    days = [(title, found) for title, text in mentions if (found := date_readings(text))]
    if days and not any(today in found.values() for _, found in days):
        warn(f"{table.citing(days[0][0])}, {remedy}")
    for column in table.spare if columns_too else ():
        same = len(set(column.filled)) == 1 and not speaks_of(column, OTHER_DATES)
        if same and dates_of(column) and not _all_on(column, today):
            warn(str(column.error(f"every row has {quoted(column.filled[0])}, {remedy}")))


def check_currency(table: Table, amounts: Iterable[Column], holds: str) -> str | None:
    """The currency that a column gives. Titles and any marks on `amounts` are checked too."""
    ours = table.job and table.job.currency
    keys = (*_CURRENCY_KEYS, key_of(table.options.columns.get("currency", "currency")))
    headed = [c for c in table.columns if c.heading.key in keys and c.filled]
    coded = [c for c in table.spare if c.filled and CURRENCIES.issuperset(map(name_key, c.filled))]
    found = None
    # Where a reader takes the currency as a field, each row answers for its own.
    for column in [c for c in headed or coded if table.uses.get(c.position) != "currency"]:
        column.use("currency")
        codes, text = sorted({as_text(cell).upper() for cell in column.filled}), column.heading.text
        found = codes[0]
        quiet = f"or if it makes no difference set {column.ignoring}"
        if len(codes) > 1:
            raise column.error(
                f"the file holds several {holds} ({listed(codes)}); choose with "
                f'where = {{ "{text}" = "{ours if ours in codes else found}" }}, {quiet}'
            )
        if ours and found != ours:
            cause = f"its currency is {found}, but the job's is {ours}"
            table.faults.add(column.error(f'{cause}; give the job currency = "{found}", {quiet}'))
    if ours:
        _check_marks(table, amounts, ours)
    return found


def _check_marks(table: Table, amounts: Iterable[Column], ours: str) -> None:
    for column in amounts:
        if (theirs := column.heading.currency) not in (None, ours):
            cause = f"it is in {theirs}, but the job's curves are in {ours}"
            table.faults.add(column.error(f'{cause}; give the job currency = "{theirs}"'))
        for index, cell in enumerate(column.cells):
            for symbol, codes in _SYMBOLS.items() if isinstance(cell, str) else ():
                if symbol in str(cell) and ours not in codes:
                    cause = f"{quoted(cell)} is not in {ours}, the currency of the job's curves"
                    table.faults.add(column.error(f"{cause}; set the job's currency", index))
    named = [(t, w) for t in table.titles for w in re.findall(r"\b[A-Z]{3}\b", t.text)]
    named = [(title, word) for title, word in named if word.lower() in CURRENCIES]
    if named and ours not in (word for _, word in named):
        title = named[0][0]
        warn(f"{table.citing(title)}, but the job is in {ours}")


def tier_of(cell: Cell) -> str:
    return _TIERS.get(key_of(cell), key_of(cell))


def tier_column(table: Table) -> Column | None:
    for column in table.columns:
        headed = column.heading.key in ("tier", "seniority")
        if column.filled and (headed or all(key_of(cell) in _TIERS for cell in set(column.filled))):
            return column
    return None


def check_one_curve(table: Table, names: list[str], groups: list[list[int]]) -> None:
    """The rows of one name must be of one tier, restructuring clause and currency."""
    clauses = (
        c for c in table.spare if all(_CLAUSES.fullmatch(name_key(x)) for x in set(c.filled))
    )
    currencies = (c for c in table.spare if c.heading.key in _CURRENCY_KEYS)
    kinds = {
        "tier": tier_column(table),
        "clause": next(clauses, None),
        "currency": next(currencies, None),
    }
    for what, column in kinds.items():
        if column is None:
            continue
        column.use(what)
        for name, group in zip(names, groups, strict=True):
            cells = [column.cells[index] for index in group if not is_blank(column.cells[index])]
            if len(set(map(tier_of, cells))) > 1:
                raise column.error(
                    f"the curve of {name!r} mixes {listed(dict.fromkeys(cells))}; choose with "
                    f'where = {{ "{column.heading.text}" = "{cells[0]}" }}',
                    group[0],
                )

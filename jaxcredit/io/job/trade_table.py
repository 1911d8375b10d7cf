"""A table of trades as the keys of each, with no term left to a default in silence."""

import datetime
import re
import typing
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxcredit.dates.cds import rolled_maturity, step_in_date
from jaxcredit.errors import InputError
from jaxcredit.io.job.schema import MarketJob, TradeFile
from jaxcredit.io.job.sections import word
from jaxcredit.io.job.terms import QUOTE_KEYS, SIDES
from jaxcredit.io.job.trade_columns import COLUMNS, OPTION_COLUMNS, ask_about_strikes
from jaxcredit.io.job.trade_specs import AnyTrade
from jaxcredit.io.tables import stamps
from jaxcredit.io.tables.cells import as_text, is_blank, listed
from jaxcredit.io.tables.faults import Faults
from jaxcredit.io.tables.fields import Field, check_unmatched, mapping, match
from jaxcredit.io.tables.headings import key_of
from jaxcredit.io.tables.numerals import is_number
from jaxcredit.io.tables.reader import open_table
from jaxcredit.io.tables.readings import note, remark, warn
from jaxcredit.io.tables.records import records_of
from jaxcredit.io.tables.suspects import dates_of, price, speaks_of
from jaxcredit.io.tables.table import Column, Table, name_key

_KEYS = {
    typing.get_args(kind.model_fields["type"].annotation)[0]: set(kind.model_fields)
    for kind in typing.get_args(typing.get_args(AnyTrade)[0])
}
_OPTIONS = {kind for kind, keys in _KEYS.items() if "expiry" in keys}
_EVERY_COLUMN = (*COLUMNS, *OPTION_COLUMNS)
_DEFAULTS = {"coupon_bp": "0", "upfront_pct": "0", "notional": "1", "side": '"buy"'}
_NEVER_BLANK = (
    *_DEFAULTS,
    "accrual_on_default",
    "amortize",
    "frequency",
    "index_factor",
    "knock_out",
)
# A blank is the only way to say that a row is a standard contract in these.
_STANDARD = {
    "start_date": "none",
    "fixed_recovery": "none",
    "attachment_amount": "0",
    "pool": "[pool]",
}
_TRADED = ("trade", "deal", "exec", "booked", "incep", "date", "start", "eff")
_OTHER_DAY_COUNTS = re.compile(r"(a|act|actual)(365|act|actual)[a-z]*|30[eu]?360[a-z]*")


class TradeRow(NamedTuple):
    keys: dict[str, Any]
    place: str
    error: InputError | None = None
    tier: str | None = None


def trade_rows(section: TradeFile, job: MarketJob) -> list[TradeRow]:
    """A row's fault comes back with it. One of the whole table raises, with those of the rows."""
    table = open_table(section.file, section, _EVERY_COLUMN, keep_ragged=True, job=job.terms)
    faults, shared = table.faults, section.shared()
    quoted = any(column.heading.key in map(key_of, QUOTE_KEYS) for column in table.columns)
    table, _ = faults.need(stamps.dated, table, stamps.AS_OF_KEYS, "days' trades", quoted, True)
    fields = _EVERY_COLUMN if _has_options(table, shared) else COLUMNS
    found = faults.need(match, table, fields)
    records = faults.need(records_of, table, fields, found)
    rows = [_with_shared(record.values, shared) for record in records]
    _check_columns(table, fields, found, shared, rows)
    ask_about_strikes(found, rows)
    _check_spare_columns(table, rows, job)
    stamps.warn_of_other_days(table, columns_too=quoted)

    live = [row for row in rows if not has_ended(row, job)]
    filled = {_peers(row, term) for row in live for term in _NEVER_BLANK if term in row}
    terms, tiers = [term for term in _NEVER_BLANK if term in found], stamps.tier_column(table)
    results = []
    for index, (keys, record) in enumerate(zip(rows, records, strict=True)):
        own = Faults([record.error] if record.error else [])
        keys.setdefault("id", f"row {table.rows[index].number}")
        if "side" in record.values:
            own.attempt(_read_side, keys, section.sides, found["side"], index)
        if "start_date" in found and found["start_date"].heading.key == "effectivedate":
            own.attempt(_read_effective_date, keys, job)
        for term in terms if not record.error and not has_ended(keys, job) else ():
            if term not in keys and _takes(keys, term) and _peers(keys, term) in filled:
                remedy = f"fill it in, or set {term} beside the file for the rows that lack it"
                own.add(found[term].error(f"blank, though other rows give it; {remedy}", index))
        error = own.together() if own.errors else None
        tier = None if tiers is None or is_blank(tiers.cells[index]) else str(tiers.cells[index])
        results.append(TradeRow(keys, f"{record.place} (trade {keys['id']!r})", error, tier))
        if error and faults.errors:
            faults.add(error)
    defaults = _defaults(live, _DEFAULTS | {k: v for k, v in _STANDARD.items() if k in found})
    table.close(defaults)
    if said := [f"{term} = {value}" for term, value in defaults.items() if term != "upfront_pct"]:
        remark(f"{table.source}: took the default {', '.join(said)}")
    return results


def _has_options(table: Table, shared: dict[str, Any]) -> bool:
    cells = {cell for column in table.columns for cell in column.cells if isinstance(cell, str)}
    return any(word(cell) in _OPTIONS for cell in (shared.get("type", ""), *cells))


def _check_columns(
    table: Table,
    fields: Sequence[Field],
    found: dict[str, Column],
    shared: dict[str, Any],
    rows: list[dict[str, Any]],
) -> None:
    if "type" not in found and "type" not in shared:
        table.faults.add(table.lacks("type", 'name it with columns, or give all one type = "..."'))
    if not any(term.startswith("maturity") for term in (*found, *shared)):
        remedy = f'name it with {mapping("maturity", "<heading>")}, or give all one maturity = "5Y"'
        table.faults.add(table.lacks("maturity", remedy))
    amounts = [found[field.name] for field in COLUMNS if field.money and field.name in found]
    table.faults.attempt(stamps.check_currency, table, amounts, "currencies")
    kinds = {(row.get("type"), _is_quoted(row)): row for row in rows}.values()
    wanted = [f for f in fields if f.name not in shared and any(_takes(k, f.name) for k in kinds)]
    # Under an empty column, a term is as absent as with none.
    check_unmatched(table, wanted, {name: c for name, c in found.items() if c.filled})


def has_ended(keys: Mapping[str, Any], job: MarketJob) -> bool:
    """An option is still worth its intrinsic value on the day that it expires."""
    if isinstance(expiry := keys.get("expiry"), datetime.date) and expiry < job.valuation_date:
        return True
    return isinstance(last := keys.get("maturity"), datetime.date) and last <= job.valuation_date


def note_defaults(trades: Sequence[Mapping[str, Any]]) -> None:
    """Of trades that are written in the job."""
    if said := [f"{term} = {value}" for term, value in _defaults(trades, _DEFAULTS).items()]:
        note(f"Trades took the default {', '.join(said)}.")


def _defaults(trades: Sequence[Mapping[str, Any]], values: Mapping[str, str]) -> dict[str, str]:
    defaults = {}
    for term, value in values.items():
        taking = [keys for keys in trades if _takes(keys, term)]
        if lacking := [keys.get("id", "") for keys in taking if term not in keys]:
            defaults[term] = (
                value if len(lacking) == len(taking) else f"{value} (for {listed(lacking, 3)})"
            )
    return defaults


def _takes(keys: Mapping[str, Any], term: str) -> bool:
    """Whether a term is one that a trade has, and does not get from its other terms."""
    kind, quoted = word(str(keys.get("type"))), _is_quoted(keys)
    derived = (kind, term) in (("first_loss", "notional"), ("cds_option", "coupon_bp"))
    if derived or (quoted and term == "pool"):
        return False
    if (kind, term) == ("cds", "index_factor"):
        return quoted
    return kind not in _KEYS or term in _KEYS[kind]


def _is_quoted(keys: Mapping[str, Any]) -> bool:
    return not keys.keys().isdisjoint(QUOTE_KEYS)


def _peers(keys: Mapping[str, Any], term: str) -> tuple[str, Any]:
    """The same for the rows that should all give a term if one of them does."""
    if term == "index_factor":
        return term, word(str(keys.get("type")))
    return term, term == "frequency" and "maturity_years" in keys


def _with_shared(own: dict[str, Any], shared: dict[str, Any]) -> dict[str, Any]:
    keys = {key: value for key, value in own.items() if key != "frequency" or not is_blank(value)}
    if is_blank(keys.get("side", "?")):
        del keys["side"]
    if "type" in shared:
        keys.setdefault("type", shared["type"])
    dated = "maturity" in keys or "maturity_years" in keys
    for term, value in sorted(shared.items(), key=lambda pair: pair[0] == "recovery"):
        unwanted = dated if term.startswith("maturity") else not _takes(keys, term)
        unwanted |= term in QUOTE_KEYS and (_is_quoted(keys) or "pool" in keys)
        unwanted |= term == "surface" and ("volatility" in keys or "premium_bp" in keys)
        converts = _is_quoted(keys) or word(str(keys.get("type"))) == "index_option"
        if not unwanted and (term != "recovery" or converts):
            keys.setdefault(term, value)
    return keys


def _read_side(keys: dict[str, Any], words: Mapping[str, str], column: Column, index: int) -> None:
    if is_blank(text := as_text(column.cells[index])):
        return
    own = {name_key(key): side for key, side in words.items()}
    if name_key(text) in own:
        keys["side"] = own[name_key(text)]
    elif key_of(text) not in SIDES:
        others = dict.fromkeys(as_text(c) for c in column.filled if key_of(c) not in SIDES)
        pairs = ", ".join(f'"{other}" = "<buy or sell>"' for other in list(others)[:4])
        cause = f"{text!r} does not say whether protection is bought or sold"
        raise column.error(f"{cause}; set sides = {{ {pairs} }}", index)


def _read_effective_date(keys: dict[str, Any], job: MarketJob) -> None:
    """A standard contract is effective the day after it is traded, yet pays a full first coupon."""
    start = keys.get("start_date")
    if start is not None and start <= step_in_date(job.valuation_date):
        del keys["start_date"]
        if "maturity" in keys:
            traded = start - datetime.timedelta(1) if start > job.valuation_date else start
            keys["maturity"] = rolled_maturity(traded, keys["maturity"], job.roll)


def _check_spare_columns(table: Table, rows: list[dict[str, Any]], job: MarketJob) -> None:
    """For what no term of a trade can hold."""
    tenors = any(isinstance(row.get("maturity"), str) and "start_date" not in row for row in rows)
    pools = set(map(name_key, job.pools))
    for column in table.spare:
        cells = set(column.filled)
        if any(_OTHER_DAY_COUNTS.fullmatch(key_of(cell)) and not is_number(cell) for cell in cells):
            cause = (
                f"coupons can only be ACT/360; to price them so all the same, set {column.ignoring}"
            )
            table.faults.add(column.error(cause))
        elif price(column) and not any("upfront_pct" in row for row in rows):
            todays = mapping("quoted_price", column.label)
            remedy = f"give 100 less it as upfront_pct, or if it is today's set {todays}"
            column.ask("is this the price that was agreed", remedy)
        elif job.pool and pools & set(map(name_key, cells)) and not any("pool" in r for r in rows):
            column.ask("is this pool", f"set {mapping('pool', column.label)}")
        elif tenors and speaks_of(column, _TRADED) and _rolls_earlier(column, job):
            cause = "tenors count from the valuation date, not from these earlier dates"
            remedy = f"if they should, set {mapping('start_date', column.label)}"
            warn(str(column.error(f"{cause}; {remedy}")))


def _rolls_earlier(column: Column, job: MarketJob) -> bool:
    today = rolled_maturity(job.valuation_date, "5Y", job.roll)
    return any(rolled_maturity(day, "5Y", job.roll) < today for day in dates_of(column))

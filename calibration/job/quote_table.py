"""A job's quotes as the keys of each, from its entries or from a table."""

import datetime
from collections.abc import Iterable, Iterator
from typing import Any

from calibration.job.quote_specs import OWN_QUOTES, QuoteFile
from calibration.job.schema import QuotesJob
from calibration.job.tranche_columns import by_tranche, is_tranche_heading
from jaxcredit.errors import InputError
from jaxcredit.io.job.loading import Job
from jaxcredit.io.tables import Field, Record, stamps, suspects
from jaxcredit.io.tables.cells import is_gap
from jaxcredit.io.tables.fields import check_unmatched, mapping, match
from jaxcredit.io.tables.reader import by_own_dates, open_table
from jaxcredit.io.tables.readings import remark, warn
from jaxcredit.io.tables.records import records_of
from jaxcredit.io.tables.table import Column, JobTerms, Table

_STANDARD_COUPONS = {25, 100, 300, 500}
# Tranches of the investment-grade indices have all paid this since before that year.
_USUAL_COUPON, _USUAL_SINCE, _WIDEST_INVESTMENT_GRADE = 100.0, 2016, 200
_LAYER = ("attachment", "detachment", "rank")
_NEVER_BLANK = ("weight", "amortize", "accrual_on_default")
_LEVELS = ("index_bp", "index_upfront_pct", "quoted_spread_bp", "quoted_price")
_INDEX_SIDES = ("index_bid_bp", "index_ask_bp")


def _dates(column: Column) -> bool:
    return bool(suspects.dates_of(column)) and not suspects.speaks_of(column, stamps.OTHER_DATES)


def _index_level(column: Column) -> bool:
    named = suspects.speaks_of(column, ("index", "idx", "ref", "underlying", "cdx", "itraxx"))
    other = suspects.speaks_of(column, ("series", "version", "factor", "delta", "id"))
    return named and not other and bool(suspects.numbers_of(column))


COLUMNS = (
    Field("id", "text", ("quote id", "label")),
    Field("date", "date", ("valuation date", "trade date", "as of", "as of date"), suspect=_dates),
    Field("maturity", "date_or_tenor", ("maturity date", "tenor")),
    Field("maturity_years", "number"),
    Field("frequency", "text", suspect=suspects.frequency),
    Field("accrual_on_default", "bool"),
    Field("amortize", "bool", ("amortise",)),
    Field("attachment", "fraction", ("attach", "attachment point")),
    Field("detachment", "fraction", ("detach", "detachment point")),
    Field("rank", "integer"),
    Field("spread_bp", "bp", ("par spread", "mid spread")),
    Field("upfront_pct", "percent", ("points upfront", "mid upfront")),
    Field("coupon_bp", "bp", ("running", "running coupon", "running spread")),
    Field("bid_spread_bp", "bp", ("spread bid",)),
    Field("ask_spread_bp", "bp", ("spread ask", "offer spread", "spread offer")),
    Field("bid_upfront_pct", "percent", ("upfront bid",)),
    Field("ask_upfront_pct", "percent", ("upfront ask", "offer upfront", "upfront offer")),
    Field("weight", "number"),
    Field(
        "index_bp", "bp", ("index spread", "index ref", "ref", "index mid"), suspect=_index_level
    ),
    Field("index_bid_bp", "bp", by_values_only=True),
    Field("index_ask_bp", "bp", ("index offer",), by_values_only=True),
    Field("index_upfront_pct", "percent"),
    Field("quoted_spread_bp", "bp", ("index quoted spread",), by_values_only=True),
    Field("quoted_price", "number", ("index quoted price", "index price"), by_values_only=True),
    Field("index_coupon_bp", "bp", by_values_only=True),
    Field("index_recovery", "fraction", by_values_only=True),
)


def quote_rows(job: Job[QuotesJob]) -> list[Record]:
    """A row whose quote is missing is left out, with a warning."""
    spec, section = job.spec, job.spec.quotes
    if not isinstance(section, QuoteFile):
        entries = enumerate((quote.model_dump(exclude_none=True) for quote in section), 1)
        return [Record(keys, f"{job.path}: quotes[{number}]") for number, keys in entries]
    terms = JobTerms(spec.valuation_date or datetime.date.max, spec.currency.upper())
    options = by_own_dates(section, section.file)
    saved = open_table(section.file, options, COLUMNS, is_tranche_heading, True, terms)
    faults = saved.faults
    found = faults.need(match, saved, COLUMNS)
    for name, column in found.items():
        column.use(name)
    table, found = faults.need(by_tranche, saved, found, section.upfront_columns) or (saved, found)
    for column in (
        found[key] for key in (*OWN_QUOTES, *_LEVELS, *_INDEX_SIDES, "frequency") if key in found
    ):
        column.cells[:] = ["" if is_gap(cell) else cell for cell in column.cells]
    records = faults.need(records_of, table, COLUMNS, found)
    faults.attempt(stamps.check_currency, saved, [], "currencies")
    asked = _check_for_quotes(saved, found)
    levelled = spec.pool.index or any(key in found for key in (*_LEVELS, *_INDEX_SIDES))
    check_unmatched(
        saved, [f for f in COLUMNS if not levelled or f.name not in _LEVELS], found, asked
    )
    if "date" not in found and spec.valuation_date:
        stamps.warn_of_other_days(saved)
    saved.close()
    rows = [
        Record(_with_shared(r.values, section), r.place, r.error) for r in map(_at_mid, records)
    ]
    for keys in (row.values for row in rows) if table is not saved else ():
        if _has_upfront(keys) and "coupon_bp" not in keys:
            _assume_coupon(keys, spec.valuation_date, saved.source)
    return list(_with_blanks_refused(_without_gaps(rows, saved.source)))


def _check_for_quotes(table: Table, found: dict[str, Column]) -> list[Column]:
    """With no column of quotes a coupon passes for a par spread, so other numbers are suspect."""
    upfronts = any(key in found for key in OWN_QUOTES if "upfront" in key)
    if upfronts or ("coupon_bp" not in found and any(key in found for key in OWN_QUOTES)):
        return []
    asked = [c for c in table.spare if suspects.amounts_of(c) and not _index_level(c)]
    for column in asked:
        bid, ask = (suspects.speaks_of(column, words) for words in (("bid",), ("ask", "offer")))
        side = "bid_" if bid else "ask_" if ask else ""
        choices = " or ".join(mapping(side + key, column.label) for key in OWN_QUOTES[1::-1])
        column.ask("is this the quote", f"set {choices}")
    return asked


def _without_gaps(records: list[Record], source: str) -> list[Record]:
    """A coupon alone is a par spread, unless it is plainly what is left of an upfront: other
    upfronts have it, or it is a standard one and spreads have a column of their own."""
    coupons = {r.values.get("coupon_bp") for r in records if _has_upfront(r.values)}
    coupons |= (
        {None, *_STANDARD_COUPONS} if any("spread_bp" in r.values for r in records) else {None}
    )
    gaps = [r for r in records if not (r.error or _is_quoted(r.values) or _is_index(r.values))]
    if not any(_is_quoted(record.values) for record in records):
        coupons = set()
    missing = {id(r): r for r in gaps if r.values.get("coupon_bp") in coupons}
    if missing:
        warn(f"{source}: a quote is missing on {_rows(missing.values())}; the others are fitted")
    if bare := [r for r in gaps if id(r) not in missing and "coupon_bp" in r.values]:
        remark(f"{source}: with no upfront, the coupon is taken as a par spread on {_rows(bare)}")
    kept = [record for record in records if id(record) not in missing]
    # A row that has lost its own quote may be the only one to give the index's.
    levelled = {_term(r.values) for r in kept if any(key in r.values for key in _LEVELS)}
    for record in missing.values():
        if _term(keys := record.values) not in levelled and any(key in keys for key in _LEVELS):
            left = {key: keys[key] for key in keys if key not in (*_LAYER, "coupon_bp")}
            kept.append(Record(left, record.place))
    return kept


def _with_blanks_refused(records: list[Record]) -> Iterator[Record]:
    quoted = [record.values for record in records if _is_quoted(record.values)]
    terms = [term for term in _NEVER_BLANK if any(term in keys for keys in quoted)]
    for record in records:
        blank = [term for term in terms if term not in record.values and _is_quoted(record.values)]
        if blank and record.error is None:
            cause = f"{blank[0]} is blank, though other rows give it; fill it in"
            record = Record(record.values, record.place, InputError(f"{record.place}: {cause}"))
        yield record


def _rows(records: Iterable[Record]) -> str:
    numbers = list(dict.fromkeys(record.place.rpartition(" ")[2] for record in records))
    return f"row{'s' * (len(numbers) > 1)} {', '.join(numbers[:10])}{', ...' * (len(numbers) > 10)}"


def _term(keys: dict[str, Any]) -> tuple[Any, ...]:
    return keys.get("date"), keys.get("maturity"), keys.get("maturity_years")


def _is_quoted(keys: dict[str, Any]) -> bool:
    return any(key in keys for key in OWN_QUOTES)


def _is_index(keys: dict[str, Any]) -> bool:
    whole = tuple(map(keys.get, _LAYER)) in ((None, None, None), (0, 1, None))
    return whole and any(key in keys for key in _LEVELS)


def _has_upfront(keys: dict[str, Any]) -> bool:
    return any(key in keys for key in OWN_QUOTES if "upfront" in key)


def _at_mid(record: Record) -> Record:
    """With the index at the mean of its bid and ask, if it has no other level."""
    keys, error = dict(record.values), record.error
    sides = [keys.pop(key) for key in _INDEX_SIDES if key in keys]
    if sides and not any(key in keys for key in _LEVELS):
        keys["index_bp"] = sum(sides) / 2
        if len(sides) == 1:
            error = error or InputError(
                f"{record.place}: give the index's bid and ask, or index_bp"
            )
    return Record(keys, record.place, error)


def _with_shared(own: dict[str, Any], section: QuoteFile) -> dict[str, Any]:
    shared = section.shared()
    if "maturity" in own or "maturity_years" in own:
        shared = {key: shared[key] for key in shared if not key.startswith("maturity")}
    beside = {
        "coupon_bp": _has_upfront(own),
        "index_coupon_bp": "index_bp" not in own and any(key in own for key in _LEVELS),
        "index_recovery": "quoted_spread_bp" in own,
    }
    shared |= section.model_dump(include={k for k in beside if beside[k]}, exclude_none=True)
    return shared | own


def _assume_coupon(keys: dict[str, Any], today: datetime.date | None, source: str) -> None:
    """A dealer's sheet leaves the coupon out. Where it could be another, it stays missing."""
    level, date = keys.get("index_bp") or keys.get("quoted_spread_bp"), keys.get("date", today)
    if level and level < _WIDEST_INVESTMENT_GRADE and date and date.year >= _USUAL_SINCE:
        keys["coupon_bp"] = _USUAL_COUPON
        warn(
            f"{source}: the upfronts have no coupon, and are taken at the "
            f"standard {_USUAL_COUPON:g} bp; coupon_bp beside the file confirms or changes that"
        )

"""Whether an unread column's values could be those of a term that the table seems to lack.

Headings cannot be listed in advance, but a coupon, a side or a start date looks like one. A heading
counts only to clear a column whose values fit by chance, such as `Book` with 100 and 500.
"""

import datetime
import re
from collections.abc import Collection

from jaxcredit.io.tables.cells import Cell, as_text
from jaxcredit.io.tables.datestamps import date_readings
from jaxcredit.io.tables.headings import key_of
from jaxcredit.io.tables.numerals import POWERS, is_number, parse_numeral
from jaxcredit.io.tables.table import Column

_LABELS = (
    *("id", "no", "num", "nr", "code", "ref", "book", "desk", "version", "line", "row", "series"),
    *("year", "account", "folio", "portfolio", "centre", "center", "seq", "ticket", "zip", "phone"),
    *("index", "rank", "count", "score", "days", "age", "order", "batch", "sic", "naics", "gics"),
)
_RESULTS = (
    *("pv", "npv", "mtm", "pnl", "pl", "cs01", "dv01", "pv01", "rpv01", "delta", "gamma", "theta"),
    *("accrued", "margin", "haircut", "limit", "var", "risk", "jtd", "duration", "change", "chg"),
    *("correlation", "corr", "beta", "fx", "vol", "probab", "pd", "hedge", "confidence", "return"),
)
_OF_A_FIRM = (
    *("cap", "debt", "revenue", "sales", "assets", "employees", "volume", "equity", "shares"),
    *("ebitda", "price", "spread", "sprd", "bid", "ask", "leverage", "depth"),
)
_SCHEDULED = (
    "settle",
    "pay",
    "next",
    "coupon",
    "reset",
    "review",
    "fixing",
    "roll",
    "matur",
    "due",
)
_SIDES = re.compile(
    r"(protection )?(b|s|p|r|l|buy(er)?|sell(er)?|bought|sold|purchased?|sale|long|short|pay(er)?"
    r"|paid|rec(eive[dr]?)?|rcv|bot|sld|achat|vente|kauf|verkauf|compra|venta)"
    r"( (protection|prot|risk|credit|fixed))?"
)
_OF_A_SIDE = ("buy", "buyer", "sell", "bought", "sold", "side", "way", "protection")
_STARTING = ("start", "effective", "eff", "from", "begin", "forward", "fwd")
_TODAYS = ("last", "market", "close", "current", "mid")
_YES, _NO = {"yes", "y", "true", "1"}, {"no", "n", "false", "0"}
_IN_MILLIONS = re.compile(r"[\d.]+ ?(m|[mM][mMnN]|[mM]io|k)")  # 6M is a tenor
_SETTLES_WITHIN = datetime.timedelta(7)


def speaks_of(column: Column, stems: Collection[str]) -> bool:
    """Whether a word of the heading is one of `stems` or, for a long one, starts with it."""
    return any(
        word == stem or (len(stem) > 3 and word.startswith(stem))
        for word in column.heading.words
        for stem in stems
    )


def numbers_of(column: Column) -> list[float]:
    """As they are written, without their units; none unless most cells are numbers."""
    numerals = [numeral for cell in column.filled if (numeral := parse_numeral(cell))]
    if 2 * len(numerals) <= len(column.filled):
        return []
    return [float(f"{next(iter(n.readings.values()))}e{n.exponent}") for n in numerals]


def dates_of(column: Column) -> list[datetime.date]:
    """The latest reading of each cell; none unless all are dates. A bare number is not one."""
    counts = speaks_of(column, ("date", "dt", *_STARTING))
    readings = [date_readings(c) if counts or not is_number(c) else {} for c in set(column.filled)]
    days = ([r[order] for order in ("day_first", "month_first") if order in r] for r in readings)
    return [max(each) for each in days if each] if all(readings) else []


def _units(column: Column) -> set[str]:
    own = {numeral.unit for cell in column.filled if (numeral := parse_numeral(cell))}
    return {unit for unit in (*own, column.heading.unit) if unit and POWERS[unit] <= 0}


def amounts_of(column: Column) -> list[float]:
    """Its numbers, unless they are all 0, count the rows, or are headed as labels or results."""
    numbers = numbers_of(column)
    counting = len(numbers) > 1 and numbers == [numbers[0] + k for k in range(len(numbers))]
    if counting or not any(numbers) or speaks_of(column, _RESULTS):
        return []
    return [] if speaks_of(column, _LABELS) and not _units(column) else numbers


def side(column: Column) -> bool:
    words = {" ".join(re.findall(r"[a-z]+", as_text(c).lower())) or c for c in column.filled}
    if words and all(isinstance(word, str) and _SIDES.fullmatch(word) for word in words):
        return True
    signs = set(map(abs, numbers := amounts_of(column))) == {1} and -1 in numbers
    if signs or {"+", "-"} == set(column.cells):
        return True
    flagged = speaks_of(column, ("long", "short")) and words <= _YES | _NO
    return 0 < len(words) <= 2 and (flagged or speaks_of(column, _OF_A_SIDE))


def coupon(column: Column) -> bool:
    if not (numbers := amounts_of(column)) or min(numbers) < 0:
        return False
    in_bp, decimal = (10 <= max(numbers) <= 5000), (0.001 <= max(numbers) <= 0.2)
    return bool(_units(column)) or in_bp or decimal or set(numbers) <= {0.25, 0.5, 1, 3, 5}


def notional(column: Column) -> bool:
    if column.filled and all(_IN_MILLIONS.fullmatch(as_text(cell)) for cell in column.filled):
        return True
    numbers = amounts_of(column)
    return bool(numbers) and max(map(abs, numbers)) >= 10_000 and not dates_of(column)


def upfront(column: Column) -> bool:
    others = ("weight", "share", "recover", "spread", "yield", "rate", "coupon", "alloc", *_TODAYS)
    if not amounts_of(column) or speaks_of(column, others) or fixed_recovery(column):
        return False
    return (bool(_units(column) - {"bp"}) or speaks_of(column, ("fee",))) and not price(column)


def price(column: Column) -> bool:
    """Per 100, and perhaps the one that was agreed."""
    if not speaks_of(column, ("price", "px")) or speaks_of(column, _TODAYS):
        return False
    return bool(numbers := amounts_of(column)) and min(numbers) > 20 and max(numbers) < 200


def no_accrual(column: Column) -> bool:
    marks = set(map(key_of, column.filled))
    return speaks_of(column, ("accru", "aod")) and bool(marks & _NO) and marks <= _YES | _NO


def no_knock_out(column: Column) -> bool:
    marks = set(map(key_of, column.filled))
    if marks & {"noknockout", "nonknockout", "noko", "nonko"}:
        return True
    return (
        speaks_of(column, ("knock", "ko", "fep", "front")) and bool(marks) and marks <= _YES | _NO
    )


def index_factor(column: Column) -> bool:
    numbers = numbers_of(column) if speaks_of(column, ("factor",)) else amounts_of(column)
    numbers = [n / 100 for n in numbers] if "percent" in _units(column) else numbers
    if not numbers or not 0.5 <= min(numbers) < 1 or max(numbers) > 1:
        return False
    if speaks_of(column, ("discount", "weight", "survival", "risk", "loading")):
        return False
    return speaks_of(column, ("factor",)) or min(numbers) >= 0.8


def fixed_recovery(column: Column) -> bool:
    """A fraction alone could be anything, so this takes a word of the heading too."""
    words = ("fix", "fixed", "digital", "binary", "payout", "payoff", "lock", "agreed", "contract")
    named = speaks_of(
        column, ("recov", "rr", "rec", "lgd", "payout", "payoff", "digital", "binary")
    )
    fractions = (numbers := numbers_of(column)) and min(numbers) >= 0 and max(numbers) <= 100
    return bool(fractions) and named and speaks_of(column, words)


def start_date(column: Column) -> bool:
    days, job = dates_of(column), column.table.job
    if not days or job is None or speaks_of(column, _SCHEDULED):
        return False
    headed = speaks_of(column, _STARTING)
    return max(days) > job.date + (datetime.timedelta(1) if headed else _SETTLES_WITHIN)


def frequency(column: Column) -> bool:
    """Words for it, not all of them quarterly. A lone letter could be a rating."""
    counts = {payments_a_year(c) if len(as_text(c)) > 1 else None for c in column.filled}
    if speaks_of(column, ("freq",)):
        counts = set(map(payments_a_year, column.filled))
    elif any(as_text(cell)[:1].isdigit() for cell in column.filled):
        return False
    return None not in counts and bool(counts - {4}) and not speaks_of(column, ("review", "report"))


def payments_a_year(cell: Cell) -> int | None:
    spellings = {
        1: ("annual", "annually", "yearly", "a", "1y", "12m", "p12m", "p1y"),
        2: ("semiannual", "semiannually", "semi", "halfyearly", "s", "sa", "6m", "p6m"),
        4: ("quarterly", "quarter", "qtr", "q", "3m", "p3m"),
        12: ("monthly", "m", "1m", "p1m"),
    }
    return next((n for n, words in spellings.items() if key_of(cell) in (*words, str(n))), None)


def weight(column: Column) -> bool:
    """Shares that add up to the whole, or round amounts that differ."""
    numbers = amounts_of(column)
    if len(set(numbers)) < 2 or min(numbers) < 0 or speaks_of(column, _OF_A_FIRM):
        return False
    whole = any(abs(sum(numbers) / total - 1) < 1e-3 for total in (1, 100))
    return whole or all(number % 10_000 == 0 for number in numbers)


def defaulted(column: Column) -> bool:
    marks = set(map(key_of, column.filled))
    if marks & {"defaulted", "default", "indefault", "creditevent", "bankrupt", "triggered"}:
        return True
    if speaks_of(column, ("rating",)):
        return bool(marks & {"d", "sd", "rd"})
    if dates_of(column):
        return speaks_of(column, ("default", "event", "auction"))
    flags = bool(marks & _YES) and marks <= _YES | _NO
    return flags and speaks_of(column, ("event", "trigger", "bankrupt", "auction", "dead"))


def recovery(column: Column) -> bool:
    numbers = amounts_of(column)
    most = 100 if "percent" in _units(column) else 1
    return bool(numbers) and min(numbers) >= 0 and 0.1 * most <= max(numbers) <= most

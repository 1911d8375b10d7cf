"""A book of index options, beside FinancePy."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

import jaxcredit as jc
from benchmarks import cases
from benchmarks.pricing import peer
from benchmarks.timing import Row, race

_EXPIRIES = [cases.TODAY + timedelta(33 + 28 * months) for months in range(10)]
_STRIKES = np.linspace(0.006, 0.02, 100)
_SAMPLE = (2, slice(10, 41, 10))  # FinancePy prices these, near the money


def options() -> Iterator[Row]:
    """Ten expiries of a hundred strikes, each with its own volatility. Times are for one option."""
    volatilities, theirs = 0.35 + 20 * _STRIKES, peer(cases.INDEX_HAZARDS)
    schedules = [jc.Schedule.option(cases.TODAY, day, cases.MATURITY) for day in _EXPIRIES]
    trades = [jc.IndexOption(s, 0.01, strike=_STRIKES, volatility=volatilities) for s in schedules]
    book = jc.Book(trades, cases.market(cases.INDEX_HAZARDS))
    quotes = list(zip(_STRIKES[_SAMPLE[1]], volatilities[_SAMPLE[1]], strict=True))
    rivals = {
        "value_anderson on 125 names": (theirs.anderson_payer, 100),
        "adjusted Black on one curve": (theirs.black_payer, 5),
    }
    for name, (payer, target) in rivals.items():
        timed = race(
            lambda: jc.price_book(book).pv.reshape(len(_EXPIRIES), -1),
            lambda payer=payer: [payer(_EXPIRIES[_SAMPLE[0]], 0.01, *quote) for quote in quotes],
            (len(book.ids), len(quotes)),
        )
        gap = 1e4 * np.abs(timed.our_result[_SAMPLE] - timed.rival_result).max()
        work = "1,000 index options on 125 names, each"
        yield Row(work, f"FinancePy's {name}", timed, target, errors=f"{gap:.1f} bp apart")

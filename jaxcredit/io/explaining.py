"""The P&L between two books or two job files, for Python.

The readers are imported where they are needed, so that pricing loads no file library.
"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxcredit.batch.book import Book
from jaxcredit.engines.pricing import require_type
from jaxcredit.errors import InputError
from jaxcredit.numerics import checks
from jaxcredit.pnl.explanation import Explanation, explain_books

Day = Book | Sequence[Book] | str | os.PathLike[str]


def explain(before: Day, after: Day, days: int | None = None) -> Explanation:
    """Each trade's P&L between two days, by cause: by sensitivities, and by revaluation.

    Trades are matched by id, and the names of a pool by label.

    Args:
        before: the path of a pricing job; or a `Book`, or a list of them.
        after: the same for the second day.
        days: for books, which do not know their dates, the calendar days from one to the other.

    Returns:
        An `Explanation`.

    Examples:
        >>> import jaxcredit as jc
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), coupon=0.01, notional=1e6)
        >>> def book(hazard):
        ...     pool = jc.Pool(jc.HazardCurve.flat([hazard]), names=["Acme"])
        ...     return jc.Book({"acme": cds}, jc.Market(pool, jc.DiscountCurve.flat(0.03)))
        >>> found = jc.explain(book(0.02), book(0.021), days=1)
        >>> print(f"{found.book.pnl:,.0f} {found.book.sensitivities['spreads']:,.0f}")
        2,599 2,633
    """
    paths = [Path(day) for day in (before, after) if isinstance(day, str | os.PathLike)]
    if len(paths) == 1:
        raise InputError("explain takes two job files or two books, not one of each")
    if paths and days is not None:
        raise InputError("job files have their own dates, so leave out days")
    if paths:
        return _of_jobs(paths)
    books: list[Any] = [
        list(day) if isinstance(day, Sequence) else [day] for day in (before, after)
    ]
    for book in (*books[0], *books[1]):
        require_type(book, Book, "each day")
    count = checks.whole_number(checks.required(days, "for books, days"), "days", 0, 36_500)
    return explain_books(books[0], books[1], count)


def _of_jobs(paths: list[Path]) -> Explanation:
    from jaxcredit.io.job.days import read_days
    from jaxcredit.io.job.loading import load_job
    from jaxcredit.io.job.schema import PriceJob
    from jaxcredit.io.reading import warning_of_assumptions
    from jaxcredit.io.results.explanation import explanation_of

    with warning_of_assumptions():
        return explanation_of(read_days(*(load_job(path, PriceJob) for path in paths)))

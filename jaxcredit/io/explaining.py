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
        before, after: the paths of two pricing jobs; or for each day a `Book`, or a list of them.
        days: for books, which do not know their dates, the calendar days from one to the other.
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
    count = checks.whole_number(checks.given(days, "for books, days"), "days", 0, 36_500)
    return explain_books(books[0], books[1], count)


def _of_jobs(paths: list[Path]) -> Explanation:
    from jaxcredit.io.job.days import read_days
    from jaxcredit.io.job.loading import load_job
    from jaxcredit.io.job.schema import PriceJob
    from jaxcredit.io.reading import warning_of_assumptions
    from jaxcredit.io.results.explanation import explanation_of

    with warning_of_assumptions():
        return explanation_of(read_days(*(load_job(path, PriceJob) for path in paths)))

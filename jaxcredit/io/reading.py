"""Markets, matrices and histories from users' tables, for Python.

The readers are imported inside each function, so that pricing loads no file library.
"""

import contextlib
import datetime
import numbers
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxcredit.dates.tenors import DateLike
from jaxcredit.errors import InputError, ModelWarning, located
from jaxcredit.market.pool import Market
from jaxcredit.models.parameters import matrix_rules
from jaxcredit.numerics.rules import enforce


class History(NamedTuple):
    """`values[dates, names]`, oldest first, with NaN for gaps."""

    names: tuple[str, ...]
    dates: tuple[datetime.date, ...]
    values: np.ndarray


def read_market(
    pool: Any,
    discount: Any,
    valuation_date: DateLike,
    *,
    currency: str = "USD",
    roll: str = "2015",
    calendar: str | Sequence[DateLike] | None = "weekends",
) -> Market:
    """The market that a job with these keys has, with hazards bootstrapped from the quotes.

    `pool` and `discount` are each a path, a pandas or polars frame, or a dict of the job section's
    keys with either as its "file". `discount` may also be one continuous rate. A `calendar` of
    None is the ISDA model's, as in a job. A column that is not read gets a `ModelWarning`.
    """
    from jaxcredit.io.job import inputs
    from jaxcredit.io.job.loading import VERSION, Job, validate
    from jaxcredit.io.job.market import Markets
    from jaxcredit.io.job.schema import MarketJob
    from jaxcredit.io.job.sections import table_section

    flat = isinstance(discount, numbers.Real)
    keys = {
        "version": VERSION,
        "valuation_date": valuation_date,
        "currency": currency,
        "roll": roll,
        "calendar": calendar,
        "pool": table_section(pool, "pool"),
        "discount": {"rate": float(discount)} if flat else table_section(discount, "discount"),
    }
    if "model" in keys["pool"]:  # type: ignore[operator]
        raise InputError("read_market: a market holds no model; pass it to price")
    job = Job(validate(MarketJob, keys, "read_market"), Path("read_market"), "", [])
    with warning_of_assumptions():
        return Markets(inputs.read_market(job)).pool(inputs.MAIN_POOL).market


@contextlib.contextmanager
def warning_of_assumptions() -> Iterator[None]:
    """What a command would remark on, as the tables are read, becomes a `ModelWarning`."""
    from jaxcredit.io.tables.readings import logged

    with logged() as log:
        yield
    for text in (*log.unread(), *log.remarks):
        warnings.warn(text, ModelWarning, stacklevel=4)


def read_correlation(table: Any, names: Sequence[str] | None, **options: Any) -> np.ndarray:
    """A checked correlation matrix from a path or a frame, in the order of `names`.

    Pass `market.pool.names`, or None to keep the table's own order. `options` are table options.
    """
    from jaxcredit.io.tables import read_matrix

    matrix = read_matrix(table, _as_names(names), **options)
    with located(matrix.origin.source):
        enforce(matrix_rules(matrix.values, "correlation"))
    return np.array(matrix.values)


def read_history(tables: Any, names: Sequence[str] | None = None, **options: Any) -> History:
    """Prices or spreads from a path or a frame, a list of them, or a dict of one for each name.

    `names` picks and orders the series. `options` are table options. Numbers marked as percent or
    basis points become decimals.
    """
    from jaxcredit.io import tables as readers

    found = readers.read_history(tables, _as_names(names), **options)
    return History(found.names, found.dates, np.array(found.values))


def _as_names(names: Sequence[str] | None) -> list[str] | None:
    if names is None:
        return None
    return [names] if isinstance(names, str) else [str(name) for name in names]

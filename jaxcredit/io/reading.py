"""Markets, matrices and histories from users' tables, for Python.

The readers are imported inside each function, so that pricing loads no file library.
"""

import contextlib
import datetime
import numbers
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcredit.dates.tenors import DateLike
from jaxcredit.errors import InputError, ModelWarning, located
from jaxcredit.frames import TableSource
from jaxcredit.market.pool import Market
from jaxcredit.models.parameters import matrix_rules
from jaxcredit.numerics.rules import enforce


class History(NamedTuple):
    """Series by date, as `read_history` gives them.

    Attributes:
        names: of the series.
        dates: oldest first.
        values: with NaN for gaps.

    Examples:
        >>> import jaxcredit as jc, polars as pl
        >>> table = pl.DataFrame({"date": ["2025-10-22", "2025-10-23"], "Acme": [10.0, 11.0]})
        >>> jc.read_history(table).names
        ('Acme',)
    """

    names: tuple[str, ...]
    dates: tuple[datetime.date, ...]
    values: Float[np.ndarray, "dates names"]


def read_market(
    pool: TableSource | Mapping[str, object],
    discount: TableSource | Mapping[str, object] | float,
    valuation_date: DateLike,
    *,
    currency: str = "USD",
    roll: str = "2015",
    calendar: str | Sequence[DateLike] | None = "weekends",
) -> Market:
    """The market that a job with these keys has, with hazards bootstrapped from the quotes.

    A column that is not read gets a `ModelWarning`.

    Args:
        pool: the names' quotes: a path, a pandas or polars frame, or a dict of the job section's
            keys with either as its "file".
        discount: likewise the rates; or one continuously compounded rate.
        valuation_date: a date, or its ISO form.
        currency: it sets the conventions of the rates.
        roll: as for `Schedule.standard`.
        calendar: likewise. None is the ISDA model's, as in a job.

    Returns:
        A `Market` whose pool has the table's names.

    Examples:
        >>> import jaxcredit as jc, polars as pl
        >>> table = pl.DataFrame({"name": ["Acme", "Bolt"], "recovery": 0.4, "5Y": [60, 250]})
        >>> jc.read_market(table, 0.03, "2025-10-23").pool.names
        ('Acme', 'Bolt')
    """
    from jaxcredit.io.job import inputs
    from jaxcredit.io.job.loading import JOB_VERSION, Job, validate
    from jaxcredit.io.job.market import Markets
    from jaxcredit.io.job.schema import MarketJob
    from jaxcredit.io.job.sections import table_section

    flat = isinstance(discount, numbers.Real)
    rate: Any = discount
    keys = {
        "version": JOB_VERSION,
        "valuation_date": valuation_date,
        "currency": currency,
        "roll": roll,
        "calendar": calendar,
        "pool": table_section(pool, "pool"),
        "discount": {"rate": float(rate)} if flat else table_section(discount, "discount"),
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


def read_correlation(
    table: TableSource, names: Sequence[str] | None, **options: Any
) -> Float[np.ndarray, "names names"]:
    """Read a correlation matrix, and check it.

    Args:
        table: a path, or a pandas or polars frame.
        names: the order to put it in, such as `market.pool.names`; None keeps the table's own.
        **options: the options of a table in a job, such as `sheet`.

    Returns:
        `[names, names]`.

    Examples:
        >>> import jaxcredit as jc, polars as pl
        >>> table = pl.DataFrame({"name": ["A", "B"], "A": [1.0, 0.3], "B": [0.3, 1.0]})
        >>> print(jc.read_correlation(table, ["B", "A"])[0])
        [1.  0.3]
    """
    from jaxcredit.io.tables import read_matrix

    matrix = read_matrix(table, _as_names(names), **options)
    with located(matrix.origin.source):
        enforce(matrix_rules(matrix.values, "correlation"))
    return np.array(matrix.values)


def read_history(
    tables: TableSource | Sequence[TableSource] | Mapping[str, TableSource],
    names: Sequence[str] | None = None,
    **options: Any,
) -> History:
    """Read series of prices or spreads.

    Args:
        tables: a path or a frame, a list of them, or a dict of one for each name.
        names: the series to pick, in order; by default all.
        **options: the options of a table in a job, such as `sheet`.

    Returns:
        A `History`. Numbers marked as percent or basis points become decimals.

    Examples:
        >>> import jaxcredit as jc, polars as pl
        >>> table = pl.DataFrame({"date": ["2025-10-23", "2025-10-22"], "Acme": [11.0, 10.0]})
        >>> print(jc.read_history(table).values[:, 0])
        [10. 11.]
    """
    from jaxcredit.io import tables as readers

    found = readers.read_history(tables, _as_names(names), **options)
    return History(found.names, found.dates, np.array(found.values))


def _as_names(names: Sequence[str] | None) -> list[str] | None:
    if names is None:
        return None
    return [names] if isinstance(names, str) else [str(name) for name in names]

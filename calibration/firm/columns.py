"""The columns that a job names, from whichever table has each, by calendar quarter."""

import dataclasses
import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from jaxcredit.dates.tenors import add_months
from jaxcredit.errors import InputError
from jaxcredit.io.job.schema import TableFile
from jaxcredit.io.tables import Field, SeriesTable, read_series
from jaxcredit.io.tables.cells import listed
from jaxcredit.io.tables.series import series_headings

_HALF_A_QUARTER = datetime.timedelta(45)


@dataclass(frozen=True)
class FirmColumn:
    """`values[quarter]` is NaN for a blank. Quarters count from the year 0."""

    name: str
    source: str
    values: dict[int, float]
    rows: dict[int, int]

    def at(self, quarters: np.ndarray) -> np.ndarray:
        return np.array([self.values.get(quarter, np.nan) for quarter in quarters])

    def place(self, quarter: int | None = None) -> str:
        row = "" if quarter is None else f", row {self.rows[quarter]}"
        return f"{self.source}{row}, column {self.name!r}"


def read_columns(
    tables: Sequence[TableFile], fields: Sequence[Field], as_of: datetime.date | None = None
) -> tuple[dict[str, FirmColumn], list[str]]:
    """Each field's column, with those of the statements `tables[0]` first; and notes on dates.

    Rows after `as_of` are left out.
    """
    names = [field.name for field in fields]
    surveys = [series_headings(table.file, names, table) for table in tables]
    for name in names:
        holders = [survey.source for survey in surveys if name in survey.found]
        if not holders:
            held = "; ".join(f"{s.source} has {listed(s.headings, 20)}" for s in surveys)
            raise InputError(f"no table has a column {name!r}: {held}")
        if len(holders) > 1:
            raise InputError(
                f"{' and '.join(holders)} each have a column {name!r}; rename one, or list it in "
                "that table's ignore_columns"
            )
    columns: dict[str, FirmColumn] = {}
    notes: list[str] = []
    for table, survey in zip(tables, surveys, strict=True):
        own = [field for field in fields if field.name in survey.found]
        if not own and table is tables[0]:
            raise InputError(f"{survey.source}: the job names no column of the statements")
        if not own:
            notes.append(f"No column of {survey.source} is used.")
            continue
        series = read_series(table.file, own, table, columns={**table.columns, **survey.found})
        series = series if as_of is None else _until(series, as_of, table is tables[0])
        quarters, note = (_fiscal if table is tables[0] else _calendar)(series)
        notes += [f"{survey.source}: {note}"] if note else []
        columns |= {name: _by_quarter(series, k, quarters) for k, name in enumerate(series.names)}
    return columns, notes


def quarter_name(quarter: int) -> str:
    return f"{quarter // 4}Q{quarter % 4 + 1}"


def spans(quarters: Iterable[int]) -> str:
    """Such as `2019Q1, 2020Q1 to 2021Q3`."""
    ordered = np.array(sorted(quarters))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return ", ".join(" to ".join(map(quarter_name, sorted({run[0], run[-1]}))) for run in runs)


def quarter_of(date: datetime.date) -> int:
    return 4 * date.year + (date.month - 1) // 3


def _until(series: SeriesTable, last: datetime.date, statements: bool) -> SeriesTable:
    """A statement that is dated by its quarter's start is known only once that has ended."""
    ends = series.dates
    if statements and all(date.day == 1 for date in ends):
        ends = tuple(add_months(date, 3) - datetime.timedelta(1) for date in ends)
    if not (count := sum(end <= last for end in ends)):
        raise InputError(f"as_of is {last}, but {series.sources[0]} starts at {ends[0]}")
    by_date = ("dates", "values", "missing", "rows", "closed")
    return dataclasses.replace(series, **{key: getattr(series, key)[:count] for key in by_date})


def _fiscal(series: SeriesTable) -> tuple[list[int], str | None]:
    """A fiscal quarter belongs to the calendar quarter that holds most of it."""
    dates, note = series.dates, None
    starts = all(date.day == 1 for date in dates)
    quarters = [quarter_of(d + _HALF_A_QUARTER if starts else d - _HALF_A_QUARTER) for d in dates]
    steps = np.diff(quarters)
    for k in np.flatnonzero(steps == 0)[:1]:
        raise InputError(
            f"{series.at(k + 1, 0)}: {dates[k]} and {dates[k + 1]} are in the same quarter, but "
            "statements must have one row a quarter; remove one, or pick rows with where"
        )
    if steps.size and np.median(steps) > 1:
        raise InputError(
            f"{series.sources[0]}: the rows are mostly {3 * np.median(steps):g} months apart, "
            "but statements must be quarterly"
        )
    if starts or quarters != [quarter_of(date) for date in dates]:
        note = (
            f"each date is taken as a quarter's {'start' if starts else 'end'}, "
            f"so {dates[-1]} is {quarter_name(quarters[-1])}."
        )
    return quarters, note


def _calendar(series: SeriesTable) -> tuple[list[int], str | None]:
    quarters = [quarter_of(date) for date in series.dates]
    several = len(set(quarters)) < len(quarters)
    return quarters, "the rows of each quarter are averaged." if several else None


def _by_quarter(series: SeriesTable, index: int, quarters: list[int]) -> FirmColumn:
    known: dict[int, list[float]] = {quarter: [] for quarter in quarters}
    for quarter, value in zip(quarters, series.values[:, index], strict=True):
        known[quarter] += [] if np.isnan(value) else [value]
    values = {quarter: float(np.mean(own or np.nan)) for quarter, own in known.items()}
    rows = dict(zip(quarters, series.rows[:, index].tolist(), strict=True))
    return FirmColumn(series.names[index], series.sources[index], values, rows)

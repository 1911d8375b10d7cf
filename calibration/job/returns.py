"""A history job's returns. Nothing here starts JAX."""

import datetime
from typing import NamedTuple

import numpy as np

from calibration.job.schema import HistoryJob
from jaxcredit.errors import InputError
from jaxcredit.io.job.loading import Job
from jaxcredit.io.tables import SeriesTable, read_history
from jaxcredit.io.tables.cells import listed
from jaxcredit.io.tables.readings import remark, warn

_HOLIDAYS = 3  # dates by which a history may fall short without a word
_PERIODS = {
    "weekly": lambda date: (date.toordinal() - 1) // 7,  # the first day of the calendar is a Monday
    "monthly": lambda date: 12 * date.year + date.month,
}


class Returns(NamedTuple):
    """`values[dates, names]`, with NaN for gaps. Low values are bad news."""

    names: tuple[str, ...]
    dates: tuple[datetime.date, ...]
    values: np.ndarray


def read_returns(job: Job[HistoryJob]) -> Returns:
    """Log returns of prices, or minus the log changes of spreads. None spans a gap."""
    section = job.spec.history
    table = read_history(section.file, section.names, section)
    if len(table.names) < 2:
        raise InputError(f"{table.sources[0]}: a copula needs the history of two or more names")
    first, last = section.first_date or datetime.date.min, section.last_date or datetime.date.max
    rows = [k for k, date in enumerate(table.dates) if first <= date <= last]
    if section.kind != "returns" and table.closed[rows].any():
        days = listed((table.dates[k] for k in rows if table.closed[k]), 3)
        remark(f"{table.sources[0]}: left out {days}, when not every security traded")
        rows = [k for k in rows if not table.closed[k]]
    # The row of the table that gives each name's value at each step, or -1 for none.
    picks = np.repeat(np.array(rows, int)[:, None], len(table.names), axis=1)
    if section.frequency and rows:
        picks = _last_in_each_period(table, rows, section.frequency)
    picks = picks[::-1][:: section.step_dates][::-1]
    if len(picks) < 3:
        raise InputError(f"{job.path}: history: only {len(picks)} dates are in use, too few to fit")
    values = np.where(picks < 0, np.nan, np.take_along_axis(table.values, picks, axis=0))
    dates = tuple(table.dates[k] for k in np.maximum.accumulate(picks.max(axis=1).clip(rows[0])))
    _warn_of_short_histories(table, values, dates)
    if section.kind == "returns":
        return Returns(table.names, dates, values)
    for step, name in np.argwhere(values <= 0)[:1]:
        raise InputError(
            f"{table.at(picks[step, name], name)}: {table.names[name]} is {values[step, name]:g}, "
            f'but {section.kind} must be above 0; if these are returns, set kind = "returns"'
        )
    changes = np.diff(np.log(values), axis=0)
    return Returns(table.names, dates[1:], -changes if section.kind == "spreads" else changes)


def _last_in_each_period(table: SeriesTable, rows: list[int], frequency: str) -> np.ndarray:
    """A period in which a name has no value is a gap, so that no return is longer than the rest."""
    periods = np.array([_PERIODS[frequency](table.dates[k]) for k in rows])
    picks = np.full((periods[-1] - periods[0] + 1, len(table.names)), -1)
    for row, period in zip(rows, periods - periods[0], strict=True):
        picks[period, ~table.missing[row]] = row
    return picks


def _warn_of_short_histories(
    table: SeriesTable, values: np.ndarray, dates: tuple[datetime.date, ...]
) -> None:
    """A fit uses only the dates that all names share, so one short history cuts every other."""
    spans = []
    for name, column in zip(table.names, values.T, strict=True):
        known = np.flatnonzero(~np.isnan(column))
        if known.size and known[0] + len(dates) - 1 - known[-1] > _HOLIDAYS:
            spans.append(f"{name} from {dates[known[0]]} to {dates[known[-1]]}")
    if spans:
        warn(
            f"{table.sources[0]}: names come and go, with {listed(spans, 5)}; copulas are fitted "
            "to the dates that all of them have"
        )

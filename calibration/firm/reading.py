"""From a job's tables to a history, with what was dropped on the way. No JAX here."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from calibration.firm.accounts import Accounts, carried_forward
from calibration.firm.columns import FirmColumn, quarter_name, read_columns, spans
from calibration.firm.history import FirmHistory, require_enough, require_usable, signed
from calibration.firm.schema import FirmSettings, Variable
from jaxcredit.errors import InputError
from jaxcredit.io.tables import Field

_LAGS = {"level": 0, "change": 1, "growth": 1, "annual_growth": 4}


class Dropped(NamedTuple):
    """A quarter of the statements that could not be used."""

    quarter: str
    row: int | None
    reason: str


class Statements(NamedTuple):
    history: FirmHistory
    dropped: list[Dropped]
    drop_notes: list[str]  # the dropped quarters, in a sentence for each reason
    notes: list[str]
    accounts: Accounts | None  # None if the job gives default probabilities


def read_firm(settings: FirmSettings) -> Statements:
    fields = _fields(settings)
    # Debt is only shown beside the spread, so a quarter that lacks it is still used.
    shown = {signed(term)[1] for term in (*(settings.debt or ()), *settings.interest_columns)}
    shown -= {field.name for field in fields}
    fields += [Field(name, "number") for name in sorted(shown)]
    columns, notes = read_columns([settings.statements, *settings.macro], fields, settings.as_of)
    statements = next(iter(columns.values()))
    quarters = np.arange(min(statements.rows), max(statements.rows) + 1)
    for name in settings.blank_as_zero:
        if name not in columns:
            raise InputError(f"blank_as_zero has {name!r}, which the job does not otherwise name")
        values = columns[name].values
        if blank := [quarter for quarter in values if np.isnan(values[quarter])]:
            values.update(dict.fromkeys(blank, 0.0))
            notes.append(f"Blanks in {name} count as 0 in {spans(blank)}.")

    def total(terms: Sequence[str] | None, absent: float = np.nan, lag: int = 0) -> np.ndarray:
        parts = [sign * columns[name].at(quarters - lag) for sign, name in map(signed, terms or ())]
        return np.sum(parts, axis=0) if parts else np.full(quarters.size, absent)

    def rate(source: str | float) -> np.ndarray:
        return total([source]) if isinstance(source, str) else total(None, source)

    base = settings.risk_free if settings.interbank is None else settings.interbank
    coupon = rate(base) + settings.bond_margin_bp / 1e4
    if settings.bond_coupon_pct is not None:
        coupon = rate(settings.bond_coupon_pct / 100)
    elif settings.interbank is None:
        notes.append("With no interbank rate, the bond's coupon follows the risk-free rate.")
    variables = [_transformed(v, columns[v.column], quarters) for v in settings.variables]
    shock = total(settings.cash_flow)
    if settings.volatility == "changes":
        shock = shock - total(settings.cash_flow, lag=1)
    history = FirmHistory(
        quarters,
        total(settings.cash_flow),
        shock,
        _volatility(shock, settings),
        total(settings.cash, 0.0),
        total(settings.debt_service),
        total([settings.default_probability] if settings.default_probability else None),
        rate(settings.risk_free),
        coupon,
        np.reshape(variables, (len(variables), quarters.size)).T,
    )
    accounts = Accounts(
        quarters,
        history.cash_flow,
        history.cash,
        history.debt_service,
        total(settings.interest_columns),
        total(settings.debt),
        carried_forward(history.risk_free),
        carried_forward(coupon),
    ).take(~np.isnan(history.cash_flow + history.cash + history.debt_service))
    needed = {name: column for name, column in columns.items() if name not in shown}
    reasons = [_why_dropped(q, statements, needed, settings.variables) for q in quarters.tolist()]
    dropped = [
        Dropped(quarter_name(quarter), statements.rows.get(quarter), reason)
        for quarter, reason in zip(quarters.tolist(), reasons, strict=True)
        if reason
    ]
    history = history.take(np.array([not reason for reason in reasons]))
    drop_notes = [
        f"Dropped {spans(quarters[np.array(reasons) == reason])}: {reason}."
        for reason in dict.fromkeys(filter(None, reasons))
    ]
    require_enough(history, settings, statements.source, drop_notes)
    require_usable(history, settings, columns)
    for source, rows in {column.source: column.rows for column in columns.values()}.items():
        if outside := set(rows) - set(quarters.tolist()):
            notes.append(f"The statements do not cover {spans(outside)} of {source}.")
    if settings.cash_flow is None:
        return Statements(history, dropped, drop_notes, notes, None)
    notes += _of_the_latest(accounts, quarters[-1], history.quarters[-1], settings)
    return Statements(history, dropped, drop_notes, notes, accounts)


def _of_the_latest(
    accounts: Accounts, last_row: int, last_whole: int, settings: FirmSettings
) -> Iterator[str]:
    latest = quarter_name(accounts.quarters[-1])
    if accounts.quarters[-1] < last_row:
        yield f"Current: later statements lack a value, so the spread is as of {latest}."
    if accounts.quarters[-1] > last_whole:
        yield f"Current: it needs no key variable, so goes on to {latest}, at the last known rates."
    if settings.debt and accounts.interest_over_debt is None:
        yield f"No quarter of the year to {latest} has both interest and debt; see blank_as_zero."
    elif settings.debt:
        yield f"Interest over debt takes {' + '.join(settings.interest_columns)} as the interest."


def _fields(settings: FirmSettings) -> list[Field]:
    terms = [*(settings.cash_flow or ()), *(settings.debt_service or ()), *(settings.cash or ())]
    names = [signed(term)[1] for term in terms] + [v.column for v in settings.variables]
    fields = {name: Field(name, "number") for name in names}
    for name in (settings.risk_free, settings.interbank):
        if isinstance(name, str):
            fields[name] = Field(name, "rate", low=-0.1, high=2.0)
    if (name := settings.default_probability) is not None:
        fields[name] = Field(name, "fraction", low=0.0)
    return list(fields.values())


def _transformed(variable: Variable, column: FirmColumn, quarters: np.ndarray) -> np.ndarray:
    now, before = column.at(quarters), column.at(quarters - _LAGS[variable.transform])
    if variable.transform in ("level", "change"):
        return now if variable.transform == "level" else now - before
    for quarter in quarters[before <= 0][:1] - _LAGS[variable.transform]:
        raise InputError(
            f"{column.place(quarter)}: there is no growth from {column.values[quarter]:g}; "
            'use transform = "change" or "level"'
        )
    return now / before - 1


def _volatility(shock: np.ndarray, settings: FirmSettings) -> np.ndarray:
    """Over a trailing window of known shocks. The earliest quarters share the first full one."""
    if not isinstance(settings.volatility, str):
        return np.full(shock.size, settings.volatility)
    if (window := settings.volatility_quarters) is None:
        return np.full(shock.size, np.nan)
    known = ~np.isnan(shock)
    if known.sum() < window:
        raise InputError(f"volatility_quarters is {window}, but only {known.sum()} are known")
    deviations = sliding_window_view(shock[known], window).std(axis=1, ddof=1)
    return deviations[np.maximum(np.cumsum(known) - window, 0)]


def _why_dropped(
    quarter: int,
    statements: FirmColumn,
    columns: dict[str, FirmColumn],
    variables: Sequence[Variable],
) -> str:
    if quarter not in statements.rows:
        return f"not in {statements.source}"
    reasons = [
        f"{column.name} is blank" if quarter in column.rows else f"not in {column.source}"
        for column in columns.values()
        if np.isnan(column.values.get(quarter, np.nan))
    ]
    reasons = reasons or [
        f"no earlier value for {v.label}"
        for v in variables
        if np.isnan(columns[v.column].values.get(quarter - _LAGS[v.transform], np.nan))
    ]
    return "; ".join(dict.fromkeys(reasons))

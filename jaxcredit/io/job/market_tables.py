"""A job's tables of rates and names, with what its sections add. Nothing here starts JAX."""

import dataclasses
from typing import Any

import numpy as np

from jaxcredit.dates.calendars import as_calendar
from jaxcredit.dates.cds import rolled_maturity
from jaxcredit.dates.rates import CURRENCIES, for_instruments, rate_conventions
from jaxcredit.errors import InputError, located
from jaxcredit.io.job.loading import Job
from jaxcredit.io.job.schema import NO_DISCOUNT, MarketJob, PoolSection
from jaxcredit.io.tables import Origin, PoolTable, RateTable, read_pool, read_rates
from jaxcredit.io.tables.pool_table import position, unquoted_pool
from jaxcredit.io.tables.tenors import is_dated


def rate_table(job: Job[Any]) -> RateTable | None:
    section = job.spec.discount
    if section.file is None:
        return None
    table = read_rates(section.file, section, job=job.spec.terms)
    with located(f"{job.path}: discount"):
        if table.instruments is None:
            for key in section.conventions():
                raise InputError(f"{key} would have no effect, since {section.file} has no quotes")
            return table
        if section.base_date is not None:
            raise InputError("base_date would have no effect on quotes, which start at spot_days")
        conventions = table.conventions | for_instruments(section.conventions(), table.instruments)
        if table.base_date is not None and section.spot_days is None:
            conventions["spot_days"] = _spot_days(table, conventions, job.spec)
        rate_conventions(job.spec.currency, table.instruments, conventions)
    return dataclasses.replace(table, conventions=conventions)


def _spot_days(table: RateTable, conventions: dict[str, Any], spec: MarketJob) -> int:
    """Those that lead to the spot date that a table of quotes states."""
    usual = CURRENCIES.get(spec.currency.upper())
    calendar = as_calendar(conventions.get("calendar") or (usual.calendar if usual else "weekends"))
    today = table.trade_date or spec.valuation_date
    for days in range(11):
        if calendar.add_business_days(today, days) == table.base_date:
            return days
    raise InputError(
        f"the spot date of {table.origin.source}, {table.base_date}, is not 0 to 10 business days "
        f"after {today}; set spot_days, or as_of if the quotes are another day's"
    )


def pool_table(section: PoolSection, job: Job[Any], crif: bool) -> PoolTable:
    if section.file is None:
        return _index_alone(section, job)
    known = {"settled": section.defaulted, "has_recovery": section.recovery is not None}
    groups = losses.groups if (losses := getattr(job.spec, "losses", None)) else ()
    table = read_pool(section.file, section, job=job.spec.terms, crif=crif, groups=groups, **known)  # type: ignore[arg-type]
    if job.spec.discount is NO_DISCOUNT and (table.quote != "hazard" or section.index):
        raise InputError(f"{job.path}: discount is missing, and turning quotes to hazards needs it")
    if table.recovery is not None and section.recovery is not None:
        raise InputError(
            f"{job.path}: recovery is set, but {section.file} has a recovery column too; "
            "remove one, or list the column in ignore_columns"
        )
    today = job.spec.valuation_date
    if is_dated(first := table.tenors[0]) and first <= today.isoformat():
        raise InputError(
            f"{section.file}: the quotes to {first} have matured by the valuation date, {today}; "
            "leave them out with ignore_columns or skip_rows"
        )
    size = len(table.names)
    recovery = np.full(size, section.recovery) if table.recovery is None else table.recovery.copy()
    defaulted = table.defaulted.copy()
    with located(f"{job.path}: pool {section.file.name}"):
        for label, realised in section.defaulted.items():
            row = position(label, table.names)
            defaulted[row], recovery[row] = True, realised
        table = dataclasses.replace(table, recovery=recovery, defaulted=defaulted)
        if section.names is None:
            return table
        rows = [position(label, table.names) for label in section.names]
        if len(set(rows)) < len(rows):
            raise InputError("names lists a name twice")
    return _chosen_rows(table, rows)


def _index_alone(section: PoolSection, job: Job[Any]) -> PoolTable:
    if any(quote.maturity is None for quote in section.index):
        raise InputError(f"{job.path}: a pool with no file needs a maturity for each index quote")
    today, roll = job.spec.valuation_date, job.spec.roll
    last = max(
        (quote.maturity or "" for quote in section.index),
        key=lambda m: rolled_maturity(today, m, roll),
    )
    assert section.recovery is not None
    return unquoted_pool(
        [section.index_family or "index"], str(last), section.recovery, str(job.path)
    )


def _chosen_rows(table: PoolTable, rows: list[int]) -> PoolTable:
    changes: dict[str, Any] = {}
    for field in dataclasses.fields(table):
        value = getattr(table, field.name)
        if isinstance(value, np.ndarray):
            changes[field.name] = value[rows]
        elif isinstance(value, tuple) and field.name not in ("tenors", "origin", "factors"):
            changes[field.name] = tuple(value[row] for row in rows)
    changes["origin"] = Origin(table.origin.source, tuple(table.origin.rows[row] for row in rows))
    if table.groups:
        changes["groups"] = {key: tuple(x[row] for row in rows) for key, x in table.groups.items()}
    return dataclasses.replace(table, **changes)

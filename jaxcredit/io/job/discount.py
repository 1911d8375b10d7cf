"""A job's discount curve, and how it moves with the rates that the job quotes."""

import jax
import numpy as np

from jaxcredit.bootstrap.discount import bootstrap_discount
from jaxcredit.dates.day_counts import year_fraction
from jaxcredit.dates.tenors import as_tenor
from jaxcredit.errors import InputError
from jaxcredit.io.job.schema import MarketJob
from jaxcredit.io.tables import RateTable
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.rules import on_host


def discount_curve(
    spec: MarketJob, table: RateTable | None, shifts: Numbers = 0.0
) -> DiscountCurve:
    """With `shifts` added to the quoted rates. For a discount factor, that is its zero rate."""
    section, today = spec.discount, spec.valuation_date
    if table is None:
        if section.compounding == "simple":
            raise InputError("a flat rate cannot have simple compounding")
        rates = np.array([section.rate]) + shifts
        return DiscountCurve.from_zero_rates([1.0], rates, section.compounding or "continuous")
    if table.kind == "quote":
        assert table.tenors is not None and table.instruments is not None
        quotes = (table.tenors, table.instruments, table.values + shifts)
        return bootstrap_discount(today, *quotes, spec.currency.upper(), **table.conventions)
    base = table.base_date or (table.trade_date if table.dates else None) or today
    times = table.years
    if times is None:
        days = table.dates or [as_tenor(tenor).after(base) for tenor in table.tenors or ()]
        if days[0] < base or (days[0] > base and table.values[0] == 1 and table.dates):
            raise InputError(
                f"the curve starts on {days[0]}, not on {base}; "
                f"if it is to be used all the same, set base_date = {days[0]}"
            )
        times = np.array([year_fraction(base, day) for day in days])
    if table.kind == "zero_rate":
        compounding = table.compounding or "continuous"
        curve = DiscountCurve.from_zero_rates(times, table.values + shifts, compounding)
    else:
        factors = table.values * checks.namespace(shifts).exp(-times * shifts)
        curve = DiscountCurve.from_factors(times, factors)
    # Forward rates keep their dates, and the first reaches back to today if it starts later.
    times = np.asarray(curve.times) + year_fraction(today, base)
    if times[-1] <= 0:
        raise InputError(f"the curve ends before the valuation date, {today}")
    return DiscountCurve(times[times > 0], on_host(curve.forwards)[np.flatnonzero(times > 0)])


def rate_slopes(spec: MarketJob, table: RateTable | None) -> tuple[list[str], np.ndarray]:
    """Each quoted rate's label, and the derivatives `[forward rates, quotes]`."""
    labels = ["flat"] if table is None else _labels(table)
    slopes = jax.jacfwd(lambda shifts: discount_curve(spec, table, shifts).forwards)
    return labels, np.asarray(jax.jit(slopes)(np.zeros(len(labels))))


def _labels(table: RateTable) -> list[str]:
    if table.years is not None:
        return [f"{years:g}Y" for years in table.years]
    pillars = map(str, table.tenors or table.dates or ())
    if table.instruments is None:
        return list(pillars)
    return [f"{pillar} {kind}" for pillar, kind in zip(pillars, table.instruments, strict=True)]

"""The ISDA standard model's test grids and Markit's calculator."""

import json
from datetime import date

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit.dates.calendars import Calendar, model_calendar
from jaxcredit.dates.rates import fixed_leg, rate_conventions
from jaxcredit.dates.tenors import as_tenor
from jaxcredit.products.schedule import stack_schedules

GRIDS = {"usd": (date(2009, 5, 21), 5572), "gbp": (date(2009, 5, 13), 672)}
# Every check is padded to these sizes, so that all share one compilation.
ROWS, PILLARS, LONGEST = 796, 70, jc.Schedule.regular(11.0)


def years(today, dates):
    return np.array([(date.fromisoformat(day) - today).days / 365 for day in dates])


def convert(function, schedule, discount, *rows):
    schedule = jax.tree.map(lambda field: field[0], stack_schedules([schedule, LONGEST]))
    times, forwards = np.asarray(discount.times), np.asarray(discount.forwards)
    extra = PILLARS - times.size
    discount = jc.DiscountCurve(
        [*times, *(times[-1] + 1 + np.arange(extra))], np.pad(forwards, (0, extra), "edge")
    )
    padded = (np.resize(np.asarray(row), ROWS) for row in rows)
    return np.asarray(function(schedule, discount, *padded))[: np.size(rows[0])]


def from_pillars(folder, today):
    table = pd.read_csv(folder / "discount_pillars.csv")
    return jc.DiscountCurve.from_factors(years(today, table.date), table.discount_factor)


def from_zero_curve(folder, today):
    # The rates run from the spot date, and the first also holds before it.
    table = pd.read_csv(folder / "isda_zero_curve.csv")
    times, spot = years(today, table.date), years(today, table.base_date)
    growth = 1 + table.zero_rate_annual_act365f.to_numpy()
    rates = (growth ** (times - spot) * growth[0] ** spot) ** (1 / times) - 1
    return jc.DiscountCurve.from_zero_rates(times, rates, "annual")


def from_quotes(folder, today):
    if "gbp" in folder.name:
        return from_recovered_sterling_quotes(folder, today)
    table = pd.read_csv(folder / "rate_quotes.csv")
    return jc.bootstrap_discount(today, table.tenor, table.instrument, table.rate, "USD")


def from_recovered_sterling_quotes(folder, today):
    # No quotes were published. Only the right conventions make every par rate a six-decimal number.
    table = pd.read_csv(folder / "discount_pillars.csv")
    factors = dict(zip(map(date.fromisoformat, table.date), table.discount_factor, strict=True))
    conventions = rate_conventions("GBP")
    quotes = {f"{n}M": "deposit" for n in (1, 2, 3, 6, 9, 12)}
    quotes |= {f"{n}Y": "swap" for n in (*range(2, 11), 12, 15, 20, 25, 30)}
    rates = []
    for tenor, kind in quotes.items():
        leg = fixed_leg(today, as_tenor(tenor), kind, conventions, Calendar())
        rates.append((1 - factors[max(leg)]) / sum(factors[day] * leg[day] for day in leg))
    assert_allclose(rates, np.round(rates, 6), atol=1e-10, rtol=0)
    return jc.bootstrap_discount(today, quotes, quotes.values(), np.round(rates, 6), "GBP")


@pytest.mark.parametrize("build", [from_pillars, from_zero_curve, from_quotes])
@pytest.mark.parametrize("currency", GRIDS)
def test_every_row_of_the_isda_grids(data, currency, build):
    today, size = GRIDS[currency]
    folder = data / f"isda_grid_{currency}_{today}"
    discount, errors = build(folder, today), []
    for maturity, rows in pd.read_csv(folder / "grid.csv").groupby("maturity"):
        schedule = jc.Schedule.standard(today, maturity)
        spread, coupon = rows.quoted_spread_bp / 1e4, rows.coupon_bp / 1e4
        clean = 1 - rows.clean_price / 100
        upfront = convert(jc.upfront_from_spread, schedule, discount, spread, coupon, rows.recovery)
        cash = upfront - coupon * float(schedule.accrued)
        errors.extend(np.maximum(abs(upfront - clean), abs(cash - rows.cash_settlement / 1e9)))
        assert_allclose(360 * float(schedule.accrued), rows.days_accrued)
        quoted = convert(jc.spread_from_upfront, schedule, discount, clean, coupon, rows.recovery)
        assert_allclose(quoted, spread, atol=1e-8, rtol=0)
    assert len(errors) == size
    assert np.max(errors) < 1e-7


def grid_errors(today, currency, tenors, rates, rows):
    discount = jc.bootstrap_discount(today, tenors, "ois", rates, currency)
    calendar = model_calendar(currency, date.fromisoformat(today))
    for maturity, spread_bp, clean in rows:
        schedule = jc.Schedule.standard(today, maturity, calendar=calendar)
        upfront = convert(jc.upfront_from_spread, schedule, discount, spread_bp / 1e4, 0.01, 0.4)
        yield from abs(upfront - clean)


def test_every_row_of_the_grids_on_risk_free_rates(data):
    grid, rates = (pd.read_csv(data / "isda_rfr_grids" / f"{x}.csv") for x in ("grid", "rates"))
    errors = []
    for (today, currency), rows in grid.groupby(["trade_date", "currency"]):
        curve = rates[(rates.trade_date == today) & (rates.currency == currency)]
        cases = [(day, x.quoted_spread_bp, x.clean_upfront) for day, x in rows.groupby("maturity")]
        errors += grid_errors(today, currency, curve.tenor, curve.ois_rate, cases)
    assert len(errors) == 144 and max(errors) < 1e-12


@pytest.mark.smoke
@pytest.mark.parametrize(
    ("today", "currency", "rates", "row"),
    [
        (
            *("2021-04-26", "AUD", [315, 305, 315, 350, 495, 1121, 2559, 4592]),
            ("2024-06-20", 1000, 0.22257344379920818),
        ),
        (
            *("2022-06-21", "USD", [14901, 18366, 20059, 26083, 31705, 33876, 33071, 31688]),
            ("2025-06-20", 1000, 0.20487699188380248),
        ),
    ],
)
def test_a_row_of_two_more_grids(today, currency, rates, row):
    """ISDA's figures, as quoted in github.com/jimzucker/iCDS. Rates are in millionths."""
    tenors = ["1M", "2M", "3M", "6M", "1Y", "2Y", "3Y", "4Y"]
    assert max(grid_errors(today, currency, tenors, np.array(rates) / 1e6, [row])) < 1e-12


def test_markit_xerox(data):
    folder = data / "markit_xerox_2014-04"
    quotes, cases = pd.read_csv(folder / "rate_quotes.csv"), pd.read_csv(folder / "cases.csv")
    assert len(cases) == 10
    for case in cases.itertuples():
        day = quotes[quotes.trade_date == case.trade_date]
        discount = jc.bootstrap_discount(case.trade_date, day.tenor, day.instrument, day.rate)
        schedule = jc.Schedule.standard(case.trade_date, case.maturity)
        spread, coupon = case.quoted_spread_bp / 1e4, case.coupon_bp / 1e4
        [upfront] = convert(
            jc.upfront_from_spread, schedule, discount, spread, coupon, case.recovery
        )
        cash = 10_000_000 * (upfront - coupon * float(schedule.accrued))
        assert abs(cash - case.cash_settlement) < 1, case


def test_markit_with_negative_rates(data):
    folder = data / "markit_eur_2021-07-26"
    case = json.loads((folder / "case.json").read_text())
    quotes, today = pd.read_csv(folder / "rate_quotes.csv"), case["trade_date"]
    discount = jc.bootstrap_discount(today, quotes.tenor, quotes.instrument, quotes.rate, "EUR")
    schedule = jc.Schedule.standard(today, case["maturity"])
    spread, coupon = case["quoted_spread_bp"] / 1e4, case["coupon_bp"] / 1e4
    [upfront] = convert(
        jc.upfront_from_spread, schedule, discount, spread, coupon, case["recovery"]
    )
    value = case["notional"] * upfront * float(discount.factor(schedule.settlement))
    assert abs(value - case["markit_value"]) < 1
    assert_allclose(case["notional"] * coupon * float(schedule.accrued), case["markit_accrued"])

import csv
from datetime import date, timedelta
from itertools import pairwise

import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxcredit.dates import cds
from jaxcredit.dates.calendars import as_calendar
from jaxcredit.errors import InputError

ROLLS = {"CDS2015": "2015", "CDS": "2009", "OldCDS": "pre-2009"}
CALENDARS = {"weekends": ql.WeekendsOnly(), "Tokyo": ql.Japan()}
DAY = timedelta(1)

# Most mistakes are within days of a coupon date.
near_coupon_dates = st.builds(
    lambda year, quarter, day: date(year, 3 * quarter, day),
    st.integers(2005, 2040),
    st.integers(1, 4),
    st.integers(17, 25),
)
trade_dates = near_coupon_dates | st.dates(date(2005, 1, 1), date(2040, 1, 1))


def test_every_published_roll(data):
    rows = list(csv.DictReader((data / "cds_dates/maturity_rolls.csv").read_text().splitlines()))
    assert len(rows) == 198
    for row in rows:
        trade, roll = date.fromisoformat(row["trade_date"]), ROLLS[row["rule"]]
        start = cds.accrual_start(trade, roll, as_calendar("weekends"))
        periods = cds.coupon_periods(trade, row["tenor"], roll=roll)
        assert str(start) == row["accrual_start"], row
        assert str(periods[-1].accrual_end) == row["maturity"], row
        assert periods[0].accrual_start in (start, trade + DAY), row


def test_coupons_of_the_isda_example():
    periods = cds.coupon_periods("2009-02-20", "2010-03-20")
    daily = 36_000_000 * 0.01 / 360
    assert [daily * p.days for p in periods] == [88_000, 94_000, 91_000, 91_000, 90_000]
    assert periods[-1].payment_date == date(2010, 3, 22)
    assert daily * cds.accrued_days(date(2009, 2, 20), periods[0]) == 61_000


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(
    trade_dates, st.integers(1, 40), st.sampled_from(list(ROLLS)), st.sampled_from(list(CALENDARS))
)
def test_periods_match_quantlib(trade, quarters, rule, calendar):
    today, generation = ql.Date.from_date(trade), getattr(ql.DateGeneration, rule)
    maturity = ql.cdsMaturity(today, ql.Period(3 * quarters, ql.Months), generation)
    peer = ql.Schedule(
        today,
        maturity,
        ql.Period(ql.Quarterly),
        CALENDARS[calendar],
        ql.Following,
        ql.Unadjusted,
        generation,
        False,
    )
    expected = [day.to_date() for day in peer]
    if expected[1] == trade + DAY and len(expected) > 2:
        del expected[0]  # QuantLib lists the coupon paid on the step-in date, and values it at 0
    periods = cds.coupon_periods(trade, f"{3 * quarters}M", roll=ROLLS[rule], calendar=calendar)
    assert [*(p.accrual_start for p in periods), periods[-1].accrual_end] == expected


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(
    trade_dates,
    st.integers(1, 10) | st.integers(1, 4000),
    st.sampled_from(cds.ROLLS),
    st.sampled_from(list(CALENDARS)),
)
def test_every_protected_day_accrues_once(trade, days, roll, calendar):
    maturity = trade + timedelta(days)
    periods = cds.coupon_periods(trade, maturity, roll=roll, calendar=calendar)
    accrued = cds.accrued_days(trade, periods[0])
    assert 0 <= accrued < periods[0].days
    assert sum(p.days for p in periods) - accrued == days
    assert all(b.accrual_start == a.accrual_end + DAY for a, b in pairwise(periods))
    assert all(as_calendar(calendar).is_business_day(p.payment_date) for p in periods)
    assert all(p.payment_date >= p.accrual_end >= p.accrual_start for p in periods)


@pytest.mark.parametrize(
    ("maturity", "options", "message"),
    [
        ("2016-06-20", {}, "must be after the trade date 2016-06-20"),
        ("0M", {}, "must be after the trade date"),
        ("4M", {}, "multiple of 3M"),
        ("five years", {}, "a date such as 2030-12-20 or a tenor"),
        (5.0, {}, "a date such as 2030-12-20 or a tenor"),
        ("2216-06-20", {}, "over 100 years"),
        ("5Y", {"roll": "2014"}, "roll is '2014', but must be one of 2015, 2009, pre-2009"),
    ],
)
def test_bad_input_is_named(maturity, options, message):
    with pytest.raises(InputError, match=message):
        cds.coupon_periods("2016-06-20", maturity, **options)

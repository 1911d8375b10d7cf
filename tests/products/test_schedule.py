import csv
from datetime import date, timedelta

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxcredit as jc


def test_every_published_accrued(data):
    rows = list(csv.DictReader((data / "cds_dates/accrued.csv").read_text().splitlines()))
    assert len(rows) == 10
    for row in rows:
        schedule = jc.Schedule.standard(row["trade_date"], row["maturity"])
        cash = float(schedule.accrued) * float(row["notional"]) * float(row["coupon_bp"]) / 1e4
        assert round(cash, 2) == float(row["accrued"]), row


@pytest.mark.parametrize(("day", "cash"), [(18, 24_166.67), (19, 0.0), (20, 277.78)])
def test_accrued_around_a_coupon_date(day, cash):
    schedule = jc.Schedule.standard(date(2026, 3, day), "5Y")
    assert round(float(schedule.accrued) * 10_000_000 * 0.01, 2) == cash


def test_fields_of_a_standard_schedule():
    # Traded on a Thursday. 20 September and 20 December 2025 are Saturdays.
    schedule = jc.Schedule.standard("2025-10-23", "2026-03-20")
    assert_allclose(365 * np.asarray(schedule.ends), [59, 148])
    assert_allclose(365 * np.asarray(schedule.payments), [60, 148])
    assert_allclose(360 * np.asarray(schedule.accruals), [91, 89])
    assert_allclose(365 * np.asarray(schedule.origins), [-32.5, 58.5])
    assert_allclose([schedule.accrued, schedule.settlement], [32 / 360, 5 / 365])
    assert jc.Schedule.standard("2025-10-23", "5Y", accrued=False).default_accrual == 0


def test_holidays_move_settlement_but_not_maturity():
    schedule = jc.Schedule.standard("2025-12-23", "2026-03-20", calendar="London+Tokyo")
    assert_allclose(schedule.settlement, 7 / 365)  # 24, 29 and 30 December
    assert_allclose([schedule.ends[-1], schedule.payments[-1]], [87 / 365, 90 / 365])


def test_dates_are_not_static():
    one, other = (jc.Schedule.standard(day, "5Y") for day in ("2025-10-23", "2025-11-04"))
    assert jax.tree.structure(one) == jax.tree.structure(other)
    assert list(map(jax.typeof, jax.tree.leaves(one))) == list(
        map(jax.typeof, jax.tree.leaves(other))
    )


@settings(derandomize=True, deadline=None, database=None)
@given(st.dates(date(2005, 1, 1), date(2040, 1, 1)), st.integers(1, 4000))
def test_default_accrual_meets_the_coupon(trade, days):
    schedule = jax.tree.map(np.asarray, jc.Schedule.standard(trade, trade + timedelta(days)))
    assert np.all(np.diff(schedule.ends, prepend=0.0) > 0)
    assert schedule.maturity == days / 365
    half_day = 0.5 / 360
    at_end = schedule.default_accrual * (schedule.ends - schedule.origins)
    assert_allclose(at_end, schedule.accruals + half_day, atol=1e-13)
    assert_allclose(-schedule.default_accrual * schedule.origins[0], schedule.accrued + half_day)


def test_regular_schedule_puts_its_stub_first():
    schedule = jc.Schedule.regular(1.1, frequency=2)
    assert_allclose(schedule.ends, [0.1, 0.6, 1.1])
    assert_allclose(schedule.accruals, [0.1, 0.5, 0.5])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jc.Schedule.regular(0.0), "maturity is 0"),
        (lambda: jc.Schedule.regular(5.0, 2.5), "frequency is 2.5"),
        (lambda: jc.Schedule.from_times([1.0, 1.0]), r"time\[1\] is 1"),
        (lambda: jc.Schedule.standard("23/10/2025", "5Y"), "trade date is '23/10/2025'"),
        (lambda: jc.Schedule.standard("2025-10-23", "5Y", settlement_days=-1), "days is -1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(jc.InputError, match=message):
        call()

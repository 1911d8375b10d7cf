import subprocess
import sys
from datetime import date, datetime, timedelta

import numpy as np
import pytest
import QuantLib as ql

from jaxcredit.dates.calendars import as_calendar
from jaxcredit.dates.day_counts import year_fraction
from jaxcredit.dates.tenors import Tenor, as_date, as_tenor
from jaxcredit.errors import InputError

PEERS = {
    "weekends": ql.WeekendsOnly(),
    "New York": ql.UnitedStates(ql.UnitedStates.FederalReserve),
    "London": ql.UnitedKingdom(),
    "TARGET": ql.TARGET(),
    "Tokyo": ql.Japan(),
    "gblo + target": ql.JointCalendar(ql.UnitedKingdom(), ql.TARGET()),
}


def days(first, last, step=1):
    return [first + timedelta(n) for n in range(0, (last - first).days, step)]


@pytest.mark.parametrize("name", PEERS)
def test_holidays_match_quantlib(name):
    # From 2004: QuantLib closes Tokyo on 2003-05-06, by a rule that took effect in 2007.
    calendar, peer = as_calendar(name), PEERS[name]
    for day in days(date(2004, 1, 1), date(2071, 1, 1)):
        assert calendar.is_business_day(day) == peer.isBusinessDay(ql.Date.from_date(day)), day


@pytest.mark.parametrize("name", ["weekends", "Tokyo"])
def test_business_day_rules_match_quantlib(name):
    calendar, peer = as_calendar(name), PEERS[name]
    for day in days(date(2023, 1, 1), date(2025, 1, 9)):
        theirs = ql.Date.from_date(day)
        assert calendar.following(day) == peer.adjust(theirs, ql.Following).to_date()
        assert calendar.preceding(day) == peer.adjust(theirs, ql.Preceding).to_date()
        modified = peer.adjust(theirs, ql.ModifiedFollowing).to_date()
        assert calendar.modified_following(day) == modified
        for count in (0, 3):
            later = peer.advance(theirs, count, ql.Days).to_date()
            assert calendar.add_business_days(day, count) == later


def test_own_holidays_join_named_calendars():
    calendar = as_calendar(["London", "2025-12-29", date(2025, 12, 30)])
    assert calendar.following(date(2025, 12, 25)) == date(2025, 12, 31)


@pytest.mark.parametrize(
    ("name", "peer"),
    [
        ("ACT/360", ql.Actual360()),
        ("ACT/365F", ql.Actual365Fixed()),
        ("ACT/ACT", ql.ActualActual(ql.ActualActual.ISDA)),
        ("30/360", ql.Thirty360(ql.Thirty360.BondBasis)),
        ("30E/360", ql.Thirty360(ql.Thirty360.European)),
    ],
)
def test_day_counts_match_quantlib(name, peer):
    for start in days(date(2023, 12, 25), date(2024, 3, 3)):
        for end in days(date(2025, 2, 25), date(2025, 4, 3)):
            expected = peer.yearFraction(ql.Date.from_date(start), ql.Date.from_date(end))
            assert abs(year_fraction(start, end, name) - expected) < 1e-14


def test_tenors_and_dates_are_read():
    assert as_tenor(" 1y6m ") == as_tenor("18M") == Tenor(18)
    assert as_tenor("2W") == Tenor(0, 14)
    assert as_tenor("1M").after(date(2024, 1, 31)) == date(2024, 2, 29)
    for value in ("2025-10-23", datetime(2025, 10, 23, 17), np.datetime64("2025-10-23")):
        assert as_date(value) == date(2025, 10, 23)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: as_tenor("0.5Y"), "'0.5Y', but must be a tenor"),
        (lambda: as_tenor(""), "must be a tenor"),
        (lambda: as_tenor("500Y"), "at most 100 years"),
        (lambda: as_date("03/04/2025"), "must be a date"),
        (lambda: as_date("2025-02-30"), "must be a date"),
        (lambda: as_date(np.datetime64("NaT", "D")), "must be a date"),
        (lambda: as_calendar("London+Paris"), "'Paris', but must be one of weekends, New York"),
        (lambda: as_calendar(None), "must be a name"),
        (lambda: as_calendar(["2025-13-01"]), "holiday is '2025-13-01'"),
        (lambda: as_calendar("TARGET").following(date(1990, 1, 2)), "covers 1999"),
        (lambda: year_fraction(date.min, date.max, "ACT/366"), "day count is 'ACT/366'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_dates_load_neither_jax_nor_holidays():
    code = (
        "import sys, jaxcredit.dates.rates; from jaxcredit.dates.cds import coupon_periods;"
        "coupon_periods('2025-10-23', '5Y'); assert not {'jax', 'holidays'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_models_tokyo_calendar_has_only_the_holidays_that_move_a_coupon():
    """ISDA's TYO file for these years, as listed in OpenGamma's TYOCalendar."""
    listed = "20200320 20200921 20200922 20210920 20220321 20240320 20250320 20260320 20260921"
    listed += " 20260922 20260923 20270322 20270920 20280320 20290320 20300320"
    days = (date(2020, 1, 1) + timedelta(k) for k in range(12 * 365))
    closed = [d for d in days if d.weekday() < 5 and not as_calendar("TYO").is_business_day(d)]
    assert [f"{day:%Y%m%d}" for day in closed] == listed.split()

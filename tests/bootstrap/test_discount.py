import csv
import subprocess
import sys
from datetime import date

import jax
import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import jaxcredit as jc

ACT360, ACT365, BOND = ql.Actual360(), ql.Actual365Fixed(), ql.Thirty360(ql.Thirty360.BondBasis)
ACTUAL = ql.ActualActual(ql.ActualActual.ISDA)
# Spot days, calendar, deposit day count, swap day count and frequency, OIS day count.
CONVENTIONS = {
    "USD": (2, ql.WeekendsOnly(), ACT360, BOND, ql.Semiannual, ACT360),
    "EUR": (2, ql.WeekendsOnly(), ACT360, BOND, ql.Annual, ACT360),
    "GBP": (0, ql.WeekendsOnly(), ACT365, ACTUAL, ql.Semiannual, ACTUAL),
    "JPY": (2, ql.WeekendsOnly(), ACT360, ACTUAL, ql.Semiannual, ACTUAL),
    "CHF": (2, ql.WeekendsOnly(), ACT360, BOND, ql.Annual, ACT360),
    "AUD": (1, ql.WeekendsOnly(), ACT365, ACTUAL, ql.Semiannual, ACTUAL),
    "HKD": (0, ql.WeekendsOnly(), ACT365, ACTUAL, ql.Quarterly, ACTUAL),
}
TENORS = ["50Y", "1W", "1M", "6M", "1Y", "18M", "2Y", "5Y", "10Y", "30Y"]
RATES = np.array([0.012, -0.006, -0.0055, -0.005, -0.004, -0.002, 0.0, 0.004, 0.011, 0.014])
MIXED = ["swap", *["deposit"] * 4, *["swap"] * 5]


def quantlib_nodes(today, tenors, instruments, rates, currency, conventions=None):
    spot, calendar, deposit_basis, swap_basis, frequency, ois_basis = (
        conventions or CONVENTIONS[currency]
    )
    ql.Settings.instance().evaluationDate = today = ql.Date.from_date(today)
    rule, money = ql.ModifiedFollowing, ql.USDCurrency()
    term = ql.IborIndex("term", ql.Period("6M"), spot, money, calendar, rule, False, deposit_basis)
    overnight = ql.OvernightIndex("overnight", 0, money, calendar, ois_basis)
    helpers = []
    for tenor, kind, rate in zip(map(ql.Period, tenors), instruments, rates, strict=True):
        if kind == "deposit":
            helper = ql.DepositRateHelper(rate, tenor, spot, calendar, rule, False, deposit_basis)
        elif kind == "swap":
            helper = ql.SwapRateHelper(rate, tenor, calendar, frequency, rule, swap_basis, term)
        else:
            helper = ql.OISRateHelper(
                spot, tenor, rate, overnight, telescopicValueDates=True, endOfMonth=False
            )
        helpers.append(helper)
    nodes = ql.PiecewiseLogLinearDiscount(today, helpers, ACT365).nodes()[1:]
    return np.transpose([((day - today) / 365, factor) for day, factor in nodes])


def nodes(curve):
    times = np.asarray(curve.times)
    return times, np.exp(-np.cumsum(np.asarray(curve.forwards) * np.diff(times, prepend=0.0)))


@pytest.mark.parametrize("currency", CONVENTIONS)
@pytest.mark.parametrize("instruments", [MIXED, ["ois"] * 10], ids=["swap", "ois"])
@pytest.mark.parametrize(
    "today", [date(2025, 10, 23), date(2024, 5, 29), date(2024, 5, 2)], ids=str
)
def test_curves_match_quantlib(today, instruments, currency):
    quotes = (today, TENORS, instruments, RATES, currency)
    assert_allclose(nodes(jc.bootstrap_discount(*quotes)), quantlib_nodes(*quotes), rtol=1e-10)


@pytest.mark.parametrize("currency", ["USD", "SEK"])
@pytest.mark.parametrize("instruments", [MIXED, ["ois"] * 10], ids=["swap", "ois"])
def test_every_convention_can_be_given(instruments, currency):
    keys = {"spot_days": 1, "calendar": "Tokyo", "swap_day_count": "Actual/365 (Fixed)"}
    if instruments is MIXED:
        keys |= {"deposit_day_count": "act/act", "swap_frequency": 4}
    quotes = (date(2024, 5, 2), TENORS, instruments, RATES, currency)
    expected = quantlib_nodes(*quotes, (1, ql.Japan(), ACTUAL, ACT365, ql.Quarterly, ACT365))
    assert_allclose(nodes(jc.bootstrap_discount(*quotes, **keys)), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("keys", "days"),
    [
        ({}, [365]),  # Saturday 31 May 2025 moves back to the Friday
        ({"business_day_rule": "following"}, [368]),
        ({"business_day_rule": "unadjusted"}, [366]),
        ({"ois_frequency": 2}, [183, 365]),
        ({"swap_frequency": 2}, [183, 365]),
    ],
)
def test_an_ois_is_at_par_on_the_dates_that_its_keys_give(keys, days):
    """`days` count from 30 May 2024, and spot is the next day."""
    curve = jc.bootstrap_discount("2024-05-30", ["1Y"], "ois", [0.05], spot_days=1, **keys)
    factors = np.exp(-float(curve.forwards[0]) * (np.array(days) - 1) / 365)
    assert_allclose(0.05 * np.diff(days, prepend=1) / 360 @ factors + factors[-1], 1, rtol=1e-14)


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("deposit", {"swap_day_count": "30/360"}, "swap_day_count would have no effect"),
        ("swap", {"ois_frequency": 2}, "ois_frequency would have no effect"),
        ("ois", {"ois_frequency": 2, "swap_frequency": 1}, "swap_frequency would have no effect"),
        ("swap", {"swap_frequency": 5}, "swap_frequency is 5"),
        ("swap", {"swap_day_count": "ACT/365"}, "takes ACT/365 for ACT/ACT"),
        ("swap", {"business_day_rule": "nearest"}, "business_day_rule is 'nearest'"),
    ],
)
def test_a_convention_that_cannot_apply_is_refused(kind, keys, message):
    with pytest.raises(jc.InputError, match=message):
        jc.bootstrap_discount("2025-10-23", ["1Y"], kind, [0.01], **keys)


def test_a_real_ois_curve_matches_quantlib(data):
    text = (data / "cdx_ig45_2025-10-23/as_saved/ois_curve.csv").read_text()
    rows = list(csv.DictReader(text.splitlines()))
    tenors, rates = [row["Tenor"] for row in rows], [float(row["Mid_Yield"]) for row in rows]
    curve = jc.bootstrap_discount("2025-10-23", tenors, "ois", rates)
    expected = quantlib_nodes(date(2025, 10, 23), tenors, ["ois"] * len(rows), rates, "USD")
    assert_allclose(nodes(curve), expected, rtol=1e-10)


def forwards(rates):
    return jc.bootstrap_discount("2025-10-23", TENORS, MIXED, rates).forwards


def test_traced_rates_give_the_same_curve_and_its_derivatives():
    traced = jax.jit(lambda r: (forwards(r), jax.jacrev(forwards)(r)))
    value, jacobian = traced(RATES)
    assert_allclose(value, forwards(RATES), atol=1e-13)
    differences = [
        (np.asarray(forwards(RATES + bump)) - np.asarray(forwards(RATES - bump))) / 2e-6
        for bump in 1e-6 * np.eye(RATES.size)
    ]
    assert_allclose(jacobian, np.transpose(differences), atol=1e-7)
    impossible = np.where(np.array(TENORS) == "50Y", 0.5, RATES)
    assert np.isnan(np.asarray(traced(impossible)[0])[-1])


def test_concrete_rates_compile_nothing_and_need_no_scipy():
    code = """
import sys, jax.monitoring
from jaxcredit.bootstrap.discount import bootstrap_discount
events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
bootstrap_discount("2025-10-23", ["1M", "5Y"], "ois", [0.04, 0.03])
assert not events and "scipy.optimize" not in sys.modules, events
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("quotes", "message"),
    [
        ((["1Y", "12M"], "ois", [0.01, 0.01]), "the 1Y ois and the 12M ois both end on 2026-10-27"),
        ((["1Y", "2Y"], "swap", [0.01, 3.9]), "rate of the 2Y swap is 3.9, but must be a decimal"),
        ((["30Y", "10Y"], "swap", [0.5, 0.01]), "no forward rate .* fits the 30Y swap"),
        ((["1Y"], "future", [0.01]), "instrument at 1Y is 'future'"),
        ((["1Y"], "ois", [0.01], "SEK"), "currency is 'SEK'.* give spot_days, ois_day_count$"),
        ((["1Y", "2Y"], "ois", [0.01]), "2 tenors, 2 instruments and 1 rates"),
        ((["0M"], "deposit", [0.01]), "starts and ends on"),
        ((["soon"], "deposit", [0.01]), "tenor is 'soon'"),
        ((["1Y"], "ois", [np.nan]), "must be finite"),
    ],
)
def test_bad_input_is_named(quotes, message):
    with pytest.raises(jc.InputError, match=message):
        jc.bootstrap_discount("2025-10-23", *quotes)

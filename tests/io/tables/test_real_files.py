"""Third-party files as their authors saved them, against tidied copies or a plain read."""

import csv
from datetime import date

import numpy as np
import pytest

from jaxcredit.io.tables import (
    Field,
    read_history,
    read_pool,
    read_rates,
    read_records,
    read_series,
)

IG45, FIVE = "cdx_ig45_2025-10-23", "us_five_names_cds_2012-2014"
TECH, XEROX = "us_tech_equities_2016-2020", "markit_xerox_2014-04"


def plain(path, heading, trade_date=None):
    with open(path, encoding="utf-8-sig", newline="") as file:
        rows = [row for row in csv.DictReader(file) if trade_date in (None, row.get("trade_date"))]
    return np.array([float(row[heading] or "nan") for row in rows])


@pytest.mark.parametrize(
    "file",
    [
        "cdx_ig7/constituents.csv",
        f"{IG45}/constituents.csv",
        f"{FIVE}/curves_2014-04-30_bp.csv",
        f"{TECH}/cds_curves_bp.csv",
    ],
)
def test_pools(data, file):
    pool = read_pool(data / file)
    assert len(pool.tenors) >= 4
    for tenor, quotes in zip(pool.tenors, pool.quotes.T, strict=True):
        np.testing.assert_allclose(quotes, plain(data / file, tenor) / 1e4, rtol=1e-15)


def test_constituents_with_another_table_alongside(data):
    saved = read_pool(data / IG45 / "as_saved/cdx_constituents_multi_tenor.csv")
    tidy = read_pool(data / IG45 / "constituents.csv")
    for field in ("names", "tenors", "quotes", "recovery", "coupon"):
        np.testing.assert_equal(getattr(saved, field), getattr(tidy, field))


def test_one_curve_beside_its_rates(data):
    path = data / "unicredit_2017-01-23/curve.csv"
    pool = read_pool(path, name="UniCredit", units={"spread": "decimal"})
    assert (pool.tenors[0], pool.tenors[-1]) == ("6M", "30Y")
    np.testing.assert_equal(pool.quotes[0], plain(path, "par_spread"))
    rates = read_rates(path, compounding="continuous")
    np.testing.assert_equal(rates.values, plain(path, "zero_rate"))


@pytest.mark.parametrize(
    ("file", "heading", "options"),
    [
        ("cdx_ig7/swap_rates.csv", "rate", {"instrument": "swap"}),
        (f"{IG45}/as_saved/ois_curve.csv", "Mid_Yield", {"instrument": "ois"}),
        (f"{FIVE}/discount_factors_2014-04-25.csv", "discount_factor", {}),
        ("isda_grid_usd_2009-05-21/rate_quotes.csv", "rate", {}),
        ("isda_grid_usd_2009-05-21/discount_pillars.csv", "discount_factor", {}),
        ("isda_grid_gbp_2009-05-13/isda_zero_curve.csv", "zero_rate_annual_act365f", {}),
        ("markit_eur_2021-07-26/rate_quotes.csv", "rate", {}),
        (f"{XEROX}/rate_quotes.csv", "rate", {"where": {"trade_date": "2014-04-15"}}),
        (
            f"{XEROX}/discount_pillars.csv",
            "discount_factor",
            {"where": {"trade_date": "2014-04-29"}},
        ),
    ],
)
def test_rates(data, file, heading, options):
    expected = plain(data / file, heading, options.get("where", {}).get("trade_date"))
    np.testing.assert_equal(read_rates(data / file, **options).values, expected)


def test_prices_newest_first(data):
    saved = read_history({"AAPL": data / TECH / "as_saved/AAPL.S.csv"})
    tidy = read_history(data / TECH / "adjusted_close.csv", ["AAPL"])
    assert saved.dates == tidy.dates
    np.testing.assert_allclose(saved.values, tidy.values, rtol=1e-8)


def test_spreads_dated_in_days_since_1970(data):
    path = data / FIVE / "as_saved/HPQ_USD_XR_30APR2012_30APR2014.csv"
    saved = read_history(path, columns={"value": "Spread5y"}, date_format="unix_days")
    tidy = read_history(data / FIVE / "spreads_5y_bp.csv")
    assert (saved.names, saved.dates, tidy.missing.sum()) == (("HPQ",), tidy.dates, 2)
    np.testing.assert_allclose(1e4 * saved.values[:, 0], tidy.values[:, 1], rtol=1e-7)
    last = {"where": {"Date": date(2014, 4, 30)}, "date_format": "unix_days"}
    pool = read_pool(path, units={"spread": "decimal"}, **last)
    curves = read_pool(data / FIVE / "curves_2014-04-30_bp.csv")
    np.testing.assert_allclose(pool.quotes[0], curves.quotes[1], rtol=1e-6)


def test_statements(data):
    path = data / "amc_quarterly_2013-2025/statements_usd_millions.csv"
    series = read_series(path, ["operating_cash_flow", "current_debt"])
    np.testing.assert_equal(series.values.T, [plain(path, name) for name in series.names])


def test_tranche_quotes(data):
    fields = [Field("attach", "fraction"), Field("upfront", "percent"), Field("running", "bp")]
    path = data / "itraxx_2007-01-31_and_2009-01-30/quotes.csv"
    records = read_records(path, fields, where={"date": "2007-01-31"})
    assert len(records) == 5
    assert records[0].values == {"attach": 0, "upfront": 0.1034, "running": 0.05}

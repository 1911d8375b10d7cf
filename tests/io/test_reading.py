"""The public readers, and third-party files as saved, through jobs."""

import datetime
import json
import subprocess
import sys
from importlib import resources

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxcredit as jc
from jaxcredit.cli.main import main

BASKET = resources.files("jaxcredit") / "examples" / "basket" / "names.csv"
TODAY = "2025-10-23"
CDS = '[[trades]]\nid = "{0}"\ntype = "cds"\nname = "{0}"\nmaturity = "5Y"\ncoupon_bp = 100\n'


@pytest.fixture
def run(tmp_path, capsys):
    def call(command, text):
        (tmp_path / "job.toml").write_text(f"version = 1\n{text}")
        with pytest.raises(SystemExit) as stop:
            main([command, str(tmp_path / "job.toml"), "--format", "json"])
        out, err = capsys.readouterr()
        return err if stop.value.code else json.loads(out)

    return call


def test_a_market_from_a_file_or_a_frame_is_the_jobs(run):
    job = f"valuation_date = {TODAY}\n[discount]\nrate = 0.035\n[pool]\nfile = '{BASKET}'\n"
    (expected,) = run("price", job + CDS.format("Elm Retail"))["trades"]
    trade = jc.CDS(jc.Schedule.standard(TODAY, "5Y"), 0.01, name="Elm Retail")
    zeros = pd.DataFrame({"Term": ["1Y", "9Y"], "Zero rate (%)": [3.5, 3.5]})
    sources = [
        (BASKET, 0.035),
        (pd.read_csv(BASKET, index_col=0), {"rate": 0.035}),
        ({"file": pl.read_csv(BASKET)}, {"file": zeros, "compounding": "continuous"}),
    ]
    for pool, discount in sources:
        value = jc.price(trade, jc.read_market(pool, discount, TODAY))
        assert float(value.pv) == pytest.approx(expected["pv"], rel=1e-12)
        assert float(value.par_spread) == pytest.approx(0.0245, rel=1e-9)
    assert "currency is EUR" in run("price", job + CDS.format("Elm Retail") + 'currency = "EUR"')


@pytest.mark.parametrize(
    ("pool", "discount", "message"),
    [
        (pl.read_csv(BASKET).drop("recovery"), 0.03, "^the pool frame: no recovery column"),
        (pl.read_csv(BASKET).with_columns(recovery=40), 0.03, "^the pool frame, row 1, column"),
        (BASKET, pl.DataFrame({"tenor": ["1Y"], "rate": [0.04]}), "^the discount frame, column"),
        (BASKET, 4, r"must be a decimal \(4% is 0\.04\)"),
        ({"file": BASKET, "recovry": 0.4}, 0.03, "did you mean 'recovery'"),
        ("absent.csv", 0.03, "absent.csv does not exist$"),
        (np.ones((2, 2)), 0.03, "pool must be a path or a pandas or polars DataFrame"),
    ],
)
def test_a_bad_market_names_its_table(pool, discount, message):
    with pytest.raises(jc.InputError, match=message):
        jc.read_market(pool, discount, TODAY)


def test_a_matrix_comes_in_the_order_of_the_names():
    values = [[1, 0.5, 0.1], [0.5, 1, 0.3], [0.1, 0.3, 1]]
    frame = pd.DataFrame(values, list("ABC"), list("ABC"))
    np.testing.assert_equal(jc.read_correlation(frame, None), values)
    expected = frame.loc[list("CAB"), list("CAB")]
    np.testing.assert_equal(jc.read_correlation(frame, ["c", "a", "b"]), expected.to_numpy())
    with pytest.raises(jc.InputError, match="only in the pool: 'D'"):
        jc.read_correlation(frame, list("ABD"))
    with pytest.raises(jc.InputError, match=r"^the data frame: .*eigenvalue"):
        jc.read_correlation(frame.replace({0.5: 0.9, 0.3: 0.9, 0.1: -0.9}), None)


def test_a_history_from_a_long_frame():
    days = ["2024-01-03", "2024-01-02", "2024-01-02"]
    frame = pl.DataFrame({"Date": days, "Ticker": ["A", "A", "B"], "Close": [11.0, 10.0, 5.0]})
    history = jc.read_history(frame, ["B", "A"])
    assert (history.names, history.dates[0]) == (("B", "A"), datetime.date(2024, 1, 2))
    np.testing.assert_equal(history.values, [[5, 10], [np.nan, 11]])


def test_the_library_loads_no_file_or_plotting_package():
    code = (
        "import sys, jaxcredit as jc; jc.price, jc.read_market;"
        "print(*{'pydantic', 'polars', 'pandas', 'fastexcel', 'xlsxwriter', 'typer', 'rich',"
        " 'matplotlib', 'charset_normalizer', 'jaxcredit.io.tables'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""


@pytest.mark.slow
def test_an_index_and_its_rates_as_saved(run, data):
    folder = data / "cdx_ig45_2025-10-23"
    job = (
        f"valuation_date = {TODAY}\n"
        f"[discount]\nfile = '{folder}/as_saved/ois_curve.csv'\ninstrument = 'ois'\n"
        f"[pool]\nfile = '{folder}/as_saved/cdx_constituents_multi_tenor.csv'\n"
    )
    tidy = pl.read_csv(folder / "constituents.csv")
    trades = run("price", job + "".join(map(CDS.format, tidy[:, 0])))["trades"]
    np.testing.assert_allclose([trade["par_spread_bp"] for trade in trades], tidy["5Y"], rtol=1e-8)
    quotes = pl.read_csv(folder / "as_saved/ois_curve.csv")
    rates = quotes.select(tenor="Tenor", rate="Mid_Yield", instrument=pl.lit("ois"))
    value = jc.price(
        jc.CDS(jc.Schedule.standard(TODAY, "5Y"), 0.01), jc.read_market(tidy, rates, TODAY)
    )
    np.testing.assert_allclose([trade["pv"] for trade in trades], value.pv, atol=1e-12)


@pytest.mark.slow
def test_one_days_curve_from_a_history_as_saved(run, data):
    folder = data / "us_five_names_cds_2012-2014"
    job = (
        f"valuation_date = 2014-04-30\n[discount]\nrate = 0.01\n[pool]\nrecovery = 0.4\n"
        f"file = '{folder}/as_saved/HPQ_USD_XR_30APR2012_30APR2014.csv'\n"
        "units = { spread = 'decimal' }\ndate_format = 'unix_days'\nwhere = { Date = 2014-04-30 }\n"
    )
    (trade,) = run("price", job + CDS.format("HPQ"))["trades"]
    expected = pl.read_csv(folder / "spreads_5y_bp.csv")["HPQ"][-1]
    assert trade["par_spread_bp"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "tidy", "saved", "name", "keys"),
    [
        (
            "us_tech_equities_2016-2020",
            "adjusted_close.csv",
            "AAPL.S.csv",
            "AAPL",
            "kind = 'prices'",
        ),
        (
            "us_five_names_cds_2012-2014",
            "spreads_5y_bp.csv",
            "HPQ_USD_XR_30APR2012_30APR2014.csv",
            "HPQ",
            "kind = 'spreads'\ndate_format = 'unix_days'\ncolumns = { value = 'Spread5y' }",
        ),
    ],
)
def test_a_history_as_saved_gives_the_tidy_fit(
    run, data, tmp_path, folder, tidy, saved, name, keys
):
    table = pl.read_csv(data / folder / tidy)
    other = table.columns[3]  # a name that moves with this one
    table.select(table.columns[0], Spread5y=other).write_csv(tmp_path / "other.csv")
    table.select(table.columns[0], Spread5y=name).write_csv(tmp_path / "own.csv")
    job = f"[history]\n{keys}\nfamilies = 'gaussian'\nfile.B = 'other.csv'\n"
    found, expected = (
        run("calibrate", f"{job}file.A = '{file}'")["fits"][0]
        for file in (data / folder / "as_saved" / saved, "own.csv")
    )
    assert found["log_likelihood"] == pytest.approx(expected["log_likelihood"], rel=1e-4)
    assert found["log_likelihood"] > 10

"""Statements as users have them: aligned, saved in other ways, or unusable."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxcredit as jc

DATE = pl.col("quarter_end").str.to_date()
GROWTH = {"column": "real_gdp", "transform": "growth"}


def saved_forms(table, folder):
    text, dates = table.write_csv(), table.with_columns(DATE)
    quarter = pl.format("Q{} {}", DATE.dt.quarter(), DATE.dt.year())
    texts = {
        "utf16.tsv": text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "german.csv": text.replace(",", ";").replace(".", ",").encode("utf-8-sig"),
        "titled.csv": ("Acme plc\nIn millions\n\n" + text.upper().replace("_", " ")).encode(),
        "day_first.csv": dates.write_csv(date_format="%d/%m/%Y").encode(),
        "newest_first.csv": table.with_columns(quarter).reverse().write_csv().encode(),
    }
    for name, content in texts.items():
        (folder / name).write_bytes(content)
    dates.write_excel(folder / "book.xlsx")
    dates.write_parquet(folder / "table.parquet")
    frame = pd.DataFrame(table.to_dict(as_series=False)).set_index("quarter_end")
    by_period = frame.set_axis(pd.PeriodIndex(frame.index, freq="Q"))
    moved = [dates.with_columns(pl.col("quarter_end").dt.offset_by(by)) for by in ("3d", "1mo")]
    starts = table.with_columns(DATE.dt.truncate("1q"))
    across = {"file": frame.T, "transpose": True}
    return [*folder.iterdir(), across, frame, by_period, starts, *moved]


def test_statements_saved_in_other_ways_give_identical_results(price, tables, tmp_path):
    statements, macro = tables
    keys = {"cash": "cash", "risk_free": "tbill_pct", "marginal": "probit_normal"}
    expected = price(statements, macro, **keys)
    for source in saved_forms(statements, tmp_path):
        found = price(source, macro, **keys)
        assert (found.spreads, found.quarters) == (expected.spreads, expected.quarters), source


def test_dropped_quarters_are_listed_with_rows_and_reasons(price, tables):
    statements, macro = tables
    statements = statements.with_columns(statements["interest"].clone().scatter(5, None))
    statements = statements.filter(pl.col("quarter_end") != "2020-06-30")
    keys = {"variables": [GROWTH, "cash"], "copula": "gaussian"}
    result = price(statements, macro[4:-1], **keys)
    assert result.dropped == [
        ("2014Q1", 1, "no earlier value for real_gdp_growth"),
        ("2015Q2", 6, "interest is blank"),
        ("2020Q2", None, "not in the statements frame"),
        ("2025Q4", 47, "not in the macro frame"),
    ]
    gdp = macro["real_gdp"].to_numpy()
    growth = np.delete((gdp[1:] / gdp[:-1] - 1)[3:], [0, 5, 25, 47])
    np.testing.assert_allclose(result.marginals["real_gdp_growth"][0].observed, growth)
    assert price(statements, blank_as_zero="interest").dropped[0].quarter == "2020Q2"


def test_monthly_rates_are_averaged_and_outflows_may_be_negative(price, tables):
    statements, macro = tables
    months = [
        (datetime.date(2013 + k // 12, k % 12 + 1, 1), macro["tbill_pct"][k // 3] + k % 3 - 1)
        for k in range(3 * len(macro))
    ]
    monthly = pl.DataFrame(months, ["date", "tbill_pct"], orient="row")
    outflows = statements.with_columns(-pl.col("interest"))
    found = price(
        outflows, monthly, risk_free="tbill_pct", debt_service=["-interest", "repayments"]
    )
    expected = price(statements, macro, risk_free="tbill_pct")
    np.testing.assert_allclose(found.default_probability, expected.default_probability)


def stress(**region):
    return {"stresses": [{"variable": "default_probability", **region}]}


@pytest.mark.parametrize(
    ("edit", "keys", "message"),
    [
        (lambda t: t[:9], {}, "too few quarters: 9 have every value, but 12 are needed"),
        (lambda t: t[3::4], {}, "12 months apart, but statements must be quarterly"),
        (lambda t: t.with_columns(revenue=7), {"variables": "revenue"}, "revenue is constant at 7"),
        (lambda t: t.with_columns(operating_cash_flow=7), {}, "cash flow is constant"),
        (lambda t: t.with_columns(-pl.col("interest")), {}, 'name the column as "-interest"'),
        (lambda t: t.with_columns(real_gdp=1), {"variables": "real_gdp"}, "each have a column"),
        (lambda t: t.with_columns(bill=4.5), {"risk_free": "bill"}, "looks like percent"),
        (lambda t: t.with_columns(p=2.5), {"default_probability": "p"}, "if it is in percent"),
        (
            lambda t: t.with_columns(t["operating_cash_flow"].clone().scatter([1, 2, 8], -5)),
            {"form": "lognormal"},
            "undefined in 2014Q2 to 2014Q3, 2016Q1, where cash flow is not above 0",
        ),
        (
            lambda t: t.with_columns(t["quarter_end"].clone().scatter(1, "2014-03-28")),
            {},
            "2014-03-28 and 2014-03-31 are in the same quarter",
        ),
        (
            lambda t: t.with_columns(p=0.01),
            {"default_probability": "p", "variables": "cash"},
            "default probability is constant at 0.01",
        ),
        (None, {"cash": "csh"}, "no table has a column 'csh': .* 'cash'"),
        (None, {"cashflow": "x"}, "unknown key 'cashflow'; did you mean 'cash_flow'"),
        (None, stress(above_percentile=100), "the region is empty"),
        (None, stress(above_percentile=99.9), "all but empty"),
        (None, stress(above_percentile=0.8), "write 80 for the 80th"),
        (None, {"stresses": [{"variable": "gdp", "above_percentile": 80}]}, "must be one of"),
        (None, {"variables": {"column": "cash", "marginal": "beta"}}, "cannot be fitted"),
        (None, {"recoveries": [40]}, r"40% is 0\.4"),
        (None, {"recoveries": [1.0]}, "more than the face value"),
        (None, {"risk_free": 4}, "must be a decimal"),
    ],
)
def test_unusable_input_names_its_cause(price, tables, edit, keys, message):
    with pytest.raises(jc.InputError, match=message):
        price(edit(tables[0]) if edit else tables[0], tables[1], **keys)

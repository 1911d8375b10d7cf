"""Tables that could be read, but not as their author meant."""

import numpy as np
import pytest

from jaxcredit.errors import InputError
from jaxcredit.io.job.trade_specs import COLUMNS
from jaxcredit.io.tables import read_pool, read_rates, read_records, read_series


def pool(heading, *rows):
    return f"name,{heading}\n" + "".join(
        f"{name},{row}\n" for name, row in zip("ABC", rows, strict=True)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (pool("1Y,5Y", "2.3,2.8", "9.5,12.1", "2.5,3.2"), "most spreads would be under 10 bp"),
        (pool("1Y,5Y", "30,80", "1.5,3.1", "55,120"), "row 3: 'B' is under 10 bp, among names"),
        (pool("1Y,5Y", "30,80", "1.5,310", "55,120"), "row 3: 'B' goes from 1.5 to 310 bp"),
        (pool("1Y,5Y", "30,80", "150,3.1", "55,120"), "row 3: 'B' goes from 150 to 3.1 bp"),
        (pool("1Y (%),5Y (%)", "30,40", "50,60", "55,70"), "look like basis points"),
    ],
)
def test_spreads_in_another_unit_stop_until_confirmed(save, text, message):
    with pytest.raises(InputError, match=message):
        read_pool(save(text))
    assert read_pool(save(text), units={"spread": "bp"}).quotes.max() < 0.04


@pytest.mark.parametrize(
    ("heading", "cell", "options", "message"),
    [
        ("Recovery (%)", "0.25", {}, "recovery of 0.25%; for 25% write that"),
        ("Recovery", "0.25", {"units": {"recovery": "percent"}}, "recovery of 0.25%"),
        ("Recovery (%)", "100", {}, "leaves no loss"),
    ],
)
def test_a_stray_recovery(save, heading, cell, options, message):
    with pytest.raises(InputError, match=f"row 3, column .*{message}"):
        read_pool(save(pool(f"{heading},5Y", "40,80", f"{cell},90", "40,70")), **options)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2026-06-05,0.04\n2031-02-01,0.042", "row 2.*looks like a rate"),
        ("2026-06-05,1.1\n2031-02-01,1.5", "row 3.*forward rate of -7%"),
        ("2028-03-04,0.091\n2026-06-05,0.975\n2031-02-01,0.81", "row 2.*forward rate of 136%"),
        ("1Y,0.04\n5Y,0.042", "row 2.*forward rate of 322%"),
    ],
)
def test_discount_factors_that_are_not(save, rows, message):
    path = save(f"date,discount\n{rows}\n")
    with pytest.raises(InputError, match=message):
        read_rates(path)
    assert read_rates(path, units={"discount_factor": "decimal"}).kind == "discount_factor"


@pytest.mark.parametrize(("rate", "unit"), [(-0.05, "percent"), (400, "basis points")])
def test_a_rate_in_another_unit(save, rate, unit):
    with pytest.raises(InputError, match=f"looks like {unit}"):
        read_rates(save(f"tenor,swap rate\n1Y,{rate}\n"))


@pytest.mark.parametrize(
    ("heading", "cell", "field"),
    [
        ("Position", "Short", "side"),
        ("Protection", "Sold", "side"),
        ("Way", "Sell protection", "side"),
        ("Position", "5000000", "notional"),
        ("Size", "5000000", "notional"),
        ("Face value", "5000000", "notional"),
        ("Fixed rate", "100", "coupon_bp"),
        ("Premium", "100", "coupon_bp"),
    ],
)
def test_a_trades_term_under_another_heading_is_not_left_at_its_default(save, heading, cell, field):
    path = save(f"id,type,Desk,{heading}\na,cds,Flow,{cell}\n")
    with pytest.raises(InputError, match=f"column '{heading}': is this {field}"):
        read_records(path, COLUMNS)
    assert field in read_records(path, COLUMNS, columns={field: heading})[0].values


def test_a_pool_with_names_across(save):
    path = save("Mid spreads\nTenor,A,B\nRecovery,40%,25%\n1Y,30,150\n5Y,80,\n")
    for table in (read_pool(path), read_pool(path, transpose=True)):
        assert (table.names, table.recovery.tolist()) == (("A", "B"), [0.4, 0.25])
        np.testing.assert_equal(table.quotes, [[0.003, 0.008], [0.015, np.nan]])


def test_statements_with_quarters_across(save):
    text = 'Acme plc\nIn millions,Q3 2020,Q2 2020,Q1 2020\nSales,"1,250.5",900,800\nFlow,(5),7,8\n'
    with pytest.raises(InputError, match="set transpose = true"):
        read_series(save(text), ["flow"])
    table = read_series(save(text), ["sales", "flow"], transpose=True)
    assert table.values.tolist() == [[800, 8], [900, 7], [1250.5, -5]]
    with pytest.raises(InputError, match="row 3: 5 cells, but row 2 has 4"):
        read_series(save(text.replace('"', "")), ["flow"], transpose=True)

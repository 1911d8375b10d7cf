from datetime import date

import pytest

from jaxcredit.errors import InputError
from jaxcredit.io.tables import read_rates


def test_quotes_are_sorted_with_their_rows(save):
    rates = read_rates(save("Term,Type,Mid (%)\n24M,IRS,3.1\n1 wk,Cash,-0.2\n"))
    assert (rates.kind, rates.tenors) == ("quote", ("1W", "2Y"))
    assert (rates.instruments, rates.values.tolist()) == (("deposit", "swap"), [-0.002, 0.031])
    assert rates.origin.rows == (3, 2)


def test_zero_rates(save):
    options = {"instrument": "zero", "compounding": "annual", "base_date": "2025-01-02"}
    rates = read_rates(save("years,rate\n0.5,3%\n1.25,310bp\n"), **options)
    assert (rates.kind, rates.compounding) == ("zero_rate", "annual")
    assert (rates.years.tolist(), rates.values.tolist()) == ([0.5, 1.25], [0.03, 0.031])
    assert (rates.base_date, rates.dates, rates.tenors) == (date(2025, 1, 2), None, None)


def test_a_repeated_date_is_the_day_of_the_quotes(save):
    path = save("date,tenor,df\n25/04/2024,1Y,0.97\n25/04/2024,2Y,0.9\n02/05/2024,1Y,0.96\n")
    with pytest.raises(InputError, match=r"several curves.*where ="):
        read_rates(path)
    rates = read_rates(path, where={"date": "2024-04-25"})
    assert (rates.tenors, rates.trade_date) == (("1Y", "2Y"), date(2024, 4, 25))
    assert read_rates(path, where={"date": date(2024, 5, 2)}).values.tolist() == [0.96]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("tenor,rate\n1Y,0.03\n", {}, "set instrument ="),
        ("tenor,rate\n1Y,3.5\n", {"instrument": "ois"}, 'rate = "percent"'),
        ("tenor,rate\n1Y,-0.45\n", {"instrument": "ois"}, "looks like percent"),
        ("tenor,rate %\n1Y,0.035\n", {"instrument": "ois"}, "looks like a decimal"),
        ("tenor,instrument,rate\n1Y,future,0.03\n", {}, "not deposit, swap or ois"),
        ("tenor,instrument,rate\n1Y,swap,0.03\n", {"instrument": "ois"}, "differs from"),
        ("tenor,instrument,rate\n1Y,swap,0.03\n", {"instrument": "zero"}, "differs from"),
        ("tenor,zero_rate\n1Y,0.03\n", {}, "set compounding ="),
        ("tenor,zero_rate_annual\n1Y,0.03\n", {"compounding": "simple"}, "heading differs"),
        ("tenor,zero_rate_annual_act360\n1Y,0.03\n", {}, "no column for"),
        ("tenor,df\n1Y,0.97\n12M,0.96\n", {}, "row 3.*1Y is on row 2 too"),
        ("tenor,df\n1,0.97\n2,0.96\n", {}, "has no unit"),
        ("tenor,df\n1Y,97\n", {}, "at most 2"),
        ("date,df\n1Y,0.97\n2030-01-01,0.9\n", {}, "mixed"),
        ("date,ois_rate\n2030-01-01,0.03\n", {}, "quotes need tenors"),
        ("date,df\n01/02/2030,0.9\n", {}, "2030-01-02 or 2030-02-01; set date_format"),
        ("date,df\n13/02/2030,0.9\n02/13/2031,0.8\n", {}, "mixes orders"),
        ("date,df\n20/12/30,0.9\n", {}, "2020-12-30 or 2030-12-20"),
        ("date,df\n2030-02-30,0.9\n", {}, "is not a date"),
        ("ccy,tenor,df\nUSD,1Y,0.97\nEUR,2Y,0.96\n", {}, "several curves"),
    ],
)
def test_doubt_stops_the_read(save, text, options, message):
    with pytest.raises(InputError, match=message):
        read_rates(save(text), **options)

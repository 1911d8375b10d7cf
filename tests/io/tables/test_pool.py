import numpy as np
import pytest

from jaxcredit.errors import InputError
from jaxcredit.io.tables import read_pool

WIDE = "name,recovery,6M,5Y\nA,0.4,50,120\nB,0.25,,300\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (WIDE, {}),
        ("TICKER,Recovery Rate,Spread5y,6 Mo\nA,40%,120bp,0.5%\nB,25 %,300 bps,#N/A\n", {}),
        ("Company,Recovery (%),0.5Y (%),60M (%)\nA,40,0.5,1.2\nB,25,-,3\n", {}),
        ("name,recovery,cds_6m_bp,5YSpread,5Y bid\nA,.4,50,120,1\nB,.25,,300,2\n", {}),
        ("name,tenor,spread,recovery\nA,5 Yr,120,0.4\nB,5Y,300,0.25\na,6m,50,\n", {}),
        ("name,years,spread,recovery\nA,5,120,0.4\nB,5,300,0.25\nA,0.5,50,0.4\n", {}),
        (WIDE + "Total,,50,420\n", {"skip_rows": [4]}),
        (
            "Firm,R,Short,Long\nA,40,0.005,0.012\nB,25,,0.03\n",
            {
                "columns": {"name": "Firm", "recovery": "R", "6M": "Short", "5y": "Long"},
                "units": {"recovery": "percent", "spread": "decimal"},
            },
        ),
    ],
)
def test_layouts_and_spellings(save, text, options):
    pool = read_pool(save(text), **options)
    assert (pool.names, pool.tenors, pool.quote) == (("A", "B"), ("6M", "5Y"), "spread")
    np.testing.assert_array_equal(pool.quotes, [[0.005, 0.012], [np.nan, 0.03]])
    assert pool.missing.tolist() == [[False, False], [True, False]]
    assert pool.recovery.tolist() == [0.4, 0.25]
    assert pool.notional is None


def test_optional_columns_and_a_defaulted_name(save):
    path = save("name,Weight,Defaulted,Sector,Loading,5Y\nA,2,,Oil,0.5,90\n\nB,1,yes,,,gone\n")
    pool = read_pool(path)
    assert pool.recovery is None
    assert pool.notional.tolist() == [2, 1]
    assert pool.defaulted.tolist() == pool.missing[:, 0].tolist() == [False, True]
    assert (pool.sectors, pool.loading.tolist()) == (("Oil", ""), [0.5, 0])
    assert pool.origin.at(1) == f"{path}, row 4"


def test_upfronts(save):
    path = save("name,coupon,5Y,Upfront 5Y (%)\nA,100,55,-2.1\nB,500,510,0.4\n")
    pool = read_pool(path, ignore_columns=["5Y"])
    assert (pool.quote, pool.quotes.tolist()) == ("upfront", [[-0.021], [0.004]])
    assert pool.coupon.tolist() == [0.01, 0.05]
    with pytest.raises(InputError, match="choose, as in quote ="):
        read_pool(path)
    assert read_pool(path, quote="upfront").quotes.tolist() == [[-0.021], [0.004]]


@pytest.mark.parametrize(
    ("heading", "options"), [("hazard", {}), ("Hazard rate 5Y", {}), ("5Y", {"quote": "hazard"})]
)
def test_hazards(save, heading, options):
    pool = read_pool(save(f"name,{heading}\nA,0.01\nB,0\nC,0.3\n"), **options)
    assert (pool.quote, pool.quotes.tolist()) == ("hazard", [[0.01], [0], [0.3]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,5Y (bp)\nA,0.012\n", r"row 2, column '5Y \(bp\)'.*spread = \"decimal\""),
        ("name,5Y\nA,120\nB,0.03\n", "row 3.*looks like a decimal"),
        ("name,5Y\nA,1.2\nB,3\n", "looks like percent"),
        ("name,5Y\nA,12%\nB,15\n", "row 3.*looks like percent"),
        ("name,1Y,5Y\nA,50,120\nB,0.5,1.2\n", "row 3: every spread of 'B' is under 2 bp"),
        ("name,1Y,,5Y\nA,50,70,120\n", "column 3: these quotes have no heading"),
        ("name,status,5Y\nA,Defaulted,120\n", "column headed defaulted"),
        ("name,hazard\nA,0.5\nB,0.8\n", "looks like percent"),
        ("name,recovery,5Y\nA,40,120\n", "row 2, column 'recovery'.*recovery = \"percent\""),
        ("name,recovery,5Y\nA,500,120\n", "even in percent"),
        ("name,recovery,5Y\nA,500%,120\n", "must be at most 1$"),
        ("name,recovery (%),5Y\nA,0.4,120\n", "looks like a decimal"),
        ("name,recovery,5Y\nA,,120\n", "'A' has no recovery"),
        ("name,5Y\nA,120\n a ,130\n", "row 3, column 'name': 'a' is on row 2 too"),
        ("name,5Y,60M\nA,120,130\n", "'5Y' is 5Y too"),
        ("name,5Y\nA,120\nB,\n", "row 3: 'B' has no quote"),
        ("name,5Y\nA,120\nB,0\n", "spread of zero"),
        ("name,5Y\nA,-120\n", "must be at least 0"),
        ("name,notional,5Y\nA,0,120\n", "above zero"),
        ("name,5Y\nA,120\nAverage,120\n", r"skip_rows = \[3\]"),
        ("name;5Y\nA;1.200\n", "could be 1.2 or 1200"),
        ("name;5Y\nA;12.5\nB;13.5\nC;14,5\n", "row 4.*decimal mark"),
        ("name,Recovry,5Y\nA,0.3,120\n", "is this recovery"),
        ("name,Notional (m),5Y\nA,1,120\nB,2,90\n", "is this notional"),
        ("name,recovery,rec rate,5Y\nA,0.3,0.4,120\n", "could each be recovery"),
        ("name,LGD,5Y\nA,0.6,120\n", "not loss given default"),
        ("name,1Y,5Y Sprad\nA,50,120\n", "are these quotes"),
        ("name,1,5\nA,50,120\n", "are these quotes"),
        ("name,spread\nA,120\n", "no tenor"),
        ("name,tenor,spread\nA,6,120\n", "has no unit"),
        ("name,tenor,spread\nA,1Y,120\nA,12M,130\n", "has a 1Y quote on row 2 too"),
        ("name,tenor,spread,recovery\nA,1Y,120,0.4\nA,2Y,130,0.3\n", "another recovery on row 2"),
        ("name,upfront 5Y\nA,2.5\n", "coupon"),
        ("name,coupon,upfront 5Y\nA,100,0.025\n", "looks like a decimal"),
    ],
)
def test_doubt_stops_the_read(save, text, message):
    with pytest.raises(InputError, match=message) as error:
        read_pool(save(text, "names.csv"))
    assert "names.csv" in str(error.value)


def test_stated_options_settle_doubt(save):
    assert read_pool(save("name,5Y\nA,0.5\n"), units={"spread": "bp"}).quotes[0, 0] == 0.00005
    assert read_pool(save("name;5Y\nA;1.200\n"), decimal=",").quotes[0, 0] == 0.12
    assert read_pool(save("name,5Y\nTotal,50\n"), columns={"name": "name"}).names == ("Total",)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("name,2019-06-20,2016-06-20\nA,120,50\nB,300,\n", {}),
        ("name,Spread 20 Jun 2016 (%),CDS_20-Jun-19 (bp)\nA,0.5,120\nB,,300\n", {}),
        ("name,06/20/2016,06/20/2019\nA,50,120\nB,,300\n", {}),
        ("name,20160620,20190620\nA,50,120\nB,,300\n", {}),
        ("name,a,b\nA,50,120\nB,,300\n", {"columns": {"2016-06-20": "a", "2019-06-20": "b"}}),
        ("name,maturity,spread\nA,20/06/2019,120\nB,20/06/2019,300\nA,20/06/2016,50\n", {}),
        ("name,Term,Maturity,spread\nA,5Y,20-JUN-19,120\nB,5Y,43636,300\nA,2Y,20-JUN-16,50\n", {}),
        ("maturity,A,B\n2016-06-20,50,\n2019-06-20,120,300\n", {"transpose": True}),
    ],
)
def test_maturity_dates_as_pillars(save, text, options):
    pool = read_pool(save(text), **options)
    assert (pool.names, pool.tenors) == (("A", "B"), ("2016-06-20", "2019-06-20"))
    np.testing.assert_array_equal(pool.quotes, [[0.005, 0.012], [np.nan, 0.03]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,01/06/2016,01/06/2019\nA,50,120\n", "row 1.*date_format"),
        ("name,tenor,spread\nA,1Y,50\nA,2019-06-20,120\n", "dates and tenors are mixed"),
        ("name,1Y,2019-06-20\nA,50,120\n", "are these quotes"),
    ],
)
def test_doubtful_maturity_dates(save, text, message):
    with pytest.raises(InputError, match=message):
        read_pool(save(text))

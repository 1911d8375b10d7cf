"""Tranche quotes as dealers send them, and the index beside them."""

import csv

import numpy as np
import pytest

from jaxcredit.errors import InputError

LONG = "maturity,attach,detach,upfront_pct,coupon_bp,spread_bp"
WHOLE = [(0, 0.03, 500, 28), (0.03, 0.07, 120, 0)]


def levels(date):
    return [(q.trade.attachment, q.trade.detachment, *q.spec.level()) for q in date.quotes]


def index_of(date):
    return [q.model_dump(exclude_defaults=True) for q in date.market.sections["pool"].index]


@pytest.mark.parametrize(
    ("quotes", "keys"),
    [
        ("Tenor,Running,0-3% Upfront,3-7% Spread\n5Y,500,28,120", ""),
        (
            "Tenor,Equity 0 3 Upfront,Mezz 3 7 Spread,Senior 7 15 Spread\n5Y,28,120,",
            "coupon_bp = 500",
        ),
        ("Tenor,0.00-0.03 upfront,0.03-0.07 spread\n5Y,28,120", "coupon_bp = 500"),
        ("5Y 0%-3% UF,5Y 3%-7% (bp),0-3 delta\n28,120,11.5", "coupon_bp = 500"),
        ("Tenor,0-3%,3-7%\n5Y,28,120", 'coupon_bp = 500, upfront_columns = ["0-3%"]'),
        ("Tenor,0 to 3 upfront,0 to 3 running,3 to 7\n5Y,28%,500,120bp", ""),
        (",0-3% upfront,,3-7% spread,\nTenor,Bid,Ask,Bid,Ask\n5Y,27,29,118,122", "coupon_bp = 500"),
    ],
)
def test_a_column_for_each_tranche(read, quotes, keys):
    (date,) = read(quotes=quotes, keys=keys).items
    assert levels(date) == WHOLE and {quote.trade.maturity for quote in date.quotes} == {"5Y"}


@pytest.mark.parametrize(
    ("quotes", "date", "message"),
    [
        ("Tenor,0-3%,3-7%\n5Y,28,120", "2025-10-23", r'upfront_columns = \["0-3%"\]'),
        ("Tenor,Ref,0-3 upfront\n5Y,25,10", "2007-01-31", "an upfront needs coupon_bp"),
        ("Tenor,Ref,0-15 upfront\n5Y,350,50", "2025-10-23", "an upfront needs coupon_bp"),
        ("Tenor,Attach,Detach,Mid,Running\n5Y,0,3%,36.5,500", "2025-10-23", "is this the quote"),
        (
            "Tenor,Attach,Detach,Geld,Brief,Coupon\n5Y,0,3%,36,37,500",
            "2025-10-23",
            "'Brief': is this",
        ),
        (f"{LONG},Idx level\n5Y,0,0.03,28,500,,54", "2025-10-23", "is this index_bp"),
        (f"{LONG},Ccy\n5Y,0,0.03,28,500,,EUR", "2025-10-23", "its currency is EUR"),
        (f"{LONG},Stand\n5Y,0,0.03,28,500,,16.10.2014", "2025-10-23", "is this date"),
        (
            f"{LONG},weight\n5Y,0,0.03,28,500,,2\n5Y,0.03,0.07,,,120,",
            "2025-10-23",
            "weight is blank",
        ),
    ],
)
def test_quotes_in_doubt(read, quotes, date, message):
    with pytest.raises(InputError, match=message):
        read(quotes=quotes, date=date)


@pytest.mark.parametrize("gap", [",,", "#N/A,100,", ",500,", ",,#N/A Requesting Data..."])
def test_a_missing_quote_loses_only_itself(read, gap):
    rows = f"5Y,0,0.03,28,500,,\n5Y,0.03,0.07,,,120,\n5Y,0.07,0.1,{gap},54\n"
    found = read(quotes=f"{LONG},index_bp\n{rows}")
    assert levels(found.items[0]) == WHOLE and "a quote is missing on row 4" in found.said
    assert index_of(found.items[0]) == [{"maturity": "5Y", "spread_bp": 54}]


def test_a_real_sheet_with_a_column_for_each_tranche(read, data):
    path = data / "cdx_ig45_2025-10-23" / "tranche_quotes.csv"
    (date,) = read(quotes=path.read_text(), keys='ignore_columns = "spread_0_100_bp"').items
    row = next(csv.DictReader(path.read_text().splitlines()))
    assert len(date.quotes) == 6 * 5 and levels(date)[:2] == [
        (0, 0.03, 100, float(row["upfront_0_3_pct"])),
        (0.03, 0.07, float(row["spread_3_7_bp"]), 0),
    ]
    mid = (float(row["index_bid_bp"]) + float(row["index_ask_bp"])) / 2
    assert index_of(date)[0] == {"maturity": "1Y", "spread_bp": mid}


def test_a_running_spread_alone_is_a_par_spread(read):
    found = read(quotes="tenor,attach,detach,upfront,running\n5Y,0,3%,28,500\n5Y,3%,7%,,120\n")
    assert levels(found.items[0]) == WHOLE and "taken as a par spread on row 3" in found.said


def test_date_column_names_the_dates_of_quotes(read):
    quotes = f"Tag,{LONG}\n2025-10-22,5Y,0,0.03,28,500,\n2025-10-23,5Y,0,0.03,29,500,\n"
    dates = read(quotes=quotes, keys='date_column = "Tag"', date="").items
    assert [(str(date.date), levels(date)[0][-1]) for date in dates] == [
        ("2025-10-22", 28),
        ("2025-10-23", 29),
    ]


@pytest.mark.parametrize(
    ("columns", "rows", "keys", "index"),
    [
        (
            "quoted_spread_bp,index_coupon_bp",
            ["54,100"],
            "",
            {"quoted_spread_bp": 54, "coupon_bp": 100},
        ),
        (
            "Index Quoted Spread",
            ["54"],
            "index_coupon_bp = 25",
            {"quoted_spread_bp": 54, "coupon_bp": 25},
        ),
        ("Index Price", ["107.62"], "", {"quoted_price": 107.62, "coupon_bp": 500}),
        ("quoted_price", ["", "5Y,,,,100,,102.1"], "", {"quoted_price": 102.1, "coupon_bp": 100}),
        ("Index Bid,Index Ask", ["53,54"], "", {"spread_bp": 53.5}),
        ("index_bp,index_upfront_pct", ["100,-2"], "", {"spread_bp": 100, "upfront_pct": -2}),
    ],
)
def test_the_index_beside_the_quotes(read, columns, rows, keys, index):
    (date,) = read(
        quotes=f"{LONG},{columns}\n5Y,0,0.03,28,500,," + "\n".join(rows), keys=keys
    ).items
    assert levels(date) == WHOLE[:1] and index_of(date) == [{"maturity": "5Y", **index}]


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ("quoted_spread_bp = 54", "coupon_bp is missing"),
        ("spread_bp = 54, coupon_bp = 100", "spread_bp is a par spread.*quoted_spread_bp"),
        ("quoted_spread_bp = 54, quoted_price = 102, coupon_bp = 100", "but not both"),
        ("coupon_bp = 100", "give coupon_bp with quoted_spread_bp or quoted_price"),
        ("quoted_price = 102, coupon_bp = 100, recovery = 0.3", "recovery goes with"),
    ],
)
def test_an_index_quote_has_one_meaning(read, index, message):
    with pytest.raises(InputError, match=message):
        read(pool=f'index = [{{ maturity = "5Y", {index} }}]')


@pytest.mark.slow
def test_a_fit_to_a_quoted_spread_reprices_in_a_job_with_the_same_quote(run, job, tmp_path):
    """The index's own quote, priced with no pool, gives the upfront that the pool is scaled to."""
    names = "name,recovery,3Y,5Y\n" + "".join(
        f"N{k},0.4,{20 + k},{50 + 2 * k}\n" for k in range(25)
    )
    path = job(names=names, quotes=f"{LONG},quoted_spread_bp\n5Y,0,0.03,28,100,,54\n")
    assert run("calibrate", path, "--save", tmp_path / "fit.json").code == 0
    trades = "type,attach,detach,quoted_spread_bp,recovery\n"
    trades += "tranche,0,0.03,,\nindex,,,,\nindex,,,54,0.4\n"
    path = job(
        names=names,
        trades=trades,
        keys='maturity = "5Y", coupon_bp = 100',
        top='model = { type = "fitted", file = "fit.json", id = "base" }',
        pool='index = [{ maturity = "5Y", quoted_spread_bp = 54, coupon_bp = 100 }]',
    )
    tranche, pooled, alone = run("price", path, "--format", "json").json()["trades"]
    np.testing.assert_allclose(
        [tranche["upfront_pct"], pooled["upfront_pct"]], [28, alone["upfront_pct"]], atol=1e-5
    )

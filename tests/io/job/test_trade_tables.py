"""Trades as blotters have them. Nothing here starts JAX."""

import datetime
import io
import re

import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxcredit.errors import InputError
from tests.io.job.conftest import read_job, write_job

OWN_QUOTE = {"type": "index", "maturity": "2030-12-20", "quoted_spread_bp": 60, "recovery": 0.4}
FULL = {**OWN_QUOTE, "coupon_bp": 100, "notional": 1e7, "side": "buy"}


def table(base, extra=None, without=()):
    """Two trades, with a list of two cells for each extra column."""
    columns = {key: [cell] * 2 for key, cell in base.items() if key not in without} | (extra or {})
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("B/S", ["B", "S"]),
        ("Payer/Receiver", ["PAYER", "receiver"]),
        ("Direction", ["Buy Protection", "protection seller"]),
        ("Side", ["Pay fixed", "Rec"]),
        ("Long/Short", ["Short risk", "Long risk"]),
    ],
)
def test_sides_as_desks_write_them(read, heading, cells):
    trades = table(FULL, {heading: cells}, ["side"])
    assert read(trades=trades).terms("side") == [("buy",), ("sell",)]


def test_long_and_short_must_be_explained(read):
    trades = table(FULL, {"side": ["Long", "Short"]})
    with pytest.raises(InputError, match=r'sides = { "Long" = "<buy or sell>", "Short"'):
        read(trades=trades)
    found = read(trades=trades, keys='sides = { long = "sell", short = "Buy" }')
    assert found.terms("side") == [("sell",), ("buy",)]
    with pytest.raises(InputError, match='must be "buy" to hold a note'):
        read(trades="type,count,maturity,side\nbasket_note,1,5Y,Receive\n")


@pytest.mark.parametrize(
    ("term", "heading", "cells", "value"),
    [
        ("side", "Sens", ["B", "S"], "sell"),
        ("side", "Leg", ["Pay", "Receive"], "sell"),
        ("coupon_bp", "Kupon", ["100", "500"], 500),
        ("coupon_bp", "Fee p.a.", ["1%", "5%"], 500),
        ("notional", "Volumen", ["5000000", "2500000"], 2.5e6),
        ("upfront_pct", "Paid at inception", ["1.5%", "-2%"], -2),
        ("start_date", "Valid from", ["20-Mar-2026", "22-Jun-2026"], datetime.date(2026, 6, 22)),
        ("start_date", "Beginn", ["2026-03-20", "2026-03-20"], datetime.date(2026, 3, 20)),
        ("index_factor", "Current factor", ["1", "0.96"], 0.96),
        ("index_factor", "Outstanding", ["0.992", "0.984"], 0.984),
        ("fixed_recovery", "Agreed RR", ["20%", "0%"], 0),
        ("fixed_recovery", "Recovery (fixed)", ["0.2", "0.3"], 0.3),
        ("frequency", "Paid", ["Quarterly", "Semi-Annual"], 2),
    ],
)
def test_a_term_under_an_unknown_heading_stops_and_the_remedies_work(
    read, term, heading, cells, value
):
    trades = table(FULL, {heading: cells}, [term])
    with pytest.raises(InputError, match=f"is this {term}") as error:
        read(trades=trades)
    named, ignored = re.search("set (columns = .*); if not, set (.*)", str(error.value)).groups()
    assert read(trades=trades, keys=named).terms(term)[1] == (value,)
    assert heading not in read(trades=trades, keys=ignored).said


@pytest.mark.parametrize(
    ("heading", "cells", "term", "value"),
    [
        ("Forward Start", ["20/03/2026"] * 2, "start_date", datetime.date(2026, 3, 20)),
        ("Effective Date", ["Mar 20, 2026"] * 2, "start_date", datetime.date(2026, 3, 20)),
        ("Effective Date", ["2025-10-24"] * 2, "start_date", None),  # a standard contract's
        ("INDEX_FACTOR", ["96%"] * 2, "index_factor", 0.96),
        ("IndexFactor (%)", ["96"] * 2, "index_factor", 0.96),
        ("Fixed Recovery Rate (%)", ["20"] * 2, "fixed_recovery", 0.2),
        ("digital recovery", ["0"] * 2, "fixed_recovery", 0),
        ("Payment Frequency", ["6M", "semiannual"], "frequency", 2),
        ("Freq", ["A", "1"], "frequency", 1),
    ],
)
def test_new_terms_in_other_spellings(read, heading, cells, term, value):
    assert read(trades=table(FULL, {heading: cells})).terms(term) == [(value,)] * 2


HARMLESS = {
    "Desk": ["Flow", "Exotics"],
    "Book": ["100", "500"],
    "Trader ID": ["48213", "51007"],
    "Trade Date": ["2025-10-01", "2025-10-20"],
    "Settlement Date": ["2025-10-28", "2025-10-28"],
    "Next Coupon Date": ["2025-12-22", "2025-12-22"],
    "MTM": ["-125000.50", "88000"],
    "Rating": ["A", "BBB"],
    "Day Count": ["ACT/360", "Act/360"],
    "Cleared": ["Y", "N"],
    "Risk Factor": ["Credit", "Credit"],
}


@pytest.mark.parametrize("base", [FULL, OWN_QUOTE], ids=["full", "bare"])
def test_harmless_columns_are_named_and_change_nothing(read, base):
    plain, found = read(trades=table(base)), read(trades=table(base, HARMLESS))
    assert [t.spec for t in found.items] == [t.spec for t in plain.items]
    assert all(repr(heading) in found.said for heading in HARMLESS)
    assert (
        "did not read"
        not in read(trades=table(base, HARMLESS), keys=f"ignore_columns = {list(HARMLESS)}").said
    )
    assert ('took the default coupon_bp = 0, notional = 1, side = "buy"' in plain.said) == (
        base is OWN_QUOTE
    )


CHANGES = {
    "side": st.sampled_from([["Buy", "Sell"], ["S", "S"], ["Pay", "Rec"], ["1", "-1"], ["K", "V"]]),
    "coupon_bp": st.sampled_from([["100", "500"], ["1%", "5%"], ["0.01", "0.01"], ["37.5bp", "1"]]),
    "notional": st.sampled_from([["5000000", "2e6"], ["$1,000,000", "(250,000)"], ["5", "10"]]),
    "upfront_pct": st.sampled_from([["1.5%", "-2%"], ["1.5", "12"]]),
    "start_date": st.sampled_from([["2026-03-20"] * 2, ["20/06/2026", ""], ["46101", "46101"]]),
    "index_factor": st.sampled_from([["0.96", "1"], ["96%", "96%"]]),
    "fixed_recovery": st.sampled_from([["0.2", "0.2"], ["0%", ""]]),
    "frequency": st.sampled_from([["Annual", "Quarterly"], ["2", "2"]]),
    "accrual_on_default": st.sampled_from([["no", "no"]]),
    "currency": st.sampled_from([["EUR", "USD"]]),
}
WORDS = ["id", "pv", "date", "rate", "Type", "(%)", "bp", "Side", "ccy", "Start", "Tier", "as of"]
headings = st.text(
    "abcdefghijklmnopqrstuvwxyzABCÉß/_.#0123456789", min_size=1, max_size=14
) | st.lists(st.sampled_from(WORDS), min_size=1, max_size=3).map(" ".join)


@settings(derandomize=True, database=None, deadline=None, max_examples=120)
@given(st.data(), st.sampled_from(list(CHANGES)), headings, st.booleans())
def test_a_column_that_changes_a_contract_is_never_passed_over(
    tmp_path_factory, data, term, heading, first
):
    """The same trades give the same price, so then the column must have been named."""
    folder, extra = tmp_path_factory.mktemp("job"), {heading: data.draw(CHANGES[term])}
    base = {key: cell for key, cell in FULL.items() if key not in (term, heading)}
    before = read_job(write_job(folder, trades=table({k: v for k, v in FULL.items() if k != term})))
    trades = table({heading: "", **base} if first else base, extra)
    try:
        after = read_job(write_job(folder, trades=trades))
    except InputError as error:
        assert "trades.csv" in str(error)
        return
    same = [t.spec.model_dump(exclude={"id"}) for t in after.items] == [
        t.spec.model_dump(exclude={"id"}) for t in before.items
    ]
    became_ids = [t.spec.id for t in after.items] == extra[heading]
    assert not same or became_ids or repr(heading) in after.said


@pytest.mark.parametrize(
    ("term", "cells"),
    [
        ("coupon_bp", ["100", "-"]),
        ("side", ["sell", "N/A"]),
        ("notional", ["", "1e7"]),
        ("upfront_pct", ["2.5", ""]),
        ("index_factor", ["0.99", ""]),
        ("frequency", ["2", ""]),
    ],
)
def test_a_term_that_only_some_rows_fill(read, term, cells):
    with pytest.raises(InputError, match=f"column '{term}': blank, though other rows give it"):
        read(trades=table(FULL, {term: cells}))


def test_merged_cells_are_blanks(read):
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["type", "maturity", "side"])
        for row in (1, 2):
            sheet.write_row(row, 0, ["index", "5Y"])
        sheet.merge_range("C2:C3", "sell")
    with pytest.raises(InputError, match="row 3, column 'side': blank"):
        read(trades=buffer.getvalue())


def test_a_term_that_a_row_cannot_have_may_be_blank(read):
    trades = (
        "type,maturity,maturity_years,frequency,count,detachment_amount,upfront_pct,notional\n"
        "index,,5,2,,,2.5,10\nbasket_note,5Y,,,1,,,10\nfirst_loss,5Y,,,,1,0,\n"
    )
    assert read(trades=trades).terms("notional") == [(10,), (10,), (1,)]


def test_terms_beside_the_file_and_rows_with_no_id(read):
    trades = "Ticker,Maturity,Quoted Spread\nA,5Y,\n\nZ,,80\n"
    keys = 'type = "CDS", maturity = "3y", recovery = 0.3, coupon_bp = 100'
    found = read(trades=trades, keys=keys).terms("id", "type", "maturity", "recovery", "coupon_bp")
    assert found == [("row 2", "cds", "5Y", None, 100), ("row 4", "cds", "3Y", 0.3, 100)]
    with pytest.raises(InputError, match="give all one type ="):
        read(trades=trades)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"Notional (EUR)": ["1e7"] * 2}, "it is in EUR, but the job's curves are in USD"),
        ({"Notional": ["$5000000", "£5000000"]}, "row 3.*is not in USD"),
        ({"Notional": ["1e7"] * 2, "Denom": ["CHF"] * 2}, "column 'Denom': its currency is CHF"),
        ({"As Of": ["2025-10-22"] * 2}, "as_of = 2025-10-22"),
        ({"Price": ["102.1", "99"]}, "is this the price that was agreed"),
        ({"Amt": ["10m", "5MM"]}, "is this notional"),
        ({"Pays accrued": ["yes", "no"]}, "is this accrual_on_default"),
        ({"Effective": ["46101"] * 2}, "is this start_date"),
        ({"Basis": ["ACT/360", "30/360"]}, "coupons can only be ACT/360"),
        ({"Notional": ["1e7", "-1e7"]}, "side gives the sign"),
    ],
)
def test_what_disagrees_with_the_job(read, extra, message):
    with pytest.raises(InputError, match=message):
        read(trades=table(FULL, extra, ["notional"]))


@pytest.mark.parametrize(
    ("title", "heading", "keys"),
    [
        ("Positions, USD millions\n", "Notional", ""),
        ("# Notionals in millions\n", "Notional", ""),
        ("", "notional_m", 'columns = { notional = "notional_m" }, '),
        ("", "Size (mm)", 'columns = { notional = "Size (mm)" }, '),
    ],
)
def test_notionals_in_millions(read, title, heading, keys):
    trades, remedy = (
        title + table(FULL, {heading: [5, 2.5]}, ["notional"]),
        'units = { notional = "millions" }',
    )
    with pytest.raises(InputError, match=remedy):
        read(trades=trades, keys=keys.rstrip(", "))
    assert read(trades=trades, keys=keys + remedy).terms("notional") == [(5e6,), (2.5e6,)]


def test_a_row_of_units(read):
    trades = "type,maturity,coupon,notional\n,,%,USD m\nindex,5Y,1,2.5\n"
    assert read(trades=trades).terms("coupon_bp", "notional") == [(100, 2.5e6)]


@pytest.mark.parametrize(
    "row", ["cds,Gone plc,,20-Jun-2025,,", "cds,,,2025-10-23,,", "index,,2019-04-01,5Y,100,1e7"]
)
def test_a_trade_that_has_ended_needs_nothing(read, row):
    found = read(
        trades=f"type,name,start_date,maturity,coupon_bp,notional\ncds,A,,5Y,100,1e7\n{row}\n"
    )
    assert [trade.ended for trade in found.items] == [False, True]
    assert "have ended, and are worth 0: 'row 3 (" in found.said


def test_tenors_beside_old_trade_dates_get_a_warning(read):
    found = read(trades="type,Trade Date,Tenor\nindex,2022-05-03,5Y\n")
    assert "tenors count from the valuation date" in found.said


def test_positions_by_date_and_by_tier(read):
    names = "Ticker,Tier,Recovery,5Y\nA,SNRFOR,0.4,100\n"
    trades = (
        "COB,type,name,Seniority,maturity\n2025-10-22,cds,A,Sub,3Y\n2025-10-23,cds,A,Senior,5Y\n"
    )
    assert read(names=names, trades=trades, keys='date_column = "COB"').terms("maturity") == [
        ("5Y",)
    ]
    with pytest.raises(InputError, match="its tier is Sub, but the pool's curve of 'A' is SNRFOR"):
        read(names=names, trades=trades, keys="as_of = 2025-10-22")


@pytest.mark.parametrize(
    ("trades", "message"),
    [
        (
            "type,rank,start_date,maturity\nnth_to_default,1,2026-03-20,5Y",
            "only an index, or a CDS",
        ),
        ("type,name,seller,start_date,maturity\ncds,A,B,2026-03-20,5Y", "only an index, or a CDS"),
        ("type,start_date,maturity_years\nindex,2026-03-20,5", "start_date goes with a maturity"),
        (
            "type,rank,fixed_recovery,maturity\nnth_to_default,1,0.2,5Y",
            "unknown key 'fixed_recovery'",
        ),
        ("type,name,index_factor,maturity\ncds,A,0.9,5Y", "index_factor is for an index"),
        ("type,frequency,maturity\nindex,5,5Y", "must be 1, 2, 3, 4, 6 or 12"),
        ("type,quoted_price,recovery,maturity\nindex,107,0.3,5Y", "coupon_bp is missing"),
        ("type,quoted_price,coupon_bp,recovery,maturity\nindex,1.07,500,0.3,5Y", "must be per 100"),
    ],
)
def test_terms_that_cannot_go_together(read, trades, message):
    with pytest.raises(InputError, match=message):
        read(trades=trades)


def test_an_index_factor_is_not_applied_twice(read):
    trades, gone = "type,maturity,index_factor\nindex,5Y,{}\n", "defaulted = { A = 0.1 }"
    assert read(trades=trades.format(0.5)).terms("index_factor") == [(0.5,)]
    assert read(trades=trades.format(0.5), pool=gone).terms("index_factor") == [(None,)]
    with pytest.raises(InputError, match=r"the pool's defaulted names leave 0\.5"):
        read(trades=trades.format(0.9), pool=gone)


def test_one_message_has_every_fault_of_every_table(read):
    names = "Ticker,Ccy,Recovery,3Y,5Y\nA,EUR,40,x,300\nB,EUR,40,250,400\nB,EUR,40,1,2\n"
    trades = "type,maturity,coupon_bp,Way\nindex,soon,100,B\nindex,5Y,lots,S\n"
    with pytest.raises(InputError) as error:
        read(names=names, trades=trades, rates="tenor,Level\n1Y,3.5\n5Y,3.7\n")
    expected = (
        *("currency is EUR", "'B' is on row 3 too", "'x' is not a number", 'recovery = "percent"'),
        *('columns = { rate = "Level" }', 'rate = "percent"', "set instrument ="),
        *("is this side", "'soon' is not a date", "'lots' is not a number"),
    )
    assert [part for part in expected if part not in str(error.value)] == []
    assert str(error.value).count("\n") == len(expected) - 1


def test_an_empty_column_does_not_hide_a_full_one(read):
    with pytest.raises(InputError, match="column 'Way': is this side"):
        read(trades=table(FULL, {"side": ["", ""], "Way": ["Buy", "Sell"]}))


def test_one_message_has_a_bad_cell_and_a_bad_trade(read):
    with pytest.raises(InputError, match=r"(?s)'lots' is not a number.*'Z' is not in the pool"):
        read(trades="type,name,maturity,coupon_bp\ncds,A,5Y,lots\ncds,Z,5Y,100\n")

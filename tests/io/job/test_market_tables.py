"""Pools and rates as vendors have them, against a job. Nothing here starts JAX."""

import gzip
import io
import json
import zipfile

import numpy as np
import pytest

from jaxcredit.errors import InputError
from tests.io.job.conftest import CASES, NAMES

UPFRONTS = "Ticker,Recovery,Coupon,3Y,5Y\nA,0.4,500,12.5,21\nB,0.4,500,18,27.5\n"
RATES = "tenor,instrument,rate\n1Y,ois,0.01\n5Y,ois,0.06\n"
XML = (CASES / "isda-rate-file" / "rates.xml").read_text()


@pytest.mark.parametrize(
    "names",
    [
        "HY run, PUF\n\n" + UPFRONTS,
        "# all quotes are up-front\n" + UPFRONTS,
        UPFRONTS + "Note: upfronts at a coupon of 500 bp\n",
        UPFRONTS.replace("5Y\n", "5Y,Quote type\n")
        .replace("21\n", "21,Upfront\n")
        .replace("27.5", "27.5,Upfront"),
    ],
)
def test_a_title_that_gives_another_kind(read, names):
    with pytest.raises(InputError, match='would be read as spreads; set quote = "upfront"'):
        read(names=names)
    assert read(names=names, pool='quote = "Upfront"').pool.quotes[0].tolist() == [0.125, 0.21]


@pytest.mark.parametrize("title", ["Clean prices", "Survival probabilities", "Default intensities"])
def test_other_kinds_in_a_title(read, title):
    with pytest.raises(InputError, match=f"it says '{title}'"):
        read(names=f"{title}\n{NAMES}")


@pytest.mark.parametrize(
    "rates",
    [
        "All figures in per cent\n" + RATES,
        RATES + "Source: a broker; rates in %\n",
        "Curve,OIS\nUnits,Percent\n\n" + RATES,
        "tenor,instrument,rate,unit\n1Y,ois,0.01,%\n5Y,ois,0.06,%\n",
    ],
)
def test_a_title_that_gives_another_unit(read, rates):
    with pytest.raises(InputError, match=r'set units = { rate = "percent" }'):
        read(rates=rates)
    assert read(rates=rates, discount='units = { Rate = "PERCENT" }').market.rates.values[1] == 6e-4


@pytest.mark.parametrize(
    "title",
    [
        "Par spreads (bp), recovery in %",
        "BP plc and 100% of the index",
        "Spreads, not upfronts",
        "Pricing sheet",
    ],
)
def test_a_title_that_agrees(read, title):
    names = f'"{title}"\n' + NAMES.replace("0.4", "40%")
    assert read(names=names).pool.quotes[0].tolist() == [0.02, 0.03]


@pytest.mark.parametrize(
    ("header", "options", "kind", "quotes"),
    [
        (",,,Upfront (%),\nTicker,Recovery,Coupon,3Y,5Y", "", "upfront", [0.12, 0.21]),
        ("Ticker,Recovery,Coupon,Points upfront,\n,,,3Y,5Y", "", "upfront", [0.12, 0.21]),
        ("Name,,,3Y,5Y\n,Recovery,Coupon,Upfront,Upfront", "", "upfront", [0.12, 0.21]),
        ("Ticker,Recovery,Coupon,3Y,5Y\n,decimal,bp,%,% p.a.", "", "spread", [0.12, 0.21]),
        (
            "Ticker,Recovery,Coupon,3Y,5Y\n[-],[-],[bp],[%],per cent per annum",
            "",
            "spread",
            [0.12, 0.21],
        ),
        (",,,5Y,\nTicker,Recovery,Coupon,Bid,Mid", "", "spread", [0.0021]),
        ("Static,,,Spreads (bp),\nTicker,Recovery,Coupon,3Y,5Y", "", "spread", [0.0012, 0.0021]),
        (",,,Spread,Upfront\nTicker,Recovery,Coupon,5Y,5Y", 'quote = "upfront"', "upfront", [0.21]),
    ],
)
def test_several_header_rows(read, header, options, kind, quotes):
    pool = read(names=f"{header}\nA,0.4,500,12,21\nB,0.4,500,11,15\n", pool=options).pool
    assert (pool.quote, pool.quotes[0].tolist(), pool.recovery[0]) == (kind, quotes, 0.4)


@pytest.mark.parametrize(
    "names",
    [
        ",A,B\n3 Yr,200,250\n5 Yr,300,400\n",
        "Term (yrs);A (%);B (bp)\n3;2,0;250\n5;3,0;400\n",
        "Date,Tenor,A,B\n23/10/2025,3Y,200,250\n23/10/2025,5Y,300,400\n",
        "Maturity,A,B\n20-Dec-2028,200,250\n20-Dec-2030,300,400\n",
    ],
)
def test_tenors_down_and_names_across(read, names):
    pool = read(names=names, pool="recovery = 0.4").pool
    assert (pool.names, pool.quotes.tolist()) == (("A", "B"), [[0.02, 0.03], [0.025, 0.04]])


def test_one_names_bid_and_ask_are_not_two_names(read):
    with pytest.raises(InputError, match="no column for quotes"):
        read(names="Tenor,Bid,Ask\n3Y,200,210\n5Y,300,310\n", pool="recovery = 0.4")
    with pytest.raises(InputError, match="'B' has no quote"):
        read(names="Tenor,A,B\n3Y,200,\n5Y,300,\n", pool="recovery = 0.4")


@pytest.mark.parametrize(
    ("heading", "cells", "message", "remedy"),
    [
        ("COB", ["20251022"] * 2, "its date is 2025-10-22", "as_of = 2025-10-22"),
        ("Pricing Date", ["Oct 24 2025"] * 2, "its date is 2025-10-24", "as_of = 2025-10-24"),
        ("AsOf", ["2025-10-23", "2025-10-22"], "several days' curves", 'date_column = "AsOf"'),
        ("Currency", ["usd", "gbp"], "several currencies", 'where = { "Currency" = "USD" }'),
        ("Denom", ["EUR"] * 2, "its currency is EUR", 'ignore_columns = ["Denom"]'),
        ("Share", ["0.25", "0.75"], "is this notional", 'columns = { notional = "Share" }'),
        ("Rating", ["BB", "D"], "mark defaulted names", 'ignore_columns = ["Rating"]'),
        ("State", ["Live", "Credit Event"], "mark defaulted names", 'ignore_columns = ["State"]'),
    ],
)
def test_a_column_at_odds_with_the_job(read, heading, cells, message, remedy):
    names = "".join(
        f"{line},{cell}\n" for line, cell in zip(NAMES.split(), [heading, *cells], strict=True)
    )
    with pytest.raises(InputError, match=message) as error:
        read(names=names)
    assert remedy in str(error.value)
    assert read(names=names, pool=remedy).pool.names[0] == "A"


@pytest.mark.parametrize(
    ("names", "said"),
    [
        ("Close of 16 Oct 2014\n" + NAMES, "it says 'Close of 16 Oct 2014', but the job's date is"),
        ("EUR names\n" + NAMES, "but the job is in USD"),
        ("name,Stand,recovery,5Y\nA,16.10.2014,0.4,90\n", "every row has '16.10.2014'"),
        (NAMES.replace("200", "#N/A Requesting Data..."), "the download had not finished"),
        (NAMES.replace("250", "Retrieving..."), "the download had not finished"),
        ("Conventional spreads\n" + NAMES, "are read as par spreads"),
    ],
)
def test_what_may_be_wrong_gets_a_warning(read, names, said):
    assert said in read(names=names).said


def test_a_date_that_could_be_the_jobs_is(read):
    names = "Date,name,recovery,5Y\n03/10/2025,A,0.4,90\n"
    assert "names.csv" not in read(names=names, date="2025-10-03").said
    with pytest.raises(InputError, match="its date is 2025-03-10"):
        read(names=names, date="2025-10-03", pool='date_format = "Month First"')


@pytest.mark.parametrize(
    ("heading", "cells"),
    [("Tier", ("SNRFOR", "SUBLT2")), ("Rank", ("Senior", "Sub")), ("Doc", ("XR14", "MR14"))],
)
def test_tiers_mixed_in_one_curve(read, heading, cells):
    names = f"name,{heading},tenor,spread\nA,{cells[0]},3Y,50\nA,{cells[1]},5Y,120\n"
    with pytest.raises(InputError, match="the curve of 'A' mixes"):
        read(names=names, pool="recovery = 0.4")
    found = read(names=names, pool=f'recovery = 0.4, where = {{ {heading} = "{cells[1]}" }}')
    assert found.pool.tenors == ("5Y",)


def test_date_column_takes_the_jobs_day_and_warns_of_names_that_come_and_go(read):
    names = "Day,name,5Y\n2025-10-22,A,80\n2025-10-22,B,70\n2025-10-23,A,90\n2025-10-23,C,60\n"
    rates = "Day,tenor,ois rate\n2025-10-22,1Y,0.03\n2025-10-23,1Y,0.04\n"
    keys = 'date_column = "Day"'
    found = read(names=names, pool=f"recovery = 0.4, {keys}", rates=rates, discount=keys)
    assert (found.pool.names, found.market.rates.values.tolist()) == (("A", "C"), [0.04])
    assert "'B' only on 2025-10-22, and 'C' only on 2025-10-23" in found.said
    with pytest.raises(InputError, match=r"no row is dated 2025-10-24.*as_of = 2025-10-23"):
        read(rates=rates, discount=keys, date="2025-10-24")
    with pytest.raises(InputError, match="row 4, column 'Day': no date"):
        read(rates=rates + ",5Y,0.045\n", discount=keys)
    earlier = read(rates=rates, discount="as_of = 2025-10-22")
    assert earlier.market.rates.values.tolist() == [0.03] and "as of 2025-10-22" in earlier.said


@pytest.mark.parametrize(
    ("rows", "keys", "weights"),
    [
        ("A,50,0.4,90,\nB,50,0.4,80,\nC,0,0.1,,yes", "", [50, 50, 50]),
        ("A,0.5,0.4,90,\nB,0.3,0.4,80,\nC,0.000,,,", "defaulted = { c = 0.1 }", [0.5, 0.3, 0.2]),
        ("A,1%,0.4,90,\nB,1%,0.4,80,\nC,0%,0.1,#N/A,", "", [0.01] * 3),
    ],
)
def test_a_defaulted_name_with_no_weight_gets_the_one_it_had(read, rows, keys, weights):
    found = read(names=f"name,Weight,recovery,5Y,defaulted\n{rows}\n", pool=keys)
    np.testing.assert_allclose(found.pool.notional, weights)
    assert (found.pool.defaulted.tolist(), found.pool.recovery[2]) == ([False, False, True], 0.1)
    assert "took the weight of 'C' before default" in found.said


def test_a_lost_weight_is_not_guessed(read):
    with pytest.raises(InputError, match="cannot be told from the rest"):
        read(names="name,weight,recovery,5Y,defaulted\nA,7,0.4,90,\nB,3,0.4,80,\nC,0,0.1,,yes\n")


def test_a_fit_from_the_future(read, tmp_path):
    fit = {"id": "g", "date": "2025-11-03", "converged": True, "model": {"type": "gaussian"}}
    (tmp_path / "fit.json").write_text(json.dumps({"version": 1, "fits": [fit]}))
    model = 'model = { type = "fitted", file = "fit.json" }'
    assert "the fit is dated 2025-11-03, after the job's 2025-10-23" in read(top=model).said
    assert "fit.json" not in read(top=model.replace(" }", ", date = 2025-11-03 }")).said


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("InterestRates_USD_20210423.xml", text)
        archive.writestr("Disclaimer.txt", "Not advice")
    return buffer.getvalue()


@pytest.mark.parametrize(
    "rates",
    [
        zipped(XML),
        gzip.compress(XML.encode()),
        XML.replace("<interestRateCurve>", '<IHSM xmlns="urn:rates"><interestRateCurve>')
        + "</IHSM>",
        XML.partition("\n")[2].replace("\n", "").encode("utf-16"),
    ],
    ids=["zip", "gzip", "wrapped", "one line"],
)
def test_isdas_rate_file_as_it_is_sent(read, rates):
    table = read(rates=rates, date="2021-04-26").market.rates
    assert (table.tenors[-1], table.values[-1], set(table.instruments)) == ("6Y", 0.008592, {"ois"})
    assert table.conventions == {
        **{"business_day_rule": "modified_following", "calendar": "weekends", "spot_days": 2},
        **{"ois_day_count": "ACT/360", "ois_frequency": 1},
    }


def test_the_rate_files_conventions_serve_any_currency_and_keys_override_them(read):
    point = "<curvepoint><tenor>{}</tenor><parrate>0.02</parrate></curvepoint>".format
    spot = "<spotdate>2025-10-24</spotdate>"
    rates = (
        "<interestRateCurve><effectiveasof>2025-10-23</effectiveasof><currency>SEK</currency>"
        f"<deposits><daycountconvention>ACT/360</daycountconvention>{spot}{point('6M')}</deposits>"
        "<swaps><fixeddaycountconvention>ACT/365</fixeddaycountconvention>"
        f"<fixedpaymentfrequency>3M</fixedpaymentfrequency>{spot}{point('2Y')}</swaps>"
        "</interestRateCurve>"
    )
    table = read(
        rates=rates, top='currency = "SEK"', discount='swap_frequency = "Annual"'
    ).market.rates
    assert table.instruments == ("deposit", "swap")
    assert table.conventions == {
        **{"deposit_day_count": "ACT/360", "swap_day_count": "ACT/ACT"},
        **{"swap_frequency": 1, "spot_days": 1},
    }
    with pytest.raises(InputError, match=r"(?s)its date is 2025-10-23.*its currency is SEK"):
        read(rates=rates, date="2025-10-24")


@pytest.mark.parametrize("heading", ["Type", "Kind"])
def test_isdas_codes(read, heading):
    rates = f"Expiry,{heading},Rate\n6M,M,0.04\n5Y,s,0.035\n"
    found = read(rates=rates)
    assert found.market.rates.instruments == ("deposit", "swap") and "LIBOR swaps" in found.said
    assert read(rates=rates, discount='instrument = "OIS"').market.rates.instruments == (
        "ois",
        "ois",
    )


@pytest.mark.parametrize(
    ("rates", "keys", "message"),
    [
        ("tenor,df\n1Y,0.97\n", 'swap_day_count = "30/360"', "swap_day_count would have no effect"),
        ("tenor,df\n1Y,0.97\n", "spot_days = 1", "spot_days would have no effect"),
        (RATES, 'deposit_day_count = "ACT/360"', "deposit_day_count would have no effect"),
        (RATES, "base_date = 2025-10-27", "base_date would have no effect"),
        ("Zero rates\n" + RATES, "", "would be read as par quotes"),
        ("Annually compounded\ntenor,zero\n1Y,0.03\n", 'compounding = "simple"', "differs from"),
        ("<?xml version='1.0'?><Workbook/>", "", "XML is read only as ISDA's rate file"),
        ("<!DOCTYPE html><html></html>", "", "a web page"),
        (XML[:300], "", "not well-formed XML"),
    ],
)
def test_rates_that_cannot_be_as_the_job_says(read, rates, keys, message):
    with pytest.raises(InputError, match=message):
        read(rates=rates, discount=keys)

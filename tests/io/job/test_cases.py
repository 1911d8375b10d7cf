"""Files as vendors and other libraries have them, through the program to their right values.

Where one is refused, the remedy that its message gives is then applied.
"""

import csv

import numpy as np
import pytest

import jaxcredit as jc
from tests.io.job.conftest import CASES, read_job


def priced(run, job):
    return run("price", job, "--format", "json").json()["trades"]


def refusal(run, job, command="price"):
    outcome = run(command, job)
    assert (outcome.code, outcome.out, outcome.err.count("error: ")) == (2, "", 1)
    return outcome.err


def test_a_side_column(run, case):
    bought, sold = priced(run, case("side-column"))
    assert (bought["side"], sold["side"]) == ("buy", "sell")
    assert bought["pv"] == -sold["pv"] > 0


def test_a_coupon_column(run, case):
    remedy = 'columns = { coupon_bp = "Rate" }'
    assert remedy in refusal(run, case("coupon-column"))
    job = case("coupon-column", {'"trades.csv"': f'{{ file = "trades.csv", {remedy} }}'})
    assert priced(run, job)[0]["coupon_bp"] == 100


def test_blank_terms(run, case):
    message = refusal(run, case("blank-terms"))
    assert all(
        f"row 3, column '{term}': blank" in message for term in ("coupon_bp", "notional", "side")
    )
    beside = '{ file = "trades.csv", coupon_bp = 100, notional = 1e7, side = "sell" }'
    first, second = priced(run, case("blank-terms", {'"trades.csv"': beside}))
    assert first["pv"] == second["pv"] < 0


def test_a_kind_in_a_title(run, case):
    assert 'quote = "upfront"' in refusal(run, case("kind-in-title"))
    job = case("kind-in-title", {'"names.csv"': '"names.csv", quote = "upfront"'})
    (index,) = priced(run, job)
    assert index["upfront_pct"] == pytest.approx((21 + 27.5) / 2)
    assert index["par_spread_bp"] == pytest.approx(1317, abs=0.5)


def test_a_unit_in_a_title(run, case):
    remedy = 'units = { rate = "percent" }'
    assert remedy in refusal(run, case("unit-in-title"))
    changes = {'"rates.csv"': f'"rates.csv", {remedy}'}
    assert priced(run, case("unit-in-title", changes))[0]["pv"] == pytest.approx(-700_760, abs=1)


def test_a_stale_pool(run, case):
    message = refusal(run, case("stale-pool"))
    assert "as_of = 2014-10-16" in message and 'currency = "EUR"' in message
    changes = {'"names.csv"': '"names.csv", as_of = 2014-10-16', "disc": 'currency = "EUR"\ndisc'}
    assert priced(run, case("stale-pool", changes))[0]["par_spread_bp"] == pytest.approx(49)


def test_tenors_down(run, case):
    remedies = ('units = { zero_rate = "percent" }', 'compounding = "continuous"')
    message = refusal(run, case("tenors-down"))
    assert all(remedy in message for remedy in remedies)
    read = read_job(case("tenors-down", {"[pool]": "\n".join([*remedies, "[pool]"])}))
    assert (read.pool.names, read.pool.tenors) == (("alpha", "beta"), ("6M", "1Y", "5Y"))
    np.testing.assert_allclose(1e4 * read.pool.quotes, [[20, 25, 60], [30, 35, 80]])
    assert read.market.rates.values.tolist() == [0.052, 0.051, 0.04]


def test_a_forward_start(run, case):
    """QuantLib 1.44's value, on a case from Strata's tests."""
    assert priced(run, case("forward-start"))[0]["pv"] == pytest.approx(-4_125_205, abs=0.5)


def test_an_index_factor(run, case):
    """Strata's cash settlement."""
    (trade,) = priced(run, job := case("index-factor"))
    table = job.with_name("trades.csv")
    text = (
        table.read_text().replace("quoted_upfront_pct", "quoted_price").replace("-7.62", "107.62")
    )
    table.write_text(text.replace(",cds,", ",index,"))
    for each in (trade, *priced(run, job)):
        assert each["cash_settlement"] == pytest.approx(-8_051_477.66, abs=0.005)


def test_a_fixed_recovery(run, case):
    assert priced(run, case("fixed-recovery"))[0]["par_spread_bp"] == pytest.approx(480)


@pytest.mark.parametrize(
    "quote",
    ["quoted_spread_bp = 53.6264", "quoted_price = 102.13773585", "upfront_pct = -2.13773585"],
)
def test_an_index_at_its_quoted_spread(run, case, quote):
    """Bloomberg's screen for CDX IG 46, as given in github.com/jeickmeier/finstack-quant."""
    (index,) = priced(run, case("index-quoted-spread", {"quoted_spread_bp = 53.6264": quote}))
    assert index["upfront_pct"] == pytest.approx(-2.13773585, abs=1e-6)


def test_a_par_spread_keeps_its_meaning_and_the_output_says_so(run, case):
    job = case(
        "index-quoted-spread",
        {"quoted_spread_bp = 53.6264, coupon_bp = 100": "spread_bp = 53.6264"},
    )
    assert priced(run, job)[0]["upfront_pct"] == pytest.approx(-2.15222, abs=1e-5)
    assert "par spread. For the market's quote, give quoted_spread_bp" in run("price", job).out


@pytest.mark.parametrize("changes", [{}, {', tenor = "Maturity"': ""}])
def test_dated_quotes(run, case, changes):
    assert priced(run, case("dated-quotes", changes))[0]["par_spread_bp"] == pytest.approx(455)


def test_a_matured_trade(run, case):
    outcome = run("price", case("matured-trade"), "--format", "json", "--losses")
    live, ended = outcome.json()["trades"]
    assert live["par_spread_bp"] == pytest.approx(150) and live["expected_loss"] > 0
    assert (
        ended["pv"]
        == ended["cash_settlement"]
        == ended["expected_loss_by_date"][-1]["expected_loss"]
        == 0
    )
    assert "warning: these trades have ended, and are worth 0: 'ended (2024-09-20)'" in outcome.err


@pytest.mark.slow
@pytest.mark.parametrize("date", ["2024-09-20", "2030-01-02"])
def test_ended_trades_stop_neither_risk_nor_batch(run, case, tmp_path, date):
    scenario = 'scenarios = [{ name = "wider", spread_shift_bp = 10 }]\ndiscount'
    job, page = (
        case("matured-trade", {"2024-09-20": date, "discount": scenario}),
        tmp_path / "r.html",
    )
    values = [
        trade["pv"]
        for trade in run("price", job, "--format", "json", "--report", page).json()["trades"]
    ]
    assert (values[0] > 0) == (date < "2029") and values[1] == 0
    risk = run("risk", job, "--format", "json", "--report", page).json()
    assert [trade["pv"] for trade in risk["trades"]] == pytest.approx(values)
    assert risk["trades"][1]["cs01"] == 0 and risk["book"]["cs01"] == risk["trades"][0]["cs01"]
    batch = run(
        "batch", job, "--format", "json", "--report", page, "--deltas", tmp_path / "d.csv"
    ).json()
    assert [trade["pv"][0] for trade in batch["trades"]] == pytest.approx(values)
    assert batch["trades"][1]["pnl"] == [0, 0] and batch["trades"][1]["error"] == [None, None]


def test_isdas_rate_file(run, case):
    """A row of ISDA's grid."""
    (trade,) = priced(run, case("isda-rate-file"))
    assert trade["upfront_pct"] == pytest.approx(16.781989168, abs=1e-9)


@pytest.mark.parametrize(
    ("top", "date", "days"),
    [
        ('currency = "JPY"', "2026-04-15", 24),
        ('currency = "jpy"', "2026-09-28", 5),  # closed from the 20th to the 23rd
        ('currency = "JPY"\ncalendar = "Weekends"', "2026-04-15", 27),
        ('currency = "EUR"', "2026-04-15", 27),
        ("", "2022-06-22", 2),  # Juneteenth
    ],
)
def test_the_models_calendar_for_the_currency(run, job, top, date, days):
    trades = "type,maturity,coupon_bp,notional,quoted_spread_bp,recovery\ncds,5Y,100,36000,80,0.4\n"
    (trade,) = priced(run, job(top=top, date=date, trades=trades))
    assert trade["accrued"] == pytest.approx(days)


@pytest.mark.slow
def test_the_grids_on_risk_free_rates_with_default_settings(run, data, tmp_path):
    folder, job = data / "isda_rfr_grids", tmp_path / "job.toml"
    with open(folder / "grid.csv") as file:
        rows = list(csv.DictReader(file))
    for date, currency in dict.fromkeys((row["trade_date"], row["currency"]) for row in rows):
        chosen = f'date_column = "trade_date", where = {{ currency = "{currency}" }}'
        terms = 'type = "cds", coupon_bp = 100, recovery = 0.4, ignore_columns = "clean_upfront"'
        job.write_text(
            f'version = 1\nvaluation_date = {date}\ncurrency = "{currency}"\n'
            f"discount = {{ file = '{folder / 'rates.csv'}', {chosen} }}\n"
            f"trades = {{ file = '{folder / 'grid.csv'}', {chosen}, {terms} }}\n"
        )
        own = [row for row in rows if (row["trade_date"], row["currency"]) == (date, currency)]
        found = [trade["upfront_pct"] / 100 for trade in priced(run, job)]
        np.testing.assert_allclose(found, [float(row["clean_upfront"]) for row in own], 0, 1e-12)


def test_a_bid_and_ask_with_no_kind_stop(run, case):
    message = refusal(run, case("bid-ask-upfront"), "calibrate")
    assert 'bid_upfront_pct = "Bid"' in message and 'ask_upfront_pct = "Ask"' in message


@pytest.mark.slow
def test_a_bid_and_ask_once_named(run, case):
    named = (
        '{ file = "quotes.csv", columns = { bid_upfront_pct = "Bid", ask_upfront_pct = "Ask" } }'
    )
    fits = run("calibrate", case("bid-ask-upfront", {'"quotes.csv"': named}), "--format", "json")
    assert fits.json()["fits"][0]["quotes"][0]["base_correlation"] == pytest.approx(0.237, abs=5e-4)


def test_dates_for_each_security(run, case):
    (fit,) = run("calibrate", case("dates-per-security"), "--format", "json").json()["fits"]
    assert fit["model"]["correlation"][0][1] == pytest.approx(0.791, abs=5e-4)


def test_vendors_headers():
    stacked = jc.read_history(CASES / "vendor-headers" / "price_and_ticker_rows.csv")
    assert (stacked.names, stacked.values.tolist()) == (("ALD", "BIR"), [[10, 20], [11, 21]])
    three = jc.read_history(CASES / "vendor-headers" / "three_header_rows.csv")
    assert three.names == ("ALD US Equity", "BIR US Equity", "CED US Equity")
    assert list(map(str, three.dates)) == ["2024-10-01", "2024-10-02", "2024-10-15"]
    np.testing.assert_equal(three.values, [[10, 20, 30], [11, np.nan, 31], [12, 22, 32]])


def test_quotes_across_and_gaps(case):
    wide, long = (
        read_job(case("quotes-across-and-gaps", file=f)) for f in ("wide.toml", "fit.toml")
    )
    levels = [
        [(q.trade.detachment, *q.spec.level()) for q in date.quotes]
        for date in (*wide.items, *long.items)
    ]
    whole = [(0.03, 100, 28), (0.07, 100, 6), (0.1, 120, 0)]
    assert levels == [whole, whole, whole, whole[:2]]
    assert "taken at the standard 100 bp" in wide.said and "missing on row 10" in long.said
    assert "'N20', 'N21', 'N22', 'N23', 'N24' only on 2025-10-21" in long.said


@pytest.mark.slow
def test_quotes_across_give_the_same_fit(run, case):
    wide, long = (
        run("calibrate", case("quotes-across-and-gaps", file=file), "--format", "json").json()[
            "fits"
        ]
        for file in ("wide.toml", "fit.toml")
    )
    assert wide[0]["model"] == long[0]["model"] and all(fit["converged"] for fit in long)

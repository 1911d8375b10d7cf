"""Options in jobs: tables, refusals, and risk, scenarios and P&L against edited jobs."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose

NAMES = "name,recovery,3Y,5Y\nA,0.4,30,50\nB,0.25,90,140\nC,0.4,2400,1900\nD,0.5,8,12\nE,0.4,,75\n"
HEAD = "version = 1\nvaluation_date = {date}\ndiscount.rate = {rate}\n"
POOL = '[pool]\nfile = "names.csv"\nindex_family = "CDX IG"\n{pool}\n'
INDEX = 'type = "index_option"\nexpiry = 2026-02-18\nmaturity = 2030-12-20\nnotional = 1e8\n'
SINGLE = INDEX.replace("index_option", "cds_option")
TRADES = {
    "payer": INDEX
    + 'right = "payer"\ncoupon_bp = 100\nstrike_bp = 330\nvolatility = {0}\nrecovery = 0.4',
    "sold": INDEX + 'right = "receiver"\ncoupon_bp = 500\nstrike_price = 107\nside = "sell"\n'
    'volatility_of = "price"\nvolatility = {1}\nrecovery = 0.4',
    "name": SINGLE
    + 'right = "payer"\nname = "B"\nstrike_bp = 150\nknock_out = false\nvolatility = {0}',
    "index": 'type = "index"\nmaturity = 2030-12-20\ncoupon_bp = 100\nnotional = 1e8',
}
OWN = INDEX + 'right = "payer"\ncoupon_bp = 100\nquoted_spread_bp = 55\nrecovery = 0.4\n'


@pytest.fixture
def job(tmp_path):
    def write(
        trades=TRADES, date="2025-10-23", rate=0.03, vol=0.0, names=NAMES, pool="", more="", **files
    ):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        folder.mkdir()
        for name, text in {"names": names, **files}.items():
            (folder / f"{name}.csv").write_text(text)
        entries = (f'[[trades]]\nid = "{key}"\n{text}\n' for key, text in trades.items())
        text = HEAD.format(date=date, rate=rate) + more + "\n" + POOL.format(pool=pool)
        (folder / "job.toml").write_text(text + "".join(entries).format(0.5 + vol, 0.06 + vol))
        return folder / "job.toml"

    return write


@pytest.fixture
def values(run, job):
    def price(key="pv", **edits):
        trades = run("price", job(**edits), "--format", "json").json()["trades"]
        return np.array([trade[key] for trade in trades])

    return price


def shifted(step, only=None):
    """The pool with every quote, or one name's 5Y, higher by `step` bp."""
    lines = [line.split(",") for line in NAMES.splitlines()]
    for line in lines[1:]:
        for k in (k for k in (2, 3) if line[k] and only in (None, (line[0], k))):
            line[k] = repr(float(line[k]) + step)
    return "".join(",".join(line) + "\n" for line in lines)


@pytest.mark.slow
def test_every_greek_agrees_with_editing_the_job(run, job, values, tmp_path):
    def moved(step, only=None):
        return values(names=shifted(step, only))

    path, crif = job(), tmp_path / "crif.csv"
    trades = run("risk", path, "--format", "json", "--crif", crif).json()["trades"]
    base, up, down = moved(0.0), moved(0.05), moved(-0.05)

    def check(key, wanted, rtol=1e-5):
        found = [key(trade) if callable(key) else trade[key] for trade in trades]
        assert_allclose(found, wanted, rtol=rtol, atol=1e-3, err_msg=str(key))

    check("cs01", (up - down) / 0.1)
    check("spread_gamma", (up + down - 2 * base) / 0.05**2, 1e-4)
    check("vega", (values(vol=1e-5) - values(vol=-1e-5)) / 2e-3)
    check("ir01", (values(rate=0.03001) - values(rate=0.02999)) / 0.2)
    check(
        lambda t: t["names"][1]["cs01_by_tenor"]["5Y"],
        (moved(0.05, ("B", 3)) - moved(-0.05, ("B", 3))) / 0.1,
    )
    higher, lower = (values(names=NAMES.replace("B,0.25", f"B,{r}")) for r in (0.2501, 0.2499))
    check(lambda t: t["names"][1]["recovery01"], (higher - lower) / 0.02)
    paid = np.array([0, 0, 0, 0.75e8 / 5])
    check(
        lambda t: t["names"][1]["jump_to_default"],
        values(pool="defaulted.B = 0.25") + paid - base,
    )
    assert trades[0]["index_delta"] == pytest.approx((up - down)[0] / (up - down)[3], rel=1e-5)

    with open(crif) as file:
        rows = [row for row in csv.DictReader(file) if row["RiskType"] == "Risk_CreditVol"]
    labels = [(row["TradeID"], row["Qualifier"], row["Label1"]) for row in rows]
    assert labels == [("payer", "CDX IG", "1y"), ("sold", "CDX IG", "1y"), ("name", "B", "1y")]
    vegas = [
        100 * trade["vega"] * vol for trade, vol in zip(trades, (0.5, 0.06, 0.5), strict=False)
    ]
    assert_allclose([float(row["Amount"]) for row in rows], vegas)


@pytest.mark.slow
@pytest.mark.parametrize("date", [("2025-10-23", "2025-10-24"), ("2026-02-17", "2026-02-18")])
def test_theta_is_tomorrows_price_on_flat_curves(run, job, values, date):
    names = "name,recovery,hazard 5Y\nA,0.4,0.03\nB,0.25,0.025\n"
    path = job(date=date[0], names=names, pool='quote = "hazard"')
    trades = run("risk", path, "--format", "json", "--measures", "theta").json()["trades"]
    before, after = (values(date=day, names=names, pool='quote = "hazard"') for day in date)
    assert_allclose([trade["theta"] for trade in trades], after - before, atol=1e-4)


@pytest.mark.slow
def test_scenarios_agree_with_editing_the_job(run, job, values):
    moves = """scenarios = [
        { name = "shift", volatility_shift = 0.02 }, { name = "still", volatility_scale = 0 },
        { name = "both", volatility_shift = -0.01, rate_shift_bp = 50, defaults = ["B"] },
        { name = "negative", volatility_shift = -0.1 },
    ]"""
    outcome = run("batch", job(more=moves), "--format", "json")
    assert outcome.code == 2 and "volatility is -0.04" in outcome.err
    pv = np.array([t["pv"] for t in outcome._replace(code=0).json()["trades"]], float).T
    still = {key: text.replace("{0}", "0").replace("{1}", "0") for key, text in TRADES.items()}
    both = values(vol=-0.01, rate=0.035, pool="defaulted.B = 0.25")
    assert_allclose(pv[:4], [values(), values(vol=0.02), values(trades=still), both], atol=1e-3)
    assert np.isnan(pv[4]).tolist() == [False, True, False, False]


@pytest.mark.slow
def test_a_batchs_deltas_are_those_of_the_risk_report(run, job, tmp_path):
    path, deltas = (
        job(more='scenarios = [{ name = "up", volatility_shift = 0.02 }]'),
        tmp_path / "d.csv",
    )
    assert run("batch", path, "--deltas", deltas).code == 0
    with open(deltas) as file:
        found = sum(float(row["delta"]) for row in csv.DictReader(file) if row["scenario"] == "up")
    report = run("risk", job(vol=0.02), "--format", "json", "--measures", "cs01").json()
    assert found == pytest.approx(report["book"]["hazard_delta"])


@pytest.mark.slow
def test_a_days_pnl_has_the_volatility_as_a_cause(run, job, values):
    later = {"date": "2025-10-24", "names": shifted(2.0)}
    found = run("explain", job(), job(vol=0.003, **later), "--format", "json").json()["trades"]
    by_volatility = values(vol=0.003, **later) - values(**later)
    assert_allclose([t["revaluation"]["volatility"] for t in found], by_volatility, atol=1e-3)
    assert_allclose([t["sensitivities"]["volatility"] for t in found], by_volatility, rtol=0.03)
    for trade in found:
        assert abs(trade["revaluation"]["trades"]) < 1e-3
        assert abs(trade["revaluation"]["unexplained"]) < 1e-3
        assert abs(trade["unexplained"]) < 0.02 * sum(map(abs, trade["sensitivities"].values()))
    expiring = run("explain", job(date="2026-02-18"), job(date="2026-02-19"), "--format", "json")
    assert [t["status"] for t in expiring.json()["trades"]] == ["ended"] * 3 + ["kept"]


@pytest.mark.slow
def test_the_example_its_report_and_a_surface_of_premiums(run, example, tmp_path):
    path, page = example("options"), tmp_path / "page.html"
    outcome = run("price", path, "--format", "json", "--report", page, "--losses")
    trades, (surface,) = outcome.json()["trades"], outcome.json()["surfaces"]
    assert "warning" not in outcome.err and "Volatility smile" in page.read_text()
    assert trades[0]["volatility"] == pytest.approx((0.45 + 0.505) / 2)
    assert trades[2]["premium_bp"] == pytest.approx(95)
    text = path.read_text()
    rows = [f"{q['expiry']},{q['strike_bp']},{q['volatility']}\n" for q in surface["quotes"]]
    (path.parent / "all.csv").write_text("expiry,strike_bp,volatility\n" + "".join(rows))
    terms = 'file = "all.csv"\ntype = "index_option"\nright = "receiver"\n'
    terms += 'maturity = "5Y"\ncoupon_bp = 100\n'
    path.write_text(text[: text.index("[[trades]]")] + "[trades]\n" + terms)
    quoted = run("price", path, "--format", "json").json()["trades"]
    rows = [f"{t['expiry']},{t['strike_bp']},Rec,{t['premium_bp']!r}\n" for t in quoted]
    (path.parent / "volatilities.csv").write_text(
        "Expiry,Strike (bp),Side,Premium (bp)\n" + "".join(rows)
    )
    path.write_text(text)
    again = run("price", path, "--format", "json").json()["trades"]
    assert [t["pv"] for t in again] == pytest.approx([t["pv"] for t in trades], abs=0.01)


def test_a_surface_with_strikes_across_and_its_warnings(run, job):
    grid = "Expiry;50;57,5;65\n21.01.2026;40%;70%;50%\n18.03.2026;42%;;50%\n"
    trades = {"inside": OWN + "strike_bp = 50", "outside": OWN + "strike_bp = 90"}
    more = 'surface = { file = "grid.csv", across = "strike_bp" }'
    outcome = run("price", job(trades, more=more, grid=grid), "--format", "json")
    variance = (0.4**2 * 90 + 0.42**2 * 146) / 2
    found = [trade["volatility"] for trade in outcome.json()["trades"]]
    assert found == pytest.approx([np.sqrt(variance / 118), 0.5])
    assert "butterfly has a negative price at the strike 57.5, expiry 2026-01-21" in outcome.err
    assert "'outside' lies beyond" in outcome.err and "'inside'" not in outcome.err
    other = trades | {"other": OWN.replace("= 55", "= 300") + "strike_bp = 50"}
    assert "'other' takes the volatilities" in run("price", job(other, more=more, grid=grid)).err
    misheaded = run("price", job(trades, more=more, grid=grid.replace("57,5", "ATM")))
    assert misheaded.code == 2 and "'ATM': its heading is no strike" in misheaded.err


@pytest.mark.parametrize("strikes", ["62.500;875;1,250", "62,500;875;1.250"])
def test_a_strike_in_a_heading_may_have_thousands(run, job, strikes):
    grid = f"Expiry;{strikes}\n18.02.2026;40%;50%;60%\n"
    more = 'surface = { file = "grid.csv", across = "strike_bp" }'
    path = job({"a": OWN + "strike_bp = 70"}, more=more, grid=grid)
    (surface,) = run("price", path, "--format", "json").json()["surfaces"]
    assert [quote["strike_bp"] for quote in surface["quotes"]] == [62.5, 875, 1250]


def test_at_expiry_and_after(run, job):
    trades = {"option": OWN + "strike_bp = 40\nvolatility = 0.5"}
    swap = (
        'type = "index"\nmaturity = 2030-12-20\ncoupon_bp = 100\nnotional = 1e8\nrecovery = 0.4\n'
    )
    trades |= {f"at {level}": f"{swap}quoted_spread_bp = {level}" for level in (55, 40)}
    today = run("price", job(trades, "2026-02-18"), "--format", "json").json()["trades"]
    assert today[0]["pv"] == pytest.approx(today[1]["pv"] - today[2]["pv"], abs=1e-3)
    later = run("price", job(trades, "2026-02-19"), "--format", "json")
    assert later.json()["trades"][0]["pv"] == 0 and "have ended" in later.err


@pytest.mark.parametrize(
    ("trade", "message"),
    [
        (
            OWN.replace("2026-02-18", "2031-01-15") + "strike_bp = 60\nvolatility = 0.5",
            "before maturity",
        ),
        (OWN + "strike_bp = 60\nvolatility = 45", "volatility is 45, but must be a decimal"),
        (OWN + "strike_price = 101\nvolatility = 0.05", "volatility_of is missing"),
        (OWN + 'strike_price = 1.01\nvolatility_of = "price"', "per 100"),
        (OWN + 'strike_price = 101\nvolatility = 3\nvolatility_of = "price"', "at most 1"),
        (OWN + "strike_bp = 40\npremium_bp = 20", "below the intrinsic value"),
        (OWN + "strike_bp = 60\nvolatility = 0.5\nforward_pct = 80", "can only reach"),
        (OWN + "strike_bp = 60\nvolatility = 0.5\npremium_bp = 20", "not both"),
        (OWN + "strike_bp = 60", "give a volatility or a premium_bp"),
        (
            OWN + 'strike_bp = 60\nvolatility = 0.5\nside = "receiver"',
            "payer or receiver is its right",
        ),
        (OWN.replace('"payer"', '"put"') + "strike_bp = 60", "a put on the price"),
        (TRADES["payer"] + '\ndefaulted_before = ["A"]', "the pool has as alive"),
    ],
)
def test_refusals(run, job, trade, message):
    outcome = run("price", job({"bad": trade}))
    assert outcome.code == 2 and "'bad'" in outcome.err and message in outcome.err


def test_a_pools_defaults_are_not_dated_in_silence(run, job):
    trade, gone = TRADES["payer"], "defaulted.C = 0.2"
    trades = {
        "since": trade + "\ndefaulted_before = []",
        "before": trade + '\ndefaulted_before = ["c"]',
    }
    stated = run("price", job(trades, pool=gone), "--format", "json")
    since, before = (t["pv"] for t in stated.json()["trades"])
    assert since > 1e6 > before and "warning" not in stated.err
    assert "collect the losses on 'C'" in run("price", job({"unsaid": trade}, pool=gone)).err


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("Right,Strike,Vol\npayer,107.5,0.3\n", "is this a spread or a price"),
        ("Side,Strike (bp),Vol\nreceiver,400,0.3\n", "right"),
    ],
)
def test_a_table_of_options_is_not_misread(run, job, table, message):
    terms = 'type = "index_option", expiry = 2026-02-18, maturity = "5Y", coupon_bp = 500'
    outcome = run("price", job({}, more=f'trades = {{ file = "book.csv", {terms} }}', book=table))
    assert outcome.code == 2 and message in outcome.err


def test_an_options_words_trouble_no_other_table(run, job):
    table = (
        "type,maturity,coupon_bp,notional,side,Expiry,Method\nindex,5Y,100,1,buy,2020-01-01,ISDA\n"
    )
    outcome = run("price", job({}, more='trades = "book.csv"', book=table), "--format", "json")
    assert (
        outcome.json()["trades"][0]["pv"] > 0 and "did not read 'Expiry', 'Method'" in outcome.err
    )

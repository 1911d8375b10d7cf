import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from tests.calibration.cases import ITRAXX, rows

ROOT = Path(__file__).resolve().parents[2]
HEAD = "version = 1\n[discount]\nrate = 0.03\n"
ALIKE = "[pool]\nsize = 125\nrecovery = 0.4\n"
BASE = '[[fits]]\ntype = "base"\n'
EQUITY = "[[quotes]]\ndate = 2025-10-23\nmaturity = '5Y'\nattachment = 0.0\ndetachment = 0.03\n"


@pytest.fixture
def job(tmp_path):
    def write(text, name="job.toml"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def itraxx_job(file):
    return HEAD + ALIKE + f"[quotes]\nfile = '{file}'\nmaturity_years = 5\n" + BASE


@pytest.mark.slow
def test_both_itraxx_dates_from_the_file_as_it_is(run, job, data, tmp_path):
    path = job(itraxx_job(data / ITRAXX / "quotes.csv"))
    early, late = run("calibrate", path, "--format", "json").json()["fits"]
    published = rows(data / ITRAXX / "published_correlations_2007-01-31.csv")
    expected = [float(row["base_at_detach"]) for row in published]
    np.testing.assert_allclose(
        [q["base_correlation"] for q in early["quotes"]], expected, atol=5e-3
    )
    assert (late["date"], late["converged"]) == ("2009-01-30", True)
    assert max(abs(quote["error_upfront_pct"]) for quote in late["quotes"]) <= 1e-6

    for suffix, read in (
        ("csv", pl.read_csv),
        ("parquet", pl.read_parquet),
        ("xlsx", pl.read_excel),
    ):
        assert run("calibrate", path, "--output", tmp_path / f"out.{suffix}").code == 0
        table = read(tmp_path / f"out.{suffix}")
        np.testing.assert_allclose(table["base_correlation"][5:], late["model"]["correlations"])


def test_bad_dates_are_reported_and_the_rest_finish(run, job, tmp_path):
    quotes = job(
        "date,attach,detach,upfront_pct,running_bp,index_bp\n"
        "2025-10-24,0,0.03,95,100,50\n2025-10-23,0,0.03,30,100,50\n2025-10-27,0,0.03,lots,100,50\n",
        "quotes.csv",
    )
    report = tmp_path / "report.html"
    outcome = run("calibrate", job(itraxx_job(quotes)), "--format", "json", "--report", report)
    assert [fit["converged"] for fit in json.loads(outcome.out)["fits"]] == [True, False, False]
    assert outcome.code == 2 and "quotes.csv, row 4" in outcome.err
    assert "2025-10-24, base: no base correlation reprices 5Y 0-3% at 95% upfront" in outcome.err
    assert report.read_text().count("<img") == 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ALIKE + EQUITY + "upfront_pct = 30\nspread_bp = 800", "an upfront needs coupon_bp"),
        (ALIKE + EQUITY, "give spread_bp, or upfront_pct and coupon_bp"),
        (ALIKE + EQUITY + "spread_bp = 800", "needs index_bp"),
        (ALIKE + EQUITY + "spred_bp = 800", "did you mean 'spread_bp'"),
        (ALIKE + EQUITY + "bid_spread_bp = 9\nask_spread_bp = 8", "bid below the ask"),
        (ALIKE + EQUITY + "spread_bp = 8\nrank = 1", "or else a rank"),
        (ALIKE + EQUITY.replace("date", "#") + "spread_bp = 8", "or the job a valuation_date"),
        (ALIKE + EQUITY.replace("0.03", "3") + "spread_bp = 8", "must be a fraction"),
        (ALIKE + EQUITY + "spread_bp = 8\n" + BASE * 2, "two fits have the id 'base'"),
        ("[pool]\nsize = 125\n" + EQUITY + "spread_bp = 8", "recovery is missing"),
        (ALIKE, "quotes is missing"),
    ],
)
def test_a_bad_job_is_refused_with_its_cause(run, job, text, message):
    outcome = run("calibrate", job(HEAD + text))
    assert (outcome.code, outcome.out) == (2, "") and message in outcome.err


def test_a_bad_job_does_not_start_jax(job):
    path = job(HEAD + ALIKE + EQUITY + "spread_bp = 800")
    code = (
        "import sys\nfrom jaxcredit.cli.main import main\n"
        "try: main(['calibrate', sys.argv[1]])\nfinally: print('jax' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "False\n"), done.stderr


def test_a_fit_is_never_saved_over_an_input(run, example):
    path = example("calibrate")
    outcome = run("calibrate", path, "--save", path.with_name("quotes.csv"))
    assert outcome.code == 2 and "overwrite the input" in outcome.err


@pytest.mark.slow
def test_baskets_with_a_pool_for_each_date(run, job):
    spreads = {"2025-10-23": 100, "2025-10-24": 200}
    lines = [f"{day},{name},0.4,{level}" for day, level in spreads.items() for name in "ABCDE"]
    job("\n".join(["date,name,recovery,5Y", *lines]), "names.csv")
    text = HEAD + "[pool]\nfile = 'names.csv'\ndate_column = 'date'\n"
    text += "[model]\ntype = 'gaussian'\ncorrelation = 0.9\n"
    for day, level in spreads.items():
        text += f"[[quotes]]\ndate = {day}\nmaturity = '5Y'\nrank = 1\n"
        text += f"bid_spread_bp = {4 * level - 5}\nask_spread_bp = {4 * level + 5}\n"
    path = job(text)
    assert run("calibrate", path, "--save", path.with_name("fit.json")).code == 0

    text = "valuation_date = 2025-10-24\n" + HEAD
    text += "[pool]\nfile = 'names.csv'\nwhere = { date = 2025-10-24 }\n"
    text += "[model]\ntype = 'fitted'\nfile = 'fit.json'\ndate = 2025-10-24\n"
    text += "[[trades]]\nid = 'first'\ntype = 'nth_to_default'\nrank = 1\nmaturity = '5Y'\n"
    (trade,) = run("price", job(text, "price.toml"), "--format", "json").json()["trades"]
    assert trade["par_spread_bp"] == pytest.approx(800, abs=1e-4)


def test_one_file_a_name_in_either_order_with_gaps(run, example):
    path = example("history", {'kind = "prices"': 'kind = "prices"\nfamilies = "gaussian"\n#'})
    prices = pl.read_csv(path.with_name("prices.csv"))
    for k, name in enumerate(prices.columns[1:]):
        own = prices.select("date", pl.col(name).alias("Close"))
        own = own.filter(pl.int_range(pl.len()) != 10 * (k + 1))
        (own.reverse() if k % 2 else own).write_csv(path.with_name(f"{name}.csv"))
    files = str([f"{name}.csv" for name in prices.columns[1:]])
    path.write_text(path.read_text().replace('"prices.csv"', files))
    document = run("calibrate", path, "--format", "json").json()
    assert document["names"] == prices.columns[1:]
    assert document["fits"][0]["observations"] == len(prices) - 1 - 2 * 5


def test_a_price_of_zero_is_located(run, example):
    path = example("history")
    prices = pl.read_csv(path.with_name("prices.csv"))
    prices[3, "Birch"] = 0.0
    prices.write_csv(path.with_name("prices.csv"))
    outcome = run("calibrate", path)
    assert outcome.code == 2 and "prices.csv, row 5: Birch is 0" in outcome.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "history", "kind", "curves"),
    [
        ("us_tech_equities_2016-2020", "adjusted_close.csv", "prices", "cds_curves_bp.csv"),
        ("us_five_names_cds_2012-2014", "spreads_5y_bp.csv", "spreads", "curves_2014-04-30_bp.csv"),
    ],
)
def test_a_real_history_prices_a_basket(run, job, data, folder, history, kind, curves):
    path = job(f"version = 1\n[history]\nfile = '{data / folder / history}'\nkind = '{kind}'\n")
    assert run("calibrate", path, "--save", path.with_name("fit.json")).code == 0
    fits = {fit["id"]: fit for fit in json.loads(path.with_name("fit.json").read_text())["fits"]}
    scipy = json.loads((data / folder / "scipy_fit.json").read_text())
    for family in ("gaussian", "student_t"):
        assert fits[family]["log_likelihood"] >= scipy[family]["log_likelihood"] - 0.01

    text = "valuation_date = 2020-12-14\n" + HEAD
    text += f"[pool]\nfile = '{data / folder / curves}'\nrecovery = 0.4\n"
    text += "[[trades]]\nid = 'first'\ntype = 'nth_to_default'\nrank = 1\nmaturity = '5Y'\n"
    matrix = pl.DataFrame(scipy["student_t"]["correlation"], scipy["names"], orient="row")
    matrix.insert_column(0, pl.Series("name", scipy["names"])).write_csv(path.with_name("m.csv"))
    models = (
        "type = 'fitted'\nfile = 'fit.json'",
        f"type = 'student_t'\nmatrix = 'm.csv'\ndof = {scipy['student_t']['dof']}",
    )
    ours, theirs = (
        run("price", job(f"{text}[model]\n{model}"), "--format", "json").json()["trades"][0]
        for model in models
    )
    assert abs(ours["par_spread_bp"] - theirs["par_spread_bp"]) < ours["stderr"]["par_spread_bp"]


@pytest.mark.slow
def test_the_two_wrong_ig45_quotes_are_named(run, job, data):
    folder, lines = data / "cdx_ig45_2025-10-23", []
    for row in rows(folder / "tranche_quotes.csv"):
        index = (float(row["index_bid_bp"]) + float(row["index_ask_bp"])) / 2
        lines.append(f"{row['tenor']},0,0.03,,{row['upfront_0_3_pct']},100,{index}")
        for low, high in ((3, 7), (7, 10), (10, 15), (15, 100)):
            spread = row[f"spread_{low}_{high}_bp"]
            lines.append(f"{row['tenor']},{low / 100},{high / 100},{spread},,,{index}")
    job(
        "\n".join(["tenor,attach,detach,spread_bp,upfront_pct,coupon_bp,index_bp", *lines]), "q.csv"
    )
    text = "version = 1\nvaluation_date = 2025-10-23\nquotes = 'q.csv'\n"
    text += f"[pool]\nfile = '{folder / 'constituents.csv'}'\n"
    text += f"[discount]\nfile = '{folder / 'as_saved' / 'ois_curve.csv'}'\ninstrument = 'ois'\n"
    text += "columns = { rate = 'Mid_Yield' }\n"
    outcome = run("calibrate", job(text + BASE), "--format", "json")
    assert outcome.code == 1, outcome.err
    assert "10Y 0-3% at -52.4263% upfront and 100 bp is unreachable" in outcome.err
    assert "5Y 3-7% at 95.08 bp is cheaper than the more senior 5Y 7-10%" in outcome.err
    quotes = {quote["quote"]: quote for quote in json.loads(outcome.out)["fits"][0]["quotes"]}
    # At the 1Y index level, the equity quote alone takes up the pool's whole expected loss.
    assert "no base correlation reprices 1Y 3-7% at 52.94 bp" in outcome.err
    for term in ("3Y", "5Y", "7Y"):
        assert abs(quotes[f"{term} 10-15%"]["error_upfront_pct"]) <= 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(("name", "pictures"), [("calibrate", 3), ("history", 2)])
def test_the_examples_fit_and_then_price(run, example, name, pictures):
    path = example(name)
    saved, report = path.with_name("fit.json"), path.with_name("report.html")
    assert run("calibrate", path, "--save", saved, "--report", report).code == 0
    assert report.read_text().count("<img") == pictures
    (trade,) = run("price", path.with_name("price.toml"), "--format", "json").json()["trades"]
    assert 100 < trade["par_spread_bp"] < 585


@pytest.mark.slow
@pytest.mark.parametrize(
    "script", sorted((ROOT / "examples").glob("calibrate_*.py")), ids=lambda p: p.stem
)
def test_the_scripts_run(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script))
    printed = capsys.readouterr().out
    assert printed and "nan" not in printed

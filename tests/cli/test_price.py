import csv
import io
import json
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

import jaxcredit as jc

EXACT = {
    'type = "monte_carlo"\npaths = 200_000\nseed = 1': "",
    "dof = 6": "",
    "student_t": "gaussian",
}


def test_a_cds_from_its_own_quote(run, example):
    result = run("price", example("cds"), "--format", "json").json()
    (trade,) = result["trades"]
    schedule, discount = jc.Schedule.standard("2025-10-23", "5Y"), jc.DiscountCurve.flat(0.035)
    upfront = float(jc.upfront_from_spread(schedule, discount, 0.01058, 0.01, 0.4))
    assert trade["par_spread_bp"] == pytest.approx(105.8, abs=1e-8)
    assert trade["upfront_pct"] == pytest.approx(100 * upfront, abs=1e-10)
    assert trade["accrued"] == pytest.approx(1e5 * 32 / 360)  # from Monday 22 September
    assert trade["cash_settlement"] == pytest.approx(1e7 * upfront - trade["accrued"])
    assert (result["version"], result["device"], result["precision"]) == (1, "cpu", 64)
    assert result["versions"]["jaxcredit"] == jc.__version__


def test_every_format_holds_the_same_prices_and_text(run, example, tmp_path):
    name = "=1+1 <b>[red]$x$"
    job = example("cds", {'"single"': f'"{name}"'})
    pv = run("price", job, "--format", "json").json()["trades"][0]["pv"]
    table = run("price", job).out
    assert name in table and f"{pv:,.1f}" in table
    (row,) = csv.DictReader(io.StringIO(run("price", job, "--format", "csv").out))
    assert (row["id"], float(row["pv"])) == ("'" + name, pv)
    for suffix, read in (("parquet", pl.read_parquet), ("xlsx", pl.read_excel)):
        assert run("price", job, "--output", tmp_path / f"out.{suffix}").code == 0
        frame = read(tmp_path / f"out.{suffix}")
        assert (frame["id"][0], frame["pv"][0]) == (name, pytest.approx(pv, rel=1e-14))
    assert run("price", job, "--report", tmp_path / "out.html").code == 0
    page = (tmp_path / "out.html").read_text()
    assert "&lt;b&gt;" in page and "<b>" not in page and "http" not in page


def test_an_input_is_never_written_over(run, example):
    job = example("basket")
    before = (job.parent / "names.csv").read_bytes()
    outcome = run("price", job, "--output", job.parent / "names.csv")
    assert outcome.code == 2 and "names.csv" in outcome.err
    assert (job.parent / "names.csv").read_bytes() == before


def test_losses_by_date(run, example, tmp_path):
    job = example("basket", {**EXACT, "[engine]": '[losses]\nhorizons = ["1Y", "5Y"]'})
    result = run("price", job, "--format", "json", "--report", tmp_path / "r.html").json()
    for trade in result["trades"]:
        early, last = trade["expected_loss_by_date"]
        assert (early["date"], last["date"]) == ("2026-12-20", "2030-12-20")
        assert 0 < early["expected_loss"] < last["expected_loss"]
        assert last["expected_loss"] == pytest.approx(trade["expected_loss"], rel=1e-9)
    entry = result["losses"][-1]
    losses, mass = np.transpose([list(atom.values()) for atom in entry["distribution"]])
    assert entry["expected_loss_pct"] == pytest.approx(losses @ mass)
    for measures in entry["measures"]:
        level = measures["level_pct"] / 100
        assert measures["value_at_risk_pct"] == losses[np.searchsorted(np.cumsum(mass), level)]
        worst = np.diff(np.maximum(np.cumsum(mass), level), prepend=level) / (1 - level)
        assert measures["expected_shortfall_pct"] == pytest.approx(worst @ losses)
    assert (tmp_path / "r.html").read_text().count("<img") == 2


def test_a_simulation_reports_its_errors_and_repeats(run, example, tmp_path):
    job, flags = example("basket"), ("--format", "json", "--paths", 20_000)
    first = run("price", job, *flags, "--report", tmp_path / "r.html").json()
    assert (
        first == run("price", job, *flags).json() != run("price", job, *flags, "--seed", 2).json()
    )
    assert (first["paths"], first["seed"]) == (20_000, 1)
    assert all(trade["stderr"]["par_spread_bp"] > 0 for trade in first["trades"])
    assert "Convergence" in (tmp_path / "r.html").read_text()
    assert "few or no paths pay on" in run("price", job, "--paths", 50).err


@pytest.mark.slow
def test_every_contract_and_engine_from_a_job(run, example):
    layer = "attachment = 0.0\ndetachment = 0.2"
    terms = {
        "cds": 'name = "Elm Retail"',
        "index": "",
        "tranche": layer,
        "first_loss": "detachment_amount = 1.0",
        "first_n_of_m": "count = 1",
        "tranche_note": layer,
        "nth_to_default_note": "rank = 1",
        "basket_note": "count = 1",
    }
    job = example("basket", EXACT)
    with job.open("a") as file:
        for kind, own in terms.items():
            file.write(f'[[trades]]\nid = "{kind}"\ntype = "{kind}"\nmaturity = "5Y"\n{own}\n')

    def spreads(*flags):
        trades = run("price", job, "--format", "json", *flags).json()["trades"]
        return {trade["id"]: trade["par_spread_bp"] for trade in trades}

    found = spreads()
    for kind in ("first_n_of_m", "nth_to_default_note", "basket_note"):
        assert found[kind] == pytest.approx(found["first"], rel=1e-9)
    assert found["first_loss"] == pytest.approx(found["tranche"], rel=1e-9) == found["tranche_note"]
    assert spreads("--engine", "fourier") == pytest.approx(found, rel=1e-8)
    assert "values tranches only" in run("price", job, "--engine", "large_pool").err
    index = example("index")
    limit, finite = (
        run("price", index, "--format", "json", *flags).json()["trades"][1]
        for flags in (("--engine", "large_pool"), ())
    )
    assert limit["engine"] == "large_pool"
    assert limit["par_spread_bp"] == pytest.approx(finite["par_spread_bp"], rel=0.05)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("basket", {"Rail,0.40": "Rail,1.40"}, ["names.csv", "row 2", "recovery"]),
        ("index", {"attachment = 0.03": "attachment = 0.09"}, ["'mezzanine'", "below the detach"]),
        ("basket", {"rank = 3": "rank = 6"}, ["'third'", "only 5 names"]),
        ("basket", {"28,46,65": "800,300,100"}, ["names.csv", "Alder Rail", "negative hazard"]),
        ("basket", {"correlation =": "corelation ="}, ["model", "did you mean 'correlation'"]),
        ("basket", {"names.csv": "nowhere.csv"}, ["nowhere.csv does not exist"]),
        ("basket", {"correlation = 0.3": "correlation = 30"}, ["correlation is 30", "0.4"]),
        ("basket", {"rate = 0.035": "rate = 3.5"}, ["discount", "4% is 0.04"]),
        ("basket", {"version = 1": "version = 2"}, ["reads version 1"]),
        ("basket", {"dof = 6": "dof = nan"}, ["model", "dof"]),
        ("basket", {'id = "third"': 'id = "first"'}, ["same id"]),
        ("basket", {"[discount]": "[discount"}, ["not valid TOML", "line 6"]),
        ("cds", {"2030-12-20": "2230-12-20"}, ["'single'", "over 100 years"]),
        ("index", {'[model]\ntype = "gaussian"\ncorrelation = 0.3': ""}, ["no [model]"]),
    ],
)
def test_bad_input_gets_one_line(run, example, name, changes, message):
    outcome = run("price", example(name, changes))
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert all(part in outcome.err for part in message), outcome.err


def test_an_indefinite_matrix_names_its_file(run, example):
    job = example("basket", {"correlation = 0.3": 'matrix = "matrix.csv"'})
    names = [line.split(",")[0] for line in (job.parent / "names.csv").read_text().splitlines()]
    rows = [[name, *(1 if name == other else -0.6 for other in names[1:])] for name in names[1:]]
    with open(job.parent / "matrix.csv", "w", newline="") as file:
        csv.writer(file).writerows([names, *rows])
    outcome = run("price", job)
    assert outcome.code == 2 and "matrix.csv" in outcome.err and "indefinite" in outcome.err


def test_help_and_job_errors_do_not_start_jax(example):
    job = str(example("basket", {"correlation =": "corelation ="}))
    commands = ["price", "risk", "batch", "calibrate", "firm"]
    calls = [["--help"], ["--version"], *([c, x] for c in commands for x in ("--help", job))]
    program = f"""
import contextlib, sys
from jaxcredit.cli.main import main
for arguments in {json.dumps(calls)}:
    with contextlib.suppress(SystemExit):
        main(arguments)
    assert "jax" not in sys.modules, arguments
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert f"jaxcredit {jc.__version__}" in done.stdout and "No such command" not in done.stderr

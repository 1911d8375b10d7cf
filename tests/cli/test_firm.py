import csv
import io
import json

import pytest

GAUSSIAN = {'form = "normal"': 'copula = "gaussian"'}
AMC = """version = 1
statements = '{folder}/statements_usd_millions.csv'
macro = '{folder}/us_macro.csv'
cash_flow = ["operating_cash_flow", "interest_paid"]
debt_service = ["interest_expense_debt", "secured_debt_repayments"]
risk_free = "tbill_3m_pct"
variables = ["cash", {{ column = "real_gdp_bn", transform = "annual_growth" }}]
"""


@pytest.mark.optimised
@pytest.mark.slow
def test_the_example_in_every_format(run, example, tmp_path):
    fewer = {"maturity_years = 5": "maturity_years = 5\ndraws = 4000"}
    job = example("firm", {**GAUSSIAN, **fewer, '"recession"': '"<b>=1+1"'})
    result = run("firm", job, "--format", "json", "--resamples", 40).json()
    spreads = {(row["scenario"], row["recovery"]): row for row in result["spreads"]}
    assert len(spreads) == len(result["current"]) == 12
    assert result["through_time"][-1]["spread_bp"] == result["current"][0]["spread_bp"]
    bad, usual, good = (spreads[name, 0.3] for name in ("<b>=1+1", "overall", "strong sales"))
    assert bad["spread_bp"] > usual["spread_bp"] > good["spread_bp"] > good["stderr_bp"] > 0
    assert usual["low_bp"] < usual["spread_bp"] - 5 * usual["stderr_bp"] < usual["high_bp"]
    quick = ("firm", job, "--resamples", 0)
    rows = csv.DictReader(io.StringIO(run(*quick, "--format", "csv").out))
    assert [float(row["spread_bp"]) for row in rows] == [r["spread_bp"] for r in spreads.values()]
    text = run(*quick, "--report", tmp_path / "a.html").out
    assert "historical, not market-implied" in text and text.startswith("Current spreads")
    page = (tmp_path / "a.html").read_text()
    assert page.count("<img") == 5 and "<b>" not in page
    assert page.index("<h2>Current spreads") < page.index("<h2>Spreads")
    for name in ("a.xlsx", "a.parquet"):
        assert run(*quick, "--output", tmp_path / name).code == 0
    refused = run(*quick, "--output", job.parent / "macro.csv")
    assert refused.code == 2 and "overwrite the input" in refused.err


def test_a_bad_job_gets_one_line(run, example):
    outcome = run("firm", example("firm", {"below_percentile = 20": "below_percentile = 0"}))
    assert outcome.code == 2 and outcome.err.count("\n") == 1
    assert "stresses[1]: the region is empty" in outcome.err


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        'copula = "gaussian"\nresamples = 0',
        'cash = "cash"',
        'cash = "cash"\nvolatility_quarters = 12',
    ],
)
def test_amc_was_nearer_default_in_2020_than_in_2018(run, data, tmp_path, keys):
    job = tmp_path / "job.toml"
    job.write_text(AMC.format(folder=data / "amc_quarterly_2013-2025") + keys)
    outcome = run("firm", job, "--format", "json")
    result = json.loads(outcome.out)
    years = {row["year"]: row["mean_pct"] for row in result["years"]}
    assert years[2020] > 2 * years[2018]
    assert len(result["history"]) == 46 and len(result["dropped"]) == 6
    assert min(row["cash_flow"] for row in result["history"]) == pytest.approx(-302.5)
    assert "Dropped 2025Q1 to 2025Q4: real_gdp_bn is blank" in outcome.err
    assert all(warning in outcome.err for warning in result["warnings"])


@pytest.mark.parametrize("cash", [pytest.param("", marks=pytest.mark.slow), 'cash = "cash"'])
def test_amc_to_2019_is_not_called_reliable(run, data, tmp_path, cash):
    """The paper's method gives thousands of basis points to a firm that paid 6.2% on its debt."""
    job = tmp_path / "job.toml"
    keys = f'{cash}\ndebt = ["current_debt", "noncurrent_debt"]\nresamples = 0\nvariables = []'
    job.write_text(AMC.format(folder=data / "amc_quarterly_2013-2025").split("variables")[0] + keys)
    result = run("firm", job, "--format", "json", "--as-of", "2019Q4").json()
    assert result["spreads"][0]["spread_bp"] > 1000 and not result["spreads"][0]["reliable"]
    assert "has seasons" in " ".join(result["warnings"]) and len(result["history"]) == 26
    now = result["current"][0]
    assert now["quarter"] == "2019Q4" and now["reliable"] == bool(cash)
    assert now["interest_over_debt_pct"] == pytest.approx(6.2, abs=0.05)

"""Jobs on third-party files, read unchanged."""

import csv
from itertools import pairwise

import numpy as np
import pytest

INDEX = """version = 1
valuation_date = {day}
roll = "{roll}"
[discount]
file = '{data}/{rates}'
{rate_keys}
[pool]
file = '{data}/{names}'
{pool_keys}
[model]
type = "gaussian"
correlation = 0.3
"""
IG7 = {
    "day": "2007-03-01",
    "roll": "pre-2009",
    "rates": "cdx_ig7/swap_rates.csv",
    "rate_keys": 'instrument = "swap"',
    "names": "cdx_ig7/constituents.csv",
    "pool_keys": "",
}
IG45 = {
    "day": "2025-10-23",
    "roll": "2015",
    "rates": "cdx_ig45_2025-10-23/as_saved/ois_curve.csv",
    "rate_keys": 'instrument = "ois"',
    "names": "cdx_ig45_2025-10-23/constituents.csv",
    "pool_keys": "",
}
FIVE_NAMES = {
    "day": "2014-04-30",
    "roll": "2009",
    "rates": "us_five_names_cds_2012-2014/discount_factors_2014-04-25.csv",
    "rate_keys": "",
    "names": "us_five_names_cds_2012-2014/curves_2014-04-30_bp.csv",
    "pool_keys": "recovery = 0.4",
}


def entries(kind, maturity, terms):
    return "".join(
        f'[[trades]]\nid = "{kind}{k}"\ntype = "{kind}"\nmaturity = "{maturity}"\n{own}\n'
        for k, own in enumerate(terms)
    )


def tranches(points, maturity):
    layers = (f"attachment = {low}\ndetachment = {high}" for low, high in pairwise(points))
    return entries("tranche", maturity, layers)


BOOKS = {
    "ig7": (IG7, tranches([0, 0.03, 0.07, 0.1, 0.15, 0.3, 1], "5Y")),
    "ig45": (IG45, tranches([0, 0.03, 0.07, 0.1, 0.15, 1], "5Y")),
    "five": (FIVE_NAMES, entries("nth_to_default", "5Y", [f"rank = {k}" for k in range(1, 5)])),
}


@pytest.mark.optimised
@pytest.mark.slow
@pytest.mark.parametrize("book", BOOKS)
def test_engines_agree(run, data, tmp_path, book):
    paths = 1_000_000
    job, (market, trades) = tmp_path / "job.toml", BOOKS[book]
    job.write_text(INDEX.format(data=data, **market) + trades)
    exact = run("price", job, "--format", "json").json()["trades"]
    simulated = run("price", job, "--format", "json", "--paths", paths).json()["trades"]
    for one, other in zip(exact, simulated, strict=True):
        assert (one["engine"], other["engine"]) == ("semi_analytic", "monte_carlo")
        for key in ("par_spread_bp", "upfront_pct", "expected_loss"):
            assert abs(one[key] - other[key]) <= 4 * other["stderr"][key], (one["id"], key)


@pytest.mark.slow
def test_ig7_against_financepy(run, data, tmp_path):
    """Its recorded spreads use 40 factor nodes and quarterly steps, which are good to about 1%."""
    with open(data / "cdx_ig7" / "financepy_tranche_spreads.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["method"] == "recursion"]
    job = tmp_path / "job.toml"
    for row in (row for row in rows if float(row["detach"]) < 0.25):
        low, high = float(row["attach"]), float(row["detach"])
        model = f"detachments = {[low, high][low == 0 :]}\ncorrelations = {[0.3, 0.35][low == 0 :]}"
        text = INDEX.format(data=data, **IG7).replace("correlation = 0.3", model)
        text = text.replace("gaussian", "base_correlation") + tranches([low, high], "2011-12-20")
        job.write_text(text + entries("index", "2011-12-20", [""]))
        tranche, index = run("price", job, "--format", "json").json()["trades"]
        assert np.isclose(index["par_spread_bp"], 34.331, rtol=0.01)
        assert np.isclose(tranche["par_spread_bp"], float(row["par_spread_bp"]), 0.02, 0.5)


@pytest.mark.slow
def test_hy21_is_quoted_to_maturity_dates(run, data, tmp_path):
    """A CDS to a pillar's date has the file's spread, and a basis point is worth its annuity."""
    folder, job = data / "index_options_bloomberg_2014", tmp_path / "job.toml"
    job.write_text(
        f"""version = 1
valuation_date = 2014-02-13
roll = "2009"
discount = {{ file = '{folder}/cdx_hy21_rates.csv' }}
pool = {{ file = '{folder}/cdx_hy21_constituents.csv' }}
scenarios = [{{ name = "wider", spread_shift_bp = 1 }}]
"""
        + entries("cds", "2019-03-20", ['name = "N02"\ncoupon_bp = 226\nnotional = 1e4'])
    )
    (cds,) = run("price", job, "--format", "json").json()["trades"]
    assert cds["par_spread_bp"] == pytest.approx(226, abs=1e-7)
    (risk,) = run("risk", job, "--format", "json").json()["trades"]
    assert risk["cs01"] == pytest.approx(cds["annuity"] / 1e4, rel=1e-6)
    moved = csv.DictReader(run("batch", job, "--format", "csv").out.splitlines())
    assert [float(row["par_spread_bp"]) for row in moved] == pytest.approx([226, 227], abs=1e-6)

"""CDX HY 21 from its own files: 97 names with stepped curves and their own recoveries."""

import numpy as np
import pytest

pytestmark = pytest.mark.slow

GAUSSIAN = '[model]\ntype = "gaussian"\ncorrelation = 0.3\n'
TIED = 'recovery = { type = "factor", recoveries = [0.0, 0.2, 0.4, 0.6] }\n'
STRIKES, CURVE = [0.15, 0.25, 0.35, 0.6], [0.35, 0.5, 0.6, 0.8]
BASE = f'[model]\ntype = "base_correlation"\ndetachments = {STRIKES}\ncorrelations = {CURVE}\n'
LAYERS = [(0, 0.15), (0.15, 0.25), (0.25, 0.35), (0.35, 1)]


def terms(low, high):
    return f"maturity = 2018-12-20\nattachment = {low}\ndetachment = {high}\n"


def tranches(layers):
    entry = '[[trades]]\nid = "{}"\ntype = "tranche"\ncoupon_bp = 500\nnotional = 1e7\n'
    return "".join(entry.format(layer) + terms(*layer) for layer in layers)


@pytest.fixture
def job(data, tmp_path):
    folder = data / "index_options_bloomberg_2014"
    head = f"""version = 1
valuation_date = 2014-02-13
roll = "2009"
discount = {{ file = '{folder}/cdx_hy21_rates.csv' }}
pool = {{ file = '{folder}/cdx_hy21_constituents.csv' }}
"""

    def write(text):
        (tmp_path / "job.toml").write_text(head + text)
        return tmp_path / "job.toml"

    return write


@pytest.mark.optimised
def test_tranches_agree_with_a_million_paths(run, job):
    exact, paths = (
        run("price", job(GAUSSIAN + tranches(LAYERS) + engine), "--format", "json").json()["trades"]
        for engine in ("", '[engine]\ntype = "monte_carlo"\npaths = 1_000_000\n')
    )
    for ours, simulated in zip(exact, paths, strict=True):
        assert ours["engine"] == "semi_analytic"
        for figure in ("par_spread_bp", "pv"):
            assert abs(ours[figure] - simulated[figure]) < 4 * simulated["stderr"][figure]


@pytest.mark.optimised
def test_tied_recovery_calibrates_back_to_its_curve_and_prices_from_the_fit(run, job, tmp_path):
    layers = [*LAYERS, (0.6, 1)]
    marks = run("price", job(BASE + TIED + tranches(layers)), "--format", "json").json()["trades"]
    assert marks[-1]["par_spread_bp"] > 1
    quotes = "".join(
        f"[[quotes]]\n{terms(*layer)}coupon_bp = 500\nupfront_pct = {mark['upfront_pct']}\n"
        for layer, mark in zip(layers, marks, strict=True)
    )
    saved, fit = tmp_path / "fit.json", job(quotes + '[[fits]]\ntype = "base"\n' + TIED)
    (found,) = run("calibrate", fit, "--save", saved, "--format", "json").json()["fits"]
    np.testing.assert_allclose(found["model"]["model"]["correlations"], CURVE, atol=1e-5)
    shown = [quote["base_correlation"] for quote in found["quotes"]]
    assert shown[3] is None and shown[4] == pytest.approx(CURVE[-1], abs=1e-5)
    fitted = f"[model]\ntype = 'fitted'\nfile = '{saved}'\nmapping = 'expected_loss'\n"
    again = run("price", job(fitted + tranches(layers)), "--format", "json").json()["trades"]
    assert [t["pv"] for t in again] == pytest.approx([t["pv"] for t in marks], abs=1)

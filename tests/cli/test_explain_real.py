"""An ordinary day, a default and a roll on real indices, with made-up moves."""

import csv
import itertools

import numpy as np
import pytest

pytestmark = pytest.mark.slow

IG = {
    "pool": "cdx_ig45_2025-10-23/constituents.csv",
    "head": "",
    "days": {"ordinary": ("2025-10-23", "2025-10-24"), "roll": ("2026-03-19", "2026-03-20")},
    "maturity": "2030-12-20",
    "index": ("quoted_spread_bp", 53.0, 54.2, 100),
    "points": [0, 0.03, 0.07, 0.15, 1],
    "curve": [0.48, 0.56, 0.68],
}
HY = {
    "pool": "index_options_bloomberg_2014/cdx_hy21_constituents.csv",
    "head": 'roll = "2009"\n',
    "days": {"ordinary": ("2014-02-13", "2014-02-14"), "roll": ("2014-03-19", "2014-03-21")},
    "maturity": "2018-12-20",
    "index": ("quoted_price", 107.62, 107.35, 500),
    "points": [0, 0.15, 0.25, 0.35, 1],
    "curve": [0.35, 0.5, 0.6],
}


def write(folder, rows, index, day, moved, defaulted):
    folder.mkdir()
    with (folder / "names.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    key, *levels, coupon = index["index"]
    curve = np.add(index["curve"], moved * np.array([0.004, -0.002, 0.003])).tolist()
    terms = f"maturity = {index['maturity']}, coupon_bp = {coupon}"
    points = index["points"]
    trades = [
        f'{{ id = "{low}", type = "tranche", attachment = {low}, detachment = {high}, {terms}, '
        "notional = 1e7 }"
        for low, high in itertools.pairwise(points)
    ]
    trades.append(f'{{ id = "hedge", type = "index", side = "sell", {terms}, notional = 2e7 }}')
    (folder / "job.toml").write_text(f"""version = 1
valuation_date = {day}
{index["head"]}discount = {{ rate = {0.03 + 4e-4 * moved} }}
model = {{ type = "base_correlation", detachments = {points[1:-1]}, correlations = {curve} }}
trades = [{", ".join(trades)}]
[pool]
file = "names.csv"
index = [{{ {terms}, {key} = {levels[moved]}{", recovery = 0.4" * ("spread" in key)} }}]
defaulted = {{ {defaulted} }}
""")
    return folder / "job.toml"


@pytest.mark.parametrize("event", ["ordinary", "default", "roll"])
@pytest.mark.parametrize("index", [IG, HY], ids=["IG45", "HY21"])
def test_sensitivities_explain_98_percent(run, data, tmp_path, record_property, index, event):
    with (data / index["pool"]).open() as file:
        head, *rows = csv.reader(file)
    quoted = [heading[0].isdigit() for heading in head]
    rng = np.random.default_rng(0)
    by_name, by_tenor = (rng.standard_normal((len(rows), size)) for size in (1, len(head)))
    # Noise by tenor would give a name near default an arbitrage.
    sound = np.array([[float(row[-1]) < 2000] for row in rows])
    moves = np.exp(0.015 + 0.02 * by_name + 0.002 * by_tenor * sound)
    later = [
        [
            float(cell) * move if is_quote and cell else cell
            for cell, move, is_quote in zip(row, own, quoted, strict=True)
        ]
        for row, own in zip(rows, moves, strict=True)
    ]
    widest = max(rows, key=lambda row: float(row[-1]))[0].strip()
    first, second = index["days"].get(event, index["days"]["ordinary"])
    jobs = (
        write(tmp_path / "before", [head, *rows], index, first, 0, ""),
        write(
            tmp_path / "after",
            [head, *later],
            index,
            second,
            1,
            f'"{widest}" = 0.2' * (event == "default"),
        ),
    )
    found = run("explain", *jobs, "--format", "json").json()
    book = found["book"]
    record_property("unexplained", book["gross_unexplained"] / book["gross_pnl"])
    assert book["gross_unexplained"] < 0.02 * book["gross_pnl"]
    assert abs(book["revaluation"]["unexplained"]) < 0.01
    assert found["pools"][0]["defaulted"] == [widest] * (event == "default")
    assert (book["payments"] != 0) == (event == "default")
    old, new = (run("price", job, "--format", "json").json()["trades"] for job in jobs)
    for trade, before, after in zip(found["trades"], old, new, strict=True):
        change = trade["pnl"] - trade["payments"] - trade["revaluation"]["carry"]
        assert change == pytest.approx(after["pv"] - before["pv"], abs=0.01)

"""Published values: the papers' tables, Hull and White (2004), and Hull's worked tranche."""

import csv
import itertools
import json

import numpy as np
import pytest

import jaxcredit as jc
from papers import cases as published
from tests.markets import FIVE_YEARS, market
from tests.marks import slow_except

COPULAS = [
    "gaussian",
    "student_t",
    "clayton",
    "marshall_olkin",
    "double_t",
    "stochastic_correlation",
    "multivariate_poisson",
]


@pytest.mark.parametrize("pad", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("copula", slow_except(COPULAS, "gaussian"))
def test_tables(papers, copula, pad):
    cases = published.read_cases(papers / "tables.json")
    assert {case["inputs"]["model"]["copula"] for case in cases} == set(COPULAS)
    for case in (case for case in cases if case["inputs"]["model"]["copula"] == copula):
        found = published.recompute(case, pad)
        assert published.error(found, case) <= 1e-4, case["id"]
        if case["status"] == "reproduces":
            allowed = case["tolerance"]["abs"] + case["tolerance"]["rel"] * found
            assert np.all(abs(found - case["published"]) <= allowed), case["id"]


def hull_white(data, name):
    """Each model of a table, with the columns of its rows."""
    with open(data / "hull_white_2004" / name) as file:
        rows = [[float(cell) for cell in row] for row in list(csv.reader(file))[1:]]
    for (correlation, *dofs), own in itertools.groupby(rows, lambda row: row[:3]):
        model = jc.Gaussian(correlation) if np.isinf(dofs).all() else jc.DoubleT(correlation, *dofs)
        yield model, dofs, np.transpose(list(own))[3:]


def test_hull_and_white_baskets(data):
    pool = market(np.r_[np.full(10, 0.01), np.zeros(40)], rate=0.05)  # the shape of the tables'
    for model, dofs, (ranks, printed, recomputed) in hull_white(data, "nth_to_default.csv"):
        found = 1e4 * np.asarray(
            jc.price(jc.NthToDefault(FIVE_YEARS, ranks), pool, model).par_spread
        )
        if dofs[0] == dofs[1]:  # the source states no tolerance for the mixed rows
            assert found == pytest.approx(printed, abs=1, rel=0.015 if np.isinf(dofs[0]) else 0.017)
        # The recomputed values put each default in the middle of its quarter.
        assert found == pytest.approx(recomputed, abs=0.005, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("engine", "within"),
    [
        (None, {"abs": 1, "rel": 0.04}),
        (jc.MonteCarlo(100_000, 1), {"abs": 1, "rel": 0.07}),
        (jc.LargePool(), {"abs": 10, "rel": 0.5}),
    ],
)
def test_hull_and_white_tranches(data, engine, within):
    pool = market(np.full(100, 0.01), rate=0.05)
    for model, _, (low, high, printed, _) in hull_white(data, "cdo_tranches.csv"):
        value = jc.price(jc.Tranche(FIVE_YEARS, low, high, amortize=False), pool, model, engine)
        assert 1e4 * np.asarray(value.par_spread) == pytest.approx(printed, **within)


@pytest.mark.smoke
def test_textbook_tranche(data):
    """The book puts each default in the middle of its quarter, so its legs are rebuilt that way."""
    case = json.loads((data / "hull_textbook_tranche" / "case.json").read_text())
    printed, discount = case["published"], jc.DiscountCurve.flat(case["flat_rate"])
    curve = jc.hazard_from_spread(FIVE_YEARS, discount, 1e-4 * case["index_spread_bp"], 0.4)
    hazard, times = float(curve.hazards[0, 0]), np.arange(21) / 4
    pool, model = market(np.full(125, hazard), rate=case["flat_rate"]), jc.Gaussian(0.15)
    tranche = jc.Tranche(FIVE_YEARS, case["attach"], case["detach"])
    lost = np.asarray(jc.expected_losses(tranche, pool, model, times).expected_loss)
    protection = np.diff(lost) @ np.exp(-case["flat_rate"] * (times[1:] - 1 / 8))
    found = {
        "hazard": hazard,
        "premium_annuity": (1 - lost[1:]) @ np.exp(-case["flat_rate"] * times[1:]) / 4,
        "accrual_annuity": protection / 8,
        "protection": protection,
    }
    assert found == pytest.approx({key: printed[key] for key in found}, abs=5e-5)
    assert round(1e4 * float(jc.price(tranche, pool, model).par_spread)) == printed["spread_bp"]

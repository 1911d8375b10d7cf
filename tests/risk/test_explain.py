"""The P&L between two days, against pricing each day and editing one thing at a time."""

import numpy as np
import pytest

import jaxcredit as jc
from tests.risk.jobs import (
    GAUSSIAN,
    INDEX,
    PLAIN,
    POOLS,
    TERMS,
    both_sides,
    built,
    inputs,
    values,
    write,
)

pytestmark = pytest.mark.filterwarnings("ignore::jaxcredit.ModelWarning")

SCALED = inputs(**POOLS["scaled"])
SWAPS = both_sides("cds", {"name": "B"}, {"name": "E"})
WIDER = PLAIN["spreads"] * np.array([1.03, 0.98, 1.05, 1.0, 1.02])[:, None]
CURVE = {"type": "base_correlation", "detachments": [0.1, 0.3], "correlations": [0.25, 0.45]}


@pytest.fixture
def explain(run, tmp_path):
    """The JSON, and the change in each trade's own price."""

    def call(before, *options, **changes):
        jobs = write(tmp_path, before), write(tmp_path, inputs(before, **changes))
        found = run("explain", *jobs, "--format", "json", *options).json()
        for trade in found["trades"]:
            assert trade["revaluation"]["unexplained"] == pytest.approx(0, abs=1e-3)
            assert sum(trade["sensitivities"].values()) == pytest.approx(trade["pnl"])
        return found, lambda: values(built(jobs[1])) - values(built(jobs[0]))

    return call


def column(found, *keys):
    rows = found["trades"]
    for key in keys:
        rows = [row[key] for row in rows]
    return np.array(rows)


def felt(found):
    shares = [trade["revaluation"].items() for trade in found["trades"]]
    return {cause for share in shares for cause, amount in share if abs(amount) > 1e-3}


@pytest.mark.parametrize(
    ("before", "changes", "causes"),
    [
        (PLAIN, {}, set()),
        (PLAIN, {"spreads": WIDER}, {"spreads"}),
        (inputs(**POOLS["floored"]), {"spreads": POOLS["floored"]["spreads"] + 3}, {"spreads"}),
        (SCALED, {"spreads": WIDER}, {"spreads", "index_basis"}),
        (
            SCALED,
            {"pool": {"index": [INDEX[0], INDEX[1] | {"quoted_spread_bp": 259}]}},
            {"index_basis"},
        ),
        (SCALED, {"rates": PLAIN["rates"] + [3e-4, 5e-4, 8e-4]}, {"rates"}),
        (SCALED, {"recovery": PLAIN["recovery"] - [0, 0.005, 0, 0, 0.005]}, {"recoveries"}),
        (SCALED, {"model": GAUSSIAN | {"correlation": 0.305}}, {"correlation"}),
    ],
)
def test_one_edit_has_one_cause(explain, before, changes, causes):
    found, change = explain(before, **changes)
    assert felt(found) == causes
    np.testing.assert_allclose(column(found, "pnl"), change(), atol=1e-6)
    assert found["book"]["gross_unexplained"] <= 0.02 * found["book"]["gross_pnl"] + 1e-6


@pytest.mark.slow
def test_spreads_by_name_are_what_moving_each_name_alone_gives(explain):
    by_name = {
        name["name"]: name for name in explain(PLAIN, spreads=WIDER)[0]["trades"][0]["names"]
    }
    assert by_name.keys() == set("ABCE")
    for k in (0, 1, 2, 4):
        alone = np.where(np.arange(5)[:, None] == k, WIDER, PLAIN["spreads"])
        name = by_name["ABCDE"[k]]
        assert name["spreads"] == pytest.approx(explain(PLAIN, spreads=alone)[1]()[0], rel=0.02)


def test_gamma_explains_a_large_move(explain):
    found, _ = explain(PLAIN, spreads=PLAIN["spreads"] * 1.15)
    assert np.all(
        abs(column(found, "unexplained"))
        < 0.1 * abs(column(found, "sensitivities", "spread_gamma"))
    )


@pytest.mark.parametrize(
    ("first", "second", "days", "causes"),
    [
        ("2025-10-24", "2025-10-27", 3, set()),
        ("2025-12-19", "2025-12-23", 4, set()),  # over a coupon
        ("2026-03-19", "2026-03-20", 1, {"roll"}),
    ],
)
def test_days_pass(explain, first, second, days, causes):
    found, change = explain(inputs(valuation_date=first), valuation_date=second)
    # The rate quotes' own dates move too.
    assert felt(found) - {"rates"} == {"time", "carry"} | causes
    carry = np.array([-1, 1]) * 1e7 * 0.03 * days / 360
    np.testing.assert_allclose(column(found, "revaluation", "carry"), carry)
    np.testing.assert_allclose(column(found, "pnl"), change() + carry)
    rest = 1 + 0.02 * abs(column(found, "revaluation", "roll"))
    assert np.all(abs(column(found, "unexplained")) < rest)


def test_a_default_pays_at_what_was_recovered(explain):
    found, change = explain(PLAIN, pool={"defaulted": {"D": 0.5}}, spreads=WIDER)
    assert felt(found) == {"defaults", "spreads"} and found["pools"][0]["defaulted"] == ["D"]
    lost = 0.18 * 0.5 / 0.13  # of the equity tranche, on which its upfront is still due
    paid = np.array([1e7 * lost * (1 - 0.2), 0])
    np.testing.assert_allclose(column(found, "payments"), paid, atol=1e-6)
    np.testing.assert_allclose(column(found, "pnl"), change() + paid)
    assert np.all(abs(column(found, "unexplained")) < 5)


def test_names_in_another_order_change_nothing_and_new_ones_are_listed(explain):
    given = inputs(trades=SWAPS)
    order = {
        key: np.array(PLAIN[key])[::-1] for key in ("names", "spreads", "recovery", "notional")
    }
    assert felt(explain(given, **order)[0]) == set()
    found, change = explain(
        PLAIN, names=list("ABCDF"), spreads=np.vstack([PLAIN["spreads"][:4], [50, 60, 70]])
    )
    assert (found["pools"][0]["joined"], found["pools"][0]["left"]) == (["F"], ["E"])
    assert felt(found) == {"names"}
    np.testing.assert_allclose(column(found, "sensitivities", "names"), change())


def test_new_ended_matured_and_amended_trades(explain, run, tmp_path):
    def swap(label, **terms):
        return {"id": label, "type": "cds", "name": "A", **TERMS, **terms}

    quoted = swap("quoted", quoted_spread_bp=90, recovery=0.4)
    common = [swap("matured", maturity="2025-10-26"), swap("long gone", maturity="2025-06-20")]
    before = inputs(trades=[*common, swap("closed"), swap("doubled"), quoted])
    after = [*common, swap("new"), swap("doubled", notional=2e7), quoted | {"quoted_spread_bp": 93}]
    found, _ = explain(before, trades=after, valuation_date="2025-10-27")
    rows = {row["id"]: row for row in found["trades"]}
    old, new = (
        {t["id"]: t["pv"] for t in run("price", job, "--format", "json").json()["trades"]}
        for job in sorted(tmp_path.glob("*/job.toml"))
    )
    assert [rows[label]["status"] for label in ("new", "closed", "matured", "doubled")] == [
        "new",
        "ended",
        "ended",
        "kept",
    ]
    day = 1e7 * 0.03 / 360
    expected = {
        "new": new["new"],
        "closed": -old["closed"],
        "matured": -old["matured"] - 2 * day,
        "long gone": 0,
    }
    expected |= {label: new[label] - old[label] - 3 * day for label in ("doubled", "quoted")}
    assert {label: row["pnl"] for label, row in rows.items()} == pytest.approx(expected, abs=0.01)
    assert rows["doubled"]["revaluation"]["trades"] == pytest.approx(new["doubled"] / 2, rel=1e-4)
    assert (
        rows["quoted"]["revaluation"]["spreads"] > 10_000 > 10 > abs(rows["quoted"]["unexplained"])
    )


def test_a_name_that_cannot_be_fitted_at_its_old_recovery_moves_all_at_once(explain):
    spreads, recovery = PLAIN["spreads"].copy(), PLAIN["recovery"].copy()
    before = inputs(trades=SWAPS, recovery=np.append(recovery[:4], 0.85))
    spreads[4], recovery[4] = [1000, 2000, 2300], 0.1
    found, change = explain(before, spreads=spreads, recovery=recovery)
    assert felt(found) == {"spreads"}
    np.testing.assert_allclose(column(found, "pnl"), change(), atol=1e-6)


def test_the_report_and_the_table(run, tmp_path):
    jobs = (
        write(tmp_path, PLAIN),
        write(tmp_path, inputs(spreads=WIDER, pool={"defaulted": {"D": 0.5}})),
    )
    outcome = run("explain", *jobs, "--report", tmp_path / "pnl.html")
    assert "P&L by revaluation" in outcome.out and "In pool, 'D' defaulted." in outcome.out
    assert (tmp_path / "pnl.html").read_text().count("<img") == 1


def test_python_takes_job_files_or_books(tmp_path):
    jobs = (
        write(tmp_path, inputs(trades=SWAPS)),
        write(tmp_path, inputs(trades=SWAPS, spreads=WIDER)),
    )
    change = values(built(jobs[1])) - values(built(jobs[0]))
    np.testing.assert_allclose(jc.explain(*jobs).trades.pnl, change)

    def book(day, hazard):
        market = jc.Market(jc.Pool(jc.HazardCurve.flat([hazard])), jc.DiscountCurve.flat(0.03))
        swap = jc.CDS(jc.Schedule.standard(day, "2030-12-20"), 0.01, name=0, notional=1e6)
        return jc.Book({"swap": swap}, market), float(jc.price(swap, market).pv)

    (before, old), (after, new) = book("2025-10-23", 0.02), book("2025-10-24", 0.021)
    found = jc.explain(before, after, days=1)
    assert found.ids == ("swap",) and found.book.pnl == pytest.approx(new - old - 1e4 / 360)
    assert abs(found.book.unexplained) < 0.01
    with pytest.raises(jc.InputError, match="days is required"):
        jc.explain(before, after)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"valuation_date": "2025-10-23"}, "give the earlier job first"),
        ({"currency": "EUR"}, "is in USD"),
    ],
)
def test_jobs_that_do_not_belong_together(run, tmp_path, changes, message):
    outcome = run("explain", write(tmp_path, PLAIN), write(tmp_path, inputs(**changes)))
    assert outcome.code == 2 and message in outcome.err


@pytest.mark.slow
def test_each_point_of_a_correlation_curve(explain):
    before = inputs(model=CURVE)
    found, _ = explain(before, model=CURVE | {"correlations": [0.255, 0.44]})
    for label, alone in (("correlations[0]", [0.255, 0.45]), ("correlations[1]", [0.25, 0.44])):
        change = explain(before, model=CURVE | {"correlations": alone})[1]()
        for account in ("sensitivities", "revaluation"):
            np.testing.assert_allclose(
                column(found, f"{account}_by_parameter", label), change, rtol=0.02
            )
    found, change = explain(before, model=GAUSSIAN)
    assert felt(found) == {"model"}
    np.testing.assert_allclose(column(found, "unexplained"), change())


@pytest.mark.slow
def test_a_note_that_matures_repays_its_principal(explain):
    notes = [
        note | {"maturity": "2025-10-26"}
        for note in both_sides("tranche_note", {"attachment": 0.3, "detachment": 0.5})
    ]
    found, _ = explain(inputs(trades=notes), valuation_date="2025-10-27")
    np.testing.assert_allclose(column(found, "payments"), [1e7, -1e7])
    assert np.all(abs(column(found, "pnl")) < 5000)


@pytest.mark.slow
def test_simulated_pnl_agrees_within_its_errors(explain):
    changes = {"spreads": WIDER, "model": GAUSSIAN | {"correlation": 0.31}}
    exact, simulated = explain(PLAIN, **changes)[0], explain(PLAIN, "--paths", 64_000, **changes)[0]
    for keys in (("pnl",), ("sensitivities", "spreads"), ("revaluation", "correlation")):
        gap = abs(column(simulated, *keys) - column(exact, *keys))
        assert np.all(gap < 4 * column(simulated, "stderr", *keys)), keys


@pytest.mark.slow
def test_a_name_may_recover_less_than_the_models_lowest_level(explain):
    model = GAUSSIAN | {
        "recovery": {"type": "factor", "strength": 0.8, "recoveries": [0.1, 0.4, 0.7]}
    }
    found, change = explain(inputs(model=model), pool={"defaulted": {"D": 0.02}})
    assert felt(found) == {"defaults"}
    np.testing.assert_allclose(column(found, "pnl"), change() + column(found, "payments"))

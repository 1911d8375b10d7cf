"""Inputs whose risk was once wrong with no message, and their relatives."""

import datetime
import json
import shutil
import time

import jax
import numpy as np
import pytest

import jaxcredit as jc
from calibration import load_fit, save_fit
from jaxcredit.cli import ticker
from tests.conftest import shared_folder
from tests.markets import FIVE_YEARS, market
from tests.risk.jobs import GAUSSIAN, TERMS, both_sides, by_scenario, inputs, write

slow = pytest.mark.slow


@pytest.fixture
def fault(run):
    def call(name, command, *options):
        return run(
            command, shared_folder("faults") / name / "job.toml", "--format", "json", *options
        ).json()

    return call


@slow
def test_a_scenario_is_continuous_through_the_floor(fault):
    before, after = by_scenario(fault("floored-scenario", "batch"), "par_spread_bp")[1:, 1]
    assert before == pytest.approx(1.17, abs=0.01) and after == pytest.approx(before, abs=0.01)


@slow
def test_a_riskless_name_has_the_slope_from_above(fault):
    second, mezzanine = fault("zero-hazard-risk", "risk")["trades"]
    assert second["hazard_delta"] == pytest.approx(3749, abs=5)
    assert abs(second["spread_gamma"]) < 100 and abs(mezzanine["spread_gamma"]) < 100


@slow
@pytest.mark.parametrize(
    ("model", "engine"),
    [
        (jc.Gaussian(0.6), None),
        (jc.StudentT(0.3, 5), None),
        (jc.Clayton(0.4), None),
        (jc.SectorGaussian([0, 0, 1, 1, 1], 0.5, 0.2), None),
        (jc.FactorRecovery(jc.Gaussian(0.3), [0.1, 0.4, 0.7]), None),
        (jc.Gaussian(0.2), jc.MonteCarlo(200_000, 1)),
    ],
)
def test_the_gradient_at_no_hazard_is_a_small_step_up(model, engine):
    trade, hazards = (
        jc.Tranche(FIVE_YEARS, 0.05, 0.25, 0.01),
        np.array([0, 0.015, 0.02, 0.025, 0.03]),
    )
    found = jc.sensitivities(trade, market(hazards), model, engine)
    base, up = (
        jc.price(trade, market(hazards + e * (hazards == 0)), model, jc.SemiAnalytic(fineness=3)).pv
        for e in (0, 1e-6)
    )
    slope, error = (one.market.pool.curve.hazards[0, 0] for one in (found, found.stderr))
    assert slope == pytest.approx((up - base) / 1e-6, abs=0.02 * abs(slope) + 4 * error)


@slow
def test_a_square_surface_is_no_matrix(fault):
    mezzanine = fault("square-surface", "risk", "--measures", "correlation_delta")["trades"][1]
    assert mezzanine["correlation_delta"] == pytest.approx(647, abs=1)


@slow
def test_loadings_have_a_correlation_delta(fault):
    found = fault("loadings", "risk", "--measures", "correlation_delta")
    assert [t["correlation_delta"] for t in found["trades"]] == pytest.approx([-23_263] * 2, abs=1)
    assert found["book"]["correlation_delta"] == pytest.approx(-46_527, abs=1)


@slow
def test_nested_parameters_have_their_own_labels(fault, tmp_path):
    deltas = fault("nested-parameters", "risk", "--measures", "model_delta")["trades"][0][
        "model_delta"
    ]
    assert (len(deltas["model.probabilities"]), len(deltas["probabilities"])) == (2, 3)
    assert deltas["correlations"] == deltas["model.correlations"]
    fault("nested-parameters", "batch", "--deltas", tmp_path / "deltas.csv")
    rows = [line.split(",") for line in (tmp_path / "deltas.csv").read_text().splitlines()]
    batch = {row[-1]: float(row[5]) for row in rows if row[2] == "model_delta"}
    for label in ("model.correlations", "model.probabilities", "probabilities", "recoveries"):
        assert batch[f"{label}[1]"] == pytest.approx(deltas[label][1], rel=1e-6)


def test_a_books_hedges_cancel_its_cs01(run, tmp_path):
    trades = both_sides("cds", {"name": "C"}, {"name": "C", "maturity": "2026-12-20"})

    def book(*more):
        job = write(tmp_path, inputs(trades=[*trades, *more]))
        return run("risk", job, "--measures", "cs01", "--format", "json").json()["book"]

    def hedge(maturity, notional):
        terms = {"id": maturity, "type": "cds", "name": "C", "maturity": maturity}
        terms |= {"coupon_bp": {"2026-12-20": 110, "2030-12-20": 180}[maturity]}  # at par
        return terms | {"notional": abs(notional), "side": "buy" if notional > 0 else "sell"}

    (pool,) = book()["pools"]
    assert pool["cs01"] > 3000 and pool["hedge_maturity"] == "2030-12-20"
    assert book(hedge("2030-12-20", pool["names"][2]["cds_hedge"]))["cs01"] == pytest.approx(
        0, abs=1e-6
    )
    each = [hedge(one["maturity"], one["cds_hedge"]["C"]) for one in pool["hedges"]]
    assert len(each) == 2 and book(*each)["cs01"] == pytest.approx(0, abs=1e-6)


@slow
def test_the_hedges_of_different_pools_do_not_add(run, fault, tmp_path):
    (pool,) = fault("book-hedge", "risk", "--measures", "cs01")["book"]["pools"]
    assert pool["names"][1]["cds_hedge"] == pytest.approx(-7.5e6, rel=0.02)
    own = {"id": "own", "type": "cds", **TERMS, "quoted_spread_bp": 90, "recovery": 0.4}
    job = write(tmp_path, inputs(trades=[*both_sides("cds", {"name": "C"}), own]))
    found = run("risk", job, "--measures", "cs01", "--format", "json").json()
    assert found["book"]["index_hedge"] is None and found["book"]["pools"][1]["index_hedge"] < 0
    assert (
        "theta" not in found["trades"][0]
        and "jump_to_default" not in found["trades"][0]["names"][0]
    )


@slow
def test_simulated_theta(run, fault):
    exact = fault("simulated-theta", "risk", "--measures", "theta")["trades"]
    simulated = fault("simulated-theta", "risk", "--measures", "theta", "--paths", 100_000)[
        "trades"
    ]
    assert exact[2]["theta"] == pytest.approx(213.4, abs=0.1)
    for ours, theirs in zip(simulated, exact, strict=True):
        assert (
            abs(ours["theta"] - theirs["theta"])
            < 4 * ours["stderr"]["theta"]
            < 0.05 * abs(theirs["theta"])
        )


@slow
def test_theta_by_plain_paths_has_an_honest_error_and_is_marked(run, tmp_path):
    model = GAUSSIAN | {"recovery": {"type": "beta", "deviation": 0.2}}
    job = write(
        tmp_path, inputs(model=model, trades=both_sides("nth_to_default", {"rank": 3}, {"rank": 4}))
    )
    exact = run("risk", job, "--measures", "theta", "--format", "json").json()["trades"]
    for seed in range(10):
        options = ("--measures", "theta", "--paths", 10_000, "--seed", seed)
        for ours, theirs in zip(
            run("risk", job, *options, "--format", "json").json()["trades"], exact, strict=True
        ):
            assert abs(ours["theta"] - theirs["theta"]) < 4 * ours["stderr"]["theta"]
    table = run("risk", job, *options).out
    assert table.count("~") > 1 and "within 3 standard errors of 0" in table


@slow
def test_an_index_may_add_a_pillar(run, fault, tmp_path):
    (trade,) = fault("index-adds-a-pillar", "risk", "--measures", "cs01")["trades"]
    assert (
        list(trade["names"][0]["cs01_by_tenor"])
        == trade["index01_by_quote"]["maturity"]
        == ["3Y", "5Y"]
    )
    job = (
        shutil.copytree(
            shared_folder("faults") / "index-adds-a-pillar",
            tmp_path / "job",
            copy_function=shutil.copyfile,
        )
        / "job.toml"
    )
    text = job.read_text()
    job.write_text(text + '[[scenarios]]\nname = "up"\nspread_shift_bp = 0.01\n')
    batch = run("batch", job, "--format", "json", "--deltas", tmp_path / "deltas.csv").json()
    (base,), (up,) = by_scenario(batch, "pv")
    assert 100 * (up - base) == pytest.approx(trade["cs01"], rel=1e-3)
    job.write_text(text.replace("= 58", "= 58.01"))
    edited = run("price", job, "--format", "json").json()["trades"][0]["pv"]
    assert 100 * (edited - base) == pytest.approx(trade["index01_by_quote"]["index01"][1], rel=1e-3)


@slow
def test_a_fit_remembers_its_index_and_date(run, tmp_path):
    for path in (shared_folder("faults") / "fit-forgets-index").iterdir():
        shutil.copyfile(path, tmp_path / path.name)
    job, saved = tmp_path / "price.toml", tmp_path / "fit.json"
    assert run("calibrate", tmp_path / "fit.toml", "--save", saved).code == 0
    warning = run("price", job).err
    assert "the fit's pool was scaled to an index, and 'pool' is not" in warning
    remedy = warning.split("give it ")[1].splitlines()[0]
    job.write_text(job.read_text().replace("recovery = 0.4", f"recovery = 0.4\n{remedy}"))
    outcome = run("price", job, "--format", "json")
    assert "warning" not in outcome.err
    assert outcome.json()["trades"][0]["upfront_pct"] == pytest.approx(6.0, abs=1e-5)
    job.write_text(job.read_text().replace("54.0", "56.0"))
    assert "is scaled to other quotes" in run("price", job).err
    save_fit(tmp_path / "again.json", load_fit(saved))
    (again,) = json.loads((tmp_path / "again.json").read_text())["fits"]
    assert (again["date"], again["index"]) == ("2025-10-23", [{"maturity": "5Y", "spread_bp": 54}])


def test_tenors_as_text_say_what_to_pass():
    swap, pool = jc.CDS(FIVE_YEARS), market([0.01])
    for function in (jc.risk_report, jc.Book):
        with pytest.raises(jc.InputError, match=r"Schedule.standard\(trade_date, \"5Y\"\)"):
            function(swap, pool, tenors=["5Y"])
    with pytest.raises(jc.InputError, match="no measure 'vanna'; choose from pv, cs01"):
        jc.risk_report(swap, pool, measures=["cs01", "vanna"])


@pytest.mark.parametrize(
    "terms", [{}, {"accrued": False}, {"start_date": "2025-12-20"}, {"calendar": "New York"}]
)
@pytest.mark.parametrize("maturity", ["2030-12-20", "2025-12-29"])
def test_theta_on_every_kind_of_day(terms, maturity):
    """Through a weekend, a coupon date, a start date and a holiday, up to the last day."""

    def swap(day):
        schedule = jc.Schedule.standard(datetime.date(2025, 12, day), maturity, **terms)
        return jc.CDS(schedule, 0.05, name=0, notional=1e7, upfront=0.1)

    pool = market([0.02], rate=0.035)
    for day in range(16, 28):
        risk = jc.risk_report(swap(day), pool, measures=["theta"]).book
        tomorrow = jc.risk_report(swap(day + 1), pool, measures=["pv"]).book.pv
        assert risk.theta == pytest.approx(tomorrow - risk.pv, abs=1e-3), day
        assert risk.carry == pytest.approx(-5e5 / 360 * ("start_date" not in terms or day >= 21)), (
            day
        )


@slow
def test_python_holds_the_index_in_risk_and_in_scenarios():
    tenors = [jc.Schedule.standard("2025-10-23", tenor) for tenor in ("1Y", "3Y", "5Y")]
    spreads, discount = np.outer([60, 90, 140], [0.5, 0.8, 1]) / 1e4, jc.DiscountCurve.flat(0.03)
    missing = np.array([[0, 1, 1], [0, 1, 0], [1, 1, 0]], bool)
    index = [jc.Index(tenors[1], 0.007), jc.Index(tenors[2], 0.01)]
    swaps = jc.CDS(tenors[2], 0.05, notional=1e7)

    def quoted(recovery):
        curve = jc.bootstrap_hazards(tenors, discount, recovery, spreads=spreads, missing=missing)
        return jc.Market(jc.Pool(curve, recovery), discount)

    up, down = (jc.price(swaps, jc.scale_to_index(quoted(r), index)).pv for r in (0.401, 0.399))

    def recovery01(pool, **terms):
        terms |= {"tenors": tenors, "missing": missing}
        risk = jc.risk_report(swaps, pool, **terms, measures=["recovery01"]).trades.recovery01
        scenarios = jc.Scenario.sweep(recovery=[0.401, 0.399])
        pnl = jc.price_book(jc.Book(swaps, pool, **terms), scenarios).pnl
        np.testing.assert_allclose(risk.sum(axis=1), 5 * (pnl[:, 1] - pnl[:, 2]), rtol=1e-4)
        return risk.sum(axis=1)

    np.testing.assert_allclose(recovery01(quoted(0.4), index=index), 5 * (up - down), rtol=1e-4)
    recovery01(jc.scale_to_index(quoted(0.4), index))  # with no quotes to hold, the two still agree


def test_a_long_run_says_what_it_is_doing(monkeypatch, capsys):
    monkeypatch.setattr(ticker, "_QUIET_SECONDS", 0.01)
    monkeypatch.setattr(ticker, "_LOG_SECONDS", 0.01)

    def slow_to_trace(x):
        while "pool: deltas, compiling" not in said:
            said.extend(line.partition(" s, ")[2] for line in capsys.readouterr().err.splitlines())
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return x

    said, deadline = [], time.monotonic() + 60
    with ticker.ticking() as progress:
        progress("pool: deltas")
        jax.jit(slow_to_trace)(1.0)
    assert "pool: deltas, compiling" in said

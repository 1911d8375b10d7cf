import json

import numpy as np
import polars as pl
import pytest

from jaxcredit.io.output.batch_parts import Parts
from tests.batch.jobs import example, replace, run


def table_of(job, *options, code=0):
    output = job.with_name("out.csv")
    assert run("batch", job, "--output", output, *options) == code
    assert not output.with_name("out.csv.parts").exists()
    return pl.read_csv(output, infer_schema_length=None)


def with_scenarios(job, rows):
    job.with_name("moves.csv").write_text(rows)
    job.write_text('scenarios = "moves.csv"\n' + job.read_text().partition("# A list")[0])
    return job


def interrupted(job, monkeypatch):
    """Stop a run after its first part."""
    save = Parts.save

    def save_and_stop(parts, piece):
        save(parts, piece)
        raise RuntimeError("stopped")

    with monkeypatch.context() as patch:
        patch.setattr(Parts, "save", save_and_stop)
        assert run("batch", job, "--output", job.with_name("out.csv")) == 1
    return job.with_name("out.csv.parts")


def test_every_format_holds_the_same_table(tmp_path, capsys):
    job = example(tmp_path)
    table = table_of(job)
    assert table.shape == (88, 14) and set(table["version"]) == {1}
    crisis = table.filter(scenario="crisis")
    # IG07 is 1/30 of its pool and HY03 1/20 of its; each loses 80%.
    paid = [-1e7 * 0.8 / 0.9, 5e6 * 0.8 / 0.9, 0, 0, 1e8 * 0.8 / 30, -5e6 * 0.04 / 0.15, 0, 1.6e6]
    np.testing.assert_allclose(crisis["default_payment"], paid, atol=1e-6)
    base = table.filter(scenario="base")["pv"]
    np.testing.assert_allclose(crisis["pnl"], crisis["pv"] + np.array(paid) - base, atol=1e-6)
    page, parquet = tmp_path / "page.html", tmp_path / "out.parquet"
    assert run("batch", job, "--output", parquet, "--report", page) == 0
    assert pl.read_parquet(parquet)["id", "scenario", "pv"].equals(table["id", "scenario", "pv"])
    assert json.loads(pl.read_parquet_metadata(parquet)["jaxcredit"])["precision"] == 64
    assert page.read_text().count("<img") == 2
    assert run("batch", job, "--output", tmp_path / "out.xlsx") == 0
    np.testing.assert_allclose(pl.read_excel(tmp_path / "out.xlsx")["pv"], table["pv"], 1e-14)
    capsys.readouterr()
    assert run("batch", job, "--format", "json") == 0
    document = json.loads(capsys.readouterr().out)
    assert [pv for trade in document["trades"] for pv in trade["pv"]] == table["pv"].to_list()
    assert document["scenarios"][-1]["pnl"] == pytest.approx(crisis["pnl"].sum())
    assert run("batch", job, "--format", "csv") == 0
    assert capsys.readouterr().out == (tmp_path / "out.csv").read_text()


def test_a_table_of_scenarios_gives_the_values_of_edited_inputs(tmp_path):
    rows = "Scenario,Spread shift (bp),rate_shift_bp,correlation,defaults\n"
    rows += "=up,40,100,45%,\ngone,,,,ig01; HY02\n"
    table = table_of(with_scenarios(example(tmp_path / "a"), rows))
    assert table["scenario"][:3].to_list() == ["base", "'=up", "gone"]
    assert table.filter(scenario="gone", id="ig-index")["default_payment"][0] == pytest.approx(2e6)
    job = example(tmp_path / "b")
    replace(job, "rate = 0.04", "rate = 0.05")
    replace(job, "correlation = 0.3\n", "correlation = 0.45\n")
    for path in (job.with_name("investment.csv"), job.with_name("high_yield.csv")):
        pl.read_csv(path).with_columns(pl.col("3Y", "5Y", "7Y") + 40).write_csv(path)
    edited = table_of(job).filter(scenario="base")
    np.testing.assert_allclose(table.filter(scenario="'=up")["pv"], edited["pv"], rtol=1e-9)


def test_bad_trades_are_reported_by_id_and_the_rest_finish(tmp_path, capsys):
    rows = {
        "upside-down": "tranche,investment,5Y,0.07,0.03,,100,1,buy",
        "garbled": "tranche,investment,5Y,0,0.03,,abc,1,buy",
        "endless": "index,investment,2190-12-20,,,,100,1,buy",
        "nobody": "cds,investment,5Y,,,XX,100,1,buy",
        "inverted": "index,odd,5Y,,,,100,1,buy",
        "ig-index": "index,investment,5Y,,,,100,1,buy",
    }
    trades = "".join(f"{label},{row}\n" for label, row in rows.items())
    job = example(tmp_path / "a", trades=trades, job='[pools.odd]\nfile = "odd.csv"\n')
    odd = "".join(f"N{k},0.4,900,100,100\n" for k in range(30))
    job.with_name("odd.csv").write_text("name,recovery,3Y,5Y,7Y\n" + odd)
    table = table_of(job, code=2)
    errors = [line for line in capsys.readouterr().err.splitlines() if line.startswith("error")]
    assert all(f"(trade {label!r})" in line for label, line in zip(rows, errors, strict=False))
    assert "5Y spread of N0" in errors[4] and "66 of 154 values" in errors[6]
    assert table[88:]["pv"].null_count() == 66 == table["error"].count()
    assert table[:88]["pv"].equals(table_of(example(tmp_path / "b"))["pv"])


def test_a_scenario_that_one_pool_cannot_meet_has_no_total(tmp_path, capsys):
    job = example(tmp_path, job='[[scenarios]]\nname = "tight"\nspread_shift_bp = -100\n')
    assert run("batch", job, "--format", "json") == 2
    out, err = capsys.readouterr()
    total = json.loads(out)["scenarios"][-1]
    assert (total["pnl"], total["trades_valued"]) == (None, 3)
    assert "investment, scenario 'tight'" in err and "'ig-equity-5y'" in err


def test_a_cds_on_its_own_quote_moves_with_it_and_an_inline_trade_may_be_bad(tmp_path):
    trade = '[[trades]]\nid = "{}"\ntype = "cds"\nmaturity = "5Y"\nrecovery = 0.4\nname = "Acme"\n'
    (tmp_path / "job.toml").write_text(
        "version = 1\nvaluation_date = 2025-10-23\n[discount]\nrate = 0.04\n"
        + trade.format("a") + "quoted_spread_bp = 100\n"
        + trade.format("b") + "quoted_spread_bp = 150\n"
        + trade.format("c") + "quoted_sprad_bp = 150\n"
        + '[[scenarios]]\nname = "up"\nspread_shift_bp = 50\n'
        + '[[scenarios]]\nname = "gone"\ndefaults = "ACME"\n'
    )  # fmt: skip
    table = table_of(tmp_path / "job.toml", "--deltas", tmp_path / "d.csv", code=2)
    assert table["pv"][1] == pytest.approx(table["pv"][3], rel=1e-12)
    assert table["default_payment"][:6].to_list() == pytest.approx([0, 0, 0.6] * 2)
    assert "did you mean 'quoted_spread_bp'" in table["error"][6]
    # With no coupon, 1 bp more of hazard is worth about 0.6 bp a year.
    delta = pl.read_csv(tmp_path / "d.csv").filter(pool="a")["delta"]
    assert delta[0] == pytest.approx(0.6e-4 * 4.3, rel=0.05) and delta[2] == 0


def test_a_stopped_run_resumes_without_repeating_work(tmp_path, monkeypatch, capsys):
    job = example(tmp_path)
    table_of(job)
    whole = job.with_name("out.csv").read_bytes()
    interrupted(job, monkeypatch)
    table_of(job, "--memory-mb", 1024)
    err = capsys.readouterr().err
    assert "resuming with 55 of 88" in err and "computed 33 values" in err
    assert job.with_name("out.csv").read_bytes() == whole
    part = interrupted(job, monkeypatch) / "part-0-0.npz"
    part.write_bytes(part.read_bytes()[:900] + b"damage" + part.read_bytes()[906:])
    table_of(job)
    assert "computed again" in capsys.readouterr().err
    assert job.with_name("out.csv").read_bytes() == whole


def test_parts_of_other_inputs_are_refused(tmp_path, monkeypatch, capsys):
    job, output = example(tmp_path), tmp_path / "out.csv"
    parts = interrupted(job, monkeypatch)
    assert run("batch", job, "--output", output, "--seed", 5) == 2
    assert "the engine's settings changed" in capsys.readouterr().err
    replace(tmp_path / "investment.csv", "IG01,0.4", "IG01,0.3")
    assert run("batch", job, "--output", output) == 2
    assert "investment.csv changed" in capsys.readouterr().err
    assert (parts / "part-0-0.npz").exists() and not output.exists()
    table_of(job, "--restart")
    assert "computed 88 values" in capsys.readouterr().err
    assert run("batch", job, "--parts", tmp_path, "--restart") == 2
    assert "holds other files" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("name,spread_bp,correlation\na,50,0.5\n", [], "ignore_columns"),
        ("name,correlation\na,0.5\na,0.6\n", [], "row 3: there is already a scenario 'a'"),
        ("name,defaults\na,IG7\n", [], "'IG7' is in no pool; did you mean"),
        ("name,recovery,recovery_shift\na,0.5,0.1\n", [], "not both"),
        ("name\na\n", ["--device", "gpu"], "no GPU"),
        ("name\na\n", ["--deltas", "d.txt"], ".csv or .parquet"),
        ("name\na\n", ["--processes", 2], "together"),
        ("name\na\n", ["--coordinator", "x", "--processes", 2, "--process-id", 0], "HOST:PORT"),
    ],
)
def test_bad_input(tmp_path, capsys, rows, options, message):
    if "gpu" in options and pytest.importorskip("jax").default_backend() == "gpu":
        pytest.skip("there is a GPU")
    assert run("batch", with_scenarios(example(tmp_path), rows), *options) == 2
    assert message in capsys.readouterr().err

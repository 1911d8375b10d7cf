"""What needs processes of its own: devices, hosts, kills and kept programs."""

import json
import random
import re
import socket
import time

import numpy as np
import polars as pl
import pytest

from tests.batch.jobs import example, finish, replace, start

pytestmark = pytest.mark.slow

TRADES = """id,type,pool,maturity,attachment,detachment,coupon_bp
equity,tranche,few,5Y,0,0.15,500
senior,tranche,few,5Y,0.15,1,100
"""


def small_job(folder, scenarios):
    job = example(folder)
    (folder / "trades.csv").write_text(TRADES)
    pool = '[pools.few]\nfile = "high_yield.csv"\nnames = ["HY01", "HY02", "HY03", "HY04"]\n'
    head = job.read_text().partition("# A list")[0]
    job.write_text(f'{head}{pool}[[scenarios]]\nname = "s"\n{scenarios}\n')
    return job


@pytest.mark.parametrize(
    "options",
    [["--deltas"], ["--paths", 5001], ["--paths", 5001, "--deltas"]],
    ids=["exact deltas", "simulated prices", "simulated deltas"],
)
def test_one_device_four_devices_and_two_processes_agree(tmp_path, options):
    job = small_job(tmp_path, "correlation = [0.1, 0.2, 0.4, 0.5, 0.6]")

    def launch(name, *flags):
        deltas = [tmp_path / f"{name}-deltas.csv"] * ("--deltas" in options)
        output = ("--output", tmp_path / f"{name}-values.csv", "--device", "cpu")
        return start("batch", job, *output, *flags, *options, *deltas)

    finish(launch("one"))
    finish(launch("four", "--cpu-devices", 4))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    hosts = ("--coordinator", address, "--processes", 2, "--process-id")
    pair = [launch(name, *hosts, k) for k, name in enumerate(["two", "other"])]
    try:
        for process in pair:
            finish(process)
    finally:
        for process in pair:
            process.kill()
    assert not list(tmp_path.glob("other*"))
    tables = list(tmp_path.glob("one-*.csv"))
    assert len(tables) == 1 + ("--deltas" in options)
    # Normal draws are 32-bit, and a simulated delta, unlike a price, is smooth in their rounding.
    rounding = 1e-6 if {"--paths", "--deltas"} <= set(options) else 1e-11
    for path in tables:
        for name in ("four", "two"):
            other = path.with_name(path.name.replace("one", name))
            found, wanted = (pl.read_csv(p).select(pl.col(pl.Float64)) for p in (other, path))
            np.testing.assert_allclose(found, wanted, rtol=rounding, atol=1e-15, equal_nan=False)


def test_a_run_killed_at_random_moments_gives_the_same_file(tmp_path):
    job = small_job(tmp_path, "correlation = { from = 0, to = 0.9, count = 2000 }")
    whole, resumed = tmp_path / "whole.parquet", tmp_path / "resumed.parquet"
    finish(start("batch", job, "--output", whole))
    parts = tmp_path / "resumed.parquet.parts"
    for wanted in (random.randint(1, 5), random.randint(10, 15)):
        process = start("batch", job, "--output", resumed)
        while len(list(parts.glob("part-*"))) < wanted and process.poll() is None:
            time.sleep(0.002)
        time.sleep(random.uniform(0, 0.03))
        process.kill()
        process.communicate()
    kept = 2 * 64 * len(list(parts.glob("part-*")))
    _, err = finish(start("batch", job, "--output", resumed))
    assert kept >= 1280 and f"computed {4002 - kept:,} values" in err
    assert resumed.read_bytes() == whole.read_bytes() and not parts.exists()


@pytest.mark.parametrize("command", ["risk", "batch"])
def test_other_commands_keep_their_programs_too(tmp_path, command):
    job = small_job(tmp_path, "spread_shift_bp = 10")
    variables = {"XDG_CACHE_HOME": tmp_path / "cache", "JAX_LOG_COMPILES": 1}
    variables |= dict.fromkeys(["JAX_COMPILATION_CACHE_DIR", "XLA_FLAGS"])
    first, second = (finish(start(command, job, "--format", "json", **variables)) for _ in "12")
    assert first[0] == second[0]
    assert "tracing flat" in first[1]
    assert not re.search("tracing (flat|_estimate|_jumping_legs)", second[1])


def test_a_second_run_traces_nothing_and_follows_its_inputs(tmp_path):
    job, programs = small_job(tmp_path, ""), tmp_path / "cache" / "jaxcredit" / "programs"
    variables = {"XDG_CACHE_HOME": tmp_path / "cache", "JAX_LOG_COMPILES": 1}
    variables |= dict.fromkeys(["JAX_COMPILATION_CACHE_DIR", "XLA_FLAGS"])

    def price(*options):
        out, err = finish(start("price", job, "--format", "json", *options, **variables))
        return [trade["pv"] for trade in json.loads(out)["trades"]], "tracing flat" in err

    first, traced = price()
    assert traced and price() == (first, False)
    replace(job, "correlation = 0.3", "correlation = 0.5")
    moved, traced = price()
    assert not traced and moved[0] < first[0] and moved[1] > first[1]
    for path in programs.iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert price() == (moved, True)
    single, traced = price("--precision", 32)
    assert traced and single != moved and single == pytest.approx(moved, abs=1e-4)

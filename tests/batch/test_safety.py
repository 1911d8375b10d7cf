"""Runs that share an output, lose a peer or cannot write all their results."""

import contextlib
import json
import signal
import socket
import subprocess
import sys
import time

import jax
import pytest

from jaxcredit.io.output.files import locked
from tests.batch.jobs import ROOT, finish, run, start

JOB = """version = 1
valuation_date = 2025-10-23
discount.rate = 0.03
trades = [{{ id = "swap", type = "cds", maturity = "5Y", quoted_spread_bp = 90, recovery = 0.4 }}]
scenarios = [{}]
"""


def sweep(name, count):
    return f'{{ name = "{name}", spread_shift_bp = {{ from = 0, to = 99, count = {count} }} }}'


def job(folder, *counts):
    (folder / "job.toml").write_text(JOB.format(", ".join(sweep(*x) for x in enumerate(counts))))
    return folder / "job.toml"


@contextlib.contextmanager
def hosts(path, *flags, ids=(0, 1)):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    shared = ("batch", path, "--device", "cpu", "--coordinator", address, "--processes", 2, *flags)
    processes = [start(*shared, "--process-id", k) for k in ids]
    try:
        yield processes
    finally:
        for process in processes:
            process.kill()
            process.communicate()


def wait_for_a_part(folder, process):
    while not list(folder.glob("*.parts/part-*")):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)


def test_two_processes_finish_with_nothing_but_results_on_standard_output(tmp_path, capsys):
    assert run("batch", job(tmp_path, 5), "--format", "json") == 0
    (alone,) = json.loads(capsys.readouterr().out)["trades"]
    with hosts(tmp_path / "job.toml", "--format", "json") as pair:
        (first, _), (second, _) = map(finish, pair)
    assert json.loads(first)["trades"][0]["pv"] == pytest.approx(alone["pv"], abs=1e-12)
    assert second == ""


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGKILL", "SIGSTOP", "SIGTERM"])
@pytest.mark.parametrize("lost", [1, 0])
def test_a_lost_or_stalled_peer_ends_the_run(tmp_path, name, lost):
    flags = ("--output", tmp_path / "values.csv", "--peer-timeout", 15)
    with hosts(job(tmp_path, 100_000), *flags) as pair:
        wait_for_a_part(tmp_path, pair[0])
        pair[lost].send_signal(getattr(signal, name))
        _, err = pair[1 - lost].communicate(timeout=60)
        assert name == "SIGSTOP" or pair[lost].wait(5) == -getattr(signal, name)
    # With the coordinator gone, JAX's own last words may come before ours.
    gone = lost == 0 and name != "SIGSTOP" and "JAX distributed service" in err
    assert pair[1 - lost].returncode != 0 and (gone or "start all the processes again" in err)
    assert list(tmp_path.glob("*.parts/part-*")) and not (tmp_path / "values.csv").exists()


@pytest.mark.slow
def test_a_peer_that_never_comes(tmp_path):
    with hosts(job(tmp_path, 5), "--peer-timeout", 4, ids=[0]) as (alone,):
        assert "nothing was heard from process 1" in finish(alone, 1)[1]


def test_a_second_run_on_one_output_is_refused_before_it_reads_or_starts_jax(tmp_path):
    path, output = job(tmp_path, 5), tmp_path / "values.csv"
    with locked([output]):
        _, err = finish(start("batch", path, "--output", output, "--parts", tmp_path / "other"), 2)
    assert "another run is writing this" in err
    assert run("batch", path, "--output", output) == 0
    assert sorted(p.name for p in tmp_path.iterdir()) == ["job.toml", "values.csv"]


def test_limits_hold_for_the_whole_job_and_before_the_work(tmp_path, capsys):
    assert run("batch", job(tmp_path, 600_000, 400_001)) == 2
    assert "1,000,001 scenarios, but the most is 1,000,000" in capsys.readouterr().err
    trades = (f'{{ id = {k}, type = "cds", maturity = "5Y" }}' for k in range(1100))
    path = job(tmp_path, 1000)
    path.write_text(path.read_text().replace("trades = [", f"trades = [{', '.join(trades)}, "))
    assert run("batch", path, "--output", tmp_path / "values.xlsx") == 2
    assert "1,102,101 rows, but a sheet holds" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the size of a file")
@pytest.mark.parametrize("flags", [[], ["-u"]], ids=["buffered", "unbuffered"])
def test_a_short_write_to_standard_output_is_an_error(tmp_path, flags):
    code = (
        "import resource; from jaxcredit.io.output.files import write_stdout; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)); write_stdout('x' * 3000)"
    )
    with open(tmp_path / "out", "wb") as out:
        command = [sys.executable, "-B", *flags, "-c", code]
        done = subprocess.run(command, stdout=out, stderr=subprocess.PIPE, cwd=ROOT, text=True)
    assert done.returncode == 1 and "cut short" in done.stderr


def test_results_record_the_settings_that_change_paths(tmp_path, capsys):
    with jax.threefry_partitionable(False):
        assert run("price", job(tmp_path, 2), "--format", "json") == 0
    assert (
        json.loads(capsys.readouterr().out)["jax_settings"]["jax_threefry_partitionable"] is False
    )

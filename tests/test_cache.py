"""The cache that scripts turn on, and the flags that a command compiles with."""

import os
import subprocess
import sys
from pathlib import Path

import jax  # noqa: F401
import pytest

import jaxcredit as jc
from jaxcredit.cache import trim
from jaxcredit.cli import runtime

SCRIPT = """
import sys, jax, jaxcredit as jc
jc.enable_cache(sys.argv[1], max_mb=float(sys.argv[2]))
market = jc.Market(jc.Pool(jc.HazardCurve.flat(0.02)), jc.DiscountCurve.flat(0.0))
swap = jc.CDS(jc.Schedule.regular(5.0))
slope = jax.grad(lambda market: jc.price(swap, market).protection)(market)
print(jc.price(swap, market).protection, slope.pool.recovery[0])
"""


@pytest.mark.slow
def test_a_script_keeps_its_programs_heals_them_and_stays_in_its_limit(tmp_path):
    variables = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}

    def script(megabytes=100):
        command = [sys.executable, "-c", SCRIPT, tmp_path, str(megabytes)]
        settings = {"env": variables | {"JAX_LOG_COMPILES": "1"}, "cwd": Path(__file__).parents[1]}
        done = subprocess.run(command, capture_output=True, text=True, check=True, **settings)
        found = list(map(float, done.stdout.split()))
        assert found == pytest.approx([0.6 * 0.09516258196404, -0.09516258196404])
        assert "Error reading" not in done.stderr
        return "tracing flat" in done.stderr, "cache hit for 'jit_call'" in done.stderr

    def entries():
        return [path for path in tmp_path.rglob("*") if path.is_file()]

    assert [script(), script()] == [(True, False), (False, True)]
    for path in entries():
        path.write_bytes(path.read_bytes()[:-9])
    assert [script(), script(0)] == [(True, False), (False, True)]
    assert not entries()


def test_the_longest_unused_go_first_and_others_files_never(tmp_path):
    (tmp_path / "programs").mkdir()
    for age, name in enumerate(["programs/new", "jit_a-1-cache", "programs/old", "notes.txt"]):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (1e9 - age, 1e9 - age))

    def left():
        return {path.name for path in tmp_path.rglob("*") if path.is_file()}

    trim(tmp_path, 250, True)
    assert left() == {"new", "jit_a-1-cache", "notes.txt"}
    trim(tmp_path, 0, False)
    assert left() == {"jit_a-1-cache", "notes.txt"}
    with pytest.raises(jc.InputError, match="must be a number"):
        jc.enable_cache(tmp_path, max_mb=-1)


@pytest.mark.parametrize(
    ("device", "plugin", "quick"),
    [("cpu", True, True), ("auto", False, True), ("auto", True, False), ("gpu", True, False)],
)
def test_flags_for_the_cpu_never_reach_an_accelerator(monkeypatch, device, plugin, quick):
    monkeypatch.delitem(sys.modules, "jax")
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(runtime, "find_spec", lambda name: plugin)
    runtime.compile_quickly(device, 0)
    assert ("XLA_FLAGS" in os.environ) == quick

"""Whole processes, from start to exit: each command beside a FinancePy script."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from benchmarks import cases
from benchmarks.timing import Race, Row

ROOT = Path(__file__).resolve().parents[1]

_ROUNDS = 3
# The example that each command runs, and its targets for the first run and later ones.
_COMMANDS = {
    "price": ("index", 1.5, 1),
    "risk": ("index", 6, 1.5),
    "calibrate": ("calibrate", 5, 1.5),
    "batch": ("batch", 4, 1.5),
}
# A child's peak memory starts at its parent's, so the parent has to be small.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(f"\\n{time.perf_counter() - start}", resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
_SCRIPT = f"""
import datetime, json
import numpy as np
from benchmarks.financepy_peer import Peer
hazards = np.array({cases.INDEX_HAZARDS.tolist()})
peer = Peer({cases.TODAY!r}, {cases.MATURITY!r}, hazards, {cases.RECOVERY}, {cases.RATE})
print(json.dumps(peer.strip(np.array({cases.POINTS.tolist()}), {cases.CORRELATION})[3].tolist()))
"""
_IMPORTS = """
import jaxcredit.cli.main, jaxcredit.io.results.risk, jaxcredit.io.results.batch, jax.export
import calibration.job.quote_results, jaxcredit.cli.batch_run, rich.table, holidays
"""


class Process(NamedTuple):
    seconds: float
    peak_mb: float
    output: str


def process(folder: Path, *arguments: object, cache: str = "cache") -> Process:
    """Run Python as it is installed for a user, with bytecode. Its caches are in `folder`."""
    unset = ("JAX_COMPILATION_CACHE_DIR", "JAX_PERSISTENT_CACHE", "PYTHONDONTWRITEBYTECODE")
    variables = {key: value for key, value in os.environ.items() if not key.startswith(unset)}
    variables.setdefault("PYTHONPYCACHEPREFIX", str(folder / "bytecode"))
    variables["XDG_CACHE_HOME"] = str(folder / cache)
    variables["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # this process may hold most of a GPU
    command = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=variables, cwd=ROOT, stdout=subprocess.PIPE, check=True)
    output, _, last = done.stdout.decode().rstrip().rpartition("\n")
    seconds, peak = map(float, last.split())
    return Process(seconds, peak / (1 << (20 if sys.platform == "darwin" else 10)), output)


def index_job(folder: Path, more: str = "") -> Path:
    """Six tranches on 125 names. Unlike the script, the job also bootstraps its curves."""
    spreads = 1e4 * cases.INDEX_HAZARDS * (1 - cases.RECOVERY) * 360 / 365
    rows = [f"N{k},{cases.RECOVERY},{s},{s},{s}" for k, s in enumerate(spreads)]
    (folder / "names.csv").write_text("\n".join(["name,recovery,1Y,3Y,5Y", *rows]))
    trades = (
        f'[[trades]]\nid = {k}\ntype = "tranche"\nattachment = {low}\ndetachment = {high}\n'
        f"maturity = {cases.MATURITY}\namortize = false\n"
        for k, (low, high) in enumerate(pairwise(cases.POINTS))
    )
    (folder / "job.toml").write_text(
        f"version = 1\nvaluation_date = {cases.TODAY}\n[discount]\nrate = {cases.RATE}\n"
        f'[pool]\nfile = "names.csv"\n[model]\ntype = "gaussian"\n'
        f"correlation = {cases.CORRELATION}\n{more}{''.join(trades)}"
    )
    return folder / "job.toml"


def startup() -> Iterator[Row]:
    """A first run has an empty cache. The script is timed around each, and later runs thrice."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # FinancePy's own first run, which compiles, is not counted; nor is writing bytecode.
        process(folder, "-c", _SCRIPT)
        process(folder, "-c", _IMPORTS)
        for command, (example, *targets) in _COMMANDS.items():
            ours = ("-m", "jaxcredit", command, ROOT / "jaxcredit/examples" / example / "job.toml")
            theirs, first = [process(folder, "-c", _SCRIPT)], process(folder, *ours, cache=command)
            later = []
            for _ in range(_ROUNDS):
                later.append(process(folder, *ours, cache=command))
                theirs.append(process(folder, "-c", _SCRIPT))
            again, script = (
                statistics.median(run.seconds for run in side) for side in (later, theirs)
            )
            runs = (("first run", first.seconds), ("later runs", again))
            for (run, seconds), target in zip(runs, targets, strict=True):
                timed = Race(seconds, script, seconds - again, None, None)
                yield Row(f"`jaxcredit {command}`, {run}", "FinancePy script", timed, target, False)

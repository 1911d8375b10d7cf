"""How a row is timed and printed."""

import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

_ROUNDS = 5
_ROUND_SECONDS = 0.15


class Race(NamedTuple):
    """Seconds per call of two rivals, what the first call of ours took extra, and the results."""

    ours: float
    rival: float
    compiling: float
    our_result: Any
    rival_result: Any


class Row(NamedTuple):
    """With `faster`, the ratio is the rival's time over ours; otherwise ours over the rival's."""

    work: str
    rival: str
    race: Race
    target: float | None
    faster: bool = True
    errors: str = ""

    def cells(self) -> list[str]:
        race = self.race
        ratio = race.rival / race.ours if self.faster else race.ours / race.rival
        target = ""
        if self.target is not None:
            met = ratio >= self.target if self.faster else ratio <= self.target
            target = f"{'>=' if self.faster else '<='} {self.target:g}{'' if met else ' MISSED'}"
        shown = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
        return [
            self.work,
            _duration(race.ours),
            f"{self.rival}: {_duration(race.rival)}",
            f"{shown}x {'faster' if self.faster else 'the cost'}",
            target,
            self.errors,
            f"{race.compiling:.1f} s",
        ]


HEADINGS = ["Work", "Ours", "Beside", "Ratio", "Target", "Error", "Compiling"]


def race(
    ours: Callable[[], Any], rival: Callable[[], Any], units: tuple[float, float] = (1, 1)
) -> Race:
    """Time both warm, in alternating rounds so that they share the machine's moods.

    The median round counts. `units` are how much work each call does, such as its paths.
    """
    start = time.perf_counter()
    our_result = jax.block_until_ready(ours())
    first = time.perf_counter() - start
    rival_result = jax.block_until_ready(rival())
    rounds = [(_round(ours), _round(rival)) for _ in range(_ROUNDS)]
    mine, theirs = (statistics.median(side) for side in zip(*rounds, strict=True))
    return Race(mine / units[0], theirs / units[1], max(first - mine, 0), our_result, rival_result)


def relative_error(values: Any, exact: Any, floor: float = 0.01) -> str:
    """The largest error over the exact value, or over `floor` (100 bp) where that is larger."""
    exact = np.asarray(exact)
    return f"{np.max(np.abs(np.asarray(values) - exact) / np.maximum(np.abs(exact), floor)):.0e}"


def _round(call: Callable[[], Any]) -> float:
    start, calls = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - start) < _ROUND_SECONDS or not calls:
        jax.block_until_ready(call())
        calls += 1
    return elapsed / calls


def _duration(seconds: float) -> str:
    scales = (("s", 1.0), ("ms", 1e-3), ("us", 1e-6))
    unit, size = next((pair for pair in scales if seconds >= pair[1]), ("ns", 1e-9))
    return f"{seconds / size:.3g} {unit}".replace("1e+03", "1000")

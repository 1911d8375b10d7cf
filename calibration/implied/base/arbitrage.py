"""Expected tranche losses under base correlation that no law of defaults could give."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_SLACK = 2e-5  # of a tranche's notional, which is about what the quadrature can resolve


class BaseLosses(NamedTuple):
    """Each tranche's `expected[tranches, times]` loss from today, per unit of its notional.

    `layers[tranches, 2]` are its attachment and detachment, and the last of `times` its maturity.
    """

    labels: list[str]
    layers: np.ndarray
    times: np.ndarray
    expected: np.ndarray


def arbitrages(curves: list[BaseLosses]) -> Iterator[str]:
    """Losses that are negative, or fall with time or maturity, or rise with seniority."""
    for labels, layers, times, expected in curves:
        early = []
        for label, path in zip(labels, expected, strict=True):
            worst, fall = path.argmin(), np.diff(path).argmin()
            start = f"arbitrage: the expected loss of {label}"
            if path[-1] < -_SLACK:
                yield f"{start} is negative, {_at(path[-1], times[-1])}"
            elif path[worst] < -_SLACK:
                early.append(f"{label} ({_at(path[worst], times[worst])})")
            elif path[fall + 1] < path[fall] - _SLACK:
                before, after = (_at(path[j], times[j]) for j in (fall, fall + 1))
                yield f"{start} falls from {before} to {after}"
            elif path[-1] > 1 + _SLACK:
                yield f"{start} exceeds its notional, {_at(path[-1], times[-1])}"
        if early:
            yield f"arbitrage: the expected loss is negative before maturity on {', '.join(early)}"
        # The lowest tranche may have been eaten into, and so have less to lose.
        for k in range(1, len(labels) - 1):
            if layers[k, 0] <= layers[k + 1, 0] and expected[k + 1, -1] > expected[k, -1] + _SLACK:
                yield (
                    f"arbitrage: {labels[k + 1]} is expected to lose {expected[k + 1, -1]:.3%}, "
                    f"more than the {expected[k, -1]:.3%} of {labels[k]} below it"
                )
    for short, long in itertools.pairwise(curves):
        same = np.isclose(short.layers[:, None], long.layers).all(axis=-1)
        for i, j in np.argwhere(same & (long.expected[:, -1] < short.expected[:, -1:] - _SLACK)):
            yield (
                f"arbitrage: the expected loss falls from {short.expected[i, -1]:.3%} on "
                f"{short.labels[i]} to {long.expected[j, -1]:.3%} on {long.labels[j]}"
            )


def _at(loss: float, time: float) -> str:
    return f"{loss:.3%} at {time:.2f} years"

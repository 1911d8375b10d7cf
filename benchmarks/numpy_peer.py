"""Tranches by simulation in NumPy, with no loop over names or paths. Five years, quarterly."""

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, ndtri

_CHUNK, _PERIODS = 2_000, 20

Counter = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From `latent[paths, names]` and hazards to the defaults in each period, `[paths, periods]`."""


def every_default_time(latent: np.ndarray, hazards: np.ndarray) -> np.ndarray:
    """The usual method: every name gets a default time."""
    period = np.minimum(-4 * log_ndtr(-latent) / hazards, _PERIODS).astype(int)
    cells = period + (_PERIODS + 1) * np.arange(_CHUNK)[:, None]
    counts = np.bincount(cells.ravel(), minlength=_CHUNK * (_PERIODS + 1))
    return counts.reshape(_CHUNK, -1)[:, :-1]


def defaulters_only(latent: np.ndarray, hazards: np.ndarray) -> np.ndarray:
    """Tuned: only the few names that default before maturity get one."""
    path, name = np.nonzero(latent < ndtri(-np.expm1(-5 * hazards)))
    period = (-4 * log_ndtr(-latent[path, name]) / hazards[name]).astype(int)
    return np.bincount(path * _PERIODS + period, minlength=_CHUNK * _PERIODS).reshape(_CHUNK, -1)


def tranche_spreads(
    count: Counter,
    hazards: np.ndarray,
    recovery: float,
    correlation: float,
    rate: float,
    points: np.ndarray,
    paths: int,
) -> np.ndarray:
    rng, names = np.random.default_rng(1), hazards.size
    lost = np.zeros((_PERIODS, points.size))
    for _ in range(paths // _CHUNK):
        latent = np.sqrt(1 - correlation) * rng.standard_normal((_CHUNK, names))
        latent += np.sqrt(correlation) * rng.standard_normal((_CHUNK, 1))
        loss = count(latent, hazards).cumsum(axis=1) * ((1 - recovery) / names)
        lost += np.minimum(loss[..., None], points).sum(axis=0)
    lost = np.diff(lost, axis=1) / np.diff(points) / paths
    ends, steps = np.arange(1, _PERIODS + 1) / 4, np.diff(lost, axis=0, prepend=0)
    protection = np.exp(-rate * (ends - 1 / 8)) @ steps
    return protection / (np.exp(-rate * ends) @ (1 - lost) / 4 + protection / 8)

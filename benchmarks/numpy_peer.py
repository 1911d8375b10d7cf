"""Tranches by simulation, as a careful NumPy user would write it: no loop over names or paths."""

import numpy as np
from scipy.special import log_ndtr, ndtri

_CHUNK = 2_000


def tranche_spreads(
    hazards: np.ndarray,
    recovery: float,
    correlation: float,
    rate: float,
    points: np.ndarray,
    paths: int,
) -> np.ndarray:
    """Five-year quarterly par spreads. Only names that default in time get a default time."""
    rng, names, periods = np.random.default_rng(1), hazards.size, 20
    last = -np.expm1(-5 * hazards)
    threshold, lost = ndtri(last), np.zeros((periods, points.size))
    for _ in range(paths // _CHUNK):
        latent = np.sqrt(1 - correlation) * rng.standard_normal((_CHUNK, names))
        latent += np.sqrt(correlation) * rng.standard_normal((_CHUNK, 1))
        path, name = np.nonzero(latent < threshold)
        period = (-4 * log_ndtr(-latent[path, name]) / hazards[name]).astype(int)
        counts = np.bincount(path * periods + period, minlength=_CHUNK * periods)
        loss = counts.reshape(_CHUNK, periods).cumsum(axis=1) * ((1 - recovery) / names)
        lost += np.minimum(loss[..., None], points).sum(axis=0)
    lost = np.diff(lost, axis=1) / np.diff(points) / paths
    ends, steps = np.arange(1, periods + 1) / 4, np.diff(lost, axis=0, prepend=0)
    protection = np.exp(-rate * (ends - 1 / 8)) @ steps
    return protection / (np.exp(-rate * ends) @ (1 - lost) / 4 + protection / 8)

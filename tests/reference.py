"""Prices by plain NumPy and SciPy, on dense grids, sharing no code with the engines."""

from itertools import pairwise

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

STEPS = 12  # Gauss points a premium period


def legs(written_down, maturity, rate, periods):
    """Protection and annuity, with accrual, of `written_down(t) -> (loss, retired)`, by parts."""
    x, w = np.polynomial.legendre.leggauss(STEPS)
    edges = np.linspace(0, maturity, periods + 1)
    protection, annuity = np.exp(-rate * maturity) * written_down(maturity)[0], 0
    for start, end in pairwise(edges):
        low, high = np.sqrt([start, end])
        roots = (low + high) / 2 + (high - low) / 2 * x
        for t, weight in zip(roots**2, w * (high - low) * roots, strict=True):
            loss, retired = written_down(t)
            protection = protection + weight * rate * np.exp(-rate * t) * loss
            annuity = annuity + weight * np.exp(-rate * t) * (1 - rate * (t - start)) * (
                1 - retired
            )
    return protection, annuity


def factor_states(probabilities, correlation, dof=None, nodes=1201):
    """Weights, and conditional default probabilities `[states, names]`."""
    z = np.linspace(-8, 8, nodes)
    weights, scales = stats.norm.pdf(z) / stats.norm.pdf(z).sum(), np.ones(1)
    thresholds = ndtri(probabilities)
    if dof is not None:
        logs = np.linspace(-44 / dof - 1, 3.5, 120)
        density = stats.chi2.pdf(dof * np.exp(logs), dof) * np.exp(logs)
        weights, scales = np.outer(density / density.sum(), weights).ravel(), np.exp(logs / 2)
        thresholds = stats.t.ppf(probabilities, dof)
    edges = scales[:, None, None] * thresholds - np.sqrt(correlation) * z[:, None]
    return weights, ndtr(edges / np.sqrt(1 - correlation)).reshape(len(weights), -1)


def sum_distribution(weights, p, units):
    """The law of a sum of whole `units` over defaulted names, adding one name at a time."""
    law = np.zeros((len(weights), sum(units) + 1))
    law[:, 0], top = weights, 1
    for hit, unit in zip(p.T, units, strict=True):
        moved = law[:, :top] * hit[:, None]
        law[:, :top] -= moved
        law[:, unit : unit + top] += moved
        top += unit
    return law.sum(axis=0)


def layers(law, unit, points):
    """The expected fraction lost of each tranche between `points`."""
    capped = np.minimum(np.arange(len(law))[:, None] * unit, points)
    return np.diff(law @ capped) / np.diff(points)


def class_sums(weights, p, units, counts):
    """The same by FFT, for `counts[classes]` alike names that default at each level with
    `p[states, classes, levels]`, and then lose `units[classes, levels]`."""
    size = 1 << int(counts @ units.max(axis=1)).bit_length()
    waves = np.exp(-2j * np.pi * units[..., None] * np.arange(size // 2 + 1) / size) - 1
    total = np.zeros(size // 2 + 1, complex)
    # Where hardly any name defaults, one mean state serves; and likewise where hardly any survives.
    for edge in (0, 1) if p.shape[2] == 1 else (0,):
        if (near := np.all(np.abs(p.sum(axis=2) - edge) < 1e-4, axis=1)).any():
            mean = np.average(p[near], axis=0, weights=weights[near])
            weights, p = (
                np.append(weights[~near], weights[near].sum()),
                np.vstack([p[~near], [mean]]),
            )
    for weight, hit in zip(weights, p, strict=True):
        # A bound on the modulus shows that few frequencies matter in a large pool.
        rates = counts[:, None] * hit * (1 - hit.sum(axis=1, keepdims=True))
        used = np.tensordot(rates, waves.real, 2) > np.log(1e-15 / weight)
        factors = 1 + np.sum(hit[..., None] * waves[..., used], axis=1)
        powers = [factors[counts == n].prod(axis=0) ** n for n in np.unique(counts)]
        total[used] += weight * np.prod(powers, axis=0)
    return np.fft.irfft(total, size)

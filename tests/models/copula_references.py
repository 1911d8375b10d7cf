"""Each copula's factor form by NumPy and SciPy, on dense grids, sharing no code with the models.

Each function gives weights `[states]` and conditional default probabilities `[states, names]`.
"""

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr, ndtri, stdtr

_X, _W = np.polynomial.legendre.leggauss(8)


def grid(edges):
    edges = np.asarray(edges)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _X)).ravel(), (half * _W).ravel()


def normal_grid(cutoffs=(), panels=1000):
    z, w = grid(np.union1d(np.linspace(-9, 9, panels + 1), cutoffs))
    return z, w * stats.norm.pdf(z)


def _matched(weights, below, probabilities):
    def threshold(p):
        return optimize.brentq(lambda x: weights @ below(x) - p, -1e4, 1e4, xtol=1e-13)

    return weights, np.stack([below(threshold(p)) for p in probabilities], axis=1)


def clayton(probabilities, theta):
    law = stats.loggamma(1 / theta)
    logs, w = grid(np.linspace(law.ppf(1e-14), law.isf(1e-14), 600))
    return w * law.pdf(logs), np.exp(np.exp(logs)[:, None] * (1 - probabilities**-theta))


def double_t(probabilities, correlation, factor_dof, name_dof):
    t, w = grid(np.linspace(-16, 16, 1000))
    weights = w * np.cosh(t) * stats.t.pdf(np.sinh(t), factor_dof)
    shared = np.sqrt(correlation * (1 - 2 / factor_dof)) * np.sinh(t)
    own = np.sqrt((1 - correlation) * (1 - 2 / name_dof))
    return _matched(weights, lambda x: stdtr(name_dof, (x - shared) / own), probabilities)


def stochastic_correlation(probabilities, correlations, chances):
    z, weights = normal_grid()
    return weights, sum(
        chance * ndtr((ndtri(probabilities) - np.sqrt(rho) * z[:, None]) / np.sqrt(1 - rho))
        for rho, chance in zip(correlations, chances, strict=True)
    )


def random_factor_loading(probabilities, loadings, cutoffs):
    z, weights = normal_grid(cutoffs)
    shared = np.asarray(loadings)[np.searchsorted(cutoffs, z)] * z
    shared -= weights @ shared
    own = np.sqrt(1 - weights @ shared**2)
    return _matched(weights, lambda x: ndtr((x - shared) / own), probabilities)


def sector_sums(probabilities, sectors, within, between, units):
    """The law of the sum of whole `units` over defaulted names, for `within[sector]`."""
    (z, weights), size = normal_grid(panels=14), sum(units) + 1
    waves = np.exp(-2j * np.pi * np.outer(units, np.arange(size)) / size)
    total = np.ones((z.size, size), complex)
    for sector, rho in enumerate(within):
        shared = np.sqrt(between) * z[:, None] + np.sqrt(rho - between) * z
        product = 1
        for name in np.flatnonzero(np.asarray(sectors) == sector):
            p = ndtr((ndtri(probabilities[name]) - shared) / np.sqrt(1 - rho))
            product = product * (1 + p[..., None] * (waves[name] - 1))
        total *= weights @ product
    return np.fft.ifft(weights @ total).real


def rank_correlations(shared, weights, own_difference):
    """Tau and rho of X = shared + own, from the chance that one path's X is below another's."""
    below = own_difference(shared[:, None] - shared)
    return 4 * weights @ below**2 @ weights - 1, 12 * weights @ (below @ weights) ** 2 - 3

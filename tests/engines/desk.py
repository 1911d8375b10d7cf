"""A desk's pools, and their baskets and tranches by NumPy, sharing no code with the product.

Each model is a function from cumulative hazards `[times, names]` to fixed weights `[states]` and
default probabilities `[times, states, names]`.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import interpolate, stats
from scipy.special import ndtr, ndtri, stdtr, stdtrit

import jaxcredit as jc
from tests.models.copula_references import grid

PILLARS, RATE, MATURITY = np.array([1.0, 3.0, 5.0]), 0.03, 5.0


class Desk(NamedTuple):
    hazards: np.ndarray
    recovery: np.ndarray
    notional: np.ndarray
    defaulted: np.ndarray

    @classmethod
    def drawn(cls, seed, names=5):
        """Each pillar's hazard is zero, tiny, ordinary or distressed."""
        rng = np.random.default_rng(seed)
        scales = rng.choice([0, 1e-5, 0.02, 0.4], (names, 3), p=[0.2, 0.15, 0.45, 0.2])
        hazards = scales * rng.uniform(0.3, 2, (names, 3))
        defaulted = np.arange(names) == rng.integers(2 * names)
        return cls(hazards, rng.uniform(0.1, 0.7, names), rng.uniform(0.5, 3, names), defaulted)

    @property
    def market(self):
        curve = jc.HazardCurve(PILLARS, self.hazards)
        pool = jc.Pool(curve, self.recovery, self.notional, defaulted=self.defaulted)
        return jc.Market(pool, jc.DiscountCurve.flat(RATE))

    def cumulative(self, times, hazards=None):
        years = np.clip(times[:, None] - np.append(0, PILLARS[:-1]), 0, np.diff(PILLARS, prepend=0))
        return years @ (self.hazards if hazards is None else hazards).T * ~self.defaulted


def normal_nodes(panels=36, cutoffs=()):
    z, w = grid(np.union1d(np.linspace(-8, 8, panels + 1), cutoffs))
    return z, w * stats.norm.pdf(z)


def chances(cumulative):
    return np.clip(-np.expm1(-cumulative), 1e-17, 1 - 1e-16)


def gaussian(loadings, panels=36):
    z, weights = normal_nodes(panels)
    shift, own = z[:, None] * loadings, np.sqrt(1 - np.square(loadings))
    return lambda h: (weights, ndtr((ndtri(chances(h))[:, None] - shift) / own))


def student_t(correlation, dof):
    (z, weights), (logs, w) = normal_nodes(5), grid(np.linspace(-9, 2.6, 6))
    w *= stats.chi2.pdf(dof * np.exp(logs), dof) * dof * np.exp(logs)
    scales, z = (x.ravel()[:, None] for x in np.meshgrid(np.exp(logs / 2), z))

    def states(h):
        edges = stdtrit(dof, chances(h))[:, None] * scales - np.sqrt(correlation) * z
        return np.outer(weights, w).ravel(), ndtr(edges / np.sqrt(1 - correlation))

    return states


def clayton(theta):
    law = stats.loggamma(1 / theta)
    logs, w = grid(np.linspace(law.ppf(1e-12), law.isf(1e-12), 40))
    frailty = np.exp(logs)[:, None]
    return lambda h: (w * law.pdf(logs), np.exp(frailty * (1 - chances(h)[:, None] ** -theta)))


def stochastic_correlation(correlations, probabilities):
    regimes = [gaussian(np.sqrt(rho)) for rho in correlations]
    mixed = list(zip(probabilities, regimes, strict=True))
    return lambda h: (regimes[0](h)[0], sum(share * regime(h)[1] for share, regime in mixed))


def _with_quantiles(weights, shared, own_cdf, levels):
    """X = shared + own, with thresholds read off a table of its distribution function."""
    scores = ndtri(own_cdf(levels[:, None] - shared) @ weights / weights.sum())
    used = np.abs(scores) < 7
    quantile = interpolate.CubicSpline(scores[used], levels[used])

    def states(h):
        thresholds = quantile(np.clip(ndtri(chances(h)), *scores[used][[0, -1]]))
        return weights, own_cdf(thresholds[:, None] - shared[:, None])

    return states


def double_t(correlation, factor_dof, name_dof):
    t, w = grid(np.linspace(-6, 6, 41))
    weights = w * np.cosh(t) * stats.t.pdf(np.sinh(t), factor_dof)
    shared = np.sqrt(correlation * (1 - 2 / factor_dof)) * np.sinh(t)
    own, levels = np.sqrt((1 - correlation) * (1 - 2 / name_dof)), np.sinh(np.linspace(-7, 7, 1500))
    return _with_quantiles(weights, shared, lambda x: stdtr(name_dof, x / own), levels)


def random_factor_loading(loadings, cutoffs):
    z, weights = normal_nodes(40, cutoffs)
    shared = np.asarray(loadings)[np.searchsorted(cutoffs, z)] * z
    shared -= weights @ shared
    own = np.sqrt(1 - weights @ shared**2)
    return _with_quantiles(weights, shared, lambda x: ndtr(x / own), np.linspace(-16, 8, 6000))


def two_sectors(sectors, within, between):
    z, w = np.polynomial.hermite_e.hermegauss(15)
    points = np.array(list(itertools.product(z, repeat=3)))
    weights = np.prod(list(itertools.product(w / w.sum(), repeat=3)), axis=1)
    points, weights = points[weights > 1e-10], weights[weights > 1e-10]
    shift = np.sqrt(between) * points[:, :1] + np.sqrt(within - between) * points[:, 1:][:, sectors]
    return lambda h: (weights, ndtr((ndtri(chances(h))[:, None] - shift) / np.sqrt(1 - within)))


def _dates(steps):
    """Quarters cut into `steps`, finer where a hazard may just have started."""
    plain, graded = np.arange(steps) / steps, (np.arange(4 * steps) / (4 * steps)) ** 3
    starts = np.arange(20) / 4
    cuts = [s + (graded if s in (0, 1, 3) else plain) / 4 for s in starts]
    return np.append(np.concatenate(cuts), MATURITY)


def _legs(times, lost, retired):
    """Protection and annuity, from what is lost and retired in each step."""
    middle = (times[1:] + times[:-1]) / 2
    coupons = np.exp(-RATE * np.arange(1, 21) / 4) / 4
    stopped = np.cumsum(coupons[::-1])[::-1][(4 * middle).astype(int)]
    stopped -= middle % 0.25 * np.exp(-RATE * middle)
    return np.exp(-RATE * middle) @ lost, stopped @ retired, coupons.sum()


def _extrapolated(legs, steps):
    """The midpoint rule's error falls with the square of the step."""
    coarse, fine = (np.array(legs(_dates(n))) for n in (steps, 2 * steps))
    protection, annuity = (4 * fine - coarse) / 3
    return protection, annuity


def _subsets(weights, p):
    """The probability `[times, subsets]` of each set of defaults, and those sets."""
    law = np.broadcast_to(weights[..., None], (*p.shape[:2], 1))
    for name in np.moveaxis(p, 2, 0)[::-1, ..., None]:
        law = np.concatenate([law * (1 - name), law * name], axis=2)
    return law.sum(axis=1), np.array(list(itertools.product([0, 1], repeat=p.shape[2])))


def _tranche_legs(desk, law_at, points, times):
    law, sets = law_at(times)
    gone = np.maximum(sets, desk.defaulted) * desk.notional / desk.notional.sum()
    lost = np.clip((gone @ (1 - desk.recovery))[:, None], points[:-1], points[1:])
    top = np.clip(1 - (gone @ desk.recovery)[:, None], points[:-1], points[1:])
    lost, left = lost / np.diff(points), (top - lost) / np.diff(points)
    steps = np.diff(law, axis=0)
    protection, stopped, full = _legs(times, steps @ (lost - lost[0]), steps @ (left[0] - left))
    return protection, left[0] * full - stopped


def _basket_legs(desk, times, ranks):
    """From the chance `[names, steps, ranks]` that each name takes each rank in each step."""
    losses = (1 - desk.recovery) * desk.notional / desk.notional.mean()
    protection, stopped, full = _legs(times, np.tensordot(losses, ranks, 1), ranks.sum(axis=0))
    return protection, (np.arange(losses.size) >= desk.defaulted.sum()) * full - stopped


def tranche_legs(desk, model, points, steps=2):
    def law(times):
        return _subsets(*model(desk.cumulative(times)))

    return _extrapolated(lambda times: _tranche_legs(desk, law, points, times), steps)


def basket_legs(desk, model, steps=2):
    """Name i is k-th in a step if it defaults in it, with k - 1 others gone by its middle."""
    names, past = desk.recovery.size, desk.defaulted.sum()

    def legs(times):
        weights, p = model(desk.cumulative(times))
        rises, middle = np.diff(p, axis=0), (p[1:] + p[:-1]) / 2
        ranks = np.zeros((names, len(rises), names + past))
        for name in range(names):
            others = np.zeros((*middle.shape[:2], names))
            others[..., 0] = rises[..., name] * weights
            for q in np.moveaxis(np.delete(middle, name, axis=2), 2, 0)[..., None]:
                others = others * (1 - q) + np.roll(others, 1, axis=2) * q
            ranks[name, :, past:] = others.sum(axis=1)
        return _basket_legs(desk, times, ranks[..., :names])

    return _extrapolated(legs, steps)


def _shock(desk, intensity, times):
    """What each name has felt of a common shock's clock, and its chance of defaulting alone."""
    felt = desk.cumulative(times, np.minimum(desk.hazards, intensity))
    return felt, -np.expm1(felt - desk.cumulative(times))


def shock_tranche_legs(desk, intensity, points, steps=1000):
    """A state is the gap between two names' levels in which the clock's exponential lies."""

    def law(times):
        felt, alone = _shock(desk, intensity, times)
        lows = np.pad(np.sort(felt, axis=1), [(0, 0), (1, 0)])
        weights = -np.diff(np.exp(-lows), axis=1, append=0)
        return _subsets(weights, np.where(felt[:, None] > lows[..., None], 1, alone[:, None]))

    return _tranche_legs(desk, law, points, np.linspace(0, MATURITY, steps + 1))


def shock_basket_legs(desk, intensity, steps=20_000):
    """Names that a shock strikes together share the ranks that it takes."""
    edges, names, past = np.linspace(0, MATURITY, steps + 1), 5, desk.defaulted.sum()
    felt, alone = _shock(desk, intensity, (edges[1:] + edges[:-1]) / 2)
    rises = np.diff(desk.cumulative(edges), axis=0)
    struck = np.diff(_shock(desk, intensity, edges)[0], axis=0)
    lows = np.pad(np.sort(felt, axis=1), [(0, 0), (1, 0)])
    gaps, rank = -np.diff(np.exp(-lows), axis=1, append=0), np.arange(names) - past
    ranks = np.zeros((names, steps, names))
    for name, gone in itertools.product(range(names), itertools.product([0, 1], repeat=names - 1)):
        gone, own = np.array(gone), felt[:, name, None]
        others, level = (np.delete(x, name, axis=1) for x in (alone, felt))
        p = np.where(level[:, None] > lows[..., None], 1, others[:, None])
        waiting = np.sum(np.where(gone, p, 1 - p).prod(axis=2) * gaps * (lows >= own), axis=1)
        by_itself = (rises - struck)[:, name] * waiting
        p = np.where(level > own + 1e-13, 1, others)
        by_shock = struck[:, name] * np.exp(-own[:, 0]) * np.where(gone, p, 1 - p).prod(axis=1)
        group = 1 + np.sum((np.abs(level - own) < 1e-13) & (gone == 0), axis=1, keepdims=True)
        shared = ((rank >= gone.sum()) & (rank < gone.sum() + group)) / group
        events = by_itself[:, None] * (rank == gone.sum()) + by_shock[:, None] * shared
        ranks[name] += (1 - alone[:, name, None]) * events
    return _basket_legs(desk, edges, ranks)

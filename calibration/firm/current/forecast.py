"""What a history says of the cash flows to come, with the error of every estimate.

A quarter's cash flow is a level, a trend and a season, plus a deviation that persists and noise
that does not. Each candidate for the persistence, the noise's share, the growth of the swings and
the sizes of trend and seasons is weighted by its marginal likelihood. Given one, the rest has a
normal-inverse-gamma posterior, found by a Kalman filter over the regressors too.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert
from scipy.special import softmax

# Persistence, the share of a quarter's variance that is noise, and the prior weight of the pair.
_DYNAMICS = np.array(
    [(phi, 0.0, 0.5 if phi < -0.01 else 1.0) for phi in (*np.linspace(-0.75, 0.9, 12), 0.97, 0.999)]
    + [(phi, noise, 0.4) for phi in (0.8, 0.9, 0.97, 0.999) for noise in (0.5, 0.8, 0.95)]
)
# The growth of the swings in a quarter, and its prior weight.
_GROWTH = np.array([(-0.03, 0.05), (-0.015, 0.1), (0.0, 0.7), (0.015, 0.1), (0.03, 0.05)])
# Prior deviations in units of a quarter's surprise. The first, which has half the weight, is none.
_TRENDS, _SEASONS = (1e-7, 0.05, 0.5, 20.0), (1e-7, 1.0, 5.0, 200.0)
_SIZE_WEIGHTS = (0.5, 0.25, 0.2, 0.05)
_CONTRASTS = helmert(4).T  # [quarter of the year, 3], which add up to 0 over a year

_PHI, _NOISE, _, _RATE, _ = np.array([[*d, *g] for d in _DYNAMICS for g in _GROWTH]).T
_DEVIATIONS = np.array([(t, s, s, s) for t, s in itertools.product(_TRENDS, _SEASONS)])
_LOG_PRIOR = np.log(
    np.outer(np.outer(_DYNAMICS[:, 2], _GROWTH[:, 1]), np.outer(_SIZE_WEIGHTS, _SIZE_WEIGHTS))
)


class Processes(NamedTuple):
    """Draws of the cash flow's law, one for each path.

    `means[quarters, paths]` are the level, trend and season of each quarter to come. The latest
    `deviation` from them is uncertain, with that `variance` in units of `scale` squared.
    """

    means: np.ndarray
    deviation: np.ndarray
    variance: np.ndarray
    persistence: np.ndarray
    noise: np.ndarray
    scale: np.ndarray

    def next_quarter(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of the next cash flow, under each."""
        centre = self.means[0] + self.persistence * self.deviation
        return centre, self.scale * np.sqrt(self.persistence**2 * self.variance + 1)


class Forecast:
    """The posterior, from the `cash_flow` of some `quarters`, which may have gaps."""

    def __init__(self, quarters: np.ndarray, cash_flow: np.ndarray) -> None:
        self.quarters, self._origin = quarters, cash_flow.mean()
        columns = np.c_[_regressors(quarters, quarters - quarters[-1]), cash_flow - self._origin]
        self._whitened, log_variances, self._state, self._state_variance = _filter(
            quarters, columns
        )
        gram = np.einsum("tci,tcj->cij", self._whitened, self._whitened)[:, None]
        priors = np.pad(_DEVIATIONS**-2.0, [(0, 0), (1, 0)])[:, None] * np.eye(5)
        precision, moment, total = gram[..., :5, :5] + priors, gram[..., :5, 5], gram[..., 5, 5]
        self._root = np.linalg.inv(np.linalg.cholesky(precision))
        whitened = np.einsum("csij,csj->csi", self._root, moment)
        self._coefficients = np.einsum("csji,csj->csi", self._root, whitened)
        # A history with no noise at all leaves nothing but rounding error.
        least = 1e-12 * (total + self._origin**2) + 1e-100
        self._squares = np.maximum(total - np.sum(whitened**2, axis=-1), least)
        evidence = np.log(np.diagonal(self._root, axis1=-2, axis2=-1)).sum(axis=-1)
        evidence -= np.log(_DEVIATIONS).sum(axis=1) + log_variances[:, None] / 2
        evidence -= (quarters.size - 1) / 2 * np.log(self._squares)
        self._weights = softmax(evidence + _LOG_PRIOR)

    @property
    def level(self) -> float:
        """The latest quarter's cash flow, without its season and its noise."""
        flat = self._coefficients[..., 0] + self._state[:, None, 5]
        lasting = flat - np.einsum("ci,csi->cs", self._state[:, :5], self._coefficients)
        return float(self._origin + self._mean(lasting))

    @property
    def trend(self) -> float:
        """The rise from one quarter to the next."""
        return float(self._mean(self._coefficients[..., 1]))

    @property
    def seasons(self) -> np.ndarray:
        """What each quarter of the calendar year adds."""
        return _CONTRASTS @ self._mean(self._coefficients[..., 2:])

    @property
    def persistence(self) -> float:
        """The share of a deviation that is left a quarter later."""
        return float(self._weights.sum(axis=1) @ _PHI)

    @property
    def volatility(self) -> float:
        """The standard deviation of next quarter's surprise, were the law known."""
        unknown = _PHI**2 * self._state_variance + 1
        return float(
            np.sqrt(self._mean(self._squares * unknown[:, None]) / (self.quarters.size - 3))
        )

    @property
    def chance_of_seasons(self) -> float:
        return float(self._weights[:, _DEVIATIONS[:, 1] > _SEASONS[0]].sum())

    @property
    def chance_of_trend(self) -> float:
        return float(self._weights[:, _DEVIATIONS[:, 0] > _TRENDS[0]].sum())

    def surprises(self) -> np.ndarray:
        """Each quarter's, given those before it, in standard deviations."""
        scaled = self._weights * np.sqrt((self.quarters.size - 1) / self._squares)
        ones = np.ones((*scaled.shape, 1))
        loads = np.einsum("cs,csi->ci", scaled, np.concatenate([-self._coefficients, ones], -1))
        return np.einsum("tci,ci->t", self._whitened, loads)

    def draw(
        self, paths: int, quarters: int, trend_quarters: int, random: np.random.Generator
    ) -> Processes:
        """For the next `quarters`, in the first `trend_quarters` of which a trend goes on."""
        drawn = random.choice(self._weights.size, paths, p=self._weights.ravel())
        chosen = dynamics, _ = np.unravel_index(drawn, self._weights.shape)
        scale = np.sqrt(self._squares[chosen] / random.chisquare(self.quarters.size - 1, paths))
        errors = np.einsum("pji,pj->pi", self._root[chosen], random.standard_normal((paths, 5)))
        coefficients, state = self._coefficients[chosen] + scale[:, None] * errors, self._state
        ahead = np.arange(1, quarters + 1)
        future = _regressors(self.quarters[-1] + ahead, np.minimum(ahead, trend_quarters))
        return Processes(
            self._origin + future @ coefficients.T,
            state[dynamics, 5] - np.sum(state[dynamics, :5] * coefficients, axis=1),
            self._state_variance[dynamics],
            _PHI[dynamics],
            _NOISE[dynamics],
            scale,
        )

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return np.tensordot(self._weights, values, 2)


def _regressors(quarters: np.ndarray, trend: np.ndarray) -> np.ndarray:
    return np.c_[np.ones(quarters.size), trend, _CONTRASTS[quarters % 4]]


def _filter(quarters: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each candidate: the columns' standardised innovations `[quarters, candidates, columns]`,
    the sum of their log variances, and the last state with its variance."""
    state, variance = np.zeros((_PHI.size, columns.shape[1])), np.zeros(_PHI.size)
    whitened, log_variances = [], np.zeros(_PHI.size)
    gaps = np.diff(quarters, prepend=quarters[0] - 100_000)  # the first follows nothing
    for quarter, gap, row in zip(quarters, gaps, columns, strict=True):
        size, kept = np.exp(2 * _RATE * (quarter - quarters[-1])), _PHI**gap
        variance = kept**2 * variance + size * (1 - _NOISE) * (1 - kept**2) / (1 - _PHI**2)
        total, innovation = variance + size * _NOISE, row - kept[:, None] * state
        whitened.append(innovation / np.sqrt(total)[:, None])
        log_variances += np.log(total)
        state = kept[:, None] * state + (variance / total)[:, None] * innovation
        variance *= size * _NOISE / total
    return np.array(whitened), log_variances, state, variance

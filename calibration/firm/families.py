"""Families of marginal distributions, each fitted by maximum likelihood.

A default probability can be 1e-400 or round to 1, so the families that stay within 0 and 1 work
from its normal score.
"""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import optimize, special, stats

Parameters = dict[str, float]

_WIDEST_SHAPE = 0.9  # at -1 the GEV likelihood is unbounded, and at 1 the mean is


class Sample(NamedTuple):
    """`scores` are the normal quantiles of `values`, and NaN for any outside 0 and 1."""

    values: np.ndarray
    scores: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        return cls(values, special.ndtri(values))

    @classmethod
    def of_scores(cls, scores: np.ndarray) -> Self:
        return cls(special.ndtr(scores), scores)

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.scores).all())

    @property
    def logs(self) -> np.ndarray:
        return special.log_ndtr(self.scores) if self.is_bounded else np.log(self.values)


class MarginalFamily(abc.ABC):
    bounded = False

    def applies(self, sample: Sample) -> bool:
        return sample.is_bounded or not self.bounded

    @abc.abstractmethod
    def fit(self, sample: Sample) -> Parameters: ...

    @abc.abstractmethod
    def log_tails(self, sample: Sample, **parameters: float) -> tuple[np.ndarray, np.ndarray]:
        """The logarithms of the probabilities below and above each value."""

    @abc.abstractmethod
    def quantile(self, u: np.ndarray, **parameters: float) -> np.ndarray: ...


class Normal(MarginalFamily):
    def fit(self, sample: Sample) -> Parameters:
        return {"mean": sample.values.mean(), "deviation": sample.values.std()}

    def log_tails(self, sample: Sample, **p: float) -> tuple[np.ndarray, np.ndarray]:
        z = (sample.values - p["mean"]) / p["deviation"]
        return special.log_ndtr(z), special.log_ndtr(-z)

    def quantile(self, u: np.ndarray, **p: float) -> np.ndarray:
        return p["mean"] + p["deviation"] * special.ndtri(u)


class ExtremeValue(MarginalFamily):
    """`shape` is the paper's xi, positive for a heavy upper tail. SciPy's `c` is its negative."""

    def fit(self, sample: Sample) -> Parameters:
        centre, spread = sample.values.mean(), sample.values.std()
        x = (sample.values - centre) / spread

        def cost(point: np.ndarray) -> float:
            location, log_scale, shape = point[0], point[1], _WIDEST_SHAPE * np.sin(point[2])
            z = (x - location) / np.exp(log_scale)
            if (shape * z).min() <= -1:
                return np.inf
            reduced = np.log1p(shape * z) / shape if shape else z
            return log_scale + ((1 + shape) * reduced + np.exp(-reduced)).sum() / x.size

        # From the Gumbel law with the sample's moments, under which every value is possible.
        location, log_scale, angle = _minimum(cost, [-0.45, -0.25, 0.0])
        return {
            "location": centre + spread * location,
            "scale": spread * np.exp(log_scale),
            "shape": _WIDEST_SHAPE * np.sin(angle),
        }

    def log_tails(self, sample: Sample, **p: float) -> tuple[np.ndarray, np.ndarray]:
        arguments = (sample.values, -p["shape"], p["location"], p["scale"])
        return stats.genextreme.logcdf(*arguments), stats.genextreme.logsf(*arguments)

    def quantile(self, u: np.ndarray, **p: float) -> np.ndarray:
        return p["location"] - p["scale"] * special.boxcox(-np.log(u), -p["shape"])


class Weibull(MarginalFamily):
    """With two parameters, as in the paper, so for positive values."""

    def applies(self, sample: Sample) -> bool:
        return sample.is_bounded or sample.values.min() > 0

    def fit(self, sample: Sample) -> Parameters:
        logs = sample.logs
        centre, spread = logs.mean(), logs.std()
        location, scale = stats.gumbel_l.fit((logs - centre) / spread)
        return {"shape": 1 / (spread * scale), "scale": np.exp(centre + spread * location)}

    def log_tails(self, sample: Sample, **p: float) -> tuple[np.ndarray, np.ndarray]:
        z = p["shape"] * (sample.logs - np.log(p["scale"]))
        return np.where(z < -40, z, np.log(-np.expm1(-np.exp(z)))), -np.exp(z)

    def quantile(self, u: np.ndarray, **p: float) -> np.ndarray:
        return p["scale"] * (-np.log1p(-u)) ** (1 / p["shape"])


class Beta(MarginalFamily):
    bounded = True

    def fit(self, sample: Sample) -> Parameters:
        low, high = (special.log_ndtr(side * sample.scores).mean() for side in (1, -1))

        def cost(logs: np.ndarray) -> float:
            a, b = np.exp(logs)
            return special.betaln(a, b) - a * low - b * high

        odds = special.logsumexp(sample.logs) - special.logsumexp(special.log_ndtr(-sample.scores))
        a, b = np.exp(_minimum(cost, [max(odds, 0.0), max(-odds, 0.0)]))
        return {"a": a, "b": b}

    def log_tails(self, sample: Sample, **p: float) -> tuple[np.ndarray, np.ndarray]:
        def below(a: float, b: float, z: np.ndarray) -> np.ndarray:
            near, far = special.ndtr(z), special.ndtr(-z)
            mass = np.where(z < 0, special.betainc(a, b, near), special.betaincc(b, a, far))
            leading = a * special.log_ndtr(z) - np.log(a) - special.betaln(a, b)
            other = b * special.log_ndtr(-z) - np.log(b) - special.betaln(a, b)
            return np.select([z < -36, z > 36], [leading, np.log(-np.expm1(other))], np.log(mass))

        return below(p["a"], p["b"], sample.scores), below(p["b"], p["a"], -sample.scores)

    def quantile(self, u: np.ndarray, **p: float) -> np.ndarray:
        return special.betaincinv(p["a"], p["b"], u)


@dataclass(frozen=True)
class Linked(MarginalFamily):
    """`base` on the whole line. `link` takes scores there, and `back` gives probabilities."""

    base: MarginalFamily
    link: Callable[[np.ndarray], np.ndarray]
    back: Callable[[np.ndarray], np.ndarray]
    bounded = True

    def fit(self, sample: Sample) -> Parameters:
        return self.base.fit(Sample.of(self.link(sample.scores)))

    def log_tails(self, sample: Sample, **p: float) -> tuple[np.ndarray, np.ndarray]:
        return self.base.log_tails(Sample.of(self.link(sample.scores)), **p)

    def quantile(self, u: np.ndarray, **p: float) -> np.ndarray:
        return self.back(self.base.quantile(u, **p))


def _logit(scores: np.ndarray) -> np.ndarray:
    return special.log_ndtr(scores) - special.log_ndtr(-scores)


def _minimum(cost: Callable[[np.ndarray], float], start: Any) -> np.ndarray:
    """By Nelder and Mead's method, which steps back from impossible parameters."""
    simplex = np.add(start, 0.3 * np.eye(len(start) + 1, len(start), -1))
    options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-9, "maxfev": 5000}
    found = optimize.minimize(cost, start, method="Nelder-Mead", options=options)
    return found.x if found.success else np.full(len(start), np.nan)


FAMILIES: dict[str, MarginalFamily] = {
    "normal": Normal(),
    "gev": ExtremeValue(),
    "weibull": Weibull(),
    "beta": Beta(),
    "logit_normal": Linked(Normal(), _logit, special.expit),
    "probit_normal": Linked(Normal(), np.asarray, special.ndtr),
    "probit_gev": Linked(ExtremeValue(), np.asarray, special.ndtr),
}

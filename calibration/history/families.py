"""Copula log-densities, as functions of parameters that are free to take any real value."""

import abc
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln, ndtri
from scipy import special

import jaxcredit as jc
from calibration import matrices
from jaxcredit.numerics.distributions import student

MOST_DOF = 1000.0
"""Beyond this no history can tell a Student-t copula from a Gaussian one."""

_FIRST_DOF = 8.0


class Uniforms(NamedTuple):
    """`levels[index]` is the sample `[rows, names]`. Ranks repeat, so quantiles are shared."""

    levels: Any
    index: Any

    @classmethod
    def of(cls, uniforms: np.ndarray) -> Self:
        levels, index = np.unique(uniforms, return_inverse=True)
        # Padded, so that samples of one shape share a compilation whatever their ties.
        size = 2 * len(uniforms) if levels.size <= 2 * len(uniforms) else uniforms.size
        return cls(np.pad(levels, (0, size - levels.size), "edge"), index.reshape(uniforms.shape))


class CopulaFamily(abc.ABC):
    """A parametric copula. `x` is the vector of its free parameters."""

    has_matrix = True

    @abc.abstractmethod
    def start(self, correlation: np.ndarray) -> np.ndarray:
        """A first guess, given the correlation of the normal scores."""

    @abc.abstractmethod
    def log_density(self, x: Array, sample: Uniforms) -> Array:
        """One for each row."""

    @abc.abstractmethod
    def model(self, x: np.ndarray, names: int) -> Any: ...

    def caveats(self, model: Any) -> tuple[str, ...]:
        return ()


class GaussianFamily(CopulaFamily):
    def start(self, correlation: np.ndarray) -> np.ndarray:
        return matrices.free_entries(correlation)

    def log_density(self, x: Array, sample: Uniforms) -> Array:
        z = ndtri(sample.levels)[sample.index]
        distance, log_root = _mahalanobis(x, z)
        return (jnp.sum(z * z, axis=1) - distance) / 2 - log_root

    def model(self, x: np.ndarray, names: int) -> Any:
        return jc.Gaussian(matrices.from_entries(x, names))


class StudentFamily(CopulaFamily):
    def start(self, correlation: np.ndarray) -> np.ndarray:
        return np.append(matrices.free_entries(correlation), special.logit(1 / _FIRST_DOF))

    def log_density(self, x: Array, sample: Uniforms) -> Array:
        dof, names = _dof(jax.nn.sigmoid(x[-1])), sample.index.shape[1]
        t = student.quantile(sample.levels, dof)[sample.index]
        distance, log_root = _mahalanobis(x[:-1], t)
        half = gammaln(dof / 2)
        constant = gammaln((dof + names) / 2) - half - names * (gammaln((dof + 1) / 2) - half)
        margins = (dof + 1) / 2 * jnp.log1p(t * t / dof).sum(axis=1)
        return constant - log_root - (dof + names) / 2 * jnp.log1p(distance / dof) + margins

    def model(self, x: np.ndarray, names: int) -> Any:
        return jc.StudentT(matrices.from_entries(x[:-1], names), _dof(special.expit(x[-1])))

    def caveats(self, model: Any) -> tuple[str, ...]:
        if float(model.dof) > 0.9 * MOST_DOF:
            return (f"dof is at its limit of {MOST_DOF:g}: the Gaussian copula fits as well",)
        return ("dof is at its lower bound of 1",) if float(model.dof) < 1.001 else ()


class ClaytonFamily(CopulaFamily):
    has_matrix = False

    def start(self, correlation: np.ndarray) -> np.ndarray:
        mean = correlation[np.tril_indices(len(correlation), -1)].mean()
        tau = np.clip(2 / np.pi * np.arcsin(mean), 0.02, 0.9)
        return np.log([2 * tau / (1 - tau)])

    def log_density(self, x: Array, sample: Uniforms) -> Array:
        theta, names = jnp.exp(x[0]), sample.index.shape[1]
        depths = -jnp.log(sample.levels)[jnp.sort(sample.index, axis=1)]
        # log(1 + sum(u^-theta - 1)), scaled by its largest term so that no theta overflows.
        top, rest = theta * depths[:, :1], theta * depths[:, 1:]
        log_sum = top[:, 0] + jnp.log1p(-jnp.sum(jnp.exp(rest - top) * jnp.expm1(-rest), axis=1))
        constant = jnp.log1p(theta * jnp.arange(names)).sum()
        return constant + (1 + theta) * depths.sum(axis=1) - (names + 1 / theta) * log_sum

    def model(self, x: np.ndarray, names: int) -> Any:
        return jc.Clayton(np.exp(x[0]))

    def caveats(self, model: Any) -> tuple[str, ...]:
        independent = "theta is at its bound of 0: Clayton cannot show negative dependence"
        return (independent,) if float(model.theta) < 1e-3 else ()


FAMILIES: dict[str, CopulaFamily] = {
    "gaussian": GaussianFamily(),
    "student_t": StudentFamily(),
    "clayton": ClaytonFamily(),
}


def _dof(share: Any) -> Any:
    return 1 / (1 / MOST_DOF + (1 - 1 / MOST_DOF) * share)


def _mahalanobis(x: Array, scores: Array) -> tuple[Array, Array]:
    """Each row's squared distance, and half the log-determinant of the correlation matrix."""
    root = matrices.root_of(x, scores.shape[1])
    white = solve_triangular(root, scores.T, lower=True)
    return jnp.sum(white * white, axis=0), jnp.log(jnp.diag(root)).sum()

"""The correlation of normal latent variables: one number, factor loadings or a full matrix."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.errors import InputError
from jaxcredit.market.pool import Pool
from jaxcredit.models.base import FACTOR_STREAM, OWN_STREAM
from jaxcredit.models.copula import Copula, LatentDraw
from jaxcredit.models.parameters import matrix_rules, parameter, rounding
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.distributions import normal
from jaxcredit.numerics.precision import matmul
from jaxcredit.numerics.random.draws import Draws

_BORROWED_STREAM = 99
_OWN_SHARE = 0.98  # of the smallest eigenvalue; all of it would leave a singular remainder


def pairwise() -> Any:
    """A field that is one correlation for all pairs of names, or a matrix."""
    wanted = "between 0 and 1 (30% is 0.3; negative correlations need a matrix)"
    return parameter(0.0, 1.0, "correlation", per_name=True, wanted=wanted)


class Elliptical(Copula):
    """A copula of correlated normals. Exactly one of `correlation` and `loadings` is set."""

    correlation: Array | None = pairwise()
    loadings: Array | None = parameter(-1.0, 1.0, "loading", per_name=True)
    has_importance_sampling: ClassVar[bool] = True

    def _set_correlation(self, correlation: Numbers | None, loadings: Numbers | None) -> None:
        if (correlation is None) == (loadings is None):
            raise InputError(f"{type(self).__name__} takes a correlation or loadings, but not both")
        self.correlation = (
            None if correlation is None else checks.floats(correlation, "correlation", [0, 2])
        )
        self.loadings = None if loadings is None else checks.floats(loadings, "loadings", [0, 1, 2])

    def check(self, pool: Pool) -> None:
        for what, value in (("correlation matrix", self.correlation), ("loadings", self.loadings)):
            if value is not None and value.ndim and len(value) != pool.size:
                raise InputError(f"{what}: {len(value)} rows, but the pool has {pool.size} names")

    def without_factor_form(self) -> str | None:
        if self.correlation is not None and self.correlation.ndim == 2:
            return "a full correlation matrix has no one-factor form"
        if self.loadings is not None and self.loadings.ndim == 2 and self.loadings.shape[1] > 1:
            return f"the loadings have {self.loadings.shape[1]} factors, not one"
        return None

    def factor_loadings(self, names: int) -> tuple[Array, Array]:
        """Loadings `[names, factors]`, and the variance `[names]` that is each name's own."""
        if self.loadings is not None:
            rows = self.loadings.reshape(len(self.loadings) if self.loadings.ndim else 1, -1)
            common = jnp.broadcast_to(rows, (names, rows.shape[1]))
            own = 1 - jnp.sum(common**2, axis=1)
            return common, jnp.where((own < 0) & (own > -rounding(own)), 0.0, own)
        assert self.correlation is not None
        if self.correlation.ndim == 2:
            return matrix_root(self.correlation), jnp.zeros(names)
        flat = jnp.full(names, self.correlation)
        return jnp.sqrt(flat)[:, None], 1 - flat

    def least_correlation(self) -> Array:
        if self.loadings is None:
            return jnp.min(self.correlation)  # type: ignore[arg-type]
        return jnp.mean(self.loadings) ** 2  # opposite loadings cancel in the pool's loss

    def pair_correlations(self, names: int) -> Array:
        """One number or a matrix, whose diagonal is 0 so that measures have a slope there."""
        value = self.correlation
        if value is None:
            common = self.factor_loadings(names)[0]
            value = matmul(common, common.T)
        return off_diagonal(value) if value.ndim else value

    def _tau(self, names: int) -> Array:
        return 2 / jnp.pi * jnp.arcsin(self.pair_correlations(names))

    def normal_sampler(self, names: int) -> Callable[[Draws], Array]:
        """A function from draws to correlated standard normals `[names, paths]`."""
        common, own = self.factor_loadings(names)
        full = self.correlation is not None and self.correlation.ndim == 2

        def sample(draws: Draws) -> Array:
            shared = combine(common, draws.normal(FACTOR_STREAM, common.shape[1]))
            return shared if full else shared + spread[:, None] * draws.normal(OWN_STREAM, names)

        spread = jnp.sqrt(own)
        return sample

    def split(self, names: int) -> tuple[Array, Array]:
        """As `factor_loadings`, but leaving each name as much variance of its own as it can.

        A matrix is a multiple of the identity plus factors, unless it is singular.
        """
        if self.correlation is None or self.correlation.ndim == 0:
            return self.factor_loadings(names)
        matrix = (self.correlation + self.correlation.T) / 2
        lowest = jnp.linalg.eigvalsh(jax.lax.stop_gradient(matrix))[0]
        own = jnp.full(names, _OWN_SHARE * jnp.maximum(lowest, 0))
        diagonal = 1 - own + 16 * names * jnp.finfo(own.dtype).eps
        return jnp.linalg.cholesky(jnp.where(jnp.eye(names) > 0, diagonal, matrix)), own

    def is_singular(self) -> bool:
        """Whether some name is known to be fixed by the others or by the factors."""
        value: Any = self.loadings if self.correlation is None else self.correlation
        value = value if checks.is_concrete(value) else jax.lax.stop_gradient(value)
        if not checks.is_concrete(value):
            return False
        value = np.asarray(value)
        if self.correlation is None:
            own = 1 - (np.atleast_1d(value) ** 2).reshape(max(value.shape[:1] or [1]), -1).sum(
                axis=1
            )
        else:
            own = np.linalg.eigvalsh(value) if value.ndim else 1 - value
        return bool(own.min() < 100 * rounding(value))

    def scale_sampler(self) -> Callable[[Draws], Array]:
        """A function from draws to what the normals are divided by, `[1, paths]`."""
        return lambda draws: jnp.ones((1, 1))

    def scale_by_score(self) -> Callable[[Array], Array]:
        """The same from its normal score."""
        return jnp.ones_like

    def typical_thresholds(self, thresholds: Array) -> Array:
        """The thresholds of the normals that have the same probabilities."""
        return normal.from_exponential(self.to_exponential(thresholds))

    def given_factors(self, names: int) -> Callable[[Draws], LatentDraw]:
        """The same normals, as factors plus a part that is each name's own."""
        common, own = self.split(names)
        rho, borrowed = self.correlation, None
        if rho is not None and rho.ndim == 0:
            # sqrt(rho) is too steep near 0 to differentiate path by path. Some of the names' own
            # variance is drawn with the factor there, and its mean makes the root smooth.
            borrowed = 0.2 * jnp.clip(1 - jax.lax.stop_gradient(rho) / 0.05, 0, 1) ** 2
            common = jnp.full((names, 1), jnp.sqrt(rho + borrowed / names))
            own = jnp.full(names, 1 - rho - borrowed)
        spread = jnp.sqrt(own)[:, None]

        def draw(draws: Draws) -> LatentDraw:
            shared = combine(common, draws.normal(FACTOR_STREAM, common.shape[1]))
            if borrowed is not None:
                shared += jnp.sqrt(borrowed) * _centred(draws, names, borrowed > 0)
            latent = shared + spread * draws.normal(OWN_STREAM, names)
            return LatentDraw(latent, lambda x: normal.cdf((x - shared) * (1 / spread)))

        return draw


def _centred(draws: Draws, names: int, wanted: Array) -> Array:
    """Normals less their mean over names, drawn only if `wanted`."""

    def draw() -> Array:
        normals = draws.normal(_BORROWED_STREAM, names)
        return normals - normals.mean(axis=0)

    return jax.lax.cond(wanted, draw, lambda: jnp.zeros((names, draws.paths.size)))


def on_independent_factors(loadings: Numbers, factor_correlation: Numbers | None) -> Numbers:
    """The loadings that give the same correlations, from those on correlated factors."""
    if factor_correlation is None:
        return loadings
    rows = checks.host_or_traced(loadings, "loadings", [2])
    matrix = checks.host_or_traced(factor_correlation, "factor_correlation", [2])
    rules.enforce(matrix_rules(matrix, "factor_correlation"))
    if rows.shape[1] != len(matrix):
        raise InputError(
            f"loadings has {rows.shape[1]} factors, but their matrix has {len(matrix)}"
        )
    sound = rules.nan_unless(matrix_rules(matrix, "factor_correlation"))
    return matmul(rows, sound * matrix_root(jnp.asarray(matrix)))


def off_diagonal(correlations: Array) -> Array:
    """The matrix with a diagonal of 0, and with no entry that rounding has carried past 1."""
    excess = jax.lax.stop_gradient(correlations - jnp.clip(correlations, -1, 1))
    return (correlations - excess) * (1 - jnp.eye(len(correlations)))


def combine(loadings: Array, factors: Array) -> Array:
    """`loadings @ factors`, written out when short so that it fuses with what follows."""
    if len(factors) > 8:
        return matmul(loadings, factors)
    terms = [loadings[:, k, None] * factors[k] for k in range(len(factors))]
    return sum(terms[1:], terms[0])


def matrix_root(matrix: Array) -> Array:
    """The symmetric square root, which singular matrices have too. NaN if indefinite."""
    values, vectors = jnp.linalg.eigh(matrix)
    roots = jnp.sqrt(jnp.where(jnp.abs(values) < rounding(values) * len(values), 0.0, values))
    return matmul(vectors * roots, vectors.T)

"""The Student-t copula."""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.market.hazard import HazardCurve
from jaxcredit.models.base import SCALE_STREAM, ObservationDate, Sampler, States
from jaxcredit.models.copula import LatentDraw
from jaxcredit.models.copulas import concordance, one_factor
from jaxcredit.models.copulas.correlation import Elliptical, on_independent_factors
from jaxcredit.models.parameters import parameter
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.distributions import gamma, student
from jaxcredit.numerics.quadrature.normal_rules import ladder, resolution
from jaxcredit.numerics.random.draws import Draws

_MOST_SCALES = 384


class StudentT(Elliptical):
    """The Student-t copula: correlated normals over one shared `sqrt(chi-square / dof)`.

    It has tail dependence, and at a correlation of 0 names are still dependent.

    Args:
        correlation: of the normals: one number from 0 to 1, or a matrix `[names, names]`.
        dof: the degrees of freedom, any real number from 1 up.
        loadings: in place of `correlation`, as for `Gaussian.from_loadings`.

    Examples:
        >>> import jaxcredit as jc
        >>> early, late = jc.StudentT(0.0, dof=1).tail_dependence(2)
        >>> print(f"{early[0, 1]:.4f}")  # 1 - sqrt(1/2)
        0.2929
    """

    dof: Array = parameter(1.0)

    def __init__(
        self,
        correlation: Float[Numbers, "*pairs"] | None = None,
        dof: Float[Numbers, ""] | None = None,
        *,
        loadings: Float[Numbers, "*loadings"] | None = None,
    ) -> None:
        self._set_correlation(correlation, loadings)
        self.dof = checks.floats(checks.required(dof, "dof"), "dof", [0])

    @classmethod
    def from_loadings(
        cls,
        loadings: Float[Numbers, " names *factors"],
        dof: Float[Numbers, ""],
        factor_correlation: Float[Numbers, "factors factors"] | None = None,
    ) -> Self:
        """The copula of a factor model.

        Args:
            loadings: as for `Gaussian.from_loadings`.
            dof: the degrees of freedom.
            factor_correlation: by default the factors are independent.
        """
        return cls(dof=dof, loadings=on_independent_factors(loadings, factor_correlation))

    def from_exponential(self, cumulative_hazard: Array) -> Array:
        return student.from_exponential(cumulative_hazard, self.dof)

    def to_exponential(self, latent: Array) -> Array:
        return student.to_exponential(latent, self.dof)

    def sampler(self, curve: HazardCurve, horizon: Array) -> Sampler:
        normals, scale = self.normal_sampler(curve.size), self.scale_sampler()
        return lambda draws: normals(draws) / scale(draws)

    def given_common(self, names: int) -> Callable[[Draws], LatentDraw]:
        normals, scale_of = self.given_factors(names), self.scale_sampler()

        def draw(draws: Draws) -> LatentDraw:
            (latent, below, _), scale = normals(draws), scale_of(draws)
            return LatentDraw(latent / scale, lambda x: below(x * scale))

        return draw

    def scale_sampler(self) -> Sampler:
        scale_at = self.scale_by_score()
        return lambda draws: scale_at(draws.normal(SCALE_STREAM, 1))

    def scale_by_score(self) -> Callable[[Array], Array]:
        table = gamma.quantile_table(self.dof / 2)
        return lambda score: jnp.exp(gamma.from_normal(score, table) / 2)

    def states(self, curve: HazardCurve, when: ObservationDate, fineness: Array) -> States:
        cumulative = when.cumulative_hazard(curve)
        thresholds, reach = (
            self.from_exponential(cumulative),
            one_factor.reach(cumulative, when.depth),
        )
        span = reach + one_factor.HIGHEST
        step = jnp.maximum(
            self._score_step(thresholds, reach) / fineness, span / _MOST_SCALES * 1.15
        )
        step = ladder(lax.stop_gradient(step))
        score = (jnp.ceil(-reach / step) + jnp.arange(_MOST_SCALES)) * step
        used = score < one_factor.HIGHEST
        score = jnp.where(used, score, 0.0)
        log_variance, density = gamma.from_score(score, self.dof / 2)
        weights = used * density * jnp.exp(-score * score / 2)
        # Both factors far out together is rarer still, so z is followed over a disc only.
        room = jnp.sqrt(jnp.maximum(reach**2 - score**2, 9.0)) * used
        return one_factor.one_factor_states(
            self,
            thresholds,
            jnp.exp(log_variance / 2),
            weights / weights.sum(),
            -room,
            jnp.minimum(room, one_factor.HIGHEST),
            fineness,
        )

    def _rho(self, names: int) -> Array:
        return concordance.student_spearman(self.pair_correlations(names), self.dof)

    def _tails(self, names: int) -> tuple[Array, Array]:
        rho = self.pair_correlations(names)
        gap = jnp.sqrt((self.dof + 1) * (1 - rho) / jnp.where(rho > -1, 1 + rho, 1.0))
        both = jnp.where(rho > -1, 2 * student.cdf(-gap, self.dof + 1), 0.0)
        return both, both

    def _score_step(self, thresholds: Array, reach: Array) -> Array:
        """A spacing of the chi-square's normal score that is fine enough to resolve the price."""
        loading, deviation = one_factor.steps(self, thresholds.size)
        # The width, in scaled thresholds, of a feature once z has been integrated out.
        blur = jnp.hypot(jnp.abs(loading.mean()), resolution(deviation))
        score = jnp.linspace(-0.8 * reach, 2.0, 24)
        log_variance, density = gamma.from_score(score, self.dof / 2)
        scaled = jnp.median(jnp.abs(thresholds)) * jnp.exp(log_variance / 2)
        speed = jnp.minimum(scaled, 3.0) * density / jnp.sqrt(2 * self.dof)
        return lax.rsqrt(0.8**-2 + 1 / self.dof + (speed.max() / blur) ** 2)

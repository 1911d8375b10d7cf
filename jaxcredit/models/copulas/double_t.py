"""The double-t copula."""

import copy
import math
from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logit, ndtri
from jaxtyping import Float

from jaxcredit.market.hazard import HazardCurve
from jaxcredit.models.base import FACTOR_STREAM, OWN_STREAM, ObservationDate, States
from jaxcredit.models.copula import Copula, LatentDraw
from jaxcredit.models.copulas import one_factor
from jaxcredit.models.parameters import parameter
from jaxcredit.numerics import checks
from jaxcredit.numerics.autodiff.fusion import stored
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.distributions import normal, student, student_sum
from jaxcredit.numerics.quadrature import stencil
from jaxcredit.numerics.quadrature.panels import Steps, lay_panels
from jaxcredit.numerics.random.draws import Draws

_AS_GOOD_AS_NORMAL = 1e9
_FINITE_VARIANCE = "above 2, so that the variance is finite"


class DoubleT(Copula):
    """A one-factor copula whose factor and own terms both have long tails.

        X_i = sqrt(correlation) M + sqrt(1 - correlation) Z_i

    M and the Z_i are independent t variables scaled to unit variance. Thresholds are quantiles of
    the sum's own law.

    Args:
        correlation: from 0 to 1.
        factor_dof: the degrees of freedom of M, above 2; `inf` makes it normal.
        name_dof: the same for the Z_i.

    References:
        Hull and White (2004).

    Examples:
        >>> import jaxcredit as jc
        >>> early, late = jc.DoubleT(0.5, factor_dof=4, name_dof=4).tail_dependence(2)
        >>> print(early[0, 1])
        0.5
    """

    correlation: Array = parameter(0.0, 1.0, "correlation")
    factor_dof: Array = parameter(2.0, excludes=(2.0,), wanted=_FINITE_VARIANCE)
    name_dof: Array = parameter(2.0, excludes=(2.0,), wanted=_FINITE_VARIANCE)
    _law: student_sum.StudentSum | None = None

    def __init__(
        self,
        correlation: Float[Numbers, ""],
        factor_dof: Float[Numbers, ""],
        name_dof: Float[Numbers, ""],
    ) -> None:
        self.correlation = checks.floats(correlation, "correlation", [0])
        self.factor_dof = _checked_dof(factor_dof, "factor_dof")
        self.name_dof = _checked_dof(name_dof, "name_dof")
        self._law = None

    def tabulated(self) -> Self:
        model = copy.copy(self)
        object.__setattr__(model, "_law", self._marginal())
        return model

    def is_singular(self) -> bool:
        return one_factor.reaches_one(self.correlation)

    def from_exponential(self, cumulative_hazard: Array) -> Array:
        tail, side = normal.smaller_tail(cumulative_hazard)
        return self._marginal().from_normal(-side * ndtri(_floored(tail)))

    def to_exponential(self, latent: Array) -> Array:
        return normal.to_exponential(self._marginal().to_normal(latent))

    def given_common(self, names: int) -> Callable[[Draws], LatentDraw]:
        loading, deviation = self._sizes(stencil.for_paths(self.correlation))
        factor_of, own_of = map(student.sampler, (self.factor_dof, self.name_dof))
        cdf = student.quick_cdf(self.name_dof)

        def draw(draws: Draws) -> LatentDraw:
            shared = loading * factor_of(draws.normal(FACTOR_STREAM, 1))
            latent = shared + deviation * own_of(draws.normal(OWN_STREAM, names))
            return LatentDraw(latent, lambda x: cdf((x - shared) * (1 / deviation)))

        return draw

    def least_correlation(self) -> Array:
        return self.correlation

    def states(self, curve: HazardCurve, when: ObservationDate, fineness: Array) -> States:
        cumulative, tiny = when.cumulative_hazard(curve), stencil.is_tiny(self.correlation)
        loading, deviation = self._sizes(jnp.where(tiny, 0.25, self.correlation))
        levels = stored(lambda: self.from_exponential(cumulative) / deviation)
        dof, name_dof = lax.stop_gradient((self.factor_dof, self.name_dof))
        margin = student.from_normal_score(jnp.asarray(6.8), name_dof)
        panels = lay_panels(
            Steps(levels, loading / deviation, margin),
            one_factor.scores_reached(_floored(cumulative)),
            fineness,
            (lambda y: student.from_normal_score(y, dof), lambda x: student.normal_score(x, dof)),
        )
        cdf, mass = student.quick_cdf(self.name_dof), student.mass(self.factor_dof)

        def nodes(index: Array) -> tuple[Array, Array]:
            score, weight = panels.nodes(index)
            weight *= student.score_weight(score, self.factor_dof) * math.sqrt(2 * math.pi) / mass
            shift = loading * student.from_normal_score(score, self.factor_dof)
            near, near_weight = stencil.nodes(self.correlation, index % 5)
            weight = jnp.where(tiny, near_weight * (index < 5), weight)
            return weight, jnp.where(tiny, near, shift) / deviation

        def at(index: Array) -> tuple[Array, Array]:
            weight, shift = stored(lambda: nodes(index))
            return weight, cdf(levels[:, None] - shift)

        return States(jnp.where(tiny, 5, panels.count), at, nodes)

    def _tails(self, names: int) -> tuple[Array, Array]:
        """An extreme sum is due to one term, so this is the chance that it is the common one."""
        rho, dof = self.correlation, self.factor_dof
        inside = (rho > 0) & (rho < 1)
        even = jax.nn.sigmoid(dof / 2 * logit(jnp.where(inside, rho, 0.5)))
        both = jnp.where(dof == self.name_dof, even, dof < self.name_dof)
        both = jnp.where(inside, both, lax.stop_gradient(rho))
        return both, both

    def _marginal(self) -> student_sum.StudentSum:
        if self._law is not None:
            return self._law
        return student_sum.tabulate(self.correlation, self.factor_dof, self.name_dof)

    def _sizes(self, variance: Array) -> tuple[Array, Array]:
        """What multiplies the two t variables, if the common term has this `variance`."""
        loading = jnp.sqrt(variance) * student_sum.unit_scale(self.factor_dof)
        own = one_factor.smooth_deviation(1 - self.correlation)
        return loading, own * student_sum.unit_scale(self.name_dof)


def _checked_dof(value: Numbers, what: str) -> Array:
    is_normal = isinstance(value, float) and value == jnp.inf
    return checks.floats(_AS_GOOD_AS_NORMAL if is_normal else value, what, [0])


def _floored(probability: Array) -> Array:
    """Long tails put the quantiles of smaller probabilities out of reach."""
    return one_factor.floored(probability, float(jnp.finfo(probability.dtype).eps))

"""The Clayton copula."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.market.hazard import HazardCurve
from jaxcredit.models.base import FACTOR_STREAM, OWN_STREAM, ObservationDate, States
from jaxcredit.models.copula import Copula, LatentDraw
from jaxcredit.models.copulas import one_factor
from jaxcredit.models.parameters import parameter
from jaxcredit.numerics import checks
from jaxcredit.numerics.autodiff.fusion import stored
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.distributions import gamma, normal
from jaxcredit.numerics.quadrature import stencil
from jaxcredit.numerics.quadrature.panels import Steps, lay_panels
from jaxcredit.numerics.random.draws import Draws


class Clayton(Copula):
    """The Clayton copula on default probabilities, in which early defaults cluster.

        C(u) = (sum of u_i^-theta - n + 1)^(-1/theta)

    Given a gamma frailty V of shape 1/theta, names default independently, with probabilities exp(V
    (1 - F^-theta)). The latent variable is log(theta V / E), for a unit exponential E of the name's
    own.

    Args:
        theta: 0 is independence, and large values approach the comonotonic limit.

    References:
        Laurent and Gregory (2004).

    Examples:
        >>> import jaxcredit as jc
        >>> print(jc.Clayton(2.0).kendall_tau(2)[0, 1])  # theta / (theta + 2)
        0.5
    """

    theta: Array = parameter(0.0)

    def __init__(self, theta: Float[Numbers, ""]) -> None:
        self.theta = checks.floats(theta, "theta", [0])

    def from_exponential(self, cumulative_hazard: Array) -> Array:
        tail, side = normal.smaller_tail(cumulative_hazard)
        rarity = -jnp.where(side < 0, jnp.log(tail), jnp.log1p(-tail))
        x = self._theta * rarity
        small = jnp.abs(x) < 1e-2
        far = jnp.where(small, 1.0, x)
        series = x / 2 + x**2 / 24 - x**4 / 2880
        return -jnp.log(rarity) - jnp.where(small, series, far + jnp.log(-jnp.expm1(-far) / far))

    def to_exponential(self, latent: Array) -> Array:
        theta = jnp.maximum(self._theta, jnp.finfo(latent.dtype).eps ** 2)
        rarity = jnp.logaddexp(0.0, jnp.log(theta) - latent) / theta
        early = rarity > jnp.log(2)
        tail = jnp.where(early, jnp.exp(-rarity), -jnp.expm1(-rarity))
        return normal.exponential_from_tail(tail, early)

    def given_common(self, names: int) -> Callable[[Draws], LatentDraw]:
        table = gamma.quantile_table(1 / stencil.for_paths(self._theta))

        def draw(draws: Draws) -> LatentDraw:
            frailty = gamma.from_normal(draws.normal(FACTOR_STREAM, 1), table)
            latent = frailty - jnp.log(draws.exponential(OWN_STREAM, names))
            return LatentDraw(latent, lambda x: _below(x, frailty))

        return draw

    def least_correlation(self) -> Array:
        return self.theta / (self.theta + 2)

    def states(self, curve: HazardCurve, when: ObservationDate, fineness: Array) -> States:
        cumulative = when.cumulative_hazard(curve)
        thresholds = stored(lambda: self.from_exponential(cumulative))
        tiny = stencil.is_tiny(self.theta)
        shape = 1 / jnp.where(tiny, 1.0, self._theta)
        # With a small shape, the density of the score has a bend of its own, at 0.
        centres, shares = jnp.append(thresholds + 0.3, 0.0), jnp.ones(curve.size + 1).at[-1].set(0)
        steps = Steps(centres, jnp.ones(()), margin=22.0, shares=shares)
        fixed = lax.stop_gradient(shape)
        maps = (lambda y: gamma.from_score(y, fixed)[0], lambda u: gamma.score(u, fixed))
        panels = lay_panels(steps, one_factor.scores_reached(cumulative), fineness, maps)
        mass = gamma.score_mass(shape)

        def nodes(index: Array) -> tuple[Array, Array]:
            score, weight = panels.nodes(index)
            frailty, density = gamma.from_score(score, shape)
            near, near_weight = stencil.nodes(self.theta, index % 5, 2 * self.theta**2)
            weight = jnp.where(tiny, near_weight * (index < 5), weight * density / mass)
            return weight, jnp.where(tiny, jnp.log1p(near), frailty)

        def at(index: Array) -> tuple[Array, Array]:
            weight, frailty = stored(lambda: nodes(index))
            return weight, _below(thresholds[:, None], frailty)

        return States(jnp.where(tiny, 5, panels.count), at, nodes)

    def _tau(self, names: int) -> Array:
        return self.theta / (self.theta + 2)

    def _tails(self, names: int) -> tuple[Array, Array]:
        return jnp.exp2(-1 / stencil.off_zero(self.theta)), jnp.zeros(())

    @property
    def _theta(self) -> Array:
        """Beyond this, prices are comonotonic to as many digits as the frailty has left."""
        return jnp.minimum(self.theta, jnp.finfo(self.theta.dtype).eps ** -0.5)


def _below(threshold: Array, log_frailty: Array) -> Array:
    return jnp.exp(-jnp.exp(jnp.minimum(log_frailty - threshold, 7.0)))

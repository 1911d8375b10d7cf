"""The Gaussian copula with a random correlation."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxcredit.errors import InputError
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.models.base import FACTOR_STREAM, OWN_STREAM, SCALE_STREAM, ObservationDate, States
from jaxcredit.models.copula import Copula, LatentDraw
from jaxcredit.models.copulas import one_factor
from jaxcredit.models.parameters import parameter
from jaxcredit.numerics import checks
from jaxcredit.numerics.autodiff.fusion import stored
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.distributions import normal
from jaxcredit.numerics.quadrature import stencil
from jaxcredit.numerics.quadrature.panels import Steps, lay_panels
from jaxcredit.numerics.random.draws import Draws


class StochasticCorrelation(Copula):
    """The Gaussian copula in which each name draws its own correlation.

        X_i = sqrt(r_i) Z + sqrt(1 - r_i) E_i

    Z and the E_i are standard normal, and r_i is independent of everything else, so X_i is still
    standard normal.

    Args:
        correlations: the values that r_i can take, from 0 to 1.
        probabilities: of each of them. They add up to 1.

    References:
        Burtschell, Gregory and Laurent (2007).

    Examples:
        >>> import jaxcredit as jc
        >>> early, late = jc.StochasticCorrelation([0.1, 1.0], [0.8, 0.2]).tail_dependence(2)
        >>> print(f"{early[0, 1]:.2f}")  # both names must draw the 1
        0.04
    """

    correlations: Array = parameter(0.0, 1.0, "correlation")
    probabilities: Array = parameter(0.0, 1.0, "weight", weighs="correlations")

    def __init__(
        self, correlations: Float[Numbers, " regimes"], probabilities: Float[Numbers, " regimes"]
    ) -> None:
        correlations = checks.host_or_traced(correlations, "correlations", [1])
        probabilities = checks.host_or_traced(probabilities, "probabilities", [1])
        if correlations.size != probabilities.size:
            sizes = correlations.size, probabilities.size
            raise InputError("there are {} correlations, but {} probabilities".format(*sizes))
        self.correlations, self.probabilities = map(checks.leaf, (correlations, probabilities))

    def is_singular(self) -> bool:
        return one_factor.reaches_one(self.correlations)

    def from_exponential(self, cumulative_hazard: Array) -> Array:
        return normal.from_exponential(cumulative_hazard)

    def to_exponential(self, latent: Array) -> Array:
        return normal.to_exponential(latent)

    def given_common(self, names: int) -> Callable[[Draws], LatentDraw]:
        _, deviations, chances = self._regimes()
        loadings = jnp.sqrt(stencil.for_paths(self.correlations))
        passed = jnp.cumsum(chances)[:-1, None, None]

        def draw(draws: Draws) -> LatentDraw:
            z, own = draws.normal(FACTOR_STREAM, 1), draws.normal(OWN_STREAM, names)
            regime = jnp.sum(draws.uniform(SCALE_STREAM, names) > passed, axis=0)
            latent = loadings[regime] * z + deviations[regime] * own
            return LatentDraw(latent, lambda x: _below(x, z, loadings, deviations, chances))

        return draw

    def least_correlation(self) -> Array:
        return self.correlations.min()

    def states(self, curve: HazardCurve, when: ObservationDate, fineness: Array) -> States:
        cumulative = when.cumulative_hazard(curve)
        thresholds = stored(lambda: self.from_exponential(cumulative))
        loadings, deviations, chances = stored(lambda: self._regimes())
        steps = Steps(
            (thresholds / deviations[:, None]).ravel(),
            jnp.repeat(loadings / deviations, curve.size),
            shares=jnp.repeat(chances, curve.size),
        )
        panels = lay_panels(steps, one_factor.scores_reached(cumulative), fineness)

        def at(index: Array) -> tuple[Array, Array]:
            z, weight = stored(lambda: panels.nodes(index))
            return weight, _below(thresholds[:, None], z, loadings, deviations, chances)

        return States(panels.count, at, lambda index: panels.nodes(index)[::-1])

    def _tau(self, names: int) -> Array:
        products, chances = self._pairs()
        angles = jnp.arcsin((products[:, None] + products) / 2)
        return 2 / jnp.pi * jnp.sum(angles * chances[:, None] * chances)

    def _rho(self, names: int) -> Array:
        products, chances = self._pairs()
        return 6 / jnp.pi * jnp.sum(jnp.arcsin(products / 2) * chances)

    def _tails(self, names: int) -> tuple[Array, Array]:
        both = jnp.sum(self._regimes()[2] * (self.correlations == 1)) ** 2
        return both, both

    def _regimes(self) -> tuple[Array, Array, Array]:
        """Each correlation's loading, own deviation and chance. Chances are scaled to add up to 1,
        so that moving one of them keeps every name's own law."""
        loadings = jnp.sqrt(stencil.off_zero(self.correlations))
        deviations = one_factor.smooth_deviation(1 - self.correlations)
        return loadings, deviations, self.probabilities / self.probabilities.sum()

    def _pairs(self) -> tuple[Array, Array]:
        """The correlations that two names can have, and their chances."""
        loadings, _, chances = self._regimes()
        products = jnp.minimum(loadings[:, None] * loadings, 1)
        return products.ravel(), (chances[:, None] * chances).ravel()


def _below(x: Array, z: Array, loadings: Array, deviations: Array, chances: Array) -> Array:
    regimes = zip(loadings, 1 / deviations, chances, strict=True)
    terms = [chance * normal.cdf((x - a * z) * inverse) for a, inverse, chance in regimes]
    return sum(terms[1:], terms[0])

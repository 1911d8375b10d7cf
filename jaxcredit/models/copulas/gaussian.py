"""The Gaussian copula."""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxcredit.market.hazard import HazardCurve
from jaxcredit.models.base import ObservationDate, Sampler, States
from jaxcredit.models.copula import LatentDraw
from jaxcredit.models.copulas import one_factor
from jaxcredit.models.copulas.correlation import Elliptical, on_independent_factors
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.distributions import normal
from jaxcredit.numerics.random.draws import Draws


class Gaussian(Elliptical):
    """The Gaussian copula: name i defaults by t if a standard normal X_i is below the quantile of
    F_i(t).

    Args:
        correlation: the pairwise correlation of the X_i: one number from 0 to 1, which is the
            square of a common loading, or a matrix `[names, names]`. A matrix needs simulation.
        loadings: in place of that, as for `from_loadings`.

    References:
        Li (2000).

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> first = jc.NthToDefault(jc.Schedule.regular(5.0), rank=1)
        >>> print(f"{jc.price(first, market, jc.Gaussian(0.3)).par_spread:.4f}")
        0.0483
    """

    def __init__(
        self,
        correlation: Float[Numbers, "*pairs"] | None = None,
        *,
        loadings: Float[Numbers, "*loadings"] | None = None,
    ) -> None:
        self._set_correlation(correlation, loadings)

    @classmethod
    def from_loadings(
        cls,
        loadings: Float[Numbers, " names *factors"],
        factor_correlation: Float[Numbers, "factors factors"] | None = None,
    ) -> Self:
        """The copula of a factor model.

        Args:
            loadings: `[names]` on one factor, or `[names, factors]` on several, which need
                simulation.
            factor_correlation: by default the factors are independent.
        """
        return cls(loadings=on_independent_factors(loadings, factor_correlation))

    def from_exponential(self, cumulative_hazard: Array) -> Array:
        return normal.from_exponential(cumulative_hazard)

    def to_exponential(self, latent: Array) -> Array:
        return normal.to_exponential(latent)

    def sampler(self, curve: HazardCurve, horizon: Array) -> Sampler:
        return self.normal_sampler(curve.size)

    def given_common(self, names: int) -> Callable[[Draws], LatentDraw]:
        return self.given_factors(names)

    def states(self, curve: HazardCurve, when: ObservationDate, fineness: Array) -> States:
        cumulative = when.cumulative_hazard(curve)
        one = jnp.ones(1)
        lowest, highest = (
            -one_factor.reach(cumulative, when.depth) * one,
            one_factor.HIGHEST * one,
        )
        thresholds = self.from_exponential(cumulative)
        return one_factor.one_factor_states(self, thresholds, one, one, lowest, highest, fineness)

    def _rho(self, names: int) -> Array:
        return 6 / jnp.pi * jnp.arcsin(self.pair_correlations(names) / 2)

    def _tails(self, names: int) -> tuple[Array, Array]:
        comonotonic = (self.pair_correlations(names) >= 1).astype(float)
        return comonotonic, comonotonic

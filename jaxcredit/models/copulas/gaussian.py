"""The Gaussian copula."""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
from jax import Array

from jaxcredit.market.hazard import HazardCurve
from jaxcredit.models.base import Moment, Sampler, States
from jaxcredit.models.copula import Given
from jaxcredit.models.copulas import one_factor
from jaxcredit.models.copulas.correlation import Elliptical, on_independent_factors
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.distributions import normal
from jaxcredit.numerics.random.draws import Draws


class Gaussian(Elliptical):
    """Name i defaults by t if a standard normal X_i is below the quantile of F_i(t) (Li, 2000).

    `correlation` is the pairwise correlation of the X_i, one number or a matrix. It is the square
    of a common loading.
    """

    def __init__(
        self, correlation: Numbers | None = None, *, loadings: Numbers | None = None
    ) -> None:
        self._correlate(correlation, loadings)

    @classmethod
    def from_loadings(cls, loadings: Numbers, factor_correlation: Numbers | None = None) -> Self:
        """From `loadings[names]` on one factor, or `[names, factors]` on several, which are
        independent unless they have a `factor_correlation[factors, factors]`."""
        return cls(loadings=on_independent_factors(loadings, factor_correlation))

    def from_exponential(self, cumulative_hazard: Array) -> Array:
        return normal.from_exponential(cumulative_hazard)

    def to_exponential(self, latent: Array) -> Array:
        return normal.to_exponential(latent)

    def sampler(self, curve: HazardCurve, horizon: Array) -> Sampler:
        return self.normal_sampler(curve.size)

    def given_common(self, names: int) -> Callable[[Draws], Given]:
        return self.given_factors(names)

    def states(self, curve: HazardCurve, moment: Moment, fineness: Array) -> States:
        cumulative = moment.cumulative_hazard(curve)
        one = jnp.ones(1)
        lowest, highest = (
            -one_factor.reach(cumulative, moment.depth) * one,
            one_factor.HIGHEST * one,
        )
        thresholds = self.from_exponential(cumulative)
        return one_factor.one_factor_states(self, thresholds, one, one, lowest, highest, fineness)

    def _rho(self, names: int) -> Array:
        return 6 / jnp.pi * jnp.arcsin(self.pair_correlations(names) / 2)

    def _tails(self, names: int) -> tuple[Array, Array]:
        comonotonic = (self.pair_correlations(names) >= 1).astype(float)
        return comonotonic, comonotonic

"""Models in which a name's threshold depends on its default probability alone."""

import abc
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.market.hazard import HazardCurve, time_to_reach
from jaxcredit.market.pool import Market, live_curve
from jaxcredit.models.base import Conditioner, Model, Moment, Sampler, Scored
from jaxcredit.numerics.draws import Draws


class Given(NamedTuple):
    """Paths' `latent[names, paths]` variables, and their law given what the names share.

    Given that, names are independent, and `below(x)` is the probability that each is at most
    `x[names, 1 or paths]`. With the draws held, it must be smooth in the model's parameters.
    """

    latent: Array
    below: Callable[[Array], Array]


class Copula(Model):
    """A subclass gives its latent variables' marginal law, and `given_common` to draw them."""

    @abc.abstractmethod
    def from_exponential(self, cumulative_hazard: Array) -> Array:
        """The latent variable's quantile at the probability `1 - exp(-cumulative_hazard)`."""

    @abc.abstractmethod
    def to_exponential(self, latent: Array) -> Array:
        """The inverse of `from_exponential`."""

    @abc.abstractmethod
    def given_common(self, names: int) -> Callable[[Draws], Given]: ...

    def sampler(self, curve: HazardCurve, horizon: Array) -> Sampler:
        given = self.given_common(curve.size)
        return lambda draws: given(draws).latent

    def thresholds(self, curve: HazardCurve, t: Array) -> Array:
        return self.from_exponential(curve.cumulative_hazard(t))

    def default_times(self, curve: HazardCurve, latent: Array) -> Array:
        return time_to_reach(curve, self.to_exponential(latent))

    def conditioner(self, curve: HazardCurve, horizon: Array) -> Conditioner:
        given = self.given_common(curve.size)

        def at(moment: Moment) -> Callable[[Draws], tuple[Array, Array]]:
            thresholds = self.from_exponential(moment.cumulative_hazard(curve))[:, None]
            return lambda draws: (jnp.ones(draws.paths.shape), given(draws).below(thresholds))

        return at

    def scorer(self, market: Market, horizon: Array) -> Callable[[Draws], Scored]:
        """The likelihood is that of the default times given what the names share."""
        curve = live_curve(market.pool)
        given = self.given_common(curve.size)

        def score(draws: Draws) -> Scored:
            latent, below = given(draws)
            times = lax.stop_gradient(self.default_times(curve, lax.stop_gradient(latent)))
            seen = times <= horizon

            def defaulted_by(t: Array) -> Array:
                own = jax.vmap(lambda h, t: HazardCurve(curve.times, h).cumulative_hazard(t)[:, 0])
                return below(self.from_exponential(own(curve.hazards, t)))

            until = jnp.where(seen, times, horizon)
            p, density = jax.jvp(defaulted_by, (until,), (jnp.ones_like(until),))
            return Scored(times, jnp.log(jnp.where(seen, density, 1 - p)).sum(axis=0))

        return score

"""What a dependence model provides to the engines."""

import abc
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
from jax import Array

from jaxcredit.market.hazard import HazardCurve, time_to_reach
from jaxcredit.market.pool import Pool
from jaxcredit.numerics.draws import Draws

Sampler = Callable[[Draws], Array]


class States(NamedTuple):
    """`count` states of the world at one date, in each of which names default independently.

    `at(index)` gives the weights `[len(index)]` of a run of states, and the default probabilities
    `[names, len(index)]` in them. States from `count` on must have no weight.
    """

    count: Array | int
    at: Callable[[Array], tuple[Array, Array]]


class Model(eqx.Module):
    """How defaults depend on each other. A model never changes a name's own default law.

    To simulate, it draws a latent variable per name, and the name has defaulted by a date if that
    is at most the date's threshold. A model with a factor form also lists its `states`.
    """

    def check(self, pool: Pool) -> None:
        """Raise if the model does not fit the pool."""

    @abc.abstractmethod
    def sampler(self, curve: HazardCurve, horizon: Array) -> Sampler:
        """A function from draws to latent variables `[names, paths]`, good up to `horizon`.

        Work that does not depend on the draws belongs here, outside the function.
        """

    @abc.abstractmethod
    def thresholds(self, curve: HazardCurve, t: Array) -> Array:
        """Each name's threshold at the time `t`."""

    @abc.abstractmethod
    def default_times(self, curve: HazardCurve, latent: Array) -> Array:
        """When the thresholds reach `latent[names, paths]`."""

    def without_factor_form(self) -> str | None:
        """Why the model has no `states`, or None if it has."""
        return f"{type(self).__name__} has no factor form"

    def states(self, curve: HazardCurve, t: Array, lead: Array, fineness: Array) -> States:
        """The states at time `t`, on a quadrature `fineness` times as dense as by default.

        `lead[names]` is zero. Engines differentiate by it to find which name defaults next, so it
        must be added to each name's cumulative hazard.
        """
        raise NotImplementedError


class Copula(Model):
    """A model in which a name's threshold depends on its default probability alone."""

    @abc.abstractmethod
    def from_exponential(self, cumulative_hazard: Array) -> Array:
        """The latent variable's quantile at the probability `1 - exp(-cumulative_hazard)`."""

    @abc.abstractmethod
    def to_exponential(self, latent: Array) -> Array:
        """The inverse of `from_exponential`."""

    def thresholds(self, curve: HazardCurve, t: Array) -> Array:
        return self.from_exponential(curve.cumulative_hazard(t))

    def default_times(self, curve: HazardCurve, latent: Array) -> Array:
        return time_to_reach(curve, self.to_exponential(latent))

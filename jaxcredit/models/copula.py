"""Models in which a name's threshold depends on its default probability alone."""

import abc
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.market.hazard import HazardCurve, time_to_reach
from jaxcredit.market.pool import Market, Pool, live_curve
from jaxcredit.models.base import Conditioner, Model, Moment, Sampler, Scored
from jaxcredit.models.copulas import concordance
from jaxcredit.numerics import checks
from jaxcredit.numerics.random.draws import Draws

_NO_HAZARD = 1e-12  # a cumulative hazard that is 0 but for rounding
_EDGE_STEP = 1e-6  # a hazard rate of 0.01 bp


class Given(NamedTuple):
    """Paths' `latent[names, paths]` variables, and their law given what the names share.

    Given that, names are independent, and `below(x)` is the probability that each is at most
    `x[names, 1 or paths]`. With the draws held, it must be smooth in the model's parameters. If
    that takes moving the paths, `log_weight[paths]` is 0 with the slope of their log-density.
    """

    latent: Array
    below: Callable[[Array], Array]
    log_weight: Array | float = 0.0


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

    def _tails(self, names: int) -> tuple[Array, Array]:
        """Tail dependence. Like `_tau` and `_rho`, it is for any pair or else for each."""
        raise NotImplementedError(f"{type(self).__name__} does not give its tail dependence")

    def _tau(self, names: int) -> Array:
        return concordance.from_states(self)[0]

    def _rho(self, names: int) -> Array:
        return concordance.from_states(self)[1]

    def kendall_tau(self, curve: HazardCurve | int) -> Array:
        """`[names, names]`. Hazards do not matter, so the number of names will do for `curve`."""
        names = self.count_names(curve)
        return _by_pair(self._tau(names), names)

    def spearman_rho(self, curve: HazardCurve | int) -> Array:
        """`[names, names]`, as for `kendall_tau`."""
        names = self.count_names(curve)
        return _by_pair(self._rho(names), names)

    def tail_dependence(self, curve: HazardCurve | int) -> tuple[Array, Array]:
        """Lower (early defaults) and upper: each `[names, names]`, as for `kendall_tau`."""
        names = self.count_names(curve)
        lower, upper = self._tails(names)
        return _by_pair(lower, names), _by_pair(upper, names)

    def count_names(self, curve: HazardCurve | int) -> int:
        """The number of names, once it is known to fit the model."""
        size = curve.size if isinstance(curve, HazardCurve) else curve
        names = checks.whole_number(size, "the number of names", 1, 1 << 20)
        self.check(Pool(HazardCurve.flat([1.0] * names), 0.0))
        return names

    def without_factor_form(self) -> str | None:
        return None

    def off_zero(self, curve: HazardCurve, alive: Array, moment: Moment) -> tuple[Moment, Array]:
        """A rarer default lies ever further in the factor's tail, so the slope in a hazard settles
        only logarithmically as that falls to 0. At 0 it is taken over a small step instead."""
        cumulative = moment.cumulative_hazard(curve)
        edge = (jnp.abs(cumulative) < _NO_HAZARD) & (alive > 0)
        step = _EDGE_STEP * lax.stop_gradient(moment.t + 1e-4)
        lead = jnp.where(edge, step - curve.cumulative_hazard(moment.t), moment.lead.hazard)
        share = jnp.where(edge, cumulative / -jnp.expm1(-step), 1.0)
        return moment._replace(lead=moment.lead._replace(hazard=lead)), share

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

            def state(draws: Draws) -> tuple[Array, Array]:
                _, below, log_weight = given(draws)
                return jnp.ones(draws.paths.shape) + log_weight, below(thresholds)

            return state

        return at

    def scorer(self, market: Market, horizon: Array) -> Callable[[Draws], Scored]:
        """The likelihood is that of the default times given what the names share."""
        curve = live_curve(market.pool)
        given = self.given_common(curve.size)

        def score(draws: Draws) -> Scored:
            latent, below, log_weight = given(draws)
            times = lax.stop_gradient(self.default_times(curve, lax.stop_gradient(latent)))
            seen = times <= horizon

            def defaulted_by(t: Array) -> Array:
                own = jax.vmap(lambda h, t: HazardCurve(curve.times, h).cumulative_hazard(t)[:, 0])
                return below(self.from_exponential(own(curve.hazards, t)))

            until = jnp.where(seen, times, horizon)
            p, density = jax.jvp(defaulted_by, (until,), (jnp.ones_like(until),))
            by_name = jnp.log(jnp.where(seen, density, 1 - p))
            return Scored(times, by_name.sum(axis=0) + log_weight)

        return score


def _by_pair(measure: Array, names: int) -> Array:
    return jnp.where(jnp.eye(names, dtype=bool), 1.0, measure)

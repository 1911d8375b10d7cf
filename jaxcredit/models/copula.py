"""Models in which a name's threshold depends on its default probability alone."""

import abc
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.market.hazard import HazardCurve, hazards_at, time_to_reach
from jaxcredit.market.pool import Market, Pool, live_curve
from jaxcredit.models.base import Conditioner, Model, ObservationDate, Sampler, ScoredPaths
from jaxcredit.models.copulas import concordance
from jaxcredit.numerics import checks
from jaxcredit.numerics.random.draws import Draws

_NO_HAZARD = 1e-12  # a cumulative hazard that is 0 but for rounding
_EDGE_STEP = 1e-6  # a hazard rate of 0.01 bp


class LatentDraw(NamedTuple):
    """A copula's latent variables on some paths, and their law given what the names share.

    Attributes:
        latent: the variables. Low ones default early.
        below: from `x[names, 1 or paths]` to each name's probability of being at most x, given what
            is shared. With the draws held, it must be smooth in the model's parameters. It may be
            None if no simulated gradient is wanted.
        log_weight: if that smoothness takes moving the paths, 0 with the derivative of their
            log-density, `[paths]`.

    Examples:
        >>> import jaxcredit as jc, jax.numpy as jnp
        >>> def independent(draws: jc.Draws) -> jc.LatentDraw:
        ...     return jc.LatentDraw(draws.exponential(1, 5), lambda x: -jnp.expm1(-x))
    """

    latent: Float[Array, "names paths"]
    below: Callable[[Array], Array]
    log_weight: Array | float = 0.0


class Copula(Model):
    """The base of models in which a name's threshold depends on its default probability alone.

    A subclass gives its latent variables' marginal law by `from_exponential` and `to_exponential`,
    and draws them in `given_common`. For the factor engines it gives `states`; if it cannot, it
    says why in `without_factor_form`.

    Examples:
        >>> import jaxcredit as jc, jax.numpy as jnp
        >>> class Comonotonic(jc.Copula):  # all names share one unit exponential
        ...     def from_exponential(self, cumulative_hazard):
        ...         return cumulative_hazard
        ...     def to_exponential(self, latent):
        ...         return latent
        ...     def without_factor_form(self):
        ...         return "it gives no states"
        ...     def given_common(self, names):
        ...         ones = jnp.ones((names, 1))
        ...         return lambda draws: jc.LatentDraw(ones * draws.exponential(0, 1), None)
        >>> uniforms = jc.copula_uniforms(Comonotonic(), names=2, paths=100, key=0)
        >>> print((uniforms[:, 0] == uniforms[:, 1]).all())
        True
    """

    @abc.abstractmethod
    def from_exponential(self, cumulative_hazard: Array) -> Array:
        """The latent variable's quantile at the probability `1 - exp(-cumulative_hazard)`."""

    @abc.abstractmethod
    def to_exponential(self, latent: Array) -> Array:
        """The inverse of `from_exponential`."""

    @abc.abstractmethod
    def given_common(self, names: int) -> Callable[[Draws], LatentDraw]:
        """A function from draws to the latent variables of so many `names`."""

    def _tails(self, names: int) -> tuple[Array, Array]:
        """Tail dependence. Like `_tau` and `_rho`, it is for any pair or else for each."""
        raise NotImplementedError(f"{type(self).__name__} does not give its tail dependence")

    def _tau(self, names: int) -> Array:
        return concordance.from_states(self)[0]

    def _rho(self, names: int) -> Array:
        return concordance.from_states(self)[1]

    def kendall_tau(self, curve: HazardCurve | int) -> Float[Array, "names names"]:
        """Kendall's tau of each two names' default times.

        Args:
            curve: the names' hazards. They do not matter to a copula, so the number of names will
                do.

        Returns:
            `[names, names]`.
        """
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

    def at_zero_hazard(
        self, curve: HazardCurve, alive: Array, when: ObservationDate
    ) -> tuple[ObservationDate, Array]:
        """A rarer default lies ever further in the factor's tail, so the slope in a hazard settles
        only logarithmically as that falls to 0. At 0 it is taken over a small step instead."""
        cumulative = when.cumulative_hazard(curve)
        edge = (jnp.abs(cumulative) < _NO_HAZARD) & (alive > 0)
        step = _EDGE_STEP * lax.stop_gradient(when.t + 1e-4)
        bump = jnp.where(edge, step - curve.cumulative_hazard(when.t), when.bump.hazard)
        share = jnp.where(edge, cumulative / -jnp.expm1(-step), 1.0)
        return when._replace(bump=when.bump._replace(hazard=bump)), share

    def sampler(self, curve: HazardCurve, horizon: Array) -> Sampler:
        draw = self.given_common(curve.size)
        return lambda draws: draw(draws).latent

    def thresholds(self, curve: HazardCurve, t: Array) -> Array:
        return self.from_exponential(curve.cumulative_hazard(t))

    def default_times(self, curve: HazardCurve, latent: Array) -> Array:
        return time_to_reach(curve, self.to_exponential(latent))

    def conditioner(self, curve: HazardCurve, horizon: Array) -> Conditioner:
        draw = self.given_common(curve.size)

        def at(when: ObservationDate) -> Callable[[Draws], tuple[Array, Array]]:
            thresholds = self.from_exponential(when.cumulative_hazard(curve))[:, None]

            def state(draws: Draws) -> tuple[Array, Array]:
                _, below, log_weight = draw(draws)
                return jnp.ones(draws.paths.shape) + log_weight, below(thresholds)

            return state

        return at

    def scorer(self, market: Market, horizon: Array) -> Callable[[Draws], ScoredPaths]:
        """The likelihood is that of the default times given what the names share."""
        curve = live_curve(market.pool)
        draw = self.given_common(curve.size)

        def score(draws: Draws) -> ScoredPaths:
            latent, below, log_weight = draw(draws)
            times = lax.stop_gradient(self.default_times(curve, lax.stop_gradient(latent)))
            seen = times <= horizon

            def defaulted_by(t: Array) -> Array:
                return below(self.from_exponential(hazards_at(curve, t)[1]))

            until = jnp.where(seen, times, horizon)
            p, density = jax.jvp(defaulted_by, (until,), (jnp.ones_like(until),))
            by_name = jnp.log(jnp.where(seen, density, 1 - p))
            return ScoredPaths(times, by_name.sum(axis=0) + log_weight)

        return score


def _by_pair(measure: Array, names: int) -> Array:
    return jnp.where(jnp.eye(names, dtype=bool), 1.0, measure)


Given = LatentDraw  # its name in the first release's example of a new model

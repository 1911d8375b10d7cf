"""A one-factor copula whose factor has any law, after Hull and White (2006)."""

import copy
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.errors import InputError
from jaxcredit.market.hazard import HazardCurve, hazards_at
from jaxcredit.market.pool import Market, Pool, live_curve
from jaxcredit.models.base import (
    FACTOR_STREAM,
    OWN_STREAM,
    SCALE_STREAM,
    ObservationDate,
    RecoveryLevels,
    Sampler,
    ScoredPaths,
    States,
)
from jaxcredit.models.copula import Copula, LatentDraw
from jaxcredit.models.parameters import parameter
from jaxcredit.models.recovery.base import RECOVERY_STREAM, live_means
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.autodiff.fusion import stored
from jaxcredit.numerics.autodiff.kinks import kinked
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.distributions import normal
from jaxcredit.numerics.distributions.normal_mixture import NormalMixtures
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.numerics.rules import Rule

_FRAGILE = 0.47  # about a half, but off the round recoveries, since prices have a kink there
_POINTS, _PATH_POINTS = 256, 4096


class _Laws(NamedTuple):
    """The `chances[kinds, states]` of a name's kind, and the law of its latent variable by kind."""

    chances: Array
    latent: NormalMixtures


class _Drawn(NamedTuple):
    """Each path's `state`; each name's `kind`, latent `value` and that value's normal `score`."""

    state: Array
    kind: Array
    value: Array
    score: Array


class ImpliedCopula(Copula):
    """A one-factor copula whose factor has any law, on a few levels.

    In state k, a name has defaulted by t with the probability Phi(c(t) + levels[k]). Each name's
    c(t) is solved to keep its curve. `calibration.implied_copula` fits the states' probabilities to
    tranches.

    With `recoveries`, a name is fragile with the probability Phi(h + strength * levels[k]), which h
    makes 47% on average, and each kind has a c(t) of its own. Fragile names are the first to take
    the low recovery. So recoveries fall in bad states, while a name's own mean recovery is that of
    its pool at every default time.

    Args:
        levels: the higher, the more defaults.
        probabilities: of each level. They add up to 1.
        recoveries: a low and a high one, between which every name's mean lies. By default each name
            recovers just its mean.
        strength: from 0, for recoveries that are independent of the state, to 2.

    References:
        Hull and White (2006).

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> first = jc.NthToDefault(jc.Schedule.regular(5.0), rank=1)
        >>> model = jc.ImpliedCopula([0.0, 0.8, 4.0], [0.8, 0.19, 0.01])
        >>> print(f"{jc.price(first, market, model).par_spread:.4f}")
        0.0497
    """

    levels: Array = parameter(-20.0, 20.0, fitted=False)
    probabilities: Array = parameter(0.0, 1.0, "weight")
    recoveries: Array | None = parameter(0.0, 1.0, fitted=False)
    strength: Array = parameter(0.0, 2.0, fitted=False)
    _laws: _Laws | None = eqx.field(default=None, repr=False)
    date_fineness: ClassVar[float] = 2.0  # a bad state's names all default in a short time

    def __init__(
        self,
        levels: Float[Numbers, " states"],
        probabilities: Float[Numbers, " states"],
        recoveries: Float[Numbers, "2"] | None = None,
        strength: Float[Numbers, ""] = 1.0,
    ) -> None:
        self.levels = checks.floats(levels, "levels", [1])
        self.probabilities = checks.floats(probabilities, "probabilities", [1])
        if self.levels.size != self.probabilities.size:
            raise InputError(
                f"{self.levels.size} levels, but {self.probabilities.size} probabilities"
            )
        self.recoveries = (
            None if recoveries is None else checks.floats(recoveries, "recoveries", [1])
        )
        if self.recoveries is not None and self.recoveries.size != 2:
            raise InputError("recoveries must be a low one and a high one")
        self.strength, self._laws = checks.floats(strength, "strength", [0]), None

    @property
    def random_recovery(self) -> bool:  # type: ignore[override]
        return self.recoveries is not None

    @property
    def tied_recovery(self) -> bool:  # type: ignore[override]
        return self.random_recovery

    @property
    def has_conditioner(self) -> bool:  # type: ignore[override]
        return not self.random_recovery

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        if self.recoveries is not None:
            yield rules.increasing(self.recoveries, "recoveries", above=-jnp.inf)

    def pool_rules(self, pool: Pool) -> Iterator[Rule]:
        if self.recoveries is not None:
            wanted = "from the low one of the model's `recoveries` to the high one"
            yield live_means(pool, self.recoveries, lambda r, x: (r >= x[0]) & (r <= x[1]), wanted)

    def check(self, pool: Pool) -> None:
        rules.enforce(self.pool_rules(pool))

    def tabulated(self) -> Self:
        model = copy.copy(self)
        object.__setattr__(model, "_laws", self._laws or self._tabulate(_POINTS, 12.5))
        return model

    def from_exponential(self, cumulative_hazard: Array) -> Array:
        return normal.from_exponential(cumulative_hazard)

    def to_exponential(self, latent: Array) -> Array:
        return normal.to_exponential(latent)

    def states(self, curve: HazardCurve, when: ObservationDate, fineness: Array) -> States:
        return self._states(when.cumulative_hazard(curve), lambda by_kind: by_kind.sum(axis=0))

    def joint_states(self, pool: Pool) -> Callable[[ObservationDate, Array], States]:
        curve, low = live_curve(pool), self._low_by_kind(pool)[..., None]

        def by_level(by_kind: Array) -> Array:
            return jnp.stack([jnp.sum(x * by_kind, axis=0) for x in (low, 1 - low)], axis=1)

        return lambda when, _: self._states(when.cumulative_hazard(curve), by_level)

    def recovery_levels(self, pool: Pool, bins: int) -> RecoveryLevels:
        if self.recoveries is None:
            return super().recovery_levels(pool, bins)
        gaps, low = self.recoveries - pool.recovery[:, None], self._low_share(pool)
        return RecoveryLevels(gaps, jnp.stack([low, 1 - low], axis=1))

    def given_common(self, names: int) -> Callable[[Draws], LatentDraw]:
        laws, exact = self._tabulate(_PATH_POINTS, 6.0), self.tabulated()

        def draw(draws: Draws) -> LatentDraw:
            drawn = self._draw(draws, names, laws)

            def below(score: Array) -> Array:
                by_kind = exact._by_kind(normal.to_exponential(score[:, 0]))
                return by_kind(drawn.state).sum(axis=0)

            log_weight = self._log_weights()[drawn.state]
            return LatentDraw(drawn.score, below, log_weight - lax.stop_gradient(log_weight))

        return draw

    def recovery_sampler(self, pool: Pool) -> Sampler | None:
        if self.recoveries is None:
            return None
        laws = self._tabulate(_PATH_POINTS, 6.0)
        return lambda draws: self._recovered(draws, pool, self._draw(draws, pool.size, laws))[0]

    def scorer(self, market: Market, horizon: Array) -> Callable[[Draws], ScoredPaths]:
        """The likelihood of the state, and of each default's kind, time and recovery in it."""
        pool, curve = market.pool, live_curve(market.pool)
        laws, by_horizon = self._tabulate(_PATH_POINTS, 6.0), curve.cumulative_hazard(horizon)
        survival = 1 - self.tabulated()._by_kind(by_horizon)(jnp.arange(self.levels.size)).sum(0)
        log_densities = jnp.log(laws.latent.densities())

        def score(draws: Draws) -> ScoredPaths:
            state, kind, value, drawn_score = drawn = lax.stop_gradient(
                self._draw(draws, pool.size, laws)
            )
            times = lax.stop_gradient(self.default_times(curve, drawn_score))
            seen = times <= horizon
            hazard, cumulative = hazards_at(curve, jnp.where(seen, times, horizon))
            # With the time held, the latent value moves so as to keep the probability by then.
            gap = normal.from_exponential(cumulative) - laws.latent.read(
                laws.latent.scores, kind, value
            )
            density = jnp.exp(laws.latent.read(log_densities, kind, value))
            slope = lax.stop_gradient(normal.pdf(drawn_score) / density)
            value = value + slope * (gap - lax.stop_gradient(gap))
            gaps, chance = self._recovered(draws, pool, drawn)
            rate = jnp.where(seen, laws.chances[kind, state] * chance * hazard, survival[:, state])
            own = -cumulative - (value + self.levels[state]) ** 2 / 2
            own -= laws.latent.read(log_densities, kind, value)
            total = jnp.sum(jnp.log(rate) + jnp.where(seen, own, 0.0), axis=0)
            return ScoredPaths(times, total + self._log_weights()[state], gaps)

        return score

    def _tails(self, names: int) -> tuple[Array, Array]:
        return jnp.zeros(()), jnp.zeros(())

    def _weights(self) -> Array:
        """Scaled to add up to 1, so that moving one of them keeps every name's own law."""
        return self.probabilities / self.probabilities.sum()

    def _log_weights(self) -> Array:
        return jnp.log(self._weights() + jnp.finfo(self.levels.dtype).eps ** 2)

    def _tabulate(self, points: int, reach: float) -> _Laws:
        weights, chances = self._weights(), jnp.ones((1, self.levels.size))
        if self.recoveries is not None:
            tilts = self.strength * self.levels
            kinds = NormalMixtures.of(weights[None], tilts, _POINTS, 1.0)
            cut = kinds.quantiles(jnp.asarray(_FRAGILE), jnp.asarray(-1.0))
            chances = normal.cdf(jnp.stack([cut + tilts, -cut - tilts]))
        joint = weights * chances
        given_kind = joint / joint.sum(axis=1, keepdims=True)
        return _Laws(chances, NormalMixtures.of(given_kind, self.levels, points, reach))

    def _by_kind(self, cumulative_hazard: Array) -> Callable[[Array], Array]:
        """From states to the chance `[kinds, names, states]` of being of a kind and defaulted."""
        laws: Any = self.tabulated()._laws
        thresholds = stored(lambda: laws.latent.quantiles(*normal.smaller_tail(cumulative_hazard)))
        return lambda k: (
            laws.chances[:, None, k] * normal.cdf(thresholds[..., None] + self.levels[k])
        )

    def _states(self, cumulative_hazard: Array, combine: Callable[[Array], Array]) -> States:
        by_kind, count = self._by_kind(cumulative_hazard), self.levels.size

        def at(index: Array) -> tuple[Array, Array]:
            state = jnp.minimum(index, count - 1)
            return self._weights()[state] * (index < count), combine(by_kind(state))

        return States(count, at)

    def _low_share(self, pool: Pool) -> Array:
        """The chance of the low recovery that gives each name its mean."""
        assert self.recoveries is not None
        low, high = self.recoveries
        return jnp.where(pool.alive > 0, (high - pool.recovery) / (high - low), 0.5)

    def _low_by_kind(self, pool: Pool) -> Array:
        share = self._low_share(pool)
        fragile = jnp.minimum(share, _FRAGILE)
        return jnp.stack([fragile / _FRAGILE, (share - fragile) / (1 - _FRAGILE)])

    def _draw(self, draws: Draws, names: int, laws: _Laws) -> _Drawn:
        state = jnp.sum(draws.uniform(FACTOR_STREAM, 1) > jnp.cumsum(self._weights())[:-1, None], 0)
        kind = (draws.uniform(SCALE_STREAM, names) > laws.chances[0, state]).astype(jnp.int32)
        value = draws.normal(OWN_STREAM, names) - self.levels[state]
        return _Drawn(state, kind, value, laws.latent.read(laws.latent.scores, kind, value))

    def _recovered(self, draws: Draws, pool: Pool, drawn: _Drawn) -> tuple[Any, Array]:
        """Each recovery less its mean, and its chance given the name's kind."""
        if self.recoveries is None:
            return None, jnp.ones(())
        # At the ends of its range a recovery is certain, so no path shows its derivative.
        share = self._low_share(pool)
        by_kind = kinked(self._low_by_kind(pool), (share * (1 - share) * (share - _FRAGILE)) == 0)
        chance = jnp.where(drawn.kind == 0, by_kind[0, :, None], by_kind[1, :, None])
        low = draws.uniform(RECOVERY_STREAM, pool.size) < chance
        gaps = jnp.where(low, self.recoveries[0], self.recoveries[1]) - pool.recovery[:, None]
        return gaps, jnp.where(low, chance, 1 - chance)

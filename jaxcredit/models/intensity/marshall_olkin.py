"""The Marshall-Olkin common shock."""

import warnings
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.errors import ModelWarning
from jaxcredit.market.hazard import (
    HazardCurve,
    curve_with,
    hazards_at,
    pillar_starts,
    time_to_reach,
)
from jaxcredit.market.pool import Market, Pool, live_curve
from jaxcredit.models.base import (
    FACTOR_STREAM,
    OWN_STREAM,
    Conditioner,
    ObservationDate,
    Sampler,
    ScoredPaths,
    States,
)
from jaxcredit.models.intensity import shock_dependence, timed
from jaxcredit.models.parameters import parameter
from jaxcredit.numerics import checks
from jaxcredit.numerics.autodiff.kinks import kinked
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.polynomials import convolve, count_distribution
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.numerics.steps import time_in_steps

_FAINT = 1e-15  # stands for an intensity of 0 when asking in which order a shock reaches names


class MarshallOlkin(timed.IntensityModel):
    """A common shock that defaults all names at once.

    Name i feels the shock's clock at the rate s_i = min(intensity, hazard_i): it is struck when the
    integral of s_i reaches one unit exponential that all names share. It also defaults alone, at
    the rate hazard_i - s_i. So a name whose hazard has been below `intensity` is struck later than
    the rest.

    Args:
        intensity: the shock's rate a year.

    References:
        Laurent and Gregory (2004).

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> first = jc.NthToDefault(jc.Schedule.regular(5.0), rank=1)
        >>> value = jc.price(first, market, jc.MarshallOlkin(0.01))
        >>> print(f"{value.par_spread:.3f}")  # 0.6 * (0.01 + 5 * 0.01)
        0.036
    """

    intensity: Array = parameter(0.0)
    simultaneous: ClassVar[bool] = True

    def __init__(self, intensity: Float[Numbers, ""]) -> None:
        self.intensity = checks.floats(intensity, "intensity", [0])

    def check(self, pool: Pool) -> None:
        if not checks.is_concrete(self, pool.curve, pool.defaulted):
            return
        lowest = np.where(np.asarray(pool.defaulted), np.inf, np.asarray(pool.curve.hazards).min(1))
        intensity = float(np.asarray(self.intensity))
        if capped := np.sum(lowest < intensity):
            warnings.warn(
                f"the shock's intensity, {intensity:.4g}, is capped at the hazard of {capped} of "
                f"{pool.size} names; the lowest is {lowest.min():.4g}, of "
                f"{timed.name_of(pool, int(lowest.argmin()))}",
                ModelWarning,
                stacklevel=1,
            )

    def without_factor_form(self) -> None:
        return None

    def kendall_tau(self, curve: HazardCurve) -> Array:
        """`[names, names]`. On flat curves a_i a_j / (a_i + a_j - a_i a_j), for a = s / hazard."""
        return shock_dependence.kendall_tau(self._rate(), curve)

    def spearman_rho(self, curve: HazardCurve) -> Array:
        """`[names, names]`. On flat curves 3 a_i a_j / (2 a_i + 2 a_j - a_i a_j)."""
        return shock_dependence.spearman_rho(self._rate(), curve)

    def tail_dependence(self, curve: HazardCurve) -> tuple[Array, Array]:
        """Lower (early defaults), which is min(a_i, a_j), and upper: each `[names, names]`."""
        return shock_dependence.tail_dependence(self._rate(), curve)

    def sampler(self, curve: HazardCurve, horizon: Array) -> Sampler:
        def sample(draws: Draws) -> Array:
            times = jnp.minimum(*self._struck_and_alone(curve, draws))
            return jnp.where(self.intensity >= 0, times, jnp.nan)

        return sample

    def states(self, curve: HazardCurve, when: ObservationDate, fineness: Array) -> States:
        """No name struck; then one state for each group of names that the shock reaches."""
        reach = self._reach(curve, when.t)
        felt, own = self._split(curve, when.t, reach)
        alone = -jnp.expm1(-own - when.bump.hazard)[:, None]
        count, leaders = reach.groups()

        def at(index: Array) -> tuple[Array, Array]:
            leader, some = leaders[jnp.clip(index - 1, 0, curve.size - 1)], index > 0
            struck = (reach.before | reach.together)[:, leader] & some
            spared = ~struck & ((reach.level[leader] > 0) | ~some)
            # The clock stands between this group's level and the next one's. Names with no hazard
            # each get a state of no weight, which carries the derivative.
            levels = jnp.where(spared, reach.level[:, None], 0.0)
            unfelt = jnp.sum(jnp.where(spared, felt[:, None], 0.0), axis=0)
            low = jnp.where(levels.max(axis=0) > 0, felt[levels.argmax(axis=0)], unfelt)
            weights = jnp.exp(-low) * jnp.where(some, -jnp.expm1(low - felt[leader]), 1.0)
            return jnp.where(index <= count, weights, 0.0), jnp.where(struck, 1.0, alone)

        return States(count + 1, at)

    def conditioner(self, curve: HazardCurve, horizon: Array) -> Conditioner:
        def at(when: ObservationDate) -> Callable[[Draws], tuple[Array, Array]]:
            states, index = self.states(curve, when, jnp.ones(())), jnp.arange(curve.size + 1)
            weights = states.at(index)[0]
            return timed.pick_state(states, (index < states.count) * (weights + 0.5 / states.count))

        return at

    def joint_default_payout(
        self, curve: HazardCurve, t: Array, hazards: Array, gaps: Array
    ) -> Array:
        """The bump treats all of a hazard as the name's own. Take back the shock's part, and pay
        instead, at each rank that a shock covers, the mean gap of the names that it defaults."""
        reach = self._reach(curve, t, hazards)
        felt, own = self._split(curve, t, reach)
        rates, alone = self._felt(hazards), -jnp.expm1(-own)
        count, leaders = reach.groups()
        names, when = curve.size, ObservationDate.at(curve, t)

        def at_shock(group: Array) -> Array:
            leader = leaders[group]
            inside = reach.together[:, leader]
            others = jnp.where(inside, 0.0, jnp.where(reach.before[:, leader], 1.0, alone))
            hit = jnp.stack([others, inside * alone], axis=1)
            move = jnp.stack([jnp.zeros(names), inside * (1 - alone) * gaps], axis=1)
            law, left = jax.jvp(lambda miss: count_distribution(hit, miss), (1 - hit,), (move,))
            # With d of the group gone already, the rest take its ranks from d + 1 to the last.
            survivors = inside.sum() - jnp.arange(names + 1)
            paid = jnp.cumsum(left[:, 1] / jnp.maximum(survivors, 1)) * (survivors > 0)
            return rates[leader] * jnp.exp(-felt[leader]) * convolve(law[:, 0], paid)[:names]

        def at_least(bump: Array) -> Array:
            led = when._replace(bump=when.bump._replace(hazard=bump))
            states = self.states(curve, led, jnp.ones(()))

            def term(state: Array) -> Array:
                weight, p = states.at(state[None])
                return weight * count_distribution(p, 1 - p)[1:, 0]

            return lax.cumsum(dynamic_sum(term, states.count), reverse=True)

        counted = jax.jvp(at_least, (jnp.zeros(names),), (gaps * rates,))[1]
        return dynamic_sum(at_shock, count) - counted

    def scorer(self, market: Market, horizon: Array) -> Callable[[Draws], ScoredPaths]:
        """A capped name is struck at a time fixed by the others', which has no density. So its
        hazard and the intensity then have a derivative of NaN."""
        hazards = live_curve(market.pool).hazards
        capped, early = hazards <= self.intensity, pillar_starts(market.pool.curve) < horizon
        curve = timed.scored_curve(market.pool, horizon, capped)
        lags = jnp.any(capped & early, axis=1) & jnp.any((hazards > 0) & early, axis=1)
        rate = kinked(self._rate(), jnp.any(lags) | (self.intensity == 0))
        own = curve_with(curve, curve.hazards - jnp.where(capped, curve.hazards, rate))

        def score(draws: Draws) -> ScoredPaths:
            model, fixed = lax.stop_gradient((self, curve))
            struck, alone = model._struck_and_alone(fixed, draws)
            times = jnp.minimum(struck, alone)
            hazard, cumulative = hazards_at(own, jnp.minimum(times, horizon))
            by_name = timed.log_where((alone < struck) & (alone <= horizon), hazard) - cumulative
            shock = draws.exponential(FACTOR_STREAM, 1)[0] / model.intensity
            shared = timed.log_where(shock <= horizon, rate) - rate * jnp.minimum(shock, horizon)
            return ScoredPaths(times, by_name.sum(axis=0) + shared)

        return score

    def _rate(self) -> Array:
        return jnp.where(self.intensity >= 0, self.intensity, jnp.nan)

    def _felt(self, hazards: Array) -> Array:
        rate = self._rate()
        on_cap = (hazards == rate) & (rate > 0)
        felt = jnp.where(hazards <= rate, kinked(hazards, on_cap), kinked(rate, on_cap.any()))
        return jnp.where((hazards == 0) & (rate == 0), 0.0, felt)

    def _struck_and_alone(self, curve: HazardCurve, draws: Draws) -> tuple[Array, Array]:
        felt = self._felt(curve.hazards)
        own, clock = draws.exponential(OWN_STREAM, curve.size), draws.exponential(FACTOR_STREAM, 1)
        struck = time_to_reach(curve_with(curve, felt), jnp.broadcast_to(clock, own.shape))
        # Ties must be exact, however the compiler rounds each row of the sums above.
        first_alike = jnp.argmax(jnp.cumprod(felt[:, None] == felt, axis=-1), axis=1)
        pillar = jnp.sum(struck[..., None] > curve.times[:-1], axis=-1)
        twin = jnp.take_along_axis(first_alike, pillar, axis=1)
        alone = time_to_reach(curve_with(curve, curve.hazards - felt), own)
        return jnp.take_along_axis(struck, twin, axis=0), alone

    def _split(self, curve: HazardCurve, t: Array, reach: "_ShockOrder") -> tuple[Array, Array]:
        """Cumulative hazards from the shock, and from each name's own defaults."""
        # Moving a capped hazard either way parts its name from those struck together with it.
        tied = (reach.together.sum(axis=0) > 1)[:, None] & (pillar_starts(curve) < t)
        felt = self._felt(kinked(curve.hazards, tied & (curve.hazards < self.intensity)))
        spent = time_in_steps(curve.times, t)
        return jnp.sum(felt * spent, axis=1), jnp.sum((curve.hazards - felt) * spent, axis=1)

    def _reach(self, curve: HazardCurve, t: Array, hazards: Array | None = None) -> "_ShockOrder":
        """The order of names at `t`, or just to the side of it on which they have `hazards`."""
        rate, curve, t, hazards = lax.stop_gradient((self.intensity, curve, t, hazards))
        rate = jnp.maximum(rate, _FAINT)
        level = jnp.sum(jnp.minimum(curve.hazards, rate) * time_in_steps(curve.times, t), axis=1)
        pace = jnp.zeros_like(level)
        if hazards is not None:
            earlier = jnp.all(hazards == curve.hazard(t * (1 - 1e-6)))
            pace = jnp.where(earlier, -1, 1) * jnp.minimum(hazards, rate)
        gap = level[:, None] - level
        level_with = jnp.abs(gap) <= 8 * jnp.finfo(gap.dtype).eps * (level[:, None] + level)
        together = level_with & (pace[:, None] == pace) & ((level > 0) | (pace != 0))
        before = jnp.where(level_with, pace[:, None] > pace, gap > 0)
        return _ShockOrder(level, before, together | jnp.eye(curve.size, dtype=bool))


class _ShockOrder(NamedTuple):
    """Each name's `level` on the clock, and whether i is struck `before` j or `together` with j."""

    level: Array
    before: Array
    together: Array

    def groups(self) -> tuple[Array, Array]:
        """How many groups are struck together, and one name of each."""
        leads = jnp.argmax(self.together, axis=0) == jnp.arange(self.level.size)
        return leads.sum(dtype=jnp.int32), jnp.nonzero(leads, size=leads.size)[0]

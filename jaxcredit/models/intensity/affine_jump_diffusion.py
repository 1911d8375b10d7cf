"""Default intensities with a common affine jump-diffusion."""

import warnings
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.errors import ModelWarning
from jaxcredit.market.hazard import (
    HazardCurve,
    hazards_at,
    time_to_reach,
)
from jaxcredit.market.pool import Market, Pool
from jaxcredit.models.base import (
    OWN_STREAM,
    Conditioner,
    ObservationDate,
    Sampler,
    ScoredPaths,
    States,
)
from jaxcredit.models.intensity import affine_events, timed
from jaxcredit.models.intensity.affine import Affine
from jaxcredit.models.parameters import parameter
from jaxcredit.numerics import checks
from jaxcredit.numerics.autodiff.kinks import kinked
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.quadrature import laguerre
from jaxcredit.numerics.quadrature.normal_rules import ladder
from jaxcredit.numerics.random.draws import Draws

_THINNING_STREAM = 3
_NODES = 10.5  # nodes needed, per square root of the total exposure over the tilt


class AffineJumpDiffusion(timed.IntensityModel):
    """Name i defaults at the rate a_i X(t), for a common intensity X, plus a rate of its own.

        dX = reversion (level - X) dt + volatility sqrt(X) dW + jumps

    The own rate is whatever keeps the name's hazard curve exactly. Whether it is random changes no
    default law. The exposure a_i is 1, unless the mean of X is ever above the name's hazard. It is
    then the largest number that keeps a_i times that mean within the hazard, and a warning says so.

    Args:
        initial: X today, a decimal a year.
        reversion: the speed of mean reversion, a year.
        level: what X reverts to between jumps.
        volatility: as in the formula.
        jump_rate: jumps a year.
        jump_size: their mean; they are exponential.

    References:
        Duffie and Gârleanu (2001).

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> first = jc.NthToDefault(jc.Schedule.regular(5.0), rank=1)
        >>> model = jc.AffineJumpDiffusion(0.005, 0.5, 0.005, 0.1, jump_rate=0.02, jump_size=0.15)
        >>> print(f"{jc.price(first, market, model).par_spread:.4f}")
        0.0562
    """

    initial: Array = parameter(0.0)
    reversion: Array = parameter(0.0, excludes=(0.0,))
    level: Array = parameter(0.0)
    volatility: Array = parameter(0.0)
    jump_rate: Array = parameter(0.0)
    jump_size: Array = parameter(0.0)

    def __init__(
        self,
        initial: Float[Numbers, ""],
        reversion: Float[Numbers, ""],
        level: Float[Numbers, ""],
        volatility: Float[Numbers, ""],
        jump_rate: Float[Numbers, ""] = 0.0,
        jump_size: Float[Numbers, ""] = 0.0,
    ) -> None:
        self.initial = checks.floats(initial, "initial", [0])
        self.reversion = checks.floats(reversion, "reversion", [0])
        self.level = checks.floats(level, "level", [0])
        self.volatility = checks.floats(volatility, "volatility", [0])
        self.jump_rate = checks.floats(jump_rate, "jump_rate", [0])
        self.jump_size = checks.floats(jump_size, "jump_size", [0])

    def check(self, pool: Pool) -> None:
        if not checks.is_concrete(self, pool.curve, pool.defaulted):
            return
        process = Affine._make(np.asarray(getattr(self, field)) for field in Affine._fields)
        ratios = _room(np, process, np.asarray(pool.curve.times), np.asarray(pool.curve.hazards))
        exposure = np.where(np.asarray(pool.defaulted), 1.0, ratios.min(axis=1))
        if scaled := np.sum(exposure < 1):
            warnings.warn(
                f"the mean common intensity exceeds the hazard of {scaled} of {pool.size} names, "
                f"whose exposures to it are scaled down; the lowest is {exposure.min():.4g}, of "
                f"{timed.name_of(pool, int(exposure.argmin()))}",
                ModelWarning,
                stacklevel=1,
            )

    def without_factor_form(self) -> None:
        return None

    def states(self, curve: HazardCurve, when: ObservationDate, fineness: Array) -> States:
        """Values of Z, the integral of X, with the weights that its transform implies."""
        process, t = self._process(), when.t
        exposure = _exposure(process, curve)
        tilt = lax.stop_gradient(process).tilt(lax.stop_gradient(t))
        total = ladder(lax.stop_gradient(exposure.sum()) + 1e-3) * 1.2

        def transform(u: Array) -> Array:
            plain = jnp.exp(-process.exponent(u, t))
            return jnp.stack([plain, plain * process.weighted_mean(u, t)])

        needed = _NODES * jnp.sqrt(total / tilt)
        scale = 2 * jnp.sqrt(tilt * (tilt + 2 * total))
        count, z, (weights, with_x) = laguerre.transform_rule(
            transform, tilt, scale, needed * fineness
        )
        # A bump in years brings X(t) into Z, so it needs the mean of X(t) in each state.
        held = jnp.abs(weights) > jnp.finfo(z.dtype).tiny ** 0.25
        x = jnp.where(held, with_x / jnp.where(held, weights, 1.0), 0.0)
        # Too heavy a tail for the largest rule gives no number rather than a poor one.
        weights = weights * jnp.where(needed > 1.25 * laguerre.SIZES[-1], jnp.nan, 1.0)
        ahead = exposure * when.bump.years
        own = when.cumulative_hazard(curve) - process.exponent(exposure, t)
        own -= ahead * process.weighted_mean(exposure, t)

        def at(index: Array) -> tuple[Array, Array]:
            node = jnp.minimum(index, count - 1)
            cumulative = own[:, None] + exposure[:, None] * z[node] + ahead[:, None] * x[node]
            return jnp.where(index < count, weights[node], 0.0), -jnp.expm1(-cumulative)

        return States(count, at)

    def conditioner(self, curve: HazardCurve, horizon: Array) -> Conditioner:
        def at(when: ObservationDate) -> Callable[[Draws], tuple[Array, Array]]:
            states = self.states(curve, when, jnp.ones(()))
            index = jnp.arange(laguerre.SIZES[-1])
            # A weight that happens to be near 0 still has a derivative, like its neighbours'.
            size = jnp.abs(states.at(index)[0])
            odds = size + 0.3 * lax.cummax(size, reverse=True) + 0.02 / states.count
            return timed.pick_state(states, odds * (index < states.count))

        return at

    def sampler(self, curve: HazardCurve, horizon: Array) -> Sampler:
        process = self._process()
        exposure = _exposure(process, curve)

        def sample(draws: Draws) -> Array:
            struck = affine_events.strikes(process, exposure, horizon, draws).times
            alone = _own_times(process, exposure, curve, jnp.minimum(struck, horizon), draws)
            return jnp.where(jnp.isnan(process.initial), jnp.nan, jnp.minimum(struck, alone))

        return sample

    def scorer(self, market: Market, horizon: Array) -> Callable[[Draws], ScoredPaths]:
        """Where a parameter of 0 rules out a kind of event, the derivative in it is NaN."""
        curve, smooth = timed.scored_curve(market.pool, horizon), self._process()
        process = smooth._replace(
            initial=kinked(smooth.initial, smooth.initial == 0),
            level=kinked(smooth.level, smooth.level == 0),
            jump_rate=kinked(smooth.jump_rate, (smooth.jump_rate == 0) & (smooth.jump_size > 0)),
            jump_size=kinked(smooth.jump_size, (smooth.jump_size == 0) & (smooth.jump_rate > 0)),
        )
        exposure = _exposure(process, curve)

        def score(draws: Draws) -> ScoredPaths:
            fixed, share, hazards, end = lax.stop_gradient((process, exposure, curve, horizon))
            seen = affine_events.strikes(fixed, share, end, draws)
            alone = _own_times(fixed, share, hazards, jnp.minimum(seen.times, end), draws)
            times = jnp.minimum(seen.times, alone)
            until, a = jnp.minimum(times, horizon), exposure[:, None]
            hazard, cumulative = hazards_at(curve, until)
            rate = hazard - a * process.weighted_mean(a, until)
            own = timed.log_where(alone < jnp.inf, rate) - cumulative + process.exponent(a, until)
            common = affine_events.log_likelihood(process, exposure, seen)
            return ScoredPaths(times, own.sum(axis=0) + common)

        return score

    def _process(self) -> Affine:
        values = jnp.stack([getattr(self, field) for field in Affine._fields])
        valid = jnp.all(values >= 0) & (self.reversion > 0)
        # One by one, so that a derivative of NaN in one parameter stays out of the others.
        return Affine(*(jnp.where(valid, getattr(self, f), jnp.nan) for f in Affine._fields))


def _room(xp: Any, process: Affine, times: Any, hazards: Any) -> Array:
    """Each hazard over the highest mean of X while it holds, `[names, pillars]`."""
    fading = xp.exp(-process.reversion * times[:-1])
    gap = process.initial - process.long_run
    highest = process.long_run + gap * xp.where(gap > 0, xp.append(1, fading), xp.append(fading, 0))
    return xp.where(hazards >= 2 * highest, 2.0, hazards / xp.where(highest == 0, 1.0, highest))


def _exposure(process: Affine, curve: HazardCurve) -> Array:
    """Names that have survived have seen a lower X than its mean, so no own rate is negative."""
    room = _room(jnp, process, curve.times, curve.hazards)
    least = room.min(axis=1, keepdims=True)
    close = 8 * jnp.finfo(room.dtype).eps
    binds = (room <= least * (1 + close)) & (least <= 1 + close) & (least > 0)
    # The scaling has a corner where it starts, where two pillars set it, and where the mean of X
    # neither rises nor falls.
    starts = binds & (least >= 1 - close)
    hazards = kinked(curve.hazards, starts | (binds & (binds.sum(axis=1, keepdims=True) > 1)))
    steady = jnp.abs(process.initial - process.long_run) <= close * process.initial
    corner = starts.any() | (steady & binds.any())
    marked = Affine(*(kinked(value, corner) for value in process))
    least = _room(jnp, marked, curve.times, hazards).min(axis=1)
    # With two hazards of 0, raising either alone leaves the exposure at 0.
    return jnp.where(jnp.sum(room == 0, axis=1) > 1, 0.0, jnp.where(least > 1, 1.0, least))


def _own_times(
    process: Affine, exposure: Array, curve: HazardCurve, until: Array, draws: Draws
) -> Array:
    """Defaults at the own rate, by thinning those at the full hazard; infinite after `until`."""
    uniforms, a = timed.step_uniforms(draws, _THINNING_STREAM), exposure[:, None]

    def propose(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        step, cumulative, times = state
        t = time_to_reach(curve, cumulative)
        inside = (cumulative < jnp.inf) & (t < until)
        t = jnp.where(inside, t, 1.0)
        common = a * process.weighted_mean(a, t) / hazards_at(curve, t)[0]
        u = uniforms(step, curve.size)
        # Given a refusal, u / common is uniform again.
        further = jnp.where(inside & (u < common), cumulative - jnp.log(u / common), jnp.inf)
        return step + 1, further, jnp.where(inside & (u >= common), t, times)

    first = draws.exponential(OWN_STREAM, curve.size)
    start = (jnp.int32(0), first, jnp.full_like(first, jnp.inf))
    return lax.while_loop(lambda state: jnp.any(state[1] < jnp.inf), propose, start)[2]

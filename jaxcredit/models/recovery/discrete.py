"""Recoveries that take one of a few values."""

from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market, Pool
from jaxcredit.models.base import Model, RecoveryLevels, Sampler, ScoredPaths
from jaxcredit.models.parameters import parameter
from jaxcredit.models.recovery.base import RECOVERY_STREAM, RandomRecovery, live_means
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.numerics.rules import Rule


class LevelRecovery(RandomRecovery):
    """A law on the rising `recoveries`, tilted to each name's mean."""

    recoveries: Array = parameter(0.0, 1.0)
    probabilities: Array = parameter(0.0, kind="weight", excludes=(0.0,), fitted=False)

    def _tabulate(self, recoveries: Numbers, probabilities: Numbers | None) -> None:
        levels = checks.host_or_traced(recoveries, "recoveries", [1])
        if probabilities is None:
            probabilities = np.full(levels.size, 1 / levels.size)
        weights = checks.host_or_traced(probabilities, "probabilities", [1])
        if weights.size != levels.size:
            raise InputError(f"{levels.size} recoveries, but {weights.size} probabilities")
        if levels.size < 2:
            raise InputError("recoveries must be two or more numbers, all different")
        self.recoveries, self.probabilities = checks.leaf(levels), checks.leaf(weights)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        wanted = "unlike the others: recoveries must be two or more numbers, all different"
        yield Rule(self.recoveries, lambda r: (r[:, None] == r).sum(1) == 1, "recoveries", wanted)

    def pool_rules(self, pool: Pool) -> Iterator[Rule]:
        wanted = "strictly between the lowest and highest of `recoveries`"
        if checks.is_concrete(levels := rules.on_host(self.recoveries)):
            wanted += f", {levels.min():g} and {levels.max():g}"
        yield live_means(pool, levels, lambda r, x: (r > x.min()) & (r < x.max()), wanted)

    def law(self, pool: Pool) -> tuple[Array, Array]:
        """Each recovery less its mean, in rising order, and its probability: `[names, levels]`."""
        order = jnp.argsort(self.recoveries)
        levels, prior = self.recoveries[order], jnp.log(self.probabilities[order])
        gaps = levels - jnp.where(pool.alive > 0, pool.recovery, levels.mean())[:, None]
        return gaps, _tilted(prior, gaps)

    def recovery_levels(self, pool: Pool, bins: int) -> RecoveryLevels:
        return RecoveryLevels(*self.law(pool))


def _tilted(prior: Array, gaps: Array) -> Array:
    """The probabilities `exp(prior + tilt * gaps)`, normalised, under which gaps have mean 0."""

    def law(tilt: Array, prior: Array, gaps: Array) -> tuple[Array, Array]:
        chances = jax.nn.softmax(prior + tilt * gaps, axis=1)
        return chances, jnp.sum(chances * gaps, axis=1, keepdims=True)

    def halve(point: Array, step: Array) -> tuple[Array, None]:
        mean = law(jnp.sinh(point), *lax.stop_gradient((prior, gaps)))[1]
        return point - jnp.where(mean > 0, step, -step), None

    def newton(tilt: Array, _: None) -> tuple[Array, None]:
        chances, mean = law(tilt, prior, gaps)
        return tilt - mean / jnp.sum(chances * (gaps - mean) ** 2, axis=1, keepdims=True), None

    start = lax.scan(halve, jnp.zeros((len(gaps), 1)), 8 * 0.5 ** jnp.arange(20.0))[0]
    return law(lax.scan(newton, jnp.sinh(start), length=3)[0], prior, gaps)[0]


def pick(values: Array, passed: Array) -> Array:
    """Of `values[names, levels, ...]`, the one above the `passed[names, levels - 1, paths]`."""
    chosen = values[:, 0]
    for level in range(1, values.shape[1]):
        chosen = jnp.where(passed[:, level - 1], values[:, level], chosen)
    return chosen


class DiscreteRecovery(LevelRecovery):
    """Recoveries that take one of a few values, independently of all else.

    Args:
        model: of the defaults.
        recoveries: the values, as fractions. Every name's `pool.recovery` lies strictly between the
            lowest and the highest.
        probabilities: equal by default. They hold for a name whose `pool.recovery` is their mean.
            For any other they are multiplied by `exp(tilt * recoveries)`, with the tilt that gives
            the name its own mean: of all laws with that mean, the nearest in relative entropy.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 50), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> mezzanine = jc.Tranche(jc.Schedule.regular(5.0), 0.05, 0.15, coupon=0.01)
        >>> model = jc.DiscreteRecovery(jc.Gaussian(0.3), [0.1, 0.7])
        >>> print(f"{jc.price(mezzanine, market, model).par_spread:.4f}")
        0.0455
    """

    def __init__(
        self,
        model: Model,
        recoveries: Float[Numbers, " levels"],
        probabilities: Float[Numbers, " levels"] | None = None,
    ) -> None:
        self._set_model(model)
        self._tabulate(recoveries, probabilities)

    def recovery_sampler(self, pool: Pool) -> Sampler:
        gaps, chances = self.law(pool)
        return lambda draws: pick(gaps[..., None], _passed(chances, draws))

    def scorer(self, market: Market, horizon: Array) -> Callable[[Draws], ScoredPaths]:
        defaults = self.model.scorer(market, horizon)
        gaps, chances = self.law(market.pool)

        def score(draws: Draws) -> ScoredPaths:
            paths, passed = defaults(draws), _passed(chances, draws)
            own = jnp.where(paths.times <= horizon, pick(jnp.log(chances)[..., None], passed), 0.0)
            total = paths.log_likelihood + own.sum(axis=0)
            return ScoredPaths(paths.times, total, pick(gaps[..., None], passed))

        return score


def _passed(chances: Array, draws: Draws) -> Array:
    uniform = draws.uniform(RECOVERY_STREAM, len(chances))
    return uniform[:, None] > jnp.cumsum(chances, axis=1)[:, :-1, None]

"""Recoveries with a beta law."""

from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market, Pool
from jaxcredit.models.base import Model, RecoveryLevels, Sampler, ScoredPaths
from jaxcredit.models.parameters import parameter
from jaxcredit.models.recovery.base import RECOVERY_STREAM, RandomRecovery, live_means
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.distributions import beta
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.numerics.rules import Rule


class BetaRecovery(RandomRecovery):
    """Recoveries that are beta variables, independent of each other and of the defaults.

    Args:
        model: of the defaults.
        deviation: the standard deviation about each name's mean R, which is its `pool.recovery`:
            one number or `[names]`, from 0.01 to below `sqrt(R (1 - R))`.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 50), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> mezzanine = jc.Tranche(jc.Schedule.regular(5.0), 0.05, 0.15, coupon=0.01)
        >>> model = jc.BetaRecovery(jc.Gaussian(0.3), deviation=0.2)
        >>> print(f"{jc.price(mezzanine, market, model).par_spread:.4f}")
        0.0452
    """

    deviation: Array = parameter(
        0.01, 0.5, per_name=True, excludes=(0.5,), wanted="from 0.01 to below 0.5 (25% is 0.25)"
    )

    def __init__(self, model: Model, deviation: Float[Numbers, "*names"]) -> None:
        self._set_model(model)
        self.deviation = checks.floats(deviation, "deviation", [0, 1])

    def check(self, pool: Pool) -> None:
        if self.deviation.ndim and self.deviation.size != pool.size:
            count = self.deviation.size
            raise InputError(f"deviation has {count} entries, but the pool has {pool.size} names")
        super().check(pool)

    def pool_rules(self, pool: Pool) -> Iterator[Rule]:
        wanted = "such that the deviation is below sqrt(recovery * (1 - recovery))"
        yield live_means(pool, self.deviation, lambda r, d: d**2 < r * (1 - r), wanted)

    def shapes(self, pool: Pool) -> tuple[Array, Array]:
        """Each name's two shape parameters."""
        mean = jnp.where(pool.alive > 0, pool.recovery, 0.5)
        total = mean * (1 - mean) / self.deviation**2 - 1
        total *= jnp.where(total > 0, 1.0, jnp.nan)
        return mean * total, (1 - mean) * total

    def recovery_levels(self, pool: Pool, bins: int) -> RecoveryLevels:
        return RecoveryLevels(*beta.binned(*self.shapes(pool), bins))

    def recovery_sampler(self, pool: Pool) -> Sampler:
        tables = jax.vmap(beta.quantile_table)(*self.shapes(pool))

        def sample(draws: Draws) -> Array:
            drawn = jax.vmap(beta.from_normal)(draws.normal(RECOVERY_STREAM, pool.size), tables)
            return (drawn - pool.recovery[:, None]) * pool.alive[:, None]

        return sample

    def scorer(self, market: Market, horizon: Array) -> Callable[[Draws], ScoredPaths]:
        score, gaps = self.model.scorer(market, horizon), self.recovery_sampler(market.pool)
        return lambda draws: score(draws)._replace(recovery_gaps=gaps(draws))

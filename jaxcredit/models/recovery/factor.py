"""Recoveries that fall when the common factor does."""

from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri
from jaxtyping import Float

from jaxcredit.errors import InputError
from jaxcredit.market.hazard import hazards_at
from jaxcredit.market.pool import Market, Pool, live_curve
from jaxcredit.models.base import (
    FACTOR_STREAM,
    OWN_STREAM,
    Model,
    ObservationDate,
    Sampler,
    ScoredPaths,
    States,
)
from jaxcredit.models.base_correlation import BaseCorrelation
from jaxcredit.models.copulas import one_factor
from jaxcredit.models.copulas.gaussian import Gaussian
from jaxcredit.models.parameters import parameter
from jaxcredit.models.recovery.base import RECOVERY_STREAM
from jaxcredit.models.recovery.discrete import LevelRecovery, pick
from jaxcredit.numerics import checks
from jaxcredit.numerics.autodiff.fusion import on_one_thread, stored
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.distributions import normal, opposed_normals
from jaxcredit.numerics.quadrature import stencil
from jaxcredit.numerics.quadrature.normal_rules import normal_rules
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.products.trade import Trade


class FactorRecovery(LevelRecovery):
    """Each name has the law of `DiscreteRecovery`, but recovers less when defaults are many.

    If the name's latent variable is X = a z + s e, its recovery rises with the normal

        Y = b (z - a X) / s + sqrt(1 - b^2) noise,    b = strength * a,

    which is independent of X. So its expected loss is kept at every date, and a loss once taken
    never changes.

    Args:
        model: a one-factor `Gaussian` copula, or a `BaseCorrelation`, which has one for each
            strike.
        recoveries: as for `DiscreteRecovery`.
        probabilities: likewise.
        strength: from 0, for independent recoveries, to 1.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 50), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> mezzanine = jc.Tranche(jc.Schedule.regular(5.0), 0.05, 0.15, coupon=0.01)
        >>> model = jc.FactorRecovery(jc.Gaussian(0.3), [0.1, 0.7])
        >>> print(f"{jc.price(mezzanine, market, model).par_spread:.4f}")
        0.0429
    """

    model: Gaussian
    strength: Array = parameter(0.0, 1.0)
    tied_recovery: ClassVar[bool] = True

    def __init__(
        self,
        model: Model,
        recoveries: Float[Numbers, " levels"],
        probabilities: Float[Numbers, " levels"] | None = None,
        *,
        strength: Float[Numbers, ""] = 1.0,
    ) -> None:
        self._set_model(model)
        gaussian = isinstance(model, Gaussian) and not model.without_factor_form()
        if not (gaussian or isinstance(model, BaseCorrelation)):
            reason = model.without_factor_form() or f"this is {type(model).__name__}"
            raise InputError(
                f"recovery can be tied only to the factor of a one-factor Gaussian copula or of "
                f"base correlation, but {reason}. Independent recoveries, beta or discrete, work "
                "with any copula."
            )
        self._tabulate(recoveries, probabilities)
        self.strength = checks.floats(strength, "strength", [0])

    def only_simulates(self, trade: Trade) -> str | None:
        return self.model.only_simulates(trade)

    def _cuts(self, pool: Pool) -> tuple[Array, Array]:
        """The recoveries' gaps, and the values of Y between them, `[names, levels - 1]`."""
        gaps, chances = self.law(pool)
        below = jnp.cumsum(chances, axis=1)[:, :-1]
        above = lax.cumsum(chances, axis=1, reverse=True)[:, 1:]
        tail = jnp.where(below < above, below, above) + jnp.finfo(gaps.dtype).eps ** 2
        return gaps, jnp.where(below < above, 1.0, -1.0) * ndtri(tail)

    def _loadings(self, names: int) -> tuple[Array, Array]:
        common, own = self.model.factor_loadings(names)
        return common, one_factor.own_deviation(own)[:, None]

    def _driver(self, draws: Draws, names: int) -> Array:
        """Y, `[names, paths]`."""
        a, s = self._loadings(names)
        b = self.strength * a
        residual = s * draws.normal(FACTOR_STREAM, 1) - a * draws.normal(OWN_STREAM, names)
        return b * residual + jnp.sqrt(1 - b * b) * draws.normal(RECOVERY_STREAM, names)

    def recovery_sampler(self, pool: Pool) -> Sampler:
        gaps, cuts = self._cuts(pool)
        return lambda draws: pick(
            gaps[..., None], self._driver(draws, pool.size)[:, None] > cuts[..., None]
        )

    def scorer(self, market: Market, horizon: Array) -> Callable[[Draws], ScoredPaths]:
        """The likelihood of the default times, and of the recoveries given them, both given z."""
        curve = live_curve(market.pool)
        gaps, cuts = self._cuts(market.pool)
        a, s = self._loadings(curve.size)
        b = self.strength * a
        # Given as loadings, the copula conditions on z itself and on nothing else.
        defaults = Gaussian.from_loadings(a[:, 0]).scorer(market, horizon)
        edges = jnp.pad(cuts, [(0, 0), (1, 1)], constant_values=(-1e3, 1e3))[..., None]

        def score(draws: Draws) -> ScoredPaths:
            paths = defaults(draws)
            seen = paths.times <= horizon
            passed = self._driver(draws, curve.size)[:, None] > cuts[..., None]
            until = jnp.where(seen, paths.times, horizon)
            latent = normal.from_exponential(hazards_at(curve, until)[1])
            centre = b * (draws.normal(FACTOR_STREAM, 1) - a * latent) / s
            low, high = (
                (pick(side, passed) - centre) * lax.rsqrt(1 - b * b)
                for side in (edges[:, :-1], edges[:, 1:])
            )
            side = jnp.where(low > 0, -1.0, 1.0)
            chance = side * (normal.cdf(side * high) - normal.cdf(side * low))
            total = paths.log_likelihood + jnp.log(jnp.where(seen, chance, 1.0)).sum(axis=0)
            return ScoredPaths(paths.times, total, pick(gaps[..., None], passed))

        return score

    def joint_states(self, pool: Pool) -> Callable[[ObservationDate, Array], States]:
        curve, cuts = live_curve(pool), self._cuts(pool)[1]
        if self.model.correlation is None:
            loading, own = self.model.factor_loadings(pool.size)
            loading, variance, tiny = loading[:, 0], jnp.zeros(()), jnp.asarray(False)
        else:
            variance = self.model.correlation
            own = jnp.full(pool.size, 1 - variance)
            tiny = stencil.is_tiny(variance)
            loading = jnp.full(pool.size, jnp.sqrt(jnp.where(tiny, 1.0, variance)))
        s = one_factor.own_deviation(own)
        # Given z, Y has the mean `pull * a z`, the deviation `rest`, and this correlation with X.
        pull = self.strength * s
        rest = jnp.sqrt(1 - pull**2 * (1 - own))
        correlation = (-self.strength * (1 - own) / rest)[:, None, None]
        if self.model.correlation is not None:
            correlation = correlation[:1]

        def states(when: ObservationDate, fineness: Array) -> States:
            cumulative = when.cumulative_hazard(curve)
            thresholds = normal.from_exponential(cumulative)
            level, tilt, drift = thresholds / s, loading / s, pull * loading / rest
            reach = one_factor.reach(cumulative, when.depth)[None]
            slope = jnp.where(jnp.abs(loading) > 1e-6, loading, 1e-6)
            centres, widths = thresholds / slope * (slope == loading), s / jnp.abs(slope)
            # Near a correlation of -1 the joint law has a ridge, narrower than a name's step. And
            # recoveries move with z even where every name has defaulted, so nodes go to that end.
            ridge = widths * jnp.sqrt(jnp.maximum(1 - correlation.ravel() ** 2, 0.01))
            opposed = jnp.any(loading < 0)
            centres = jnp.concatenate([centres, -reach, jnp.where(opposed, reach, -reach)])
            widths = jnp.append(widths, jnp.full(2, ridge.min()))
            highest = jnp.where(opposed, reach, one_factor.HIGHEST)
            rules = normal_rules(centres[None], widths, -reach, highest, fineness)

            def nodes(index: Array) -> tuple[Array, Array]:
                _, z, weight = rules.nodes(index)
                near_z, near_weight = stencil.nodes(variance, index % 5)
                weight = jnp.where(tiny, near_weight * (index < 5), weight)
                return weight, jnp.where(tiny, near_z, z)

            def at(index: Array) -> tuple[Array, Array]:
                weight, z = stored(lambda: nodes(index))
                x = level[:, None, None] - tilt[:, None, None] * z
                y = (cuts / rest[:, None])[..., None] - drift[:, None, None] * z
                hit = on_one_thread(lambda: normal.cdf(x))
                together = opposed_normals.covariance(x, y, correlation)
                below = on_one_thread(lambda: hit * normal.cdf(y) + together)
                return weight, jnp.diff(below, axis=1, prepend=0.0, append=hit)

            return States(jnp.where(tiny, 5, rules.count), at, nodes)

        return states

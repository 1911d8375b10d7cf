"""The multivariate Poisson model of joint defaults."""

import warnings
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.errors import InputError, ModelWarning
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.market.pool import Market, Pool, live_curve
from jaxcredit.models.base import Sampler, ScoredPaths
from jaxcredit.models.copulas.correlation import pairwise
from jaxcredit.models.intensity import poisson_events, timed
from jaxcredit.models.intensity.poisson_sources import FirstDefault, Sources
from jaxcredit.models.parameters import parameter
from jaxcredit.numerics import checks
from jaxcredit.numerics.autodiff.kinks import kinked
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.distributions import bivariate, normal
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Trade

_FLAT_HORIZON = 5.0


class Intensities(NamedTuple):
    """The Poisson model's rates a year while all names are alive.

    Attributes:
        lone_first: of a name defaulting alone.
        joint_first: of a name defaulting, alone or not. It is the hazard.
        absolute_first: the same with each event shared among its names.
        total: of any default.
        pairs: of two names defaulting together, after floors and caps.

    Examples:
        >>> import jaxcredit as jc
        >>> rates = jc.MultivariatePoisson(0.0).intensities(jc.HazardCurve.flat([0.01, 0.02]))
        >>> print(rates.total)
        [0.03]
    """

    lone_first: Float[Array, "names pillars"]
    joint_first: Float[Array, "names pillars"]
    absolute_first: Float[Array, "names pillars"]
    total: Float[Array, " pillars"]
    pairs: Float[Array, "names names pillars"]


class MultivariatePoisson(timed.IntensityModel):
    """Each name has a Poisson source, whose events default it and may default later names too.

    Floors and caps keep every name's own hazard, and warn when they change a pair's. Prices depend
    on the order of names; rising hazard needs the fewest caps.

    Args:
        asset_correlation: one number or a matrix `[names, names]`. It sets each pair's joint
            hazard, so that the two default by a date with the probability that the Gaussian copula
            gives.
        horizon: that date, in years; the default correlation found there is used at all times. By
            default it is every pillar of the hazard curve, or 5 years if the curve has only one.

    Examples:
        >>> import jaxcredit as jc
        >>> rates = jc.MultivariatePoisson(0.3).intensities(jc.HazardCurve.flat([0.01, 0.02]))
        >>> print(f"{rates.pairs[0, 1, 0]:.5f}")
        0.00160
    """

    asset_correlation: Array = pairwise()
    horizon: Array | None = parameter(0.0, excludes=(0.0,), fitted=False)
    has_conditioner: ClassVar[bool] = False
    simultaneous: ClassVar[bool] = True

    def __init__(
        self, asset_correlation: Float[Numbers, "*pairs"], horizon: Float[Numbers, ""] | None = None
    ) -> None:
        self.asset_correlation = checks.floats(asset_correlation, "asset_correlation", [0, 2])
        self.horizon = None if horizon is None else checks.floats(horizon, "horizon", [0])

    def check(self, pool: Pool) -> None:
        self._require_size(pool.size)
        if not checks.is_concrete(self, pool.curve, pool.defaulted):
            return
        with jax.ensure_compile_time_eval():
            wanted, found = map(np.asarray, _wanted_and_found(self, live_curve(pool)))
        hazards = np.asarray(pool.curve.hazards).T
        rounding = np.finfo(found.dtype).eps ** 0.55 * (hazards[:, None] + hazards[..., None])
        change = np.triu(np.abs(found - wanted) - rounding, 1)
        if (change > 0).any():
            pillar, i, j = np.unravel_index(change.argmax(), change.shape)
            warnings.warn(
                f"floors and caps change the joint hazard of {(change > 0).any(axis=0).sum()} of "
                f"the pairs; most for {timed.name_of(pool, int(i))} and "
                f"{timed.name_of(pool, int(j))}, from {wanted[pillar, i, j]:.4g} to "
                f"{found[pillar, i, j]:.4g}. Each name's own hazard is kept. Listing names by "
                "rising hazard may help",
                ModelWarning,
                stacklevel=1,
            )

    def intensities(self, curve: HazardCurve) -> Intensities:
        """Lone-first, joint-first, absolute-first, total and pairs' intensities, in O(names^3)."""
        self.check(Pool(curve))
        return _intensities(self, curve)

    def only_simulates(self, trade: Trade) -> str | None:
        rank = getattr(trade, "rank", None)
        ranked = (trade.is_basket or trade.has_seller) and rank is not None
        if ranked and (not checks.is_concrete(rank) or np.all(np.asarray(rank) == 1)):
            return None
        return "the Poisson model has a closed form only for a CDS or a first-to-default"

    def closed_form(self, schedule: Schedule, market: Market) -> FirstDefault:
        curve = live_curve(market.pool)
        return FirstDefault(self._sources(curve), schedule, curve, market.discount)

    def sampler(self, curve: HazardCurve, horizon: Array) -> Sampler:
        return poisson_events.event_sampler(self._sources(curve), curve, horizon)

    def scorer(self, market: Market, horizon: Array) -> Callable[[Draws], ScoredPaths]:
        """At a correlation of 0 or 1 some events never happen, so the derivative in it is NaN."""
        rho, off = self.asset_correlation, ~jnp.eye(market.pool.size, dtype=bool)
        curve = timed.scored_curve(market.pool, horizon, jnp.any((rho == 1) & off))
        on_bound = ((rho == 0) | (rho == 1)) & (off if rho.ndim else True)
        joint = _joint_hazards(kinked(rho, on_bound), self.horizon, curve)
        sources = Sources.solve(curve.hazards.T, joint)
        sample = poisson_events.event_sampler(*lax.stop_gradient((sources, curve, horizon)))

        def score(draws: Draws) -> ScoredPaths:
            times = sample(draws)
            return ScoredPaths(times, poisson_events.log_likelihood(sources, curve, times, horizon))

        return score

    def _sources(self, curve: HazardCurve) -> Sources:
        joint = _joint_hazards(self.asset_correlation, self.horizon, curve)
        return Sources.solve(curve.hazards.T, joint)

    def _require_size(self, names: int) -> None:
        if self.asset_correlation.ndim and (rows := len(self.asset_correlation)) != names:
            raise InputError(f"asset_correlation matrix: {rows} rows, but there are {names} names")


def _joint_hazards(rho: Array, horizon: Array | None, curve: HazardCurve) -> Array:
    """The joint hazards `[pillars, names, names]` that the asset correlation asks for.

    Their integral up to a date is log(S_ij / (S_i S_j)), with the Gaussian copula's S_ij.
    """
    rho = jnp.where((rho <= 1 + 1e-6) & (rho >= (-1 - 1e-6 if rho.ndim else 0)), rho, jnp.nan)
    rho = jnp.where(jnp.abs(rho) > 1, jnp.sign(rho), (rho + rho.T) / 2)

    def integral(cumulative: Array) -> Array:
        risky = cumulative > 0
        pairs = risky[:, None] & risky & ~jnp.eye(curve.size, dtype=bool)
        x = normal.from_exponential(cumulative)
        shared = bivariate.covariance(x[:, None], x, jnp.where(pairs, rho, 0.0))
        ratio = shared / normal.cdf(-x[:, None]) / normal.cdf(-x)
        return jnp.log1p(jnp.maximum(ratio, jnp.finfo(x.dtype).eps - 1))

    if horizon is None:
        dates = curve.times if curve.times.size > 1 else jnp.full(1, _FLAT_HORIZON)
        integrals = lax.map(integral, curve.cumulative_hazard(dates))
        return (
            jnp.diff(integrals, axis=0, prepend=0.0) / jnp.diff(dates, prepend=0.0)[:, None, None]
        )
    cumulative, hazards = curve.cumulative_hazard(horizon), curve.hazards.T
    both = cumulative[:, None] + cumulative
    share = integral(cumulative) / jnp.where(both > 0, both, 1.0)
    return jnp.where(horizon > 0, share, jnp.nan) * (hazards[:, None] + hazards[..., None])


@jax.jit
def _wanted_and_found(model: MultivariatePoisson, curve: HazardCurve) -> tuple[Array, Array]:
    wanted = _joint_hazards(model.asset_correlation, model.horizon, curve)
    return wanted, Sources.solve(curve.hazards.T, wanted).joint()


@jax.jit
def _intensities(model: MultivariatePoisson, curve: HazardCurve) -> Intensities:
    sources = model._sources(curve)
    return Intensities(
        lone_first=sources.lone_first().T,
        joint_first=jnp.sum(sources.rates[..., None] * sources.hits, axis=1).T,
        absolute_first=sources.absolute_first(jnp.ones(curve.size)).T,
        total=sources.rates.sum(axis=1),
        pairs=jnp.moveaxis(sources.joint(), 0, -1),
    )

"""The Gaussian copula with a loading that depends on the factor."""

from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri
from jaxtyping import Float

from jaxcredit.errors import InputError
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.models.base import FACTOR_STREAM, OWN_STREAM, ObservationDate, States
from jaxcredit.models.copula import Copula, LatentDraw
from jaxcredit.models.copulas import one_factor
from jaxcredit.models.parameters import parameter
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.autodiff.fusion import stored
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.distributions import bivariate, normal
from jaxcredit.numerics.quadrature.panels import Steps, lay_panels
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.numerics.roots import bracketed_newton
from jaxcredit.numerics.rules import Rule


class RandomFactorLoading(Copula):
    """The Gaussian copula with a loading that depends on the factor.

        X_i = a(Z) Z + v E_i

    Z and the E_i are standard normal. Low Z is the bad state, so falling loadings give a
    correlation skew. v gives X_i unit variance, and thresholds are quantiles of its own law, which
    is not normal.

    Args:
        loadings: a(Z) up to each cutoff, and then beyond the last. A loading is the root of a
            correlation, but may pass 1 as long as the variance of a(Z) Z does not.
        cutoffs: rising values of Z, one fewer than the loadings.

    References:
        Andersen and Sidenius (2005).

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> first = jc.NthToDefault(jc.Schedule.regular(5.0), rank=1)
        >>> model = jc.RandomFactorLoading([0.8, 0.4], cutoffs=[-1.5])
        >>> print(f"{jc.price(first, market, model).par_spread:.4f}")
        0.0430
    """

    loadings: Array = parameter(0.0, kind="loading")
    cutoffs: Array = parameter()

    def __init__(
        self, loadings: Float[Numbers, " regimes"], cutoffs: Float[Numbers, "*cutoffs"]
    ) -> None:
        loadings = checks.host_or_traced(loadings, "loadings", [1])
        cutoffs = checks.host_or_traced(cutoffs, "cutoffs", [0, 1]).reshape(-1)
        if loadings.size != cutoffs.size + 1:
            raise InputError(
                f"there must be one more loading than cutoffs, not {loadings.size} and "
                f"{cutoffs.size}"
            )
        self.loadings, self.cutoffs = checks.leaf(loadings), checks.leaf(cutoffs)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield rules.increasing(self.cutoffs, "cutoffs", above=-np.inf)
        what = "the variance of the common term, from these loadings and cutoffs,"
        yield Rule(self._known_variance(), lambda v: v <= 1 + _slack(v), what, "at most 1")

    def is_singular(self) -> bool:
        return one_factor.reaches_one(self._known_variance())

    def from_exponential(self, cumulative_hazard: Array) -> Array:
        tail, side = normal.smaller_tail(cumulative_hazard)
        target = ndtri(_floored(tail))

        def gap(x: Array) -> Array:
            return side * (target - ndtri(self._tail(x, side)))

        bound = 12 * (1 + lax.stop_gradient(self.loadings).max())
        root = bracketed_newton(gap, -side * target, -bound, bound)
        return root.value * jnp.where(root.found, 1.0, jnp.nan)

    def to_exponential(self, latent: Array) -> Array:
        lower = latent < 0
        return normal.exponential_from_tail(self._tail(latent, jnp.where(lower, -1.0, 1.0)), lower)

    def given_common(self, names: int) -> Callable[[Draws], LatentDraw]:
        deviation, fixed = self._deviation(), lax.stop_gradient(self.cutoffs)

        def draw(draws: Draws) -> LatentDraw:
            # The loading jumps at a cutoff. So paths move along with the cutoffs, and none
            # crosses one; their weight makes up for that.
            z = draws.normal(FACTOR_STREAM, 1)
            move, stretch = jax.jvp(
                lambda z: jnp.interp(z, fixed, self.cutoffs - fixed), (z,), (jnp.ones_like(z),)
            )
            shared = self._loading(z) * (z + move)
            latent = shared + deviation * draws.normal(OWN_STREAM, names)
            return LatentDraw(
                latent,
                lambda x: normal.cdf((x - shared) * (1 / deviation)),
                (stretch - z * move)[0],
            )

        return draw

    def least_correlation(self) -> Array:
        return self.loadings.min() ** 2

    def states(self, curve: HazardCurve, when: ObservationDate, fineness: Array) -> States:
        cumulative, deviation = when.cumulative_hazard(curve), self._deviation()
        levels = stored(lambda: self.from_exponential(cumulative) / deviation)
        steps = Steps(levels, self.loadings[:, None] / deviation)
        reached = one_factor.scores_reached(_floored(cumulative))
        panels = lay_panels(steps, reached, fineness, cuts=self.cutoffs)

        def nodes(index: Array) -> tuple[Array, Array]:
            z, weight = panels.nodes(index)
            return weight, self._loading(z) * z / deviation

        def at(index: Array) -> tuple[Array, Array]:
            weight, shift = stored(lambda: nodes(index))
            return weight, normal.cdf(levels[:, None] - shift)

        return States(panels.count, at, nodes)

    def _tails(self, names: int) -> tuple[Array, Array]:
        """As in the Gaussian copula there is none, unless names have no risk of their own."""
        variance = _variance(self.loadings, self.cutoffs)
        both = (variance >= 1 - _slack(variance)).astype(float)
        return both, both

    def _loading(self, z: Array) -> Array:
        return self.loadings[jnp.sum(z[..., None] > self.cutoffs, axis=-1)]

    def _deviation(self) -> Array:
        """v, or NaN if the loadings leave none."""
        variance = _variance(self.loadings, self.cutoffs)
        valid = variance <= 1 + _slack(variance)
        own = 1 - variance + lax.stop_gradient(jnp.maximum(variance - 1, 0))
        return one_factor.smooth_deviation(own) * jnp.where(valid, 1.0, jnp.nan)

    def _known_variance(self) -> Array:
        with jax.ensure_compile_time_eval():
            return _variance(*lax.stop_gradient((self.loadings, self.cutoffs)))

    def _tail(self, x: Array, side: Array) -> Array:
        """The probability of a latent variable below `x` where `side` is -1, else above it."""
        spreads = jnp.hypot(self.loadings, self._deviation())
        scaled, correlations = x[..., None] / spreads, self.loadings / spreads
        chances = jnp.diff(normal.cdf(self.cutoffs), prepend=0.0, append=1.0)
        # Each cutoff ends one stretch of the factor and begins the next.
        ending = np.arange(self.cutoffs.size)
        stretch, signs = np.append(ending, ending + 1), np.repeat([1, -1], ending.size)
        ends = bivariate.covariance(
            scaled[..., stretch], jnp.tile(self.cutoffs, 2), correlations[stretch]
        )
        apart = jnp.sum(chances * normal.cdf(-side[..., None] * scaled), axis=-1)
        floats = jnp.finfo(x.dtype)
        return jnp.clip(
            apart - side * jnp.sum(signs * ends, axis=-1), floats.eps**2, 1 - floats.eps
        )


@jax.jit
def _variance(loadings: Array, cutoffs: Array) -> Array:
    """That of a(Z) Z."""
    density = normal.pdf(cutoffs)
    mean = jnp.sum(jnp.diff(loadings) * density)
    squares = jnp.diff(normal.cdf(cutoffs) - cutoffs * density, prepend=0.0, append=1.0)
    return jnp.sum(loadings**2 * squares) - mean**2


def _slack(like: Array | np.ndarray) -> float:
    return 8 * float(np.finfo(like.dtype).eps)


def _floored(probability: Array) -> Array:
    """A smaller probability can be lost in the rounding of the terms of `_tail`."""
    return one_factor.floored(probability, float(jnp.finfo(probability.dtype).eps) ** 0.8)

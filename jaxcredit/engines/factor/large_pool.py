"""The limit of a pool in which each name is split into very many small ones (Vasicek, 1987).

The loss is then its mean m(z) given the factor, and a layer of it has kinks in z, which no fixed
nodes integrate well. So m is blurred by about as much as it moves from node to node, with a kernel
whose moments vanish up to the fifth: the kinks go, and the expectation stays.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.engines.factor.base import FactorEngine, excess_flows
from jaxcredit.engines.factor.conditional import (
    ConditionalModel,
    DefaultAmounts,
    over_dates,
    over_states,
)
from jaxcredit.engines.time_grid import TimeGrid
from jaxcredit.errors import InputError
from jaxcredit.models.base import Model
from jaxcredit.numerics.autodiff.loops import only_if
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.distributions import normal
from jaxcredit.products.trade import Amounts, Trade


class LargePool(FactorEngine):
    """The large-pool limit: given the factor, the pool loses exactly its expected loss.

    With equal names it is the large homogeneous pool. Unequal ones keep their hazards, recoveries
    and weights. It values tranches, not baskets.

    Args:
        fineness: from 1 to 4. It multiplies the density of dates and factor nodes.
        cells: the number of points in a loss distribution.

    References:
        Vasicek (1987).

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 50), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> mezzanine = jc.Tranche(jc.Schedule.regular(5.0), 0.05, 0.15, coupon=0.01)
        >>> print(f"{jc.price(mezzanine, market, jc.Gaussian(0.3), jc.LargePool()).par_spread:.4f}")
        0.0428
    """

    title: ClassVar[str] = "large-pool"
    date_fineness: ClassVar[float] = 4.0
    finest: ClassVar[int] = 4
    continuous: ClassVar[bool] = True

    def __init__(self, *, fineness: Float[Numbers, ""] = 1.0, cells: int = 4096) -> None:
        self._set_resolution(fineness, cells)

    def check(self, trade: Trade, model: Model) -> None:
        if trade.is_basket or trade.has_seller:
            raise InputError(
                "the large-pool engine values tranches only, since an infinite pool has no first "
                "or nth default. Use the semi-analytic engine or Monte Carlo."
            )
        super().check(trade, model)
        self.check_layers(model)

    def is_linear(self, trade: Trade, model: Model) -> bool:
        return False

    def check_layers(self, model: Model) -> None:
        self._refuse(None if model.composite else model.without_factor_form())
        if model.members is not None:
            raise InputError(
                "the large-pool engine needs a single factor, but each sector has its own. Use the "
                "semi-analytic engine or Monte Carlo."
            )

    def inner_excess(
        self,
        conditional: ConditionalModel,
        dates: TimeGrid,
        amounts: Amounts,
        strikes: Array,
        wanted: Array,
    ) -> Array:
        outcomes = _means(conditional, amounts)
        wanted &= strikes < outcomes.largest.sum() * (1 - 1e-6)

        def kernel(weights: Array, mean: Array, blur: Array) -> Array:
            excess = _beyond(mean, blur, strikes[:, None])[1]
            return jnp.sum(jnp.vstack([excess, mean]) * weights, axis=1)

        def flows(amounts: Amounts) -> Array:
            expect = _blurred(conditional, amounts)
            return excess_flows(over_dates(lambda t: expect(kernel, t), dates), dates, amounts)

        return only_if(wanted.any(), flows, amounts) * wanted

    def cell_law(self, conditional: ConditionalModel, amounts: Amounts, t: Array) -> Array:
        """Each cell's probability and first moment, `[2, cells]`. Cells are finer near 0."""
        edges = self._edges(conditional, amounts)
        inner = edges[1:-1]

        def kernel(weights: Array, mean: Array, blur: Array) -> tuple[Array, Array]:
            tail, excess = (jnp.sum(x * weights, 1) for x in _beyond(mean, blur, inner[:, None]))
            whole = jnp.stack([weights.sum(), jnp.sum(weights * mean)])
            return whole, jnp.stack([tail, excess + inner * tail])

        whole, tails = _blurred(conditional, amounts)(kernel, t)
        tails = jnp.concatenate([whole[:, None], tails, jnp.zeros((2, 1))], axis=1)
        # The kernel rings beside an atom, where a distribution function must not turn back.
        mass = -jnp.diff(lax.cummin(jnp.maximum(tails[0], 0)))
        moment = jnp.clip(-jnp.diff(tails[1]), mass * edges[:-1], mass * edges[1:])
        return jnp.stack([mass, moment])

    def contributions(
        self, conditional: ConditionalModel, amounts: Amounts, t: Array, payoffs: Array
    ) -> Array:
        """The excess over a strike rises with a name's size by that name's loss beyond it."""
        strikes = self._edges(conditional, amounts)[1:-1, None]

        def kernel(weights: Array, mean: Array, blur: Array) -> Array:
            excess = jnp.vstack([mean, _beyond(mean, lax.stop_gradient(blur), strikes)[1]])
            return jnp.sum(excess * weights, axis=1)

        def excess(scales: Array) -> Array:
            return _blurred(conditional, Amounts(*(scales * x for x in amounts)))(kernel, t)

        pull_back = jax.vjp(excess, jnp.ones_like(amounts.mean))[1]
        return lax.map(pull_back, jnp.diff(payoffs, axis=1, prepend=0.0))[0]

    def _edges(self, conditional: ConditionalModel, amounts: Amounts) -> Array:
        most = conditional.outcomes(amounts).largest.sum()
        return most * jnp.linspace(0, 1, self.cells + 1) ** 2


def _means(conditional: ConditionalModel, amounts: Amounts) -> DefaultAmounts:
    """In the limit, a recovery that is not tied to the factor is its mean."""
    outcomes = conditional.outcomes(amounts)
    return DefaultAmounts(outcomes.moment(1), None, None)


def _blurred(conditional: ConditionalModel, amounts: Amounts) -> Callable[..., Any]:
    """From a kernel of weights, conditional mean sums and blurs, and a date, to its sum."""
    pool, each = conditional.pool, _means(conditional, amounts).amounts[..., None]
    density = conditional.fineness * min(12.0, max(5.0, 20 / pool.size**0.25))
    usual, dense = conditional.states(), conditional._replace(fineness=density).states()

    def moments(p: Array) -> tuple[Array, Array]:
        own = jnp.sum(each * p, axis=1)
        return own.sum(axis=0), jnp.sum(jnp.sum(each**2 * p, axis=1) - own**2, axis=0)

    def expect(kernel: Callable[..., Any], t: Array) -> Any:
        centre = jnp.sum(conditional.curve.default_probability(t) * amounts.mean)
        between = over_states(lambda w, p: jnp.sum(w * (moments(p)[0] - centre) ** 2), usual(t))
        floor = jnp.finfo(centre.dtype).tiny ** 0.25

        def term(weights: Array, p: Array) -> Any:
            # A model's nodes resolve the finite pool's own noise, and denser ones that much less.
            # Where m hardly depends on the factor, or is near 0, still less will do.
            mean, within = moments(p)
            across = between * (3 + 3 * mean / (centre + floor))
            variances = 1.5 * within, across, 128 * mean**2 / (pool.size + 3)
            sharpness = sum(1 / (jnp.maximum(v, 0) + floor) for v in variances)
            return kernel(weights, mean, lax.rsqrt(sharpness) / density)

        return over_states(term, dense(t))

    return expect


def _beyond(mean: Array, blur: Array, strikes: Array) -> tuple[Array, Array]:
    """The chance that the blurred mean is above each strike, and its expected excess over it."""
    gap = mean - strikes
    near = jnp.abs(gap) < 10 * blur
    d = jnp.where(near, gap / jnp.where(near, blur, 1.0), jnp.where(gap > 0, 40.0, -40.0))
    above, bell = normal.cdf(d), normal.pdf(d)
    return above + bell * d * (7 - d * d) / 8, gap * above + blur * bell * (3 + d * d) / 8

"""Paths that draw only what the names share, so that their derivatives are unbiased.

Given a path, names default independently, with probabilities that are smooth in every input.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.montecarlo.paths import above, layer_of
from jaxcredit.engines.time_grid import TimeGrid
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.models.base import Bump, Conditioner, ObservationDate
from jaxcredit.numerics.autodiff.fusion import stored
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.polynomials import count_distribution
from jaxcredit.numerics.precision import matmul
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.products.legs import Flows
from jaxcredit.products.trade import Amounts

_OUTCOME_STREAM = 101


class ConditionalPaths:
    """Answers a trade's questions for each path of `draws`."""

    def __init__(
        self, curve: HazardCurve, dates: TimeGrid, conditioner: Conditioner, draws: Draws
    ) -> None:
        self.curve, self.dates, self.conditioner, self.draws = curve, dates, conditioner, draws

    def ranked(self, amounts: Amounts, ranks: Array) -> tuple[Flows, Flows]:
        """Exact given the path, the order of defaults included, as in `rank_flows`."""
        rates, typical = self.dates.rates, amounts.mean.mean()
        gaps, counts = amounts.mean - typical, jnp.arange(self.curve.size + 1)
        enough = ((counts >= ranks.reshape(-1, 1)) & (ranks.reshape(-1, 1) >= 1)).astype(float)

        def term(entry: Array) -> tuple[Array, Array]:
            def reached(bump: Bump) -> Array:
                weight, p = self.conditioner(ObservationDate(rates.times[entry], bump))(self.draws)
                hit = stored(lambda: p)
                law = stored(lambda: count_distribution(hit, 1 - hit))
                return weight * matmul(enough, law)

            zeros, hazards = jnp.zeros_like(gaps), self.curve.hazard(rates.sides[entry])
            level, rate = jax.jvp(reached, (Bump(zeros, zeros),), (Bump(gaps, gaps * hazards),))
            weights, rate_weights = (w[:, entry, None, None] for w in rates[-2:])
            return weights * level, rate_weights * rate

        ended, extra = dynamic_sum(term, rates.count)
        return _by_path(ended, ranks.shape), _by_path(typical * ended + extra, ranks.shape)

    def layers(self, amounts: Amounts, lower: Array, upper: Array) -> list[Flows]:
        """Defaults are drawn, and the derivative in a name's probability is what its default
        changes, given all the others. That costs one pass over names rather than a recursion."""
        dates, outcome = self.dates, self.draws.uniform(_OUTCOME_STREAM, self.curve.size)
        low, high = (bound.reshape(len(bound), -1, 1) for bound in (lower, upper))

        def term(date: Array) -> Array:
            weight, p = self.conditioner(ObservationDate.at(self.curve, dates.times[date]))(
                self.draws
            )
            hit, each = outcome < p, lax.stop_gradient(amounts.mean)[:, :, None]
            # A probability that is not a number must not pass for a name that survives.
            sums = jnp.sum(each * jnp.where(p >= 0, hit, jnp.nan), axis=1, keepdims=True)
            others, (a, b) = (sums - each * hit)[:, None], lax.stop_gradient((low, high))
            with_name, a, b = others + each[:, None], a[..., None], b[..., None]
            change = jnp.clip(with_name, a, b) - jnp.clip(others, a, b)
            slope = above(with_name, a) - above(with_name, b)
            by_amount = (amounts.mean[:, :, None] - each) * lax.stop_gradient(p)
            moves = change * (p - lax.stop_gradient(p)) + slope * by_amount[:, None]
            layers = layer_of(sums, low, high) + moves.sum(axis=2)
            return dates.weights[:, date, None, None] * (weight * layers)[:, None]

        return [_by_path(row, lower.shape[1:]) for row in dynamic_sum(term, dates.count)]

    def stopped(
        self, amounts: Amounts, ranks: Array, members: Array, seller: Array
    ) -> tuple[Flows, Flows]:
        raise NotImplementedError


def _by_path(flows: Array, strip: tuple[int, ...]) -> Flows:
    return Flows(*(flow.T.reshape(-1, *strip) for flow in flows))

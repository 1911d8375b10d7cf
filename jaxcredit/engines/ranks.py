"""The flows at the default of each rank, under a factor model."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.conditional import Conditional
from jaxcredit.engines.excess import with_total
from jaxcredit.engines.observation import Observation
from jaxcredit.models.base import Lead, Moment
from jaxcredit.numerics.loops import dynamic_sum
from jaxcredit.numerics.polynomials import count_distribution


def rank_flows(world: Conditional, dates: Observation, amounts: Array) -> tuple[Array, Array]:
    """For every rank, `[3, names]`: the flows of 1, and of the defaulting name's amount.

    The rate at which name i is k-th is its hazard times the derivative of P(k or more defaults) in
    its cumulative hazard (Laurent and Gregory, 2004). One JVP sums that over names. It is applied
    to the gaps from the mean amount only, so equal amounts rest on probabilities alone.
    """
    typical = amounts.mean()
    gaps = amounts - typical

    def kernel(weights: Array, p: Array) -> Array:
        return jnp.matmul(count_distribution(p, 1 - p), weights, precision="highest")[1:]

    def term(date: Array) -> Array:
        t, still = dates.times[date], jnp.zeros_like(gaps)

        def at_least(lead: Lead) -> Array:
            return lax.cumsum(world.expect(kernel, Moment(t, lead)), reverse=True)

        def on_side(hazards: Array) -> tuple[Array, Array]:
            move = Lead(gaps, gaps * hazards)
            reached, rate = jax.jvp(at_least, (Lead(still, still),), (move,))
            if world.model.simultaneous:
                rate += world.model.tied_payout(world.curve, t, hazards, gaps)
            return reached, rate

        sides = world.curve.hazard(dates.sides[:, date])
        reached, rates = jax.vmap(on_side, out_axes=(None, 0))(sides)
        extra = jnp.sum(dates.rate_weights[:, :, date, None] * rates[:, None], axis=0)
        return jnp.stack([dates.weights[:, date, None] * reached, extra])

    found = dynamic_sum(term, dates.count)
    own = jnp.matmul(
        dates.weights, world.curve.default_probability(dates.times), precision="highest"
    )
    ended = with_total(
        found[0], found[0].sum(axis=1, keepdims=True), own.sum(axis=1, keepdims=True)
    )
    paid = typical * ended + found[1]
    exact = jnp.sum(own * amounts, axis=1, keepdims=True)
    return ended, with_total(paid, paid.sum(axis=1, keepdims=True), exact)

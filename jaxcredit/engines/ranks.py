"""The flows at the default of each rank, under a factor model."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.conditional import Conditional
from jaxcredit.engines.excess import with_total
from jaxcredit.engines.observation import Observation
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
        def at_least(lead: Array) -> Array:
            return lax.cumsum(world.expect(kernel, dates.times[date], lead), reverse=True)

        def along(move: Array) -> tuple[Array, Array]:
            return jax.jvp(at_least, (jnp.zeros_like(move),), (move,))

        moves = gaps * world.curve.hazard(dates.sides[:, date])
        reached, rates = jax.vmap(along, out_axes=(None, 0))(moves)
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

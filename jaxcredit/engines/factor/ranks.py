"""The flows at the default of each rank, under a factor model."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.factor.conditional import Conditional
from jaxcredit.engines.factor.excess import with_total
from jaxcredit.engines.factor.sectors import sector_counts, sectors_of
from jaxcredit.engines.time_grid import Observation
from jaxcredit.models.base import Lead, Moment
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.polynomials import expected_counts


def rank_flows(world: Conditional, dates: Observation, amounts: Array) -> tuple[Array, Array]:
    """For every rank, `[3, names]`: the flows of 1, and of the defaulting name's amount.

    The rate at which name i is k-th is its hazard times the derivative of P(k or more defaults) in
    its cumulative hazard (Laurent and Gregory, 2004). One JVP sums that over names. It is applied
    to the gaps from the mean amount only, so equal amounts rest on probabilities alone.
    """
    typical = amounts.mean()
    gaps, rates = amounts - typical, dates.rates

    def term(entry: Array) -> Array:
        t, hazards = rates.times[entry], world.curve.hazard(rates.sides[entry])

        def at_least(lead: Lead) -> Array:
            if sectors_of(world.model):
                law = sector_counts(world, Moment(t, lead), jnp.ones_like(gaps))[0]
            else:
                law = world.expect(expected_counts, Moment(t, lead))
            return lax.cumsum(law[1:], reverse=True)

        still = jnp.zeros_like(gaps)
        reached, rate = jax.jvp(at_least, (Lead(still, still),), (Lead(gaps, gaps * hazards),))
        if world.model.simultaneous:
            rate += world.model.tied_payout(world.curve, t, hazards, gaps)
        return jnp.stack(
            [rates.weights[:, entry, None] * reached, rates.rate_weights[:, entry, None] * rate]
        )

    found = dynamic_sum(term, rates.count)
    ended = with_total(found[0], found[0].sum(axis=1, keepdims=True), dates.mean(jnp.ones(())))
    paid = typical * ended + found[1]
    return ended, with_total(paid, paid.sum(axis=1, keepdims=True), dates.mean(amounts))

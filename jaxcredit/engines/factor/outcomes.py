"""What each name's default can cost, and how likely each cost is in each state."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.factor.conditional import Conditional, Kernel, over_states
from jaxcredit.engines.time_grid import Observation
from jaxcredit.market.pool import Pool
from jaxcredit.models.base import Lead, Moment
from jaxcredit.models.recovery.discrete import Levels
from jaxcredit.models.recovery.factor import FactorRecovery
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.polynomials import expected_counts
from jaxcredit.numerics.quadrature.normal_rules import BLOCK
from jaxcredit.products.trade import Amounts


class Joint:
    """As `Conditional`, for recoveries tied to the factor: a kernel is given the probabilities
    `[names, levels, states]` of having defaulted with each recovery."""

    def __init__(self, world: Conditional, pool: Pool) -> None:
        assert isinstance(world.model, FactorRecovery)
        self.curve, self.fineness = world.curve, world.fineness
        self.states = world.model.joint_states(pool)

    def expect(self, kernel: Kernel, when: Array | Moment, run: int = BLOCK) -> Any:
        moment = when if isinstance(when, Moment) else Moment.at(self.curve, when)
        return over_states(kernel, self.states(moment, self.fineness), run)


def is_tied(world: Conditional) -> bool:
    return isinstance(world.model, FactorRecovery)


class Outcomes(NamedTuple):
    """The `amounts[names, levels]` that a default can cost, and their `chances` given it."""

    amounts: Array
    chances: Array

    @classmethod
    def of(cls, world: Conditional, pool: Pool, amounts: Amounts) -> "Outcomes":
        """For a model with no list of recoveries, the mean amount alone."""
        mean = (amounts.mean * pool.alive)[:, None]
        if not isinstance(world.model, Levels):
            return cls(mean, jnp.ones_like(mean))
        gaps, chances = world.model.law(pool)
        return cls(mean + (amounts.per_recovery * pool.alive)[:, None] * gaps, chances)


def tied_rank_flows(world: Conditional, pool: Pool, dates: Observation, slopes: Array) -> Array:
    """For every rank, `[3, names]`: the flows of `slopes` times the recovery less its mean, of the
    name that defaults. It is the rate in `rank_flows`, with each state's own mean recovery."""
    assert isinstance(world.model, FactorRecovery)
    joint, gaps = Joint(world, pool), world.model.law(pool)[0] * slopes[:, None]
    still, rates = jnp.zeros(pool.size), dates.rates

    def term(entry: Array) -> Array:
        def states(lead: Array) -> Any:
            return joint.states(Moment(rates.times[entry], Lead(still, lead)), world.fineness)

        def run(block: Array) -> Array:
            index = block * BLOCK + jnp.arange(BLOCK, dtype=jnp.int32)
            (weights, p), (_, speed) = jax.jvp(
                lambda lead: states(lead).at(index), (still,), (hazards,)
            )
            return _rank_rates(weights, p.sum(axis=1), jnp.sum(speed * gaps[..., None], axis=1))

        hazards = world.curve.hazard(rates.sides[entry])
        rate = dynamic_sum(run, (states(still).count + BLOCK - 1) // BLOCK)
        return rates.rate_weights[:, entry, None] * rate

    return dynamic_sum(term, rates.count)


def _rank_rates(weights: Array, p: Array, speed: Array) -> Array:
    """How fast the probability of each number of defaults or more grows, if `p` grows so."""
    change = jax.jvp(lambda hit: expected_counts(weights, hit), (p,), (speed,))[1]
    return lax.cumsum(change[1:], reverse=True)

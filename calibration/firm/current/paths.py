"""Paths of a firm's cash, until it runs out.

Each quarter's cash flow is drawn from the part of its law that the firm survives, and the path's
weight falls by the rest. So a rare default has a smooth probability, and is never missed.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri

from calibration.firm.current.forecast import Processes
from calibration.firm.current.plan import CashPlan
from jaxcredit.numerics.programs import Program

LEAST_SURVIVAL = 1e-9
"""Of one quarter, so that a default that is certain still has a finite hazard."""


class Stressed(NamedTuple):
    """A key variable lies between the probabilities `low` and `high` of its law. Its normal score
    has the `correlation[quarters, paths]` with the cash flow's surprise."""

    low: float
    high: float
    correlation: Array


class CashPaths(NamedTuple):
    """`[quarters, paths]`: the chance of default in each quarter, that of being alive at its end,
    and the cash then."""

    defaults: Array
    alive: Array
    cash: Array


@Program
def cash_paths(seed: Array, processes: Processes, plan: CashPlan, stress: Stressed) -> CashPaths:
    phi, noise, scale = processes.persistence, processes.noise, processes.scale
    tiny = jnp.finfo(scale.dtype).eps
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    macro, own = jax.random.uniform(key, (2, *processes.means.shape), scale.dtype, tiny, 1 - tiny)
    scores = ndtri(jnp.clip(stress.low + (stress.high - stress.low) * macro, tiny, 1 - tiny))

    def quarter(state: Any, inputs: Any) -> tuple[Any, CashPaths]:
        cash, alive, deviation, variance = state
        mean, outgoing, ceiling, rho, score, uniform = inputs
        deviation, variance = phi * deviation, phi**2 * variance + 1 - noise
        spread = scale * jnp.sqrt(variance + noise)
        shift, rest = spread * rho * score, spread * jnp.sqrt(1 - rho**2)
        expected = cash + mean + deviation - outgoing
        margin = (expected + shift + plan.credit_line) / rest
        survives = jnp.maximum(ndtr(margin), LEAST_SURVIVAL)
        surprise = shift - rest * ndtri(uniform * survives)
        gain = variance / (variance + noise)
        cash = jnp.clip(expected + surprise, -plan.credit_line, ceiling)
        state = (cash, alive * survives, deviation + gain * surprise, gain * noise)
        return state, CashPaths(alive * ndtr(-margin), alive * survives, cash)

    start = (jnp.full_like(scale, plan.cash), jnp.ones_like(scale))
    inputs = (processes.means, plan.outgoings, plan.ceilings, stress.correlation, scores, own)
    return lax.scan(quarter, (*start, processes.deviation, processes.variance), inputs)[1]

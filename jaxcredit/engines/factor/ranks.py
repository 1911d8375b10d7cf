"""The flows at the default of each rank, under a factor model.

The rate at which name i is k-th is its hazard times the derivative of P(k or more defaults) in its
cumulative hazard (Laurent and Gregory, 2004). One JVP sums that over names. It is applied to the
gaps from the mean amount only, so equal amounts rest on probabilities alone.

Those rates turn sharply where a hazard starts late, or strongly correlated names change order. So
stretches of time are halved until a polynomial follows them.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines import time_grid
from jaxcredit.engines.factor.conditional import ConditionalModel, over_states
from jaxcredit.engines.factor.sectors import count_law
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.models.base import Bump, ObservationDate, States
from jaxcredit.numerics.autodiff.derivatives import nonzero_tangents, partial_jvp
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.autodiff.platforms import is_wide
from jaxcredit.numerics.polynomials import expected_counts
from jaxcredit.numerics.precision import matmul
from jaxcredit.numerics.quadrature.bisection import Stretch, bisect
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Amounts

_TOLERANCE = 2e-5  # of a leg, for each stretch; the estimate of the error is a generous one
_SPARE_STRETCHES = 400


class _Basket(NamedTuple):
    conditional: ConditionalModel
    schedule: Schedule
    discount: DiscountCurve
    amounts: Amounts


def rank_flows(
    conditional: ConditionalModel, schedule: Schedule, discount: DiscountCurve, amounts: Amounts
) -> tuple[Array, Array]:
    """For every rank, `[3, names]`: the flows of 1, and of the defaulting name's amount."""
    own = time_grid.name_flows(schedule, conditional.curve, discount)
    own *= 1 if conditional.jumps is None else 1 - conditional.jumps
    ended, gaps = _flows(_Basket(conditional, schedule, discount, amounts))

    def checked(parts: Array, each: Array | float) -> Array:
        exact = jnp.sum(own * each, axis=1, keepdims=True)
        return time_grid.with_total(parts, parts.sum(axis=1, keepdims=True), exact)

    return checked(ended, 1.0), checked(amounts.mean.mean() * ended + gaps, amounts.mean)


@jax.custom_jvp
def _flows(basket: _Basket) -> Array:
    return _refined(basket)[0]


@functools.partial(_flows.defjvp, symbolic_zeros=True)
def _flows_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """On the stretches that the value chose, which move with the pillars and maturity."""
    flows, stretches, count = _refined(lax.stop_gradient(primals[0]))

    def summed(basket: _Basket) -> Array:
        over = _integrator(basket)
        return dynamic_sum(lambda k: over(jax.tree.map(lambda x: x[k], stretches))[0], count)

    value, slope = partial_jvp(summed, primals, nonzero_tangents(tangents))
    return value + 0 * flows, slope


def _refined(basket: _Basket) -> tuple[Array, Stretch, Array]:
    edges = time_grid.pillar_edges(basket.schedule, basket.conditional.curve)
    tolerance = _TOLERANCE / basket.conditional.fineness**2
    wanted = jnp.diff(edges) > 0
    return bisect(_integrator(basket), wanted, tolerance, _SPARE_STRETCHES)


def _integrator(basket: _Basket) -> Callable[[Stretch], tuple[Array, Array, Array]]:
    """From a stretch to its flows `[2, 3, ranks]`, their errors and a floor under their size."""
    conditional, schedule, discount, amounts = basket
    edges, at = time_grid.pillar_edges(schedule, conditional.curve), _rates(conditional, amounts)
    typical = jnp.abs(amounts.mean).mean()

    def over(stretch: Stretch) -> tuple[Array, Array, Array]:
        start, stop = edges[stretch.segment], edges[stretch.segment + 1]
        ends = start + (stop - start) * jnp.stack([stretch.start, stretch.stop])
        times, level_weights, rate_weights, roughness = time_grid.panel(schedule, discount, ends)
        level, rate = jax.vmap(at)(times) if is_wide() else lax.map(at, times)
        flows = jnp.stack([matmul(level_weights, level), matmul(rate_weights, rate)])
        errors = [jnp.abs(matmul(roughness, x)).sum(axis=0) for x in (level, rate)]
        # Spreads are held to a share of themselves or of 100 bp, so both legs need a scale.
        annuity = jnp.max(times[:, None] * (1 - level), axis=0)
        paid = jnp.maximum(0.2 * typical * level[-1], 0.01 * annuity)
        return flows, jnp.stack(errors)[:, None], jnp.stack([annuity, paid])[:, None]

    return over


def _rates(
    conditional: ConditionalModel, amounts: Amounts
) -> Callable[[Array], tuple[Array, Array]]:
    """From a date to each rank's probability by then, and its rate of paying the gaps."""
    model, curve, states = conditional.model, conditional.curve, conditional.states()
    gaps = amounts.mean - amounts.mean.mean()
    zeros, ones = jnp.zeros_like(gaps), jnp.ones_like(gaps)
    # A recovery that is independent of all defaults is worth its mean to a basket.
    by_level = gaps[:, None] + amounts.per_recovery[:, None] * conditional.levels.gaps

    def tied(t: Array, hazards: Array) -> tuple[Array, Array]:
        def with_speed(index: Array) -> tuple[Array, Any]:
            def at(bump: Array) -> tuple[Array, Array]:
                return states(ObservationDate(t, Bump(zeros, bump))).at(index)

            (weights, p), (_, speed) = jax.jvp(at, (zeros,), (hazards,))
            paying = speed[:, : by_level.shape[1]] * by_level[..., None]
            return weights, (p.sum(axis=1), paying.sum(axis=1))

        def kernel(weights: Array, p: Any) -> tuple[Array, Array]:
            return jax.jvp(functools.partial(expected_counts, weights), p[:1], p[1:])

        return over_states(kernel, States(states(t).count, with_speed))

    def at(t: Array) -> tuple[Array, Array]:
        hazards = curve.hazard(t)
        if model.tied_recovery:
            counts = tied(t, hazards)
        else:
            bumps = (Bump(zeros, zeros),), (Bump(gaps, gaps * hazards),)
            counts = jax.jvp(
                lambda bump: count_law(conditional, ObservationDate(t, bump), ones), *bumps
            )
        level, rate = (lax.cumsum(law[1:], reverse=True) for law in counts)
        return level, rate + (
            model.joint_default_payout(curve, t, hazards, gaps) if model.simultaneous else 0
        )

    return at

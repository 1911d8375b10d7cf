"""Pedersen's model (2003): an index is worth the ISDA upfront of a lognormal quoted spread."""

import functools
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.market.discount import DiscountCurve
from jaxcredit.numerics.precision import constant
from jaxcredit.numerics.roots import bracketed_newton
from jaxcredit.products.options.base import forward_legs
from jaxcredit.products.schedule import Schedule

MOST_DEVIATION = 4.0
"""Of the logarithm of the spread at expiry. Beyond it the quadratures lose their accuracy."""

# Flat hazards from 0 to a default within the day, in panels of ten Chebyshev points.
_EDGES = np.append(0.0, 0.1 * 1.6 ** np.arange(20))
_POINTS = (1 - np.cos(np.linspace(0, np.pi, 10))) / 2
_HAZARDS = _EDGES[:-1, None] + np.diff(_EDGES)[:, None] * _POINTS
_LOG_SPREADS = -30.0, 40.0

# The upfront is bounded and smooth, so the trapezium rule converges geometrically.
_NORMALS = np.linspace(-7.5, 7.5, 81)
_DENSITIES = np.exp(-(_NORMALS**2) / 2) / np.exp(-(_NORMALS**2) / 2).sum()
_LEGENDRE = np.polynomial.legendre.leggauss(48)


class Converter(NamedTuple):
    """The ISDA converter as it will stand at expiry, from a quoted spread to an upfront.

    The annuity of a flat curve depends only on its spread over the loss given default, `y`. It is
    a polynomial over `1 + y * riskless` on each of some `panels`, whose rows hold its two ends and
    its coefficients. So no hazard rate is searched for.
    """

    panels: Array
    riskless: Array

    @classmethod
    def of(cls, schedule: Schedule, discount: DiscountCurve) -> Self:
        assert schedule.exercise is not None
        expiry, settlement = schedule.exercise.expiry, schedule.exercise.settlement
        hazards = constant(np.outer(_HAZARDS, [0.0, 1.0]))  # no default comes before expiry
        legs = forward_legs(schedule, expiry + jnp.arange(2.0), hazards, discount)
        protection, annuity = (leg.reshape(_HAZARDS.shape) for leg in legs[:2])
        y, annuity = protection / annuity, annuity / discount.factor(settlement)
        ends = y[:, :1], y[:, -1:]
        powers = jnp.vander(_within(y, *ends).ravel(), _POINTS.size, increasing=True)
        values = annuity * (1 + y * annuity[0, 0])
        coefficients = jnp.linalg.solve(powers.reshape(*y.shape, -1), values[..., None])[..., 0]
        return cls(jnp.hstack([*ends, coefficients]), annuity[0, 0])

    @jax.jit
    def upfront(self, log_spread: Array, coupon: Array, recovery: Array) -> Array:
        """At exercise settlement. A spread beyond the last panel counts as at its end."""
        y = jnp.exp(jnp.minimum(log_spread - jnp.log1p(-recovery), jnp.log(self.panels[-1, 1])))
        panel = jnp.sum(y[..., None] > self.panels[1:, 0], axis=-1)
        low, high, *terms = jnp.unstack(
            self.panels.at[panel].get(mode="promise_in_bounds", wrap_negative_indices=False),
            axis=-1,
        )
        x = _within(y, low, high)
        value = functools.reduce(lambda value, term: value * x + term, reversed(terms))
        return ((1 - recovery) * y - coupon) * value / (1 + y * self.riskless)

    def reach(self, coupon: Array, recovery: Array) -> tuple[Array, Array]:
        """The lowest upfront and the highest."""
        highest = self.upfront(jnp.asarray(_LOG_SPREADS[1]), coupon, recovery)
        return -coupon * self.riskless, highest


def _within(y: Array, low: Array, high: Array) -> Array:
    return (2 * y - low - high) / (high - low)


def out_of_the_money(
    converter: Converter,
    coupon: Array,
    recovery: Array,
    forward: Array,
    strike: Array,
    deviation: Array,
    payer: Array,
) -> Array:
    """The expected payoff at exercise settlement, of a `payer` (1) or a receiver (-1) that is out
    of the money. `forward` and `strike` are upfronts."""
    coupon, recovery, forward, strike, deviation, payer = jnp.broadcast_arrays(
        coupon, recovery, forward, strike, deviation, payer
    )

    def nodes(table: np.ndarray) -> Array:
        return constant(table).reshape(-1, *[1] * forward.ndim)

    def upfront(log_spread: Array) -> Array:
        return converter.upfront(log_spread, coupon, recovery)

    def guess(amount: Array) -> Array:
        return jnp.log(jnp.maximum(coupon + amount / converter.riskless, 1e-6))

    def mean_gap(median: Array) -> Array:
        values = upfront(median + deviation * nodes(_NORMALS))
        return jnp.sum(nodes(_DENSITIES) * values, axis=0) - forward

    median = bracketed_newton(mean_gap, guess(forward) - deviation**2 / 2, *_LOG_SPREADS)
    boundary = bracketed_newton(lambda x: upfront(x) - strike, guess(strike), *_LOG_SPREADS)
    # Quadrature starts on the exercise boundary, since across a kink it would converge slowly.
    start = jnp.clip(payer * (boundary.value - median.value) / deviation, -7.5, 40.0)
    half = (jnp.sqrt(jnp.maximum(start, 0) ** 2 + 60) - start) / 2
    z = start + half * (1 + nodes(_LEGENDRE[0]))
    payoffs = payer * (upfront(median.value + payer * deviation * z) - strike)
    value = half * jnp.sum(nodes(_LEGENDRE[1]) * jnp.exp(-(z**2) / 2) * payoffs, axis=0)
    # A strike out of reach is never crossed, and a forward on its floor cannot move.
    return jnp.where(median.found & boundary.found, value / np.sqrt(2 * np.pi), 0.0)

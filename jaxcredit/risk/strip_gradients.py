"""The compiled derivatives of a strip's values. All its trades share each pass."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.engines.base import Estimate
from jaxcredit.engines.pricing import estimate_legs, legs_after_jumps, price_prepared, valuation_of
from jaxcredit.market.pool import Market, with_hazards
from jaxcredit.numerics.autodiff.platforms import forward_only
from jaxcredit.numerics.programs import Program, program
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.strips import with_schedule
from jaxcredit.products.trade import Trade


class RiskFactors(NamedTuple):
    """The market's inputs that risk is taken in, or derivatives in them."""

    hazards: Any
    recovery: Any
    forwards: Any

    @classmethod
    def of(cls, market: Market) -> "RiskFactors":
        return cls(market.pool.curve.hazards, market.pool.recovery, market.discount.forwards)

    def put(self, market: Market) -> Market:
        return eqx.tree_at(RiskFactors.of, market, self)


def available_gradients(strip: Trade, model: Any, engine: Any) -> frozenset[str]:
    """All that `strip_gradients` can give."""
    if engine is None:
        return frozenset([*RiskFactors._fields, *strip.marks])
    return frozenset([*RiskFactors._fields, "model", *["jumps"] * engine.is_linear(strip, model)])


@program(static=1)
def strip_gradients(
    wanted: frozenset[str], strip: Trade, market: Market, model: Any, engine: Any
) -> dict[str, Any]:
    """The derivatives of each trade's `pv` in the `wanted` inputs.

    Those are the fields of `RiskFactors`, the "model", the "jumps" of `Engine.legs_after_jumps`,
    and each of the trade's own `marks`.
    """
    inputs = {
        **RiskFactors.of(market)._asdict(),
        "model": model,
        "jumps": jnp.zeros(market.pool.size),
    }
    inputs |= dict.fromkeys(strip.marks, jnp.zeros(()))

    def values(moving: dict[str, Any]) -> Array:
        point = inputs | moving
        moved, moved_model = (
            RiskFactors(*(point[key] for key in RiskFactors._fields)).put(market),
            point["model"],
        )
        if strip.marks:
            marks = {key: getattr(strip, key) + point[key] for key in strip.marks}
            return price_prepared(strip.with_marks(**marks), moved, moved_model, engine).pv
        if "jumps" not in wanted:
            return price_prepared(strip, moved, moved_model, engine).pv
        legs = legs_after_jumps(strip, moved, moved_model, engine, point["jumps"])
        return valuation_of(strip, moved, moved_model, engine, Estimate(legs)).pv

    return jax.jacrev(values)({key: inputs[key] for key in wanted})


@Program
def curvature(
    strip: Trade, market: Market, model: Any, engine: Any, slope: Array, bend: Array
) -> Array:
    """The second derivative along a path of hazards with that `slope` and `bend`."""

    def values(shift: Array) -> Array:
        hazards = market.pool.curve.hazards + shift * (slope + shift * bend / 2)
        moved = with_hazards(market, hazards)
        return strip.figures(moved, estimate_legs(strip, moved, model, engine).legs).pv

    def rates(shift: Array) -> Array:
        return jax.jvp(values, (shift,), (jnp.ones(()),))[1]

    with forward_only():
        return jax.jvp(rates, (jnp.zeros(()),), (jnp.ones(()),))[1]


@Program
def change_to(later: Schedule, strip: Trade, market: Market, model: Any, engine: Any) -> Array:
    """What the values gain as the schedule becomes `later`, by their slope halfway there."""
    middle = jax.tree.map(lambda a, b: (a + b) / 2, strip.schedule, later)

    def values(schedule: Schedule) -> Array:
        return price_prepared(with_schedule(strip, schedule), market, model, engine).pv

    return jax.jvp(values, (middle,), (jax.tree.map(jnp.subtract, later, strip.schedule),))[1]

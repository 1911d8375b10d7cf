"""What is computed for one scenario, or for one part of its paths."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.batch.padding import PaddedBundle
from jaxcredit.bootstrap.stripping import Quotes, strip_hazards
from jaxcredit.engines.base import Estimate, SamplingError
from jaxcredit.engines.montecarlo.engine import BATCHES
from jaxcredit.engines.pricing import estimate_legs, valuation_of
from jaxcredit.market.pool import Market, with_hazards
from jaxcredit.numerics.autodiff import gathers
from jaxcredit.numerics.programs import Program
from jaxcredit.products.legs import Figures
from jaxcredit.products.trade import Trade
from jaxcredit.risk.defaults import default_payment

FIGURES = tuple(field.name for field in dataclasses.fields(Figures))


class StripValues(NamedTuple):
    """`figures[FIGURES, strip]`, their standard errors if simulated, and the derivatives of the
    strip's total value in the hazards and the model if they were asked for."""

    figures: Array
    stderr: Array | None = None
    gradients: Any = None


@Program
def value(bundle: PaddedBundle, row: tuple[Market, Any]) -> StripValues:
    return _valued(bundle, *row, estimate_legs(bundle.distinct, *row, bundle.engine))


@Program
def value_and_gradients(bundle: PaddedBundle, row: tuple[Market, Any]) -> StripValues:
    estimate, gradients = _differentiated(bundle, *row)
    return _valued(bundle, *row, estimate)._replace(gradients=gradients)


@Program
def option_value(bundle: PaddedBundle, row: tuple[Market, Array]) -> StripValues:
    """The row has a scenario's `volatility_move` in place of a model."""
    return value(_remarked(bundle, row[1]), (row[0], None))


@Program
def option_value_and_gradients(bundle: PaddedBundle, row: tuple[Market, Array]) -> StripValues:
    return value_and_gradients(_remarked(bundle, row[1]), (row[0], None))


def _remarked(bundle: PaddedBundle, move: Array) -> PaddedBundle:
    return bundle._replace(strip=moved_volatility(bundle.strip, move))


def moved_volatility(option: Any, move: Any) -> Trade:
    return option.with_marks(volatility=option.volatility * move[0] + move[1])


@Program
def part(bundle: PaddedBundle, row: tuple[Market, Any, Array]) -> tuple[Estimate, None]:
    """One of the `BATCHES` parts of a simulation."""
    market, model, index = row
    return estimate_legs(bundle.distinct, market, model, bundle.engine.part(index, BATCHES)), None


@Program
def part_and_gradients(
    bundle: PaddedBundle, row: tuple[Market, Any, Array]
) -> tuple[Estimate, Any]:
    market, model, index = row
    own = bundle._replace(engine=bundle.engine.part(index, BATCHES))
    return _differentiated(own, market, model)


@Program
def merged(bundle: PaddedBundle, row: tuple[Market, Any, Estimate]) -> StripValues:
    """From the parts of a simulation, just what one run over all their paths gives."""
    market, model, (legs, sampled) = row
    assert sampled is not None
    # The independent samples are paths, antithetic pairs, or whole scramblings.
    samples = {"random": sampled.paths, "antithetic": sampled.paths / 2, "sobol": jnp.ones(BATCHES)}
    counts = samples[bundle.engine.sampling]
    means, total = jnp.moveaxis(jnp.stack(legs), 1, -1), counts.sum()
    mean = jnp.sum(means * counts, axis=-1) / total
    gaps = means - mean[..., None]
    within = jnp.moveaxis(sampled.covariance, 0, -1) * jnp.maximum(counts - 1, 1)
    covariance = jnp.sum(counts * (within + gaps[:, None] * gaps), axis=-1) / (total * (total - 1))
    whole = Estimate(type(legs)(*mean), SamplingError(covariance, covariance, sampled.paths.sum()))
    return _valued(bundle, market, model, whole)


@Program
def payment(strip: Trade, row: tuple[Market, Array]) -> Array:
    return default_payment(strip, *row)


@Program
def refit(shared: tuple[Any, Array, Array], row: tuple[Any, Array, Array]) -> tuple[Array, Array]:
    """Hazards from par spreads, and what became of each quote."""
    (schedules, missing, floor), (discount, recovery, spreads) = shared, row
    quotes = Quotes(spreads, jnp.zeros_like(spreads), missing)
    return strip_hazards(schedules, discount, recovery, quotes, floor)[1:]


def _differentiated(bundle: PaddedBundle, market: Market, model: Any) -> tuple[Estimate, Any]:
    def total(hazards: Array, model: Any) -> tuple[Array, Estimate]:
        moved = with_hazards(market, hazards)
        estimate = estimate_legs(bundle.distinct, moved, model, bundle.engine)
        figures = bundle.strip.figures(moved, _by_member(estimate.legs, bundle.places))
        return jnp.sum(figures.pv * bundle.counted), estimate

    gradients, estimate = jax.grad(total, (0, 1), has_aux=True)(market.pool.curve.hazards, model)
    return estimate, gradients


def _valued(bundle: PaddedBundle, market: Market, model: Any, estimate: Estimate) -> StripValues:
    legs, sampled = estimate
    if sampled is not None:
        covariance = sampled.covariance  # with no axis of members, if all have the same legs
        covariance = covariance[..., bundle.places] if covariance.ndim > 2 else covariance
        sampled = SamplingError(covariance, covariance, sampled.paths)
    spread = Estimate(_by_member(legs, bundle.places), sampled)
    valuation = valuation_of(bundle.strip, market, model, bundle.engine, spread)
    return StripValues(_packed(valuation), None if sampled is None else _packed(valuation.stderr))


def _by_member(legs: Any, places: Any) -> Any:
    return jax.tree.map(lambda leg: gathers.columns(leg, places) if leg.ndim else leg, legs)


def _packed(figures: Figures) -> Array:
    return jnp.stack([getattr(figures, name) for name in FIGURES])

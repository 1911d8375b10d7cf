"""The measures of one strip, under one engine or one batch of its paths."""

import itertools
from typing import Any

import jax
import numpy as np

from jaxcredit.engines.montecarlo.engine import BATCHES, MonteCarlo
from jaxcredit.engines.montecarlo.estimators import can_condition
from jaxcredit.engines.pricing import price_prepared
from jaxcredit.market.pool import Market, with_hazards
from jaxcredit.models.base import Model
from jaxcredit.products.strips import with_schedule
from jaxcredit.products.trade import Trade
from jaxcredit.risk.ageing import aged, carry
from jaxcredit.risk.defaults import direct_jumps, largest_payment, repriced_jumps
from jaxcredit.risk.hedges import hedges
from jaxcredit.risk.measures import Measures
from jaxcredit.risk.refit import QuoteJacobian
from jaxcredit.risk.strip_gradients import (
    RiskFactors,
    available_gradients,
    change_to,
    curvature,
    strip_gradients,
)

BP, PERCENT = 1e-4, 1e-2
_GAMMA_STEP = 5 * BP
_NEEDS = {
    "cs01": ("hazards",),
    "recovery01": ("hazards", "recovery"),
    "ir01": ("hazards", "forwards"),
    "correlation_delta": ("model",),
    "jump_to_default": ("jumps",),
    "vega": ("volatility",),
}


class StripRisk:
    """Works out the `groups` of measures on one pool, whose `model` a strip may not need."""

    def __init__(self, groups: frozenset[str], quotes: QuoteJacobian, model: Model | None) -> None:
        self.groups, self.quotes, self.model = groups, quotes, model
        self._signs = itertools.cycle((1, -1))

    def __call__(self, strip: Trade, market: Market, model: Any, engine: Any) -> Measures:
        wanted = {need for group in self.groups for need in _NEEDS.get(group, ())}
        wanted &= available_gradients(strip, model, engine)
        if "spread_gamma" in self.groups and isinstance(engine, MonteCarlo):
            wanted.add("hazards")
        if wanted:
            strip_gradients.compile_ahead(frozenset(wanted), strip, market, model, engine)
        if "spread_gamma" in self.groups and not isinstance(engine, MonteCarlo):
            hazards = market.pool.curve.hazards
            curvature.compile_ahead(strip, market, model, engine, hazards, hazards)
        pv = np.asarray(price_prepared(strip, market, model, engine).pv)

        def gradients_at(market: Market) -> dict[str, Any]:
            return jax.device_get(strip_gradients(frozenset(wanted), strip, market, model, engine))

        found: dict[str, Any] = {}  # the slopes take longest to compile, so they come last
        if "spread_gamma" in self.groups:
            found["spread_gamma"] = BP**2 * self._gamma(strip, market, model, engine, gradients_at)
        if "theta" in self.groups:
            found |= self._day(strip, market, model, engine, pv)
        if "jump_to_default" in self.groups:
            linear = engine is None or "jumps" in wanted
            found["jump_to_default"] = (
                np.asarray(direct_jumps(strip, market))
                if linear
                else repriced_jumps(strip, market, model, engine)
            ).T
        gradients = gradients_at(market) if wanted else {}
        if "jumps" in gradients:
            found["jump_to_default"] = found["jump_to_default"] + gradients["jumps"]
        if self.groups & {"cs01", "recovery01", "ir01"}:
            found |= self._market_deltas(strip, market, gradients)
        if "correlation_delta" in self.groups and self.model is not None:
            found |= _model_deltas(self.model, market, gradients.get("model"), pv.size)
        if "vega" in self.groups:
            found["vega"] = PERCENT * gradients.get("volatility", np.zeros(pv.size))
        return Measures(pv, **found)

    def _market_deltas(
        self, strip: Trade, market: Market, gradients: dict[str, Any]
    ) -> dict[str, Any]:
        by_hazard, found = gradients["hazards"], {}
        by_input = RiskFactors(
            *(
                gradients.get(k, np.zeros(x.shape))
                for k, x in RiskFactors.of(market)._asdict().items()
            )
        )
        held, by_index = self.quotes.at_quotes(by_input)
        if "cs01" in self.groups:
            refit = self.quotes.priced
            by_spread = refit.by_spread(by_hazard)
            deltas = {
                "hazard_delta": by_hazard,
                "cs01": by_spread,
                "quote01": held.hazards,
                "index01": by_index,
            }
            found = {key: BP * value for key, value in deltas.items()}
            found |= hedges(by_spread, strip, market, refit.slope)
        if "recovery01" in self.groups:
            found["recovery01"] = PERCENT * held.recovery * (np.asarray(market.pool.defaulted) == 0)
        if "ir01" in self.groups:
            found["ir01"] = BP * held.forwards
        return found

    def _gamma(
        self, strip: Trade, market: Market, model: Any, engine: Any, gradients_at: Any
    ) -> Any:
        slope, bend = self.quotes.priced.slope, self.quotes.priced.bend
        if not isinstance(engine, MonteCarlo):
            return np.asarray(curvature(strip, market, model, engine, slope, bend))
        # A simulation has first derivatives only, so take them at two shifts, on the same paths.
        hazards = np.asarray(market.pool.curve.hazards)
        room = np.min(hazards / np.maximum(slope, 1e-9), where=slope > 0, initial=1)

        def total(step: float) -> np.ndarray:
            moved = with_hazards(market, hazards + step * (slope + step * bend / 2))
            moves = gradients_at(moved)["hazards"] * (slope + step * bend)
            return np.sum(moves, axis=(1, 2), where=slope != 0)

        down = -min(_GAMMA_STEP, room / 2)
        return (total(_GAMMA_STEP) - total(down)) / (_GAMMA_STEP - down)

    def _day(
        self, strip: Trade, market: Market, model: Any, engine: Any, pv: np.ndarray
    ) -> dict[str, Any]:
        """Few plain paths have a default on the last day of cover, which is most of theta. So it
        comes from the estimator of derivatives, where that can follow a date."""
        later, earned = aged(strip.schedule, 1)
        simulated = isinstance(engine, MonteCarlo)
        if simulated and can_condition(strip, model):
            theta = np.asarray(change_to(later, strip, market, model, engine))
        else:
            theta = (
                np.asarray(price_prepared(with_schedule(strip, later), market, model, engine).pv)
                - pv
            )
        if simulated and not can_condition(strip, model):
            # Such defaults are so rare that the sample variance may be 0. Widen the error by one
            # path's payment, added to alternate batches with opposite signs to keep the mean.
            one_path = np.asarray(largest_payment(strip, market)) / (BATCHES * int(engine.paths))
            theta = theta + next(self._signs) * np.sqrt(BATCHES - 1) * one_path
        return {"theta": theta, "carry": np.asarray(carry(strip, market, earned))}


def _model_deltas(model: Model, market: Market, gradients: Any, size: int) -> dict[str, Any]:
    """`gradients` is None for a strip that needs no model."""
    correlations = [own for own in model.parameters() if own.is_correlation]
    if gradients is None:
        zeros = jax.tree.map(lambda x: np.zeros((size, *np.shape(x))), model)
        return {"model_delta": zeros, "correlation_delta": np.zeros(size) if correlations else None}
    total, gone = np.zeros(size), np.asarray(market.pool.defaulted) > 0
    for own in correlations:
        direction = own.correlation_slope(np.asarray(own.of(model)))
        if own.per_name:
            direction[gone] = 0
        total += (
            np.where(direction == 0, 0, own.of(gradients) * direction).reshape(size, -1).sum(axis=1)
        )
    return {
        "model_delta": gradients,
        "correlation_delta": PERCENT * total if correlations else None,
    }

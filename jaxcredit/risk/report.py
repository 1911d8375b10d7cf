"""A desk's risk report."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.engines.base import Engine
from jaxcredit.engines.montecarlo.engine import BATCHES, MonteCarlo
from jaxcredit.engines.pricing import prepare, price_prepared, require_type
from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market, unlabelled
from jaxcredit.models.base import Model
from jaxcredit.numerics.checks import Numbers
from jaxcredit.products.cds import member_legs
from jaxcredit.products.legs import ratio
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.strips import padded, singles, strips, with_schedule
from jaxcredit.products.trade import Trade
from jaxcredit.risk.batches import batches, mean_and_error, stacked
from jaxcredit.risk.events import a_day_later, jumps_to_default
from jaxcredit.risk.refit import Point, Refit, quote_schedules

BP, PERCENT = 1e-4, 1e-2
_GAMMA_STEP = 5 * BP


class Measures(eqx.Module):
    """Changes in clean `pv`, in currency and to each trade's side, as NumPy arrays.

    Attributes:
        pv: the value itself.
        hazard_delta: `[names, pillars]`, per +1 bp of hazard rate.
        cs01: `[names, tenors]`, per +1 bp of par spread, with the curve refitted.
        cds_hedge: `[names]`, the notional of par CDS protection, to the trade's maturity, to buy
            (or if negative to sell) so as to cancel the name's parallel CS01.
        index_hedge: the same for the pool's index, against all names at once.
        model_delta: laid out as the model is, per +1 of each parameter.
        recovery01: `[names]`, per +1 point of recovery, with curves refitted to the same spreads.
        ir01: `[discount pillars]`, per +1 bp of forward rate, with curves refitted.
        spread_gamma: the change in total CS01 per +1 bp of all spreads.
        theta: per day that passes, with curves unchanged by time to maturity. No coupon is in it.
        carry: the coupon that accrues in that day.
        jump_to_default: `[names]`, if the name defaults now: what is paid, and the revaluation.
    """

    pv: Any
    hazard_delta: Any
    cs01: Any
    cds_hedge: Any
    index_hedge: Any
    model_delta: Any
    recovery01: Any
    ir01: Any
    spread_gamma: Any
    theta: Any
    carry: Any
    jump_to_default: Any


class Risk(Measures):
    """Measures, and in `stderr` their standard errors (zero for exact engines)."""

    stderr: Measures


class RiskReport(eqx.Module):
    """`trades` has a leading axis of trades, with strips taken apart; `book` is their sum.

    `index_delta[trades]` is the notional of index protection that moves as 1 of the trade does.
    """

    trades: Risk
    book: Risk
    index_delta: Any


def risk_report(
    trades: Trade | Sequence[Trade],
    market: Market,
    model: Model | None = None,
    engine: Engine | None = None,
    *,
    tenors: Sequence[Schedule] | None = None,
    missing: Numbers | None = None,
) -> RiskReport:
    """The risk of trades on one pool.

    `tenors` and `missing` are the schedules and mask that the hazard curves were bootstrapped
    with. By default a flat curve counts as quoted to the longest trade, and any other as quoted
    quarterly to its pillars.
    """
    require_type(market, Market, "market")
    listed = list(trades) if isinstance(trades, Sequence) else [trades]
    if not listed:
        raise InputError("a risk report needs at least one trade")
    for trade in listed:
        require_type(trade, Trade, "trade")
    members = [member for trade in listed for member in singles(trade, market.pool)]
    samples = sample_risk(members, market, model, [engine] * len(members), tenors, missing)
    each = summarise(samples)
    book = summarise(jax.tree.map(lambda x: x.sum(axis=1), samples))
    return RiskReport(each, book, -each.index_hedge / [notional_of(trade) for trade in members])


def summarise(samples: Measures) -> Risk:
    mean, error = mean_and_error(samples)
    return Risk(**{f.name: getattr(mean, f.name) for f in dataclasses.fields(mean)}, stderr=error)


def notional_of(trade: Trade) -> float:
    return float(getattr(trade, "reference", trade).notional)  # type: ignore[union-attr]


def sample_risk(
    trades: list[Trade],
    market: Market,
    model: Model | None,
    engines: Sequence[Engine | None],
    tenors: Sequence[Schedule] | None,
    missing: Numbers | None,
) -> Measures:
    """Measures of single trades, with the leading axes `[batches, trades]`."""
    longest = max((trade.schedule for trade in trades), key=lambda s: np.asarray(s.ends)[-1])
    refit = Refit.of(market, quote_schedules(market, tenors, longest), missing)
    engines = [prepare(t, market, model, e)[3] for t, e in zip(trades, engines, strict=True)]
    count = BATCHES if any(isinstance(engine, MonteCarlo) for engine in engines) else 1
    market, found = unlabelled(market), {}
    for kind in dict.fromkeys(map(type, engines)):
        chosen = [k for k, engine in enumerate(engines) if type(engine) is kind]
        engine = engines[chosen[0]]
        for strip in strips([trades[k] for k in chosen], engine is not None and engine.aims):
            rows = [chosen[member] for member in strip.members]
            members = [padded(trades[row]) for row in rows]
            parts = batches(engine, strip.trade, market, model)
            results = [_strip(strip.trade, members, market, model, e, refit) for e in parts]
            for row, samples in zip(rows, zip(*results, strict=True), strict=True):
                found[row] = stacked(samples * (count // len(parts)))
    return jax.tree.map(lambda *x: np.stack(x, axis=1), *(found[k] for k in range(len(trades))))


def _strip(
    strip: Trade, members: list[Trade], market: Market, model: Any, engine: Any, refit: Refit
) -> list[Measures]:
    used = model if engine is not None else None
    today, tomorrow = (
        jax.device_get(price_prepared(trade, market, used, engine))
        for trade in (strip, with_schedule(strip, a_day_later(strip.schedule)))
    )
    jumps = np.asarray(jumps_to_default(strip, market, used, engine))
    per_name, index = jax.device_get(_hedge_slopes(strip.schedule, market, refit.slope))
    alive, measures = np.asarray(market.pool.defaulted) == 0, []
    for row, trade in enumerate(members):
        slopes, by_model = jax.device_get(_slopes(trade, market, used, engine))
        by_spread, by_recovery, by_forward = refit.through(slopes)
        parallel = by_spread.sum(axis=1)
        receives = float(getattr(trade, "holder", None) or -trade.sign)  # type: ignore[attr-defined]
        measures.append(
            Measures(
                pv=today.pv[row],
                hazard_delta=BP * slopes.hazards,
                cs01=BP * by_spread,
                cds_hedge=-parallel / np.where(alive, per_name, 1.0),
                index_hedge=-parallel.sum() / (index or 1.0),
                model_delta=by_model or jax.tree.map(np.zeros_like, model),
                recovery01=PERCENT * by_recovery * alive,
                ir01=BP * by_forward,
                spread_gamma=BP**2 * _gamma(trade, market, used, engine, refit),
                theta=tomorrow.pv[row] - today.pv[row],
                carry=receives * (tomorrow.accrued[row] - today.accrued[row]),
                jump_to_default=jumps[:, row],
            )
        )
    return measures


def _gamma(trade: Trade, market: Market, model: Any, engine: Any, refit: Refit) -> Any:
    if not isinstance(engine, MonteCarlo):
        return np.asarray(_curvature(trade, market, model, engine, refit.slope, refit.bend))
    # A simulation has first derivatives only, so take them at two shifts, on the same paths.
    point = jax.device_get(Point.of(market))
    room = np.min(point.hazards / np.maximum(refit.slope, 1e-9), where=refit.slope > 0, initial=1)
    steps, totals = (-min(_GAMMA_STEP, room / 2), _GAMMA_STEP), []
    for step in steps:
        moved = point._replace(hazards=point.hazards + step * (refit.slope + step * refit.bend / 2))
        slopes = np.asarray(_slopes(trade, moved.put(market), model, engine)[0].hazards)
        totals.append(np.sum(slopes * (refit.slope + step * refit.bend)))
    return (totals[1] - totals[0]) / (steps[1] - steps[0])


@jax.jit
def _slopes(trade: Trade, market: Market, model: Any, engine: Any) -> tuple[Point, Any]:
    def value(point: Point, model: Any) -> Array:
        return price_prepared(trade, point.put(market), model, engine).pv

    return jax.grad(value, (0, 1))(Point.of(market), model)


@jax.jit
def _curvature(
    trade: Trade, market: Market, model: Any, engine: Any, slope: Array, bend: Array
) -> Array:
    def value(shift: Array) -> Array:
        hazards = market.pool.curve.hazards + shift * (slope + shift * bend / 2)
        moved = eqx.tree_at(lambda m: m.pool.curve.hazards, market, hazards)
        return price_prepared(trade, moved, model, engine).pv

    return jax.jacfwd(jax.jacfwd(value))(0.0)


@jax.jit
def _hedge_slopes(schedule: Schedule, market: Market, slope: Array) -> tuple[Array, Array]:
    """What par protection on each name, and on the index, gains as all spreads rise."""

    def legs(hazards: Array) -> Array:
        moved = eqx.tree_at(lambda m: m.pool.curve.hazards, market, hazards)
        protection, premium, _ = member_legs(schedule, moved)
        refund = market.pool.alive * schedule.accrued * market.discount.factor(schedule.settlement)
        return jnp.stack([protection, premium - refund])

    def gain(level: Array, move: Array) -> Array:
        return move[0] - ratio(level[0], level[1]) * move[1]

    names = jax.jvp(legs, (market.pool.curve.hazards,), (slope,))
    index = (jnp.average(x, axis=1, weights=market.pool.notional) for x in names)
    return gain(*names), gain(*index)

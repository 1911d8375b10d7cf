"""From derivatives in hazards to those in quotes, by the implicit function theorem.

These are the slopes of `QuotedMarket`, which scenarios refit in full. Derivatives may have any
leading axes.
"""

import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.bootstrap.index import IndexLevel, upfront_gap
from jaxcredit.bootstrap.quoted_market import QuotedMarket
from jaxcredit.bootstrap.spread_curves import SpreadCurves, known_par_terms, par_terms
from jaxcredit.market.pool import Market, unlabelled
from jaxcredit.numerics import checks
from jaxcredit.numerics.programs import Program, program
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.strips import padded_schedule
from jaxcredit.risk.strip_gradients import RiskFactors


class BootstrapJacobian(NamedTuple):
    """The bootstrap of every name, to first order.

    `inverse[names, pillars, tenors]` is the derivative of hazards in spreads; `by_recovery` and
    `by_forwards` are those of spreads with hazards held. As all spreads rise together, hazards
    have the first and second derivatives `slope` and `bend`.
    """

    inverse: np.ndarray
    by_recovery: np.ndarray
    by_forwards: np.ndarray
    slope: np.ndarray
    bend: np.ndarray

    @classmethod
    def of(cls, curves: SpreadCurves, market: Market) -> Self:
        pool = market.pool
        gone, rule = np.asarray(pool.defaulted) > 0, "below 1 for its spreads to fix its hazards"
        checks.require(pool.recovery, lambda r: (r < 1) | gone, "recovery", rule, pool.names)
        # A quote below its floor leaves its hazard at 0 however it moves, like a missing one.
        floored = np.zeros_like(curves.missing)
        if curves.floor:
            par = known_par_terms(curves.tenors, market)[0]
            floored = par - curves.spreads > 1e3 * np.finfo(par.dtype).eps * par
        ties = np.where(
            curves.missing[..., None], _ties(curves.missing), np.eye(len(curves.tenors))
        )
        idle = curves.missing | floored
        return cls(*jax.device_get(_refit(curves.schedules, unlabelled(market), idle, ties)))

    def by_spread(self, by_hazard: np.ndarray) -> np.ndarray:
        """A hazard that no spread moves may have a slope of NaN, and spoils nothing."""
        moving = np.where(self.inverse.any(axis=2), by_hazard, 0)
        return np.einsum("...np,npk->...nk", moving, self.inverse)

    def at_spreads(self, gradients: RiskFactors) -> RiskFactors:
        """Derivatives in spreads, and in recoveries and forward rates with spreads held."""
        spreads = self.by_spread(gradients.hazards)
        return RiskFactors(
            spreads,
            gradients.recovery - np.sum(spreads * self.by_recovery, axis=-1),
            gradients.forwards - np.einsum("...nk,nkf->...f", spreads, self.by_forwards),
        )


class QuoteJacobian:
    """All the steps from a pool's quotes to its hazards, each worked out when first needed."""

    def __init__(self, quoted: QuotedMarket) -> None:
        self.quoted = quoted

    @functools.cached_property
    def priced(self) -> BootstrapJacobian:
        return BootstrapJacobian.of(self.quoted.priced, self.quoted.market)

    @functools.cached_property
    def _own(self) -> BootstrapJacobian:
        quoted = self.quoted
        return BootstrapJacobian.of(quoted.own, quoted.unscaled) if quoted.index else self.priced

    @functools.cached_property
    def _gaps(self) -> tuple[RiskFactors, np.ndarray]:
        """The derivatives of each index quote's `upfront_gap`, in the market and in its level."""
        market = unlabelled(self.quoted.market)
        rows = [_level_gradients(level, market) for level in self.quoted.index]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *rows)

    def at_quotes(self, gradients: RiskFactors) -> tuple[RiskFactors, np.ndarray]:
        """Derivatives in the names' own spreads, recoveries and forward rates, and in the index's
        quotes, each with all the others held."""
        quoted = self.quoted
        if not quoted.index:
            return self._own.at_spreads(gradients), np.zeros((*gradients.hazards.shape[:-2], 0))
        (gaps, by_level), hazards = self._gaps, np.asarray(quoted.market.pool.curve.hazards)
        periods = quoted.periods[:, None] == np.arange(len(quoted.index))

        def by_factor(by_hazard: np.ndarray) -> np.ndarray:
            return np.sum(np.where(hazards > 0, by_hazard * hazards, 0), axis=-2) @ periods

        weights = by_factor(gradients.hazards) @ np.linalg.inv(by_factor(gaps.hazards))
        held = RiskFactors(
            *(x - np.tensordot(weights, gap, 1) for x, gap in zip(gradients, gaps, strict=True))
        )
        scaled, owners = held.hazards * quoted.factors[quoted.periods], quoted.owners
        own = np.add.reduceat(scaled, np.flatnonzero(np.diff(owners, prepend=-1)), axis=-1)
        return self._own.at_spreads(held._replace(hazards=own)), -weights * by_level


def _level_gradients(level: IndexLevel, market: Market) -> tuple[RiskFactors, Any]:
    terms = (padded_schedule(level.schedule), float(level.level), float(level.coupon))
    return _gap_gradient(level.kind, market, *terms, level.recovery)


@program(static=1)
def _gap_gradient(
    kind: Any, market: Market, schedule: Schedule, level: Array, coupon: Array, recovery: Any
) -> tuple[RiskFactors, Array]:
    def gap(point: RiskFactors, level: Array) -> Array:
        moved, quote = point.put(market), IndexLevel("", schedule, kind, level, coupon, recovery)
        return upfront_gap(moved, schedule, *quote.terms(moved.discount))

    return jax.grad(gap, (0, 1))(RiskFactors.of(market), level)


def _ties(absent: np.ndarray) -> np.ndarray:
    """A missing quote's hazard equals the next pillar's, or past the last quote the one before."""
    same = np.eye(absent.shape[1])
    trailing = np.logical_and.accumulate(absent[:, ::-1], axis=1)[:, ::-1, None]
    return same - np.where(trailing, np.roll(same, -1, axis=1), np.roll(same, 1, axis=1))


@Program
def _refit(schedules: Schedule, market: Market, idle: Array, ties: Array) -> tuple[Array, ...]:
    """The hazard at an `idle` quote follows its row of `ties`."""
    point, alive = RiskFactors.of(market), market.pool.alive
    point = point._replace(hazards=point.hazards * alive[:, None], recovery=point.recovery * alive)

    def spreads(hazards: Array, forwards: Array = point.forwards) -> Array:
        moved = point._replace(hazards=hazards, forwards=forwards).put(market)
        return par_terms(schedules, moved)[0]

    # Names do not interact, so one tangent per pillar serves them all.
    by_hazards, by_forwards = jax.jacfwd(
        lambda shift, forwards: spreads(point.hazards + shift, forwards), (0, 1)
    )(jnp.zeros(idle.shape[1]), point.forwards)
    inverse = jnp.linalg.inv(jnp.where(idle[..., None], ties, by_hazards))
    floored = idle & (ties.sum(axis=2) > 0)
    inverse *= ~idle[:, None] * ~floored[..., None] * alive[:, None, None]
    slope, level = inverse.sum(axis=2), spreads(point.hazards)
    curvature = jax.jacfwd(jax.jacfwd(lambda step: spreads(point.hazards + step * slope)))(0.0)
    bend = -jnp.sum(inverse * curvature[:, None], axis=2)
    return inverse, -level / (1 - point.recovery[:, None]), by_forwards, slope, bend

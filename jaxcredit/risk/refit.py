"""How hazard curves move when they are refitted to their par spreads."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers
from jaxcredit.products.schedule import Schedule, stack_schedules
from jaxcredit.products.single_name import single_name_legs


class Point(NamedTuple):
    """The inputs that risk is taken in, or derivatives in them."""

    hazards: Array
    recovery: Array
    forwards: Array

    @classmethod
    def of(cls, market: Market) -> "Point":
        return cls(market.pool.curve.hazards, market.pool.recovery, market.discount.forwards)

    def put(self, market: Market) -> Market:
        return eqx.tree_at(Point.of, market, self)


def par_spreads(schedules: Schedule, market: Market) -> Array:
    """`[names, tenors]`, for stacked `schedules`, as if no name had defaulted."""

    def spreads(schedule: Schedule) -> Array:
        legs = single_name_legs(schedule, market.pool.curve, market.discount)
        refund = schedule.accrued * market.discount.factor(schedule.settlement)
        return (1 - market.pool.recovery) * legs.protection / (legs.premium - refund)

    return lax.map(spreads, schedules).T


def quote_schedules(
    market: Market, tenors: Sequence[Schedule] | None, horizon: Schedule
) -> Schedule:
    """The stacked schedules of the CDS quotes that fix each hazard pillar, shortest first.

    By default a flat curve is quoted to `horizon`, and any other quarterly to its pillars.
    """
    times = np.asarray(market.pool.curve.times)
    if tenors is None:
        tenors = [horizon] if times.size == 1 else [Schedule.regular(t) for t in times]
    tenors = sorted(tenors, key=lambda schedule: np.asarray(schedule.ends)[-1])
    stacked = stack_schedules(tenors)
    ends = np.asarray(stacked.ends)[:, -1]
    if ends.size != times.size or not np.allclose(ends[:-1], times[:-1], atol=0.02):
        raise InputError(
            f"tenors must mature at the hazard curve's pillars, {np.round(times, 3).tolist()} "
            f"years, not at {np.round(ends, 3).tolist()}"
        )
    return stacked


class Refit(NamedTuple):
    """The implicit function theorem, applied to the bootstrap of every name.

    `inverse[names, pillars, tenors]` is the derivative of hazards in spreads; `by_recovery` and
    `by_forwards` are those of spreads with hazards held. As all spreads rise together, hazards
    have the first and second derivatives `slope` and `bend`.
    """

    spreads: np.ndarray
    inverse: np.ndarray
    by_recovery: np.ndarray
    by_forwards: np.ndarray
    slope: np.ndarray
    bend: np.ndarray

    @classmethod
    def of(cls, market: Market, schedules: Schedule, missing: Numbers | None) -> "Refit":
        pool, shape = market.pool, market.pool.curve.hazards.shape
        alive = np.asarray(pool.defaulted) == 0
        rule = "below 1 for its spreads to fix its hazards"
        checks.require(pool.recovery, lambda r: (r < 1) | ~alive, "recovery", rule, pool.names)
        absent = np.zeros(shape, bool) if missing is None else np.asarray(missing, bool)
        if absent.shape != shape:
            raise InputError(f"missing has shape {list(absent.shape)}, not {list(shape)}")
        absent = absent & alive[:, None]
        if absent.all(axis=1).any():
            raise InputError("missing marks every quote of a name that has not defaulted")
        return cls(*jax.device_get(_refit(schedules, market, absent, _ties(absent))))

    def through(self, slopes: Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Derivatives in spreads, and in recoveries and forward rates with spreads held."""
        spreads = np.einsum("np,npk->nk", slopes.hazards, self.inverse)
        return (
            spreads,
            np.asarray(slopes.recovery) - np.sum(spreads * self.by_recovery, axis=1),
            np.asarray(slopes.forwards) - np.einsum("nk,nkf->f", spreads, self.by_forwards),
        )


def _ties(absent: np.ndarray) -> np.ndarray:
    """A missing quote's hazard equals the next pillar's, or past the last quote the one before."""
    same = np.eye(absent.shape[1])
    trailing = np.logical_and.accumulate(absent[:, ::-1], axis=1)[:, ::-1, None]
    return same - np.where(trailing, np.roll(same, -1, axis=1), np.roll(same, 1, axis=1))


@jax.jit
def _refit(schedules: Schedule, market: Market, absent: Array, ties: Array) -> tuple[Array, ...]:
    point, alive = Point.of(market), market.pool.alive
    point = point._replace(recovery=point.recovery * alive)

    def spreads(hazards: Array, forwards: Array = point.forwards) -> Array:
        return par_spreads(
            schedules, point._replace(hazards=hazards, forwards=forwards).put(market)
        )

    # Names do not interact, so one tangent per pillar serves them all.
    by_hazards, by_forwards = jax.jacfwd(
        lambda shift, forwards: spreads(point.hazards + shift, forwards), (0, 1)
    )(jnp.zeros(absent.shape[1]), point.forwards)
    inverse = jnp.linalg.inv(jnp.where(absent[..., None], ties, by_hazards))
    inverse *= ~absent[:, None] * alive[:, None, None]
    slope, level = inverse.sum(axis=2), spreads(point.hazards)
    curvature = jax.jacfwd(jax.jacfwd(lambda step: spreads(point.hazards + step * slope)))(0.0)
    bend = -jnp.sum(inverse * curvature[:, None], axis=2)
    return level, inverse, -level / (1 - point.recovery[:, None]), by_forwards, slope, bend

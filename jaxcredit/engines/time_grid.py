"""The few dates at which the pool is observed, and the weights that turn them into flows.

An expected write-down is smooth in sqrt(t) between hazard pillars. So it is interpolated there by
polynomials through Gauss-Lobatto points, and the interpolant is integrated against the legs.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.numerics.precision import constant
from jaxcredit.products.legs import riskless_premium, unit_flows
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.single_name import single_name_legs

_DEGREE = 10
_ACCURACY = 1e-4
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def _lobatto() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each degree: its points on [-1, 1], and its Lagrange polynomials and their slopes.

    They are Chebyshev series, since powers would cancel most of the digits of a 32-bit float.
    """
    points, basis = np.ones((_DEGREE + 1,) * 2), np.zeros((_DEGREE + 1,) * 3)
    for degree in range(1, _DEGREE + 1):
        inner = np.polynomial.Legendre.basis(degree).deriv().roots().real
        points[degree, : degree + 1] = x = np.concatenate([[-1], inner, [1]])
        basis[degree, : degree + 1, : degree + 1] = np.linalg.inv(chebyshev.chebvander(x, degree))
    return points, basis, chebyshev.chebder(basis, axis=1)


_LOBATTO, _BASIS, _SLOPES = _lobatto()
_INSIDE = _LOBATTO[_DEGREE] * (1 - 1e-4)


class RateGrid(NamedTuple):
    """The same `times`, and each hazard pillar again, for its other side: `count` in all.

    The flows of an amount are `weights[3, entries]` times its values, or `rate_weights` times its
    rates, when the hazards in force are those at the times `sides`.
    """

    count: Array  # type: ignore[assignment]
    times: Array
    sides: Array
    weights: Array
    rate_weights: Array


class TimeGrid(NamedTuple):
    """`count` dates, at the start of `times`; the last is maturity.

    The flows of a cumulative amount are `weights[3, dates]` times its values. If its rate is known
    instead, they come from `rates`. `own[3, names]` are the exact flows of each name's default.
    """

    count: Array  # type: ignore[assignment]
    times: Array
    weights: Array
    rates: RateGrid
    own: Array

    @property
    def constant(self) -> Array:
        """The flows `[3, 1]` that the weights give an amount which is 1 at every date."""
        return self.weights.sum(axis=1, keepdims=True)

    def mean(self, amounts: Array) -> Array:
        """The exact flows `[3, 1]` of `amounts[names]` summed over defaulted names."""
        return jnp.sum(self.own * amounts, axis=1, keepdims=True)


def make_time_grid(
    schedule: Schedule,
    curve: HazardCurve,
    discount: DiscountCurve,
    fineness: Array | float = 1.0,
    independent: Array | float = 1.0,
) -> TimeGrid:
    """Dates enough for about 1e-6 of any leg, `fineness` times as dense as by default.

    The loss is as sharp in time as that of the share `independent` of the names, were they so.
    """
    edges = pillar_edges(schedule, curve)
    left, right = edges[:-1], edges[1:]
    ends = right**2
    panels, degree = _layout(curve, ends, right - left, fineness, independent)
    width = (right - left) / jnp.maximum(panels, 1)
    dates = panels * degree
    before = jnp.cumsum(dates) - dates
    most = _spare_dates(curve) + 5 * ends.size

    date = jnp.minimum(jnp.arange(most), dates.sum() - 1)
    segment = jnp.sum(date[:, None] >= before[1:], axis=1)
    panel, point = jnp.divmod(date - before[segment], degree[segment])
    position = panel + (1 + constant(_LOBATTO)[degree[segment], point + 1]) / 2
    roots = left[segment] + width[segment] * position

    slots = _spare_dates(curve) // 2 + ends.size
    edge = jnp.minimum(jnp.arange(slots), panels.sum() - 1)
    owner = jnp.sum(edge[:, None] >= jnp.cumsum(panels)[:-1], axis=1)
    within = edge - (jnp.cumsum(panels) - panels)[owner]
    starts = left[owner] + width[owner] * within
    knots = jnp.sort(jnp.concatenate([starts, _bends(schedule, discount), right[-1:]]))
    middle, u, flows = _leg_points(schedule, discount, knots)

    # Moments of the flows over each panel, against polynomials in the panel's own coordinate.
    home = jnp.minimum(jnp.sum(middle[:, None] >= starts[1:], axis=1), panels.sum() - 1)
    x = 2 * (u - starts[home, None]) / width[owner][home, None] - 1
    belongs = (home[:, None] == jnp.arange(slots)).astype(u.dtype)
    moments = _einsum("fik,ip->fpk", _moments(flows, x), belongs)
    basis, slopes = (constant(table)[degree[owner]] for table in (_BASIS, _SLOPES))
    level = _einsum("fpk,pkj->fpj", moments[..., :-1] * 2 / width[owner][:, None], slopes)
    rate = _einsum("fpk,pkj->fpj", moments, basis)

    # A panel's first point is the last date of the one before; time 0 has nothing to observe.
    target = (before[owner] + within * degree[owner] - 1)[:, None] + jnp.arange(_DEGREE + 1)
    lands = (target[..., None] == jnp.arange(most)).astype(u.dtype)
    ending, starting = (
        _einsum("fpj,pjd->fd", rate[..., j], lands[:, j]) * 2 * roots
        for j in (np.s_[1:], np.s_[:1])
    )
    count, times = dates.sum(dtype=jnp.int32), roots * roots
    weights = _einsum("fpj,pjd->fd", level, lands)

    # A rate jumps at a hazard pillar, so the panel that starts there needs an entry of its own.
    entry = jnp.arange(most + ends.size)
    again = entry >= count
    after = jnp.where(again, jnp.minimum(entry - count + 1, ends.size - 1), 0)
    date = jnp.where(again, jnp.maximum(before[after] - 1, 0), jnp.minimum(entry, most - 1))
    on_pillar = jnp.any(date[:, None] + 1 == before[1:], axis=1)
    rates = RateGrid(
        count + jnp.sum(dates[1:] > 0, dtype=jnp.int32),
        times[date],
        (((left + right) / 2) ** 2)[jnp.where(again, after, segment[date])],
        weights[:, date] * ~again,
        ending[:, date] * ~again + starting[:, date] * (again | ~on_pillar),
    )
    return TimeGrid(count, times, weights, rates, name_flows(schedule, curve, discount))


def panel(schedule: Schedule, discount: DiscountCurve, ends: Array) -> tuple[Array, ...]:
    """One panel between `ends[2]` in sqrt(t), whose first and last dates lie just inside it.

    Gives its dates; the weights `[3, dates]` that turn a cumulative amount's values into flows,
    and those for its rates; and weights `[2, dates]` that give what the polynomial barely follows
    of any function's integral over time.
    """
    start, half = ends[0], (ends[1] - ends[0]) / 2
    roots = start + half * (1 + constant(_INSIDE))
    knots = jnp.clip(jnp.sort(_bends(schedule, discount)), *ends)
    _, u, flows = _leg_points(schedule, discount, jnp.concatenate([ends[:1], knots, ends[1:]]))
    moments = _moments(flows, (u - start) / half - 1).sum(axis=1)
    series = np.linalg.inv(chebyshev.chebvander(_INSIDE, _DEGREE))
    level = _einsum("fk,kj->fj", moments[:, :-1] / half, constant(chebyshev.chebder(series)))
    rate = _einsum("fk,kj->fj", moments, constant(series))
    return roots**2, level, rate * 2 * roots, constant(series[-2:]) * 2 * roots * half


def pillar_edges(schedule: Schedule, curve: HazardCurve) -> Array:
    """In sqrt(t): 0, the hazard pillars and maturity, which also stands for any later pillar."""
    maturity = schedule.maturity
    inner = jnp.where(curve.times[:-1] < maturity * (1 - 1e-6), curve.times[:-1], maturity)
    return jnp.append(0.0, jnp.sqrt(jnp.append(inner, maturity)))


def name_flows(schedule: Schedule, curve: HazardCurve, discount: DiscountCurve) -> Array:
    """The exact flows `[3, names]` of an amount of 1 at each name's default."""
    protection, premium = single_name_legs(schedule, curve, discount)
    stopped = riskless_premium(schedule, discount) - premium
    return jnp.stack([protection, stopped, curve.default_probability(schedule.maturity)])


def with_total(parts: Array, total: Array, exact: Array) -> Array:
    """Flows `parts[3, n]` of a `total`, with its small quadrature error shared out among them.

    An error beyond the stated accuracy shows that the quadrature has failed, and gives NaN.
    """
    known = total[-1] > 0
    share = jnp.where(known, parts[-1] / jnp.where(known, total[-1], 1.0), 1.0)
    failed = jnp.any(jnp.abs(exact - total) > _ACCURACY * (jnp.abs(exact) + 1e-3))
    flows = (parts + (exact - total) * lax.stop_gradient(share)) * jnp.where(failed, jnp.nan, 1.0)
    return flows - lax.stop_gradient(flows) * (exact[-1] == 0)  # nothing can default


def _bends(schedule: Schedule, discount: DiscountCurve) -> Array:
    """In sqrt(t), where the legs jump or bend: at payments and discount pillars."""
    bends, maturity = jnp.concatenate([schedule.ends, discount.times]), schedule.maturity
    return jnp.sqrt(jnp.where(bends < maturity, jnp.maximum(bends, 1e-30), maturity))


def _leg_points(schedule: Schedule, discount: DiscountCurve, knots: Array) -> tuple[Array, ...]:
    """Between each two knots: the middle, Gauss points, and the legs' weighted flows at those."""
    middle, half = (knots[1:] + knots[:-1]) / 2, (knots[1:] - knots[:-1]) / 2
    u = middle[:, None] + half[:, None] * constant(_POINTS)
    flows = jnp.stack(unit_flows(schedule, discount, u * u))
    return middle, u, flows * half[:, None] * constant(_WEIGHTS)


def _moments(flows: Array, x: Array) -> Array:
    """Of `flows[3, pieces, points]`, against Chebyshev polynomials in `x`: `[3, pieces, terms]`."""
    terms = [jnp.ones_like(x), x]
    while len(terms) <= _DEGREE:
        terms.append(2 * x * terms[-1] - terms[-2])
    return jnp.sum(flows[..., None] * jnp.stack(terms, -1), axis=2)


def _spare_dates(curve: HazardCurve) -> int:
    """Single names matter more in a small pool, where dates also cost less."""
    return 120 if curve.size <= 32 else 60


def _layout(
    curve: HazardCurve, ends: Array, lengths: Array, fineness: Array | float, share: Array | float
) -> tuple[Array, Array]:
    """How many panels, and of what degree, between each two hazard pillars."""
    curve, ends, lengths, share = lax.stop_gradient((curve, ends, lengths, share))
    # A count of defaults has the same spread at all times on the scale of its square root.
    roots = jnp.sqrt(curve.cumulative_hazard(ends))
    events = jnp.sqrt(share * jnp.sum(roots**2, axis=1))
    pace = jnp.diff(events, prepend=0.0)
    # Hazards that start late bring the steep start of the curve with them.
    onset = pace / jnp.maximum(events, 1e-30)
    # A name that is out of step with the pool overtakes others, and that bends the loss in time.
    apart = jnp.diff(roots, axis=0, prepend=0.0) / jnp.maximum(roots, 1e-30) - onset[:, None]
    rises = -jnp.diff(jnp.exp(-(roots**2)), axis=0, prepend=1.0)
    names = jnp.sum(roots[-1] > 0)
    bend = jnp.linalg.norm(rises * apart, axis=1) * 20 / jnp.maximum(names, 20)
    smooth = 1.4 * pace + 3.1 * lengths / lengths.sum() + 1.5 * onset**2
    need = fineness * jnp.sqrt(smooth**2 + 1500 * bend)
    need = need * jnp.minimum(1, 0.8 * _spare_dates(curve) / need.sum())
    need = jnp.maximum(jnp.ceil(need + 0.87), 2)
    panels = jnp.ceil(need / _DEGREE)
    degree = jnp.ceil(need / panels)
    return jnp.where(lengths > 0, panels, 0).astype(jnp.int32), degree.astype(jnp.int32)


def _einsum(spec: str, a: Array, b: Array) -> Array:
    return jnp.einsum(spec, a, b, precision="highest")

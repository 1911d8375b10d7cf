"""Answers to a trade's questions about defaults, path by path."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.montecarlo.ordering import no_later, order_statistics
from jaxcredit.engines.time_grid import make_time_grid
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.pool import Market, live_curve
from jaxcredit.models.base import Model
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.precision import tie_width
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.products.legs import Flows, unit_flows
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Amounts

_UNROLLED = 128


class PathSetup:
    """What all paths share. The compiler drops the parts that a trade does not use."""

    def __init__(self, schedule: Schedule, market: Market, model: Model) -> None:
        self.schedule, self.discount, self.model = schedule, market.discount, model
        self.curve, self.alive = live_curve(market.pool), market.pool.alive
        self.sample = model.sampler(self.curve, schedule.maturity)
        self.recoveries = model.recovery_sampler(market.pool)
        self.dates = make_time_grid(schedule, self.curve, self.discount, model.date_fineness)
        slots = jnp.arange(self.dates.times.size)[:, None]
        self.thresholds = dynamic_sum(
            lambda date: jnp.where(
                slots == date, model.thresholds(self.curve, self.dates.times[date]), 0.0
            ),
            self.dates.count,
            most=slots.size,
        )

    def paths(self, draws: Draws) -> "LatentPaths":
        return LatentPaths(
            self, self.sample(draws), self.recoveries(draws) if self.recoveries else None
        )


class TimedPaths:
    """Paths given by their default `times[names, paths]`, and any gaps of recoveries from mean."""

    def __init__(
        self, schedule: Schedule, discount: DiscountCurve, times: Array, gaps: Array | None
    ) -> None:
        self.schedule, self.discount, self.times, self.gaps = schedule, discount, times, gaps

    def layers(self, amounts: Amounts, lower: Array, upper: Array) -> list[Flows]:
        order = jnp.argsort(self.times, axis=0)
        unit = self._flows_at(jnp.take_along_axis(self.times, order, axis=0))

        def row(own: Amounts, low: Array, high: Array) -> Flows:
            each = jnp.broadcast_to(self._realised(own), self.times.shape)
            sums = jnp.cumsum(jnp.take_along_axis(each, order, axis=0), axis=0)[..., None]
            steps = jnp.diff(layer_of(sums, low.ravel(), high.ravel()), axis=0, prepend=0.0)
            return Flows(*((f[..., None] * steps).sum(0).reshape(-1, *low.shape) for f in unit))

        rows = zip(*amounts, lower, upper, strict=True)
        return [row(Amounts(mean, slope), low, high) for mean, slope, low, high in rows]

    def ranked(self, amounts: Amounts, ranks: Array) -> tuple[Flows, Flows]:
        when, paid = order_statistics(self.times, self._realised(amounts), ranks.ravel())
        return self._paying(when, paid, ranks.shape)

    def stopped(
        self, amounts: Amounts, ranks: Array, members: Array, seller: Array
    ) -> tuple[Flows, Flows]:
        times = jnp.where(members[:, None] > 0, self.times, jnp.inf)
        when, paid = order_statistics(times, self._realised(amounts), ranks.ravel())
        fails = jnp.min(jnp.where(seller[:, None] > 0, self.times, jnp.inf), axis=0)
        ends = jnp.where(ranks.reshape(-1, 1) >= 1, jnp.minimum(when, fails), jnp.inf)
        return self._paying(ends, jnp.where(no_later(fails, when), 0.0, paid), ranks.shape)

    def _realised(self, amounts: Amounts) -> Array:
        mean = amounts.mean[:, None]
        return mean if self.gaps is None else mean + amounts.per_recovery[:, None] * self.gaps

    def _paying(self, when: Array, paid: Array, strip: tuple[int, ...]) -> tuple[Flows, Flows]:
        unit = self._flows_at(when)
        both = unit, Flows(*(flow * paid for flow in unit))
        return jax.tree.map(lambda flow: flow.T.reshape(-1, *strip), both)

    def _flows_at(self, times: Array) -> Flows:
        inside = times <= self.schedule.maturity
        flows = unit_flows(self.schedule, self.discount, jnp.where(inside, times, 0.0))
        return Flows(*(jnp.where(inside, flow, 0.0) for flow in flows))


class LatentPaths(TimedPaths):
    """Paths given by their latent variables, so that layers need no default times."""

    def __init__(self, setting: PathSetup, latent: Array, gaps: Array | None) -> None:
        times = setting.model.default_times(setting.curve, latent)
        super().__init__(setting.schedule, setting.discount, times, gaps)
        self.setting, self.latent = setting, latent

    def layers(self, amounts: Amounts, lower: Array, upper: Array) -> list[Flows]:
        """Comparing with the thresholds at a few dates needs no distribution function or sort."""
        dates = self.setting.dates
        latent, thresholds = (x.astype(jnp.float32) for x in (self.latent, self.setting.thresholds))
        low, high = (x.reshape(len(x), -1, 1) for x in (lower, upper))
        if self.gaps is None:
            layers_at = _whole_layers(latent, amounts.mean, low, high)
        else:
            each = amounts.mean[..., None] + amounts.per_recovery[..., None] * self.gaps

            def layers_at(thresholds: Array) -> list[Array]:
                sums = jnp.where(latent <= thresholds[:, None], each, 0.0).sum(axis=1)
                return list(layer_of(sums[:, None], low, high))

        def term(date: Array) -> list[Flows]:
            layers = layers_at(thresholds[date])
            return [Flows(*(w * layer for w in dates.weights[:, date])) for layer in layers]

        flows = dynamic_sum(term, dates.count)
        return jax.tree.map(lambda flow: flow.T.reshape(-1, *lower.shape[1:]), flows)


def above(sums: Array, strike: Array) -> Array:
    """1 above the strike, 0 below, and a half on it, so that slopes there average both sides."""
    tie = tie_width(sums) * strike
    return 0.5 * (sums > strike + tie) + 0.5 * (sums > strike - tie)


def layer_of(sums: Array, low: Array, high: Array) -> Array:
    """The part of `sums` between `low` and `high`."""
    return (sums - low) * above(sums, low) - (sums - high) * above(sums, high)


def _whole_layers(
    latent: Array, amounts: Array, low: Array, high: Array
) -> Callable[[Array], list[Array]]:
    """From thresholds to each row's layers, in whole numbers, which add twice as fast as floats.

    Equal amounts stay exact, and others are right to 1e-7.
    """
    totals, largest = amounts.sum(axis=1), jnp.maximum(amounts.max(axis=1), 1e-20)
    units = largest / jnp.floor(2.0**30 * largest / jnp.maximum(totals, largest))
    whole = jnp.round(amounts / units[:, None]).astype(jnp.int32)
    first, last = (
        jnp.round(jnp.minimum(x / units[:, None, None], 1.5 * 2**30)).astype(jnp.int32)
        for x in (low, high)
    )
    # With one recovery rate, later rows repeat the first.
    distinct = jnp.any((whole != whole[0]) & (totals > 0)[:, None])
    units = jnp.where(totals > 0, units, 0.0)

    def layers_at(thresholds: Array) -> list[Array]:
        sums = [_sum_defaulted(latent, thresholds, whole[0])]
        for row in whole[1:]:
            own = functools.partial(_sum_plainly, latent, thresholds, row)
            sums.append(lax.cond(distinct, own, lambda: sums[0]))
        parts = zip(sums, first, last, units, strict=True)
        return [(jnp.clip(total, a, b) - a) * unit for total, a, b, unit in parts]

    return layers_at


def _sum_plainly(latent: Array, thresholds: Array, amounts: Array) -> Array:
    """`amounts` summed over the names that have defaulted, on each path."""
    hit = latent <= thresholds[:, None]
    return jnp.where(hit, amounts[:, None], 0).sum(axis=0, dtype=amounts.dtype)


def _sum_defaulted(latent: Array, thresholds: Array, amounts: Array) -> Array:
    """The same, written out name by name, which XLA vectorises better than a reduction."""
    if len(latent) > _UNROLLED:
        return _sum_plainly(latent, thresholds, amounts)
    terms = (jnp.where(latent[k] <= thresholds[k], amounts[k], 0) for k in range(len(latent)))
    return functools.reduce(jnp.add, terms)

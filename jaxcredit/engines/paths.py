"""Answers to a trade's questions about defaults, path by path."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.lattice import tie_width
from jaxcredit.engines.observation import observe
from jaxcredit.market.pool import Market, live_curve
from jaxcredit.models.base import Model
from jaxcredit.numerics.loops import dynamic_sum
from jaxcredit.products.legs import Flows, unit_flows
from jaxcredit.products.schedule import Schedule

_PAIRWISE = 24  # up to this many names, comparing every pair beats XLA's sort
_NAMES_A_STEP = 16


class Setting:
    """What all paths share. The compiler drops the parts that a trade does not use."""

    def __init__(self, schedule: Schedule, market: Market, model: Model) -> None:
        self.schedule, self.discount, self.model = schedule, market.discount, model
        self.curve, self.alive = live_curve(market.pool), market.pool.alive
        self.sample = model.sampler(self.curve, schedule.maturity)
        self.dates = observe(schedule, self.curve, self.discount)
        slots = jnp.arange(self.dates.times.size)[:, None]
        self.thresholds = dynamic_sum(
            lambda date: jnp.where(
                slots == date, model.thresholds(self.curve, self.dates.times[date]), 0.0
            ),
            self.dates.count,
        )

    def flows_at(self, times: Array) -> Flows:
        """The flows of 1 at each of `times`; none after maturity."""
        inside = times <= self.schedule.maturity
        flows = unit_flows(self.schedule, self.discount, jnp.where(inside, times, 0.0))
        return Flows(*(jnp.where(inside, flow, 0.0) for flow in flows))


class Paths:
    """Some simulated paths, from their latent variables `[names, paths]`."""

    def __init__(self, setting: Setting, latent: Array) -> None:
        self.setting, self.latent = setting, latent

    @functools.cached_property
    def times(self) -> Array:
        """Default times `[names, paths]`."""
        times = self.setting.model.default_times(self.setting.curve, self.latent)
        return lax.optimization_barrier(times)

    def layers(self, amounts: Array, lower: Array, upper: Array) -> list[Flows]:
        """Comparing with the thresholds at a few dates needs no distribution function or sort."""
        dates, thresholds = self.setting.dates, self.setting.thresholds
        low, width = (x.reshape(len(amounts), -1, 1) for x in (lower, upper - lower))
        # With one recovery rate, later rows are multiples of the first.
        multiple = amounts.sum(axis=1) / jnp.maximum(amounts[0].sum(), 1e-30)
        gaps = jnp.abs(amounts - multiple[:, None] * amounts[0])
        alike = jnp.all(gaps <= tie_width(gaps) * amounts)

        def term(date: Array) -> Array:
            sums = lax.cond(
                alike,
                lambda: multiple[:, None] * _sums(self.latent, thresholds[date], amounts[:1]),
                lambda: _sums(self.latent, thresholds[date], amounts),
            )
            layer = jnp.clip(sums[:, None] - low, 0, width)
            return dates.weights[:, date, None, None] * layer[:, None]

        flows = jnp.moveaxis(dynamic_sum(term, dates.count), -1, 2)
        return [Flows(*row) for row in flows.reshape(*flows.shape[:3], *lower.shape[1:])]

    def ranked(self, amounts: Array, ranks: Array) -> tuple[Flows, Flows]:
        when, paid = order_statistics(self.times, amounts, ranks.ravel())
        flows = self.setting.flows_at(when)

        def by_path(flow: Array) -> Array:
            return flow.T.reshape(-1, *ranks.shape)

        return jax.tree.map(by_path, (flows, Flows(*(flow * paid for flow in flows))))


def order_statistics(times: Array, amounts: Array, ranks: Array) -> tuple[Array, Array]:
    """The time of each rank's default, and the mean amount of the names that default then."""
    names, rank = len(times), ranks[:, None]
    if names <= _PAIRWISE:
        no_later = lax.optimization_barrier(sum(times[k] <= times for k in range(names)))
        options = (jnp.where(no_later[k] >= rank, times[k], jnp.inf) for k in range(names))
        when = lax.optimization_barrier(functools.reduce(jnp.minimum, options))
        paid = sum(jnp.where(times[k] == when, amounts[k], 0.0) for k in range(names))
        tied = sum(times[k] == when for k in range(names))
    else:
        when = jnp.sort(times, axis=0)[jnp.clip(ranks.astype(int) - 1, 0, names - 1)]
        match = times[:, None] == when
        paid, tied = jnp.sum(match * amounts[:, None, None], axis=0), jnp.sum(match, axis=0)
    return jnp.where(rank >= 1, when, jnp.inf), paid / tied


def _sums(latent: Array, thresholds: Array, amounts: Array) -> Array:
    """Each row of `amounts`, summed over the names that have defaulted: `[rows, paths]`."""
    hit = latent <= thresholds[:, None]
    return jnp.stack([jnp.where(hit, row[:, None], 0.0).sum(axis=0) for row in amounts])

"""Event simulation of Poisson sources, and the likelihood of the default times that it gives."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.market.hazard import (
    HazardCurve,
    curve_with,
    time_to_reach,
)
from jaxcredit.models.base import FACTOR_STREAM, OWN_STREAM, Sampler
from jaxcredit.models.intensity import timed
from jaxcredit.models.intensity.poisson_sources import Sources
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.precision import matmul
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.numerics.steps import step_index, time_in_steps

_NEVER = -1e4  # the logarithm of a probability of 0


def event_sampler(sources: Sources, curve: HazardCurve, horizon: Array) -> Sampler:
    """Default times, exact up to `horizon`, which may be infinite.

    Most of a source's events hit only names that have gone, and there is no bound on their number.
    So instead each living name proposes the events that hit it, at its hazard rate. An event that
    hits m living names is then proposed m times too often, and is kept with probability 1 / m.
    That takes one proposal per default on average.
    """
    blame = jnp.cumsum(jnp.swapaxes(sources.rates[..., None] * sources.hits, 1, 2), axis=2)
    names = jnp.arange(curve.size)

    def renewed(name: Array, now: Array, wait: Array) -> Array:
        rows = curve_with(curve, curve.hazards[name])
        reached = jnp.sum(time_in_steps(curve.times, now) * rows.hazards, axis=1)
        return jnp.maximum(time_to_reach(rows, (reached + wait)[:, None])[:, 0], now)

    def sample(draws: Draws) -> Array:
        uniforms = timed.step_uniforms(draws, FACTOR_STREAM)

        def pending(state: tuple[Array, Array, Array]) -> Array:
            return jnp.any((state[1] <= horizon) & (state[1] < jnp.inf))

        def propose(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            step, clocks, times = state
            name, now = jnp.argmin(clocks, axis=1), jnp.min(clocks, axis=1)
            live = (now <= horizon) & (now < jnp.inf)
            pillar = step_index(curve.times, jnp.where(live, now, 0.0))
            u = uniforms(2 * step, 3)
            shares = blame[pillar, name]
            source = jnp.sum(shares < u[0, :, None] * shares[:, -1:], axis=1)
            own = names == name[:, None]
            hit = sources.hits[pillar, source] > uniforms(2 * step + 1, curve.size).T
            hit = lax.optimization_barrier((hit | own) & (times == jnp.inf))
            hit &= (live & (u[1] * hit.sum(axis=1) <= 1))[:, None]
            later = jnp.where(live, renewed(name, now, -jnp.log(u[2])), now)
            clocks = jnp.where(hit, jnp.inf, jnp.where(own, later[:, None], clocks))
            return step + 1, clocks, jnp.where(hit, now[:, None], times)

        clocks = time_to_reach(curve, draws.exponential(OWN_STREAM, curve.size)).T
        start = (jnp.int32(0), clocks, jnp.full_like(clocks, jnp.inf))
        times = lax.while_loop(pending, propose, start)[2].T
        return jnp.where(jnp.isnan(blame.sum()), jnp.nan, times)

    return sample


def log_likelihood(sources: Sources, curve: HazardCurve, times: Array, horizon: Array) -> Array:
    """Of default `times[names, paths]` seen up to `horizon`.

    Each event brings the rate of hitting exactly its names among the living (12), and each wait
    the rate of hitting any of them.
    """
    rates, hits = sources
    log_hit = jnp.where(hits > 0, timed.log_where(hits > 0, hits), _NEVER)
    log_miss = jnp.where(hits < 1, timed.log_where(hits < 1, 1 - hits), _NEVER)
    ordered = jnp.sort(times, axis=0)
    new = jnp.concatenate([jnp.ones_like(ordered[:1], bool), ordered[1:] > ordered[:-1]])
    number = jnp.cumsum(new, axis=0) - 1
    events = jnp.sum(new & (ordered <= horizon), axis=0)

    def summed(logs: Array, marked: Array) -> Array:
        return matmul(logs, marked.astype(logs.dtype))

    def term(event: Array) -> Array:
        now = jnp.min(jnp.where(number == event, ordered, jnp.inf), axis=0)
        last = jnp.max(jnp.where(number < event, ordered, 0.0), axis=0)
        begin, end = jnp.minimum(last, horizon), jnp.minimum(now, horizon)
        waited = time_in_steps(curve.times, end) - time_in_steps(curve.times, begin)
        any_hit = -jnp.sum(rates[..., None] * jnp.expm1(summed(log_miss, times >= now)), axis=1)
        chances = jnp.exp(summed(log_hit, times == now) + summed(log_miss, times > now))
        exact = jnp.sum(rates[..., None] * chances, axis=1)
        rate = jnp.take_along_axis(exact, step_index(curve.times, end)[None], axis=0)[0]
        return timed.log_where(event < events, rate) - jnp.sum(waited.T * any_hit, axis=0)

    return dynamic_sum(term, events.max() + 1)

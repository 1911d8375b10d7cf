"""Exact simulation of the defaults that an affine intensity X causes, with no time grid.

Events at the rate u X have the law of the deaths in a population K that, given X, is Poisson with
the mean c X, where c = 2 u / (reversion + root) and root = sqrt(reversion^2 + 2 volatility^2 u):
its generating function solves the same Riccati equation as the transform of X. Each member dies at
the rate (root + reversion) / 2 and gives birth at (root - reversion) / 2. Immigrants come singly at
the rate c reversion level, and a jump of X brings a geometric number.

Here u is the total exposure of the names not yet struck. It falls at each default, and the
population is then thinned to match, one member at a time while the clock stands still.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.models.base import FACTOR_STREAM, SCALE_STREAM
from jaxcredit.models.intensity import timed
from jaxcredit.models.intensity.affine import Affine
from jaxcredit.numerics.random.draws import Draws


class _Rates(NamedTuple):
    """`batch` is that of jumps which bring anyone, and `more` the chance of each further one."""

    scale: Array
    death: Array
    birth: Array
    single: Array
    batch: Array
    more: Array

    @classmethod
    def of(cls, process: Affine, u: Array) -> "_Rates":
        death = (process.root(u) + process.reversion) / 2
        c = u / death
        more = c * process.jump_size / (1 + c * process.jump_size)
        single = c * process.reversion * process.level
        return cls(c, death, c * process.volatility**2 / 2, single, process.jump_rate * more, more)


class _Tally(NamedTuple):
    """What happened in one stage, between two defaults: all that its likelihood needs."""

    seeded: Array
    culled: Array
    culling: Array
    years: Array
    lives: Array
    deaths: Array
    births: Array
    singles: Array
    batches: Array
    extras: Array


class _Chain(NamedTuple):
    """`pause` is what is left of the seeding (in stage 0) or of the thinning (later)."""

    step: Array
    stage: Array
    now: Array
    size: Array
    pause: Array
    times: Array
    tally: Array


class CommonDefaults(NamedTuple):
    """When X strikes each name, `[names, paths]`; the `order` of that; and each stage's tally."""

    times: Array
    order: Array
    tally: Array


def strikes(process: Affine, exposure: Array, horizon: Array, draws: Draws) -> CommonDefaults:
    """Name i is struck at the rate `exposure[i]` X. Times beyond `horizon` are infinite."""
    names, paths = exposure.size, jnp.arange(draws.paths.size)
    order = jnp.argsort(draws.exponential(FACTOR_STREAM, names) / exposure[:, None], axis=0)
    remaining = jnp.pad(lax.cumsum(exposure[order], reverse=True), [(0, 1), (0, 0)])
    uniforms = timed.step_uniforms(draws, SCALE_STREAM)

    def running(chain: _Chain) -> Array:
        return (chain.now < horizon) & (remaining[chain.stage, paths] > 0)

    def advance(chain: _Chain) -> _Chain:
        step, stage, now, size, pause, times, tally = chain
        rates, u = _Rates.of(process, remaining[stage, paths]), uniforms(step, 3)
        paused, moving = running(chain) & (pause > 0), running(chain) & ~(pause > 0)
        unit = -jnp.log(u[0])

        delay = unit / jnp.where(stage == 0, 1.0, size)
        changed = paused & (delay < pause)
        seeded, culled = changed & (stage == 0), changed & (stage > 0)
        idle = jnp.where(paused, jnp.minimum(delay, pause), 0.0)

        first, second = size * rates.death, size * (rates.death + rates.birth)
        total = second + rates.single + rates.batch
        then = jnp.where(moving, jnp.minimum(now + unit / total, horizon), now)
        event, pick = moving & (then < horizon), u[1] * total
        death, birth = event & (pick < first), event & (pick >= first) & (pick < second)
        batch = event & (pick > second + rates.single)
        single = event & ~(death | birth | batch)
        extras = jnp.where(batch, jnp.floor(jnp.log(u[2]) / jnp.log(rates.more)), 0.0)

        years, culling = jnp.where(moving, then - now, 0.0), idle * size * (stage > 0)
        seen = (seeded, culled, culling, years, years * size, death, birth, single, batch, extras)
        thinner = _Rates.of(process, remaining[stage + death, paths]).scale
        return _Chain(
            step + 1,
            stage + death,
            then,
            size + extras + (seeded | birth | single | batch) - (culled | death),
            jnp.where(death, jnp.log(rates.scale / thinner), pause - idle),
            times.at[jnp.where(death, order[stage, paths], names), paths].set(then, mode="drop"),
            tally.at[stage, paths].add(jnp.stack(seen, axis=1), mode="drop"),
        )

    zero = jnp.zeros(paths.size)
    seed = zero + _Rates.of(process, exposure.sum()).scale * process.initial
    never, blank = jnp.full(order.shape, jnp.inf), jnp.zeros((*order.shape, len(_Tally._fields)))
    start = _Chain(jnp.int32(0), jnp.zeros_like(paths), zero, zero, seed, never, blank)
    end = lax.while_loop(lambda chain: running(chain).any(), advance, start)
    return CommonDefaults(end.times, order, end.tally)


def log_likelihood(process: Affine, exposure: Array, seen: CommonDefaults) -> Array:
    """Of all that the population did on each path, up to a finite horizon."""
    tally, ordered = _Tally(*jnp.moveaxis(seen.tally, -1, 0)), exposure[seen.order]
    remaining = lax.cumsum(ordered, reverse=True)
    exposed = remaining > 0
    remaining = jnp.where(exposed, remaining, 1.0)
    rates = _Rates.of(process, remaining)
    # Thinning runs for a time that depends on the inputs: rescale it to a rate that does.
    pause = jnp.log(jnp.roll(rates.scale, 1, axis=0) / rates.scale)
    speed = pause / jnp.where(pause > 0, lax.stop_gradient(pause), 1.0)
    seeds = rates.scale[0] * process.initial * exposed[0]
    counted = (
        (tally.culled, speed),
        (tally.deaths, rates.death * ordered / remaining),
        (tally.births, rates.birth),
        (tally.singles, rates.single),
        (tally.batches, rates.batch * (1 - rates.more)),
        (tally.extras, rates.more),
    )
    events = sum(count * timed.log_where(count > 0, rate) for count, rate in counted)
    waits = tally.lives * (rates.death + rates.birth) + tally.years * (rates.single + rates.batch)
    start = tally.seeded[0] * timed.log_where(tally.seeded[0] > 0, seeds) - seeds
    return start + jnp.sum(events - waits - tally.culling * speed, axis=0)

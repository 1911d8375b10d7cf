"""The mean of an estimator over chunks of paths, its error, and its derivative."""

import dataclasses
import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.base import Estimate, SamplingError
from jaxcredit.engines.montecarlo import estimators
from jaxcredit.engines.montecarlo.chunks import Chunks, chunks, fold_chunks
from jaxcredit.market.pool import Market
from jaxcredit.models.base import Model
from jaxcredit.numerics.autodiff.derivatives import nonzero_tangents, partial_jvp, refuse_derivative
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.random.draws import Draws
from jaxcredit.numerics.random.moments import Moments
from jaxcredit.numerics.random.sampling import Antithetic, Sobol
from jaxcredit.products.trade import Trade

_DRAWS = {"random": Draws, "antithetic": Antithetic, "sobol": Sobol}


class PathPlan(eqx.Module):
    """Which paths to run: `paths` from number `first`, or shared among scramblings from `first`."""

    key: Array
    first: Array
    paths: Array
    sampling: str = eqx.field(static=True)
    estimator: str = eqx.field(static=True)
    scramblings: int = eqx.field(static=True)

    @property
    def each(self) -> Array:
        """Paths per scrambling, rounded up to whole antithetic pairs."""
        each = -(-self.paths // self.scramblings)
        return each + each % 2 if self.sampling == "antithetic" else each

    def chunk(self, scrambling: Array, start: Array, size: int) -> tuple[Draws, Array]:
        """The draws of a chunk from the path `start`, and which of its paths are used."""
        key, first = self.key, self.first
        if self.sampling == "sobol":
            key, first = jax.random.fold_in(key, first + scrambling), 0 * first
        used = start + jnp.arange(size) < self.each
        return _DRAWS[self.sampling].of(key, first + start, size), used


@jax.custom_jvp
def average(plan: PathPlan, trade: Trade, market: Market, model: Model) -> Estimate:
    sample = getattr(estimators, plan.estimator)(trade, market, model)
    width, layout = _sizes(trade, market, plan.estimator != "plain")
    empty = Moments.empty((len(layout), *layout[0].shape[1:]))

    def scramble(number: Array, totals: tuple[Moments, Moments]) -> tuple[Moments, Moments]:
        def add(
            start: Array, size: int, totals: tuple[Moments, Moments]
        ) -> tuple[Moments, Moments]:
            draws, used = plan.chunk(number, start, size)
            legs, plain, weights = sample(draws)
            values = _paths_last(legs)
            singly = independent = Moments.of(values, used)
            if plan.sampling == "antithetic":
                independent = Moments.of((values[..., ::2] + values[..., 1::2]) / 2, used[::2])
            if plain is not None:
                singly = Moments.of(_paths_last(plain), used * weights)
            return totals[0].merge(independent), totals[1].merge(singly)

        own, singly = fold_chunks(add, plan.each, width, (empty, totals[1]))
        if plan.sampling == "sobol":
            own = Moments(jnp.ones(()), own.mean, empty.products)
        return totals[0].merge(own), singly

    independent, singly = lax.fori_loop(0, plan.scramblings, scramble, (empty, empty))
    paths, covariance = (plan.each * plan.scramblings).astype(float), independent.covariance_of_mean
    if plan.estimator == "importance":
        # The weight that is missing belongs to paths that were never drawn, having no payment.
        no_default = _paths_last(estimators.no_default_legs(trade, market))[..., 0]
        singly = singly.merge(
            Moments(jnp.maximum(paths - singly.count, 0), no_default, empty.products)
        )
    unaided = (plan.sampling, plan.estimator) == ("random", "plain")
    plain = covariance if unaided else singly.products / (singly.count * paths)
    return Estimate(type(layout)(*independent.mean), SamplingError(covariance, plain, paths))


@functools.partial(average.defjvp, symbolic_zeros=True)
def _average_jvp(primals: Any, tangents: Any) -> tuple[Estimate, Estimate]:
    """Path by path, a derivative would miss defaults that cross a date or change order. It is
    taken from another estimator of the same mean, for which it is unbiased."""
    primals = refuse_derivative(
        primals, "a simulated price has first derivatives only; use SemiAnalytic for second ones"
    )
    estimate = average(*primals)
    moves = partial_jvp(_smooth_mean, primals, nonzero_tangents(tangents))[1]
    return estimate, Estimate(moves, jax.tree.map(jnp.zeros_like, estimate.sampled))


def _smooth_mean(plan: PathPlan, trade: Trade, market: Market, model: Model) -> Any:
    smooth = estimators.can_condition(trade, model)
    if smooth and (plan.sampling, plan.estimator) == ("random", "plain"):
        plan = dataclasses.replace(plan, sampling="antithetic")  # it halves a delta's variance
    sample = (estimators.conditional if smooth else estimators.likelihood_ratio)(
        trade, market, model
    )

    def over(run: Chunks) -> Any:
        def term(index: Array) -> Any:
            start = run.first + index % run.count * run.size
            draws, used = plan.chunk(index // run.count, start, run.size)
            share = used / (plan.each * plan.scramblings).astype(float)
            return jax.tree.map(lambda leg: jnp.sum(leg.T * share, axis=-1), sample(draws).legs)

        return dynamic_sum(term, run.count * plan.scramblings)

    sums = map(over, chunks(plan.each, _sizes(trade, market, True)[0]))
    return functools.reduce(functools.partial(jax.tree.map, jnp.add), sums)


def _sizes(trade: Trade, market: Market, heavy: bool) -> tuple[int, Any]:
    """How many numbers a path takes, and the shapes of one path's legs."""
    layout = jax.eval_shape(estimators.no_default_legs, trade, market)
    names, strip = market.pool.size, math.prod(layout[0].shape)
    if trade.is_basket:
        return max(names, strip) * (8 if heavy else -(-names // 64)), layout
    return names * max(strip, 4) if heavy else max(names, 4 * strip), layout


def _paths_last(legs: Any) -> Array:
    return jnp.moveaxis(jnp.stack(legs), 1, -1)

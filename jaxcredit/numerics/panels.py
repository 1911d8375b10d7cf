"""Gauss-Legendre panels for a factor that is not normal, or whose effect jumps or has long tails.

The function to be averaged moves in steps of the factor x. Panels are laid from left to right, each
as long as the steps nearby and the factor's density allow, so narrow steps cost few nodes. Their
edges are constants to autodiff, except at cuts.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.numerics import normal

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_LONGEST = 4.0  # in the factor's normal score
_ACROSS_ONE = 4.0  # widths of a step
_ACROSS_MANY = 12.0  # standard errors of x, were it inferred from which steps have happened
_PER_STEP = 48  # the most panels that a step can need


class Steps(NamedTuple):
    """Step i is like a distribution function of `offsets[i] - slopes[i] x`, and is flat where that
    is beyond `margin`. It counts as `shares[i]` of a name. With cuts, each stretch has a row."""

    offsets: Array
    slopes: Array
    margin: Array | float = 7.0
    shares: Array | float = 1.0


class Panels(NamedTuple):
    """`count` nodes, on panels between the factor's values `edges`."""

    count: Array
    edges: Array
    score: Callable[[Array], Array]
    cuts: Array | None

    def nodes(self, index: Array) -> tuple[Array, Array]:
        """The score and its weight under a normal density. Past the end, the weight is 0."""
        panel, point = jnp.divmod(jnp.minimum(index, self.count - 1), _POINTS.size)
        ends = lax.stop_gradient(self.score(self.edges[jnp.stack([panel, panel + 1])]))
        if self.cuts is not None:
            fixed = lax.stop_gradient(self.cuts)
            ends += jnp.sum((ends[..., None] == fixed) * (self.cuts - fixed), axis=-1)
        half = (ends[1] - ends[0]) / 2
        y = ends[0] + half * (1 + jnp.asarray(_POINTS)[point])
        return y, half * jnp.asarray(_WEIGHTS)[point] * normal.pdf(y) * (index < self.count)


def span(lowest: Array, highest: Array) -> Array:
    """The scores at which `lay_panels` must be told the factor."""
    return jnp.linspace(lowest, highest, 65)


def lay_panels(
    steps: Steps,
    factors: Array,
    fineness: Array,
    score: Callable[[Array], Array] = lambda x: x,
    cuts: Array | None = None,
) -> Panels:
    """Panels over the `factors` of a `span`, whose nearly normal scores are `score(x)`.

    No panel straddles one of the increasing `cuts`. They need a factor that is its own score.
    """
    steps, factors, fineness = lax.stop_gradient((steps, factors, fineness))
    stops = factors[-1:] if cuts is None else jnp.append(lax.stop_gradient(cuts), factors[-1])
    offsets, slopes = jnp.broadcast_arrays(*map(jnp.atleast_2d, steps[:2]))
    slopes, eps = jnp.maximum(slopes, 1e-15), jnp.finfo(factors.dtype).eps
    scores, most = lax.stop_gradient(score(factors)), _PER_STEP * (offsets.size + 16)

    def advance(laid: tuple[Array, Array]) -> tuple[Array, Array]:
        count, edges = laid
        x = edges[count]
        stretch = jnp.sum(x >= stops[:-1])
        slope = slopes[stretch]
        ahead = offsets[stretch] - slope * x
        # Far from a step, its tail is smooth on the scale of the distance to it.
        free = jnp.where(ahead > 0, 0.75 * ahead, -2.5 * ahead) / fineness
        free = jnp.maximum(jnp.hypot(_ACROSS_ONE / fineness, free), ahead - steps.margin)
        sharpest = jnp.max(jnp.where(ahead < -steps.margin, 0.0, slope / free))
        further = jnp.interp(x, factors, scores) + _LONGEST / fineness
        furthest = jnp.interp(further, scores, factors, right="extrapolate")
        length = longest = 1 / jnp.hypot(sharpest, 1 / (furthest - x))
        for start, end in ((0.0, 0.0), (0.25, 1.0)):
            gap = ahead - jnp.clip(ahead, start * length * slope, end * length * slope)
            information = jnp.sum(0.65 * steps.shares * (slope / (1 + gap * gap / 4)) ** 2)
            length = longest * lax.rsqrt(1 + information * (longest * fineness / _ACROSS_MANY) ** 2)
        reached = x + jnp.maximum(length, 16 * eps * jnp.abs(x))
        end = jnp.minimum(stops[stretch], stops[-1])
        return count + 1, edges.at[count + 1].set(jnp.minimum(reached, end))

    def unfinished(laid: tuple[Array, Array]) -> Array:
        return (laid[0] == 0) | ((laid[1][laid[0]] < factors[-1]) & (laid[0] < most))

    count, edges = lax.while_loop(
        unfinished, advance, (jnp.int32(0), jnp.full(most + 1, factors[0]))
    )
    edges = edges.at[0].add(jnp.where(edges[count] >= factors[-1], 0.0, jnp.nan))
    return Panels(count * _POINTS.size, edges, score, cuts)

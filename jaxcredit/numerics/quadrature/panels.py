"""Gauss-Legendre panels for a factor that is not normal, or whose effect jumps or has long tails.

The factor x is a rising function of a nearly normal score y, and what is to be averaged moves in
steps of x. Panels of y are laid from left to right, each as long as the steps nearby allow, so
narrow steps cost few nodes. Their edges are constants to autodiff, except at cuts. Lengths come
from a ladder, so they are locally constant in fact, and derivatives agree with differences.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.numerics.autodiff.loops import repeat_while
from jaxcredit.numerics.distributions import normal
from jaxcredit.numerics.precision import constant
from jaxcredit.numerics.quadrature.normal_rules import ladder

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_LONGEST = 4.3  # in the score
_ACROSS_ONE = 4.0  # widths of a step
_ACROSS_MANY = 11.0  # standard errors of x, were it inferred from which steps have happened
_PER_STEP = 72  # the most panels that a step can need
_PROBES = 6

Map = Callable[[Array], Array]


class Steps(NamedTuple):
    """Step i is like a distribution function of `offsets[i] - slopes[i] x`, and is flat where that
    is beyond `margin`. It counts as `shares[i]` of a name. With cuts, each stretch has a row."""

    offsets: Array
    slopes: Array
    margin: Array | float = 7.0
    shares: Array | float = 1.0


class Panels(NamedTuple):
    """`count` nodes, on panels between `edges`, each cut into equal `parts`."""

    count: Array  # type: ignore[assignment]
    edges: Array
    parts: Array
    cuts: Array

    def nodes(self, index: Array) -> tuple[Array, Array]:
        """The score and its weight under a normal density. Past the end, the weight is 0."""
        panel, point = jnp.divmod(jnp.minimum(index, self.count - 1), _POINTS.size)
        panel, part = jnp.divmod(panel, self.parts)
        ends, fixed = self.edges[jnp.stack([panel, panel + 1])], lax.stop_gradient(self.cuts)
        ends += jnp.sum((ends[..., None] == fixed) * (self.cuts - fixed), axis=-1)
        half = (ends[1] - ends[0]) / (2 * self.parts)
        y = ends[0] + half * (2 * part + 1 + constant(_POINTS)[point])
        return y, half * constant(_WEIGHTS)[point] * normal.pdf(y) * (index < self.count)


def lay_panels(
    steps: Steps,
    scores: tuple[Array, Array],
    fineness: Array,
    maps: tuple[Map, Map] = (jnp.asarray, jnp.asarray),
    cuts: Array | None = None,
) -> Panels:
    """Panels between two `scores`, none of which straddles one of the increasing `cuts`.

    `maps` go from the score to the factor and back, and must close over constants only.
    """
    cuts, (factor, score) = jnp.zeros(0) if cuts is None else cuts, maps
    steps, (lowest, highest), fineness = lax.stop_gradient((steps, scores, fineness))
    parts = jnp.floor(fineness)
    fineness /= parts
    stops = jnp.minimum(jnp.append(lax.stop_gradient(cuts), highest), highest)
    offsets, slopes = jnp.broadcast_arrays(*map(jnp.atleast_2d, steps[:2]))
    slopes, most = jnp.maximum(slopes, 1e-9), _PER_STEP * (offsets.size + 16)
    reach = jnp.stack([offsets - steps.margin, offsets, offsets + steps.margin], axis=1)
    marks = score(reach / slopes[:, None])

    def advance(laid: tuple[Array, Array]) -> tuple[Array, Array]:
        count, edges = laid
        y = edges[count]
        stretch = jnp.sum(y >= stops[:-1])
        offset, slope, (begins, centre, ends) = offsets[stretch], slopes[stretch], marks[stretch]
        # Far from a step, its tail is smooth on the scale of the distance to it.
        near = score(factor(y) + _ACROSS_ONE / slope) - y
        free = jnp.hypot(near, jnp.maximum(0.7 * (centre - y), 2.2 * (y - centre))) / fineness
        free = jnp.where(y > ends, jnp.inf, jnp.maximum(free, begins - y))
        longest = 1 / jnp.hypot(1 / free.min(), fineness / _LONGEST)
        # Many steps together make features narrower than any one of them.
        probes = y + longest * (jnp.arange(_PROBES) + 0.5) / _PROBES
        x, speed = jax.jvp(factor, (probes,), (jnp.full(_PROBES, longest),))
        rates = slope * speed[:, None] / (1 + (offset - slope * x[:, None]) ** 2 / 4)
        information = 0.65 * jnp.sum(steps.shares * rates**2, axis=1)
        used = jnp.sqrt(1 + information * (fineness / _ACROSS_MANY) ** 2) / _PROBES
        # A panel cannot spend at one end the nodes that it saves at the other.
        load = (jnp.cumsum(used) + lax.cummax(used) * np.arange(1, _PROBES + 1)) / 2
        length = longest * jnp.mean(jnp.clip((1 - load) / jnp.diff(load, prepend=0.0) + 1, 0, 1))
        reached = y + jnp.maximum(ladder(length), 8 * jnp.finfo(y.dtype).eps * jnp.abs(y))
        return count + 1, edges.at[count + 1].set(jnp.minimum(reached, stops[stretch]))

    def unfinished(laid: tuple[Array, Array]) -> Array:
        return (laid[0] == 0) | ((laid[1][laid[0]] < highest) & (laid[0] < most))

    count, edges = repeat_while(unfinished, advance, (jnp.int32(0), jnp.full(most + 1, lowest)), 8)
    edges = edges.at[0].add(jnp.where(edges[count] >= highest, 0.0, jnp.nan))
    parts = parts.astype(jnp.int32)
    return Panels(count * parts * _POINTS.size, edges, parts, cuts)

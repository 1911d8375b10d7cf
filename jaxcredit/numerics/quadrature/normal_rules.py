"""Nodes for the expectation over a normal z of a function that moves in known, smooth steps.

Step i is centred on `centres[i]` and looks like a normal distribution function with standard
deviation `widths[i]`. Gauss-Hermite nodes miss narrow steps. Instead:

- the trapezoid rule, which converges exponentially, on a lattice that covers just the steps, with
  the mass beyond it on the end nodes;
- or, when that takes more nodes, Gauss-Legendre panels packed around each step.

Nodes are constants to autodiff. The spacing comes from a ladder and the lattice is anchored at 0,
so they are locally constant in fact, and derivatives agree with differences.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.numerics.distributions import normal
from jaxcredit.numerics.precision import constant

BLOCK = 48
"""Nodes are asked for in aligned runs whose length divides this."""

_MARGIN = 5.5  # widths from a centre, beyond which its step is flat
_WIDEST = 0.9  # lattice spacing that integrates the normal density itself
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_OFFSETS = 1.3 * np.arange(-5, 5)
_EVEN = np.linspace(-9, 9, 37)


def ladder(step: Array) -> Array:
    """`step` rounded down to a rung. The offset keeps round inputs away from the jumps."""
    return jnp.exp2((jnp.floor(6 * jnp.log2(step) + 0.3713) - 0.3713) / 6)


def resolution(widths: Array, together: float = 1.0) -> Array:
    """The width of the narrowest feature that a count of independent steps can have.

    It is the standard error with which z could be inferred from which steps have happened. Only
    the fraction `together` of them need share one z.
    """
    return lax.rsqrt(together * jnp.sum(0.5 / widths**2) + jnp.max(1.5 / widths**2))


class NormalRules(NamedTuple):
    """Several rules, laid end to end in one list of `count` nodes."""

    centres: Array
    widths: Array
    step: Array
    first: Array
    sizes: Array
    packed: Array

    @property
    def count(self) -> Array:  # type: ignore[override]
        return self.sizes.sum(dtype=jnp.int32)

    def nodes(self, index: Array) -> tuple[Array, Array, Array]:
        """For each position in the list: its rule, z and weight. Past the end, the weight is 0."""
        ends = jnp.cumsum(self.sizes)
        rule = jnp.sum(index[:, None] >= ends[:-1], axis=1)
        local = index - (ends - self.sizes)[rule]
        z, weight = lax.cond(self.packed, self._panels, self._lattice, rule, local)
        inside = index < self.count
        return rule, jnp.where(inside, z, 0.0), jnp.where(inside, weight, 0.0)

    def _lattice(self, rule: Array, local: Array) -> tuple[Array, Array]:
        h = self.step
        z = (self.first[rule] + local) * h
        outward = (local == self.sizes[rule] - 1).astype(z.dtype) - (local == 0)
        edge = h / 2 - outward * z
        # Euler-Maclaurin: what the lattice would put on this node and all those beyond it.
        bend = h**2 / 24 * edge - 7 * h**4 / 5760 * (edge**3 - 3 * edge)
        beyond = normal.cdf(edge) + normal.pdf(edge) * bend
        weight = jnp.where(outward == 0, h * normal.pdf(z), beyond)
        # End nodes move out to where steps are flatter still, but not so far as to add variance.
        return z + outward * jnp.minimum(2 * self.widths.min(), jnp.minimum(h * 10, 1.0)), weight

    def _panels(self, rule: Array, local: Array) -> tuple[Array, Array]:
        # Staggering the offsets turns coinciding steps into a finer grid.
        stagger = 1.3 * (np.arange(self.widths.size) * 0.6180339887 % 1)[:, None]
        around = self.centres[rule[0], :, None] + self.widths[:, None] * (_OFFSETS + stagger)
        breaks = jnp.sort(jnp.concatenate([jnp.clip(around.ravel(), -9, 9), constant(_EVEN)]))
        panel = jnp.minimum(local // _POINTS.size, breaks.size - 1)
        left = breaks[panel]
        half = (breaks[jnp.minimum(panel + 1, breaks.size - 1)] - left) / 2
        z = left + half * (1 + constant(_POINTS)[local % _POINTS.size])
        return z, half * constant(_WEIGHTS)[local % _POINTS.size] * normal.pdf(z)


def normal_rules(
    centres: Array,
    widths: Array,
    lowest: Array,
    highest: Array,
    fineness: Array,
    together: float = 1.0,
) -> NormalRules:
    """One rule for each row of `centres[rules, steps]`, on z from `lowest` to `highest`.

    A row with `lowest >= highest` gets no nodes. `fineness` divides the lattice's spacing.
    """
    centres, widths, lowest, highest = lax.stop_gradient((centres, widths, lowest, highest))
    step = ladder(lax.rsqrt(_WIDEST**-2 + (1.6 * resolution(widths, together)) ** -2) / fineness)
    low = jnp.clip(jnp.min(centres - _MARGIN * widths, axis=1), lowest, highest)
    high = jnp.clip(jnp.max(centres + _MARGIN * widths, axis=1), lowest, highest)
    first = jnp.floor(low / step)
    sizes = jnp.maximum(jnp.ceil(high / step) - first + 1, 2)
    panel_nodes = _POINTS.size * (widths.size * _OFFSETS.size + _EVEN.size)
    panel_nodes += -panel_nodes % BLOCK
    # A lattice far finer than the floats around it cannot be placed, however few its nodes.
    too_fine = step < jnp.finfo(step.dtype).eps ** (1 / 3)
    # Panels cannot be made finer, so `fineness` alone must not lead to them.
    packed = (jnp.max(jnp.where(lowest < highest, sizes, 0)) > panel_nodes * fineness) | too_fine
    sizes = jnp.where(lowest < highest, jnp.where(packed, panel_nodes, sizes), 0)
    return NormalRules(centres, widths, step, first, sizes.astype(jnp.int32), packed)

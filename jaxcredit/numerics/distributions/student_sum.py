"""The law of sqrt(share) M + sqrt(1 - share) Z, for independent t variables of unit variance.

It has no closed form. Its normal quantile is tabulated against a nearly normal score, and back.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxcredit.numerics.distributions import student
from jaxcredit.numerics.precision import constant, matmul
from jaxcredit.numerics.quadrature import stencil

_CELLS = 256
_OFFSETS = np.arange(-3, 5)
_POWERS = np.linalg.inv(np.vander(_OFFSETS - 0.5))
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_SCORE_DOF = 2.0


def unit_scale(dof: Array) -> Array:
    """What gives a t variable unit variance."""
    return jnp.sqrt(1 - 2 / dof)


class _Odd(NamedTuple):
    """An odd function, as a polynomial in each cell from 0. Past the last, it is a line."""

    step: Array
    coefficients: Array

    @classmethod
    def through(cls, step: Array, values: Array) -> Self:
        """`values` are at `step` times 1, 2 and so on, for `_CELLS` cells and 4 more."""
        values = jnp.concatenate([-values[2::-1], jnp.zeros(1), values])
        near = jnp.stack([values[k : k + _CELLS] for k in range(_OFFSETS.size)])
        return cls(step, matmul(constant(_POWERS), near))

    def __call__(self, x: Array) -> Array:
        side = jnp.where(x < 0, -1.0, 1.0)
        position = side * x / self.step
        inside = jnp.minimum(position, _CELLS)
        cell = jnp.minimum(inside.astype(jnp.int32), _CELLS - 1)
        rows, within = self.coefficients[:, cell], inside - cell - 0.5
        total = rows[0]
        for row in rows[1:]:
            total = total * within + row
        return side * (total + (position - inside) * rows[-2])


class StudentSum(NamedTuple):
    """The law, as far into each tail as a probability of one rounding error."""

    scale: Array
    forward: _Odd
    backward: _Odd

    def to_normal(self, x: Array) -> Array:
        """The normal quantile at the probability of a sum below `x`."""
        return self.forward(student.normal_score(x / self.scale, jnp.asarray(_SCORE_DOF)))

    def from_normal(self, z: Array) -> Array:
        """The inverse of `to_normal`."""
        return self.scale * student.from_normal_score(self.backward(z), jnp.asarray(_SCORE_DOF))


@jax.jit
def tabulate(share: Array, first_dof: Array, second_dof: Array) -> StudentSum:
    """The law for a `share` from 0 to 1 of the variance in the first variable."""
    last = float(np.sqrt(-2 * np.log(jnp.finfo(share.dtype).eps))) - 0.2
    # Results jump by a quadrature error where the order changes, so that is at no round share.
    order = jnp.where(share < 0.4871, jnp.array([0, 1]), jnp.array([1, 0]))
    shares, dofs = jnp.stack([share, 1 - share])[order], jnp.stack([first_dof, second_dof])[order]
    fixed, squares = lax.stop_gradient((dofs, jnp.maximum(shares, 0) * unit_scale(dofs) ** 2))
    scale, score_dof = jnp.sqrt(squares.sum()), jnp.asarray(_SCORE_DOF)
    furthest = student.from_normal_score(jnp.asarray(last + 0.3), fixed)
    furthest *= jnp.array([jnp.where(stencil.is_tiny(share), 0.0, 1.0), 1.0])
    step = (
        student.normal_score(jnp.sqrt(jnp.sum(squares * furthest**2)) / scale, score_dof) / _CELLS
    )
    counts = jnp.arange(1, _CELLS + 5)
    sums = scale * student.from_normal_score(step * counts, score_dof)
    quantiles = -ndtri(_below(-sums, shares, dofs, stencil.is_tiny(share), last + 2))
    forward, targets = _Odd.through(step, quantiles), last / _CELLS * counts

    def newton(score: Array, _: None) -> tuple[Array, None]:
        value, slope = jax.jvp(forward.__call__, (score,), (jnp.ones_like(score),))
        return score + (targets - value) / slope, None

    start = jnp.interp(targets, lax.stop_gradient(quantiles), step * counts)
    scores = lax.scan(newton, start, length=4)[0]
    return StudentSum(scale, forward, _Odd.through(jnp.asarray(last / _CELLS), scores))


def _below(x: Array, shares: Array, dofs: Array, tiny: Array, reach: float) -> Array:
    """The distribution function at negative `x`, as a mean over the first and lesser variable.

    The integrand has a peak at 0, and a step where that variable alone reaches `x`. Nodes spread
    out from each of the two, in both directions, like a hyperbolic sine.
    """
    lesser = jnp.where(tiny, 0.25, stencil.off_zero(shares[0]))
    sizes = jnp.sqrt(jnp.stack([lesser, shares[1]])) * unit_scale(dofs)
    (small, large), dof = lax.stop_gradient((sizes, dofs[0]))
    far = student.from_normal_score(jnp.asarray(reach), dof)
    drop = jnp.maximum(x / small, -far)
    middle, zero = jnp.maximum(x / small / 2, -far), jnp.zeros_like(x)
    starts = jnp.stack([zero, zero, drop, drop])[..., None]
    ends = jnp.stack([zero + far, middle, middle, zero - far])[..., None]
    width = jnp.minimum(large / small, 1 - drop)
    widths = jnp.stack([zero + 1, zero + 1, width, width])[..., None]
    half = jnp.arcsinh((ends - starts) / widths) / 2
    growth = jnp.exp(half * (1 + _POINTS))
    nodes = starts + widths * (growth - 1 / growth) / 2
    weights = jnp.abs(half) * constant(_WEIGHTS) * widths * (growth + 1 / growth) / 2
    weights *= jnp.exp(student.log_pdf(nodes, dofs[0]))
    index = jnp.arange(4 * _POINTS.size).reshape(4, 1, -1)
    near, near_weights = stencil.nodes(shares[0], index % 5)
    shifts = jnp.where(tiny, near, sizes[0] * nodes)
    weights = jnp.where(tiny, near_weights * (index < 5), weights)
    below = student.quick_cdf(dofs[1])((x[:, None] - shifts) / sizes[1])
    return jnp.sum(weights * below, axis=(0, 2)) / jnp.sum(weights, axis=(0, 2))

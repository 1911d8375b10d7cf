"""The law of a sum of arbitrary amounts over defaulted names.

Each amount is rounded to whole cells, but only to decide which outcomes share a cell. A cell holds
its probability and its exact first moment, and stands at their ratio. So the mean is exact, no
probability is negative, the order of names is immaterial, and amounts with a common unit are exact.
"""

from itertools import pairwise
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.factor.lattice import tie_width

RUN = 8
"""States per step, few enough that the cells stay in the cache."""

_CANDIDATES = 64


class Cells(NamedTuple):
    """Each name's amount, and how many of the `size` cells it spans."""

    amounts: Array
    spans: Array
    size: int

    @classmethod
    def of(cls, amounts: Array, size: int) -> Self:
        """Of the finest units that fit, the one that rounds the amounts least."""
        size = max(size, 3 * amounts.size)
        fixed = lax.stop_gradient(amounts)
        largest = jnp.maximum(fixed.max(), 1e-30)
        room = size - 1 - amounts.size / 2
        finest = jnp.floor(room / jnp.maximum(fixed.sum() / largest, 1))
        parts = jnp.maximum(finest - jnp.arange(_CANDIDATES), 1)[:, None]
        spans = jnp.round(fixed / largest * parts)
        error = jnp.sum((spans / parts - fixed / largest) ** 2, axis=1)
        return cls(amounts, spans[jnp.argmin(error)].astype(jnp.int32), size)

    def kernel(self, weights: Array, p: Array) -> Array:
        """Each cell's probability and first moment, `[2, cells]`."""

        def add(law: tuple[Array, ...], name: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
            (mass, moment), (hit, amount, span), size = law, name, len(law[0])
            moved_mass, moved_moment = (
                lax.dynamic_slice_in_dim(jnp.pad(x, [(size, 0), (0, 0)]), size - span, size)
                for x in law
            )
            moved_moment = moved_moment + amount * moved_mass
            return (mass + hit * (moved_mass - mass), moment + hit * (moved_moment - moment)), None

        # Taken from the smallest up, half of the names reach at most half of the cells.
        order, names = jnp.argsort(self.spans), len(self.spans)
        law: tuple[Array, ...] = weights[None], jnp.zeros_like(weights)[None]
        for first, last in pairwise([0, names // 2, names]):
            more = [(0, -(-self.size * last // names) - len(law[0])), (0, 0)]
            chosen = tuple(x[order[first:last]] for x in (p, self.amounts, self.spans))
            law = lax.scan(jax.checkpoint(add), tuple(jnp.pad(x, more) for x in law), chosen)[0]
        return jnp.stack(law).sum(axis=2)


def excess(law: Array, strikes: Array) -> Array:
    """The expected excess of the sum over each strike."""
    mass, moment = law[0], law[1]
    gap = moment - strikes[:, None] * mass
    tie = tie_width(gap) * strikes[:, None] * mass
    return jnp.sum(gap * (0.5 * (gap > tie) + 0.5 * (gap > -tie)), axis=1)

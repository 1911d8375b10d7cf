"""Loss distributions only in those states of the factor where a strike is in play.

In most states the pool is all but certain to lose less than the lowest strike, or more than the
highest. Every tranche is linear in the loss there, so each such group acts as its mean state.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import rel_entr

from jaxcredit.engines.factor.conditional import Conditional, Kernel, over_states
from jaxcredit.models.base import Moment, States
from jaxcredit.numerics.autodiff.fusion import stored
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.quadrature.normal_rules import BLOCK

_CERTAIN = 23.0  # minus the logarithm of the chance that a merged state reaches a strike
_RUN = 24


class Window(Conditional):
    """For sums of `amounts[names]` against `strikes`, under a flat Gaussian correlation, whose
    states run from the worst to the best. It gives values, and no derivatives."""

    amounts: Array
    strikes: Array

    def expect(self, kernel: Kernel, when: Array | Moment, run: int = BLOCK) -> Any:
        moment = when if isinstance(when, Moment) else Moment.at(self.curve, when)
        states = self.model.states(self.curve, moment, self.fineness)

        def survey(block: Array) -> tuple[Array, Array, Array]:
            index = block * _RUN + jnp.arange(_RUN, dtype=jnp.int32)
            weights, p = stored(lambda: states.at(index))
            # The few states of a tiny correlation are in no order, and some weigh less than 0.
            sides = self._sides(p) & (index < states.count) & (states.count > _RUN - 2)
            shares = sides * weights
            return sides.sum(axis=1, dtype=p.dtype), shares.sum(axis=1), _product(p, shares.T)

        counts, mass, sums = dynamic_sum(survey, (states.count + _RUN - 1) // _RUN)
        means = jnp.clip(sums / jnp.maximum(mass, jnp.finfo(mass.dtype).tiny), 0, 1)
        above, below = counts.astype(jnp.int32)
        size = states.count - above - below + 2

        def at(slot: Array) -> tuple[Array, Array]:
            weights, p = states.at(jnp.where(slot < 2, 0, above + slot - 2))
            merged = jnp.minimum(slot, 1)
            weights = jnp.where(slot < 2, mass[merged], jnp.where(slot < size, weights, 0.0))
            return weights, jnp.where(slot < 2, means[:, merged], p)

        return over_states(kernel, States(size, at), min(run, _RUN))

    def _sides(self, p: Array) -> Array:
        """Whether each state is above all strikes, and below all, by Hoeffding's bound."""
        names = jnp.sum(self.amounts > 0)
        most = names * self.amounts.max()
        live = (self.strikes > 0) & (self.strikes < self.amounts.sum())
        highest, lowest = (
            jnp.where(live, self.strikes, 0).max(),
            jnp.where(live, self.strikes, most).min(),
        )
        edges, mean = jnp.stack([highest, lowest])[:, None] / most, _product(self.amounts, p) / most
        divergence = rel_entr(edges, mean) + rel_entr(1 - edges, jnp.maximum(1 - mean, 0))
        return (names * divergence > _CERTAIN) & jnp.stack([mean > edges[0], mean < edges[1]])


def _product(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")

"""Expectations over a factor model's states."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxcredit.market.hazard import HazardCurve
from jaxcredit.models.base import Model, Moment, States
from jaxcredit.numerics.autodiff.fusion import stored
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.quadrature.normal_rules import BLOCK

Kernel = Callable[[Array, Array], Any]
"""From weights `[states]` and default probabilities `[names, states]` to a weighted sum."""


class Conditional(eqx.Module):
    """A model with the curves that it joins, and how finely to integrate over its factor."""

    model: Model
    curve: HazardCurve
    fineness: Array

    def expect(self, kernel: Kernel, when: Array | Moment, run: int = BLOCK) -> Any:
        """Add up `kernel` over all states at a date, a `run` at a time to stay in the cache."""
        moment = when if isinstance(when, Moment) else Moment.at(self.curve, when)
        return over_states(kernel, self.model.states(self.curve, moment, self.fineness), run)


def over_states(kernel: Kernel, states: States, run: int) -> Any:
    def term(block: Array) -> Any:
        index = block * run + jnp.arange(run, dtype=jnp.int32)
        return kernel(*stored(lambda: states.at(index)))

    return dynamic_sum(term, (states.count + run - 1) // run)

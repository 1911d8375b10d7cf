"""Traced functions, as the primitives of this package hold them."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
from jax import Array
from jax.interpreters import ad

Flat = Callable[..., Any]
"""A function of arrays alone."""


class Term:
    """A traced function, with the values it closed over as its first arguments."""

    def __init__(self, closed: Any) -> None:
        # Derivatives of nested sums leave dead code, which would double at each level.
        jaxpr, steps = closed.jaxpr, []
        live = {id(result) for result in jaxpr.outvars}
        for step in reversed(jaxpr.eqns):
            if step.effects or any(id(result) in live for result in step.outvars):
                steps.append(step)
                live.update(map(id, step.invars))
        self._used = [id(constant) in live for constant in jaxpr.constvars]
        constants = list(itertools.compress(jaxpr.constvars, self._used))
        self.jaxpr = jaxpr.replace(constvars=constants, eqns=steps[::-1])
        self.results = list(closed.out_avals)

    def inputs(self, closed: Any) -> Iterator[Array]:
        return itertools.compress(closed.consts, self._used)

    def __call__(self, index: Array, args: Sequence[Any]) -> list[Array]:
        return jax.core.eval_jaxpr(self.jaxpr, list(args), index)

    def varying(self, index: Array, args: Sequence[Any], slots: list[int]) -> Flat:
        return only_in(lambda *free: self(index, free), args, slots)


def only_in(function: Flat, args: Sequence[Any], slots: Sequence[int]) -> Flat:
    """`function(*args)`, as a function of the arguments in `slots` alone."""

    def of(*values: Array) -> Any:
        free = dict(zip(slots, values, strict=True))
        return function(*(free.get(k, arg) for k, arg in enumerate(args)))

    return of


def moving(tangents: Sequence[Any]) -> list[int]:
    return [k for k, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]


def linear_slots(args: Sequence[Any]) -> tuple[list[int], list[Any]]:
    """Where a transposition's unknown arguments stand, and their shapes."""
    slots = [k for k, arg in enumerate(args) if ad.is_undefined_primal(arg)]
    return slots, [jax.ShapeDtypeStruct(args[k].aval.shape, args[k].aval.dtype) for k in slots]

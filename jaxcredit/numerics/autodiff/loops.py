"""A sum whose length is known only at run time, differentiable to any order in both modes.

Quadratures here choose their size from their inputs, and new numbers must not recompile.
`lax.while_loop` has no reverse mode, and a masked `lax.scan` pays for its longest case. But the
derivative of a sum is a sum of derivatives, so one small primitive is closed under JVP and
transposition. Reverse mode recomputes each term and stores nothing.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from jaxcredit.numerics.autodiff.platforms import is_forward_only, is_wide
from jaxcredit.numerics.autodiff.terms import Term, linear_slots, moving

State = TypeVar("State")

_sum_p = core.Primitive("jaxcredit_sum")
_sum_p.multiple_results = True


@dataclasses.dataclass(frozen=True)
class _Loop:
    """How a sum runs, and its derivatives too: `vectorised` terms at a time, which with `once` are
    all that it can have. Profilers show its `name`."""

    name: str
    wide: bool
    vectorised: int = 1
    once: bool = False


def dynamic_sum(
    term: Callable[[Array], Any], count: Array | int, *, most: int | None = None, run: int = 1
) -> Any:
    """`term(0) + ... + term(count - 1)`, for a term that gives a pytree of float arrays.

    An accelerator takes a `run` of terms side by side. If `count` is never above `most`, it takes
    that many, with no loop. It drops the terms beyond `count`, which may be anything.
    """
    name = getattr(term, "__qualname__", "sum").replace(".<locals>", "")
    loop = _Loop(name, True, most or run, most is not None) if is_wide() else _Loop(name, False)
    return _sum(term, count, loop)


def only_if(needed: Array, function: Callable[[Any], Any], argument: Any) -> Any:
    """`function(argument)`, or zeros at no cost. Unlike `lax.cond`, it stays so under `vmap`."""
    name = getattr(function, "__qualname__", "only_if").replace(".<locals>", "")
    return _sum(lambda _: function(argument), needed, _Loop(name, is_wide()))


def repeat_while(
    unfinished: Callable[[State], Array], advance: Callable[[State], State], start: State, run: int
) -> State:
    """`lax.while_loop`. An accelerator takes a `run` of steps each time that it asks the host."""

    def step(state: State, _: None) -> tuple[State, None]:
        going = unfinished(state)
        return jax.tree.map(
            lambda new, old: jnp.where(going, new, old), advance(state), state
        ), None

    def steps(state: State) -> State:
        return lax.scan(step, state, length=run)[0]

    return lax.while_loop(unfinished, steps if is_wide() else advance, start)


def _sum(term: Callable[[Array], Any], count: Array | int, loop: _Loop) -> Any:
    index = jax.ShapeDtypeStruct((), jnp.int32)
    closed, shapes = jax.make_jaxpr(term, return_shape=True)(index)
    traced, count = Term(closed), jnp.asarray(count, jnp.int32)
    totals = _sum_p.bind(count, *traced.inputs(closed), term=traced, loop=loop)
    return jax.tree.unflatten(jax.tree.structure(shapes), totals)


def _evaluate(count: Array, *args: Array, term: Term, loop: _Loop) -> list[Array]:
    def masked(index: Array) -> list[Array]:
        return [jnp.where(index < count, x, 0) for x in term(index, args)]

    def run(turn: Array) -> list[Array]:
        if loop.vectorised == 1:
            return masked(turn) if loop.once else term(turn, args)
        indices = turn * loop.vectorised + jnp.arange(loop.vectorised, dtype=jnp.int32)
        return [x.sum(axis=0) for x in jax.vmap(masked)(indices)]

    def add(turn: Array, totals: list[Array]) -> list[Array]:
        return [a + b for a, b in zip(totals, run(turn), strict=True)]

    def zeros() -> list[Array]:
        return [jnp.zeros(result.shape, result.dtype) for result in term.results]

    def looped() -> list[Array]:
        with jax.named_scope(loop.name):
            turns = count if loop.vectorised == 1 else -(-count // loop.vectorised)
            return lax.fori_loop(jnp.int32(0), turns, add, zeros())

    if loop.wide:
        return run(jnp.int32(0)) if loop.once else looped()
    # XLA hoists what ignores the index out of a loop, but not out of a branch. A branch also hides
    # the loop's set-up from its caller, which would wake a second thread for so many small steps.
    return lax.cond(count > 0, looped, zeros)


def _jvp(
    primals: Sequence[Any], tangents: Sequence[Any], *, term: Term, loop: _Loop
) -> tuple[Any, Any]:
    (count, *args), slots = primals, moving(tangents[1:])
    values, moves = [args[k] for k in slots], [tangents[k + 1] for k in slots]

    def both(index: Array) -> Any:
        return jax.jvp(term.varying(index, args, slots), values, moves)

    if is_forward_only():
        return _sum(both, count, loop)
    return _sum_p.bind(*primals, term=term, loop=loop), _sum(lambda k: both(k)[1], count, loop)


def _transpose(
    cotangents: Sequence[Any], count: Array, *args: Any, term: Term, loop: _Loop
) -> list[Any]:
    slots, shapes = linear_slots(args)
    seeds = [ad.instantiate_zeros(cotangent) for cotangent in cotangents]

    def pull_back(index: Array) -> tuple[Array, ...]:
        return jax.linear_transpose(term.varying(index, args, slots), *shapes)(seeds)

    pulled = dict(zip(slots, _sum(pull_back, count, loop), strict=True))
    return [None, *(pulled.get(k) for k in range(len(args)))]


def _batch(
    operands: Sequence[Array], axes: Sequence[Any], *, term: Term, loop: _Loop
) -> tuple[Any, Any]:
    count, *args = (
        x if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(operands, axes, strict=True)
    )
    slots = [k for k, axis in enumerate(axes[1:]) if axis is not None]
    rows = [args[k] for k in slots]
    if axes[0] is None:
        totals = _sum(lambda i: jax.vmap(term.varying(i, args, slots))(*rows), count, loop)
    elif loop.wide:

        def masked(i: Array, count: Array, row: list[Array]) -> list[Array]:
            return [jnp.where(i < count, x, 0) for x in term.varying(i, args, slots)(*row)]

        totals = _sum(lambda i: jax.vmap(masked, (None, 0, 0))(i, count, rows), count.max(), loop)
    else:
        # One after another: each row then pays for its own length and its own branches only.
        def one(row: tuple[Array, list[Array]]) -> list[Array]:
            return _sum(lambda i: term.varying(i, args, slots)(*row[1]), row[0], loop)

        totals = lax.map(one, (count, rows))
    return totals, [0] * len(totals)


_sum_p.def_impl(_evaluate)
_sum_p.def_abstract_eval(lambda *_, term, loop: term.results)
mlir.register_lowering(_sum_p, mlir.lower_fun(_evaluate, multiple_results=True))
ad.primitive_jvps[_sum_p] = _jvp
ad.primitive_transposes[_sum_p] = _transpose
batching.primitive_batchers[_sum_p] = _batch

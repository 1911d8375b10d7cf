"""A sum whose length is known only at run time, differentiable to any order in both modes.

Quadratures here choose their size from their inputs, and new numbers must not recompile.
`lax.while_loop` has no reverse mode, and a masked `lax.scan` pays for its longest case. But the
derivative of a sum is a sum of derivatives, so one small primitive is closed under JVP and
transposition. Reverse mode recomputes each term and stores nothing.
"""

import contextlib
import contextvars
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

_sum_p = core.Primitive("jaxcredit_sum")
_sum_p.multiple_results = True
_abreast = contextvars.ContextVar("abreast", default=False)
_forward_only = contextvars.ContextVar("forward_only", default=False)


def dynamic_sum(term: Callable[[Array], Any], count: Array | int) -> Any:
    """`term(0) + ... + term(count - 1)`, for a term that gives a pytree of float arrays."""
    index = jax.ShapeDtypeStruct((), jnp.int32)
    closed, shapes = jax.make_jaxpr(term, return_shape=True)(index)
    traced = _Term(closed)
    totals = _sum_p.bind(jnp.asarray(count, jnp.int32), *traced.inputs(closed), term=traced)
    return jax.tree.unflatten(jax.tree.structure(shapes), totals)


def abreast() -> contextlib.AbstractContextManager[None]:
    """Make an outermost `vmap` step through sums of different lengths together, as suits an
    accelerator."""
    return _setting(_abreast)


def forward_only() -> contextlib.AbstractContextManager[None]:
    """Make a JVP add up its terms and their slopes in one loop, which is quicker but cannot be
    transposed. JAX keeps the JVP of a jitted function, so the sums must be in none."""
    return _setting(_forward_only)


@contextlib.contextmanager
def _setting(flag: contextvars.ContextVar[bool]) -> Iterator[None]:
    token = flag.set(True)
    try:
        yield
    finally:
        flag.reset(token)


def only_if(needed: Array, function: Callable[[Any], Any], argument: Any) -> Any:
    """`function(argument)`, or zeros at no cost. Unlike `lax.cond`, it stays so under `vmap`."""
    return dynamic_sum(lambda _: function(argument), needed)


class _Term:
    """A traced term, with the values it closed over as arguments."""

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

    def varying(self, index: Array, args: Sequence[Any], slots: list[int]) -> Callable[..., Any]:
        """The term as a function of the arguments in `slots` alone."""

        def of(*values: Array) -> list[Array]:
            given = dict(zip(slots, values, strict=True))
            return self(index, [given.get(k, arg) for k, arg in enumerate(args)])

        return of


def _evaluate(count: Array, *args: Array, term: _Term) -> list[Array]:
    def add(index: Array, totals: list[Array]) -> list[Array]:
        return [a + b for a, b in zip(totals, term(index, args), strict=True)]

    def zeros() -> list[Array]:
        return [jnp.zeros(result.shape, result.dtype) for result in term.results]

    # XLA hoists what ignores the index out of a loop, but not out of a branch. A branch also hides
    # the loop's set-up from its caller, which would wake a second thread for so many small steps.
    return lax.cond(count > 0, lambda: lax.fori_loop(jnp.int32(0), count, add, zeros()), zeros)


def _jvp(primals: Sequence[Any], tangents: Sequence[Any], *, term: _Term) -> tuple[Any, Any]:
    count, *args = primals
    slots = [k for k, t in enumerate(tangents[1:]) if not isinstance(t, ad.Zero)]
    values, moves = [args[k] for k in slots], [tangents[k + 1] for k in slots]

    def both(index: Array) -> Any:
        return jax.jvp(term.varying(index, args, slots), values, moves)

    if _forward_only.get():
        return dynamic_sum(both, count)
    return _sum_p.bind(*primals, term=term), dynamic_sum(lambda index: both(index)[1], count)


def _transpose(cotangents: Sequence[Any], count: Array, *args: Any, term: _Term) -> list[Any]:
    slots = [k for k, arg in enumerate(args) if ad.is_undefined_primal(arg)]
    seeds = [ad.instantiate_zeros(cotangent) for cotangent in cotangents]

    def pull_back(index: Array) -> tuple[Array, ...]:
        shapes = [jax.ShapeDtypeStruct(args[k].aval.shape, args[k].aval.dtype) for k in slots]
        return jax.linear_transpose(term.varying(index, args, slots), *shapes)(seeds)

    pulled = dict(zip(slots, dynamic_sum(pull_back, count), strict=True))
    return [None, *(pulled.get(k) for k in range(len(args)))]


def _batch(operands: Sequence[Array], axes: Sequence[Any], *, term: _Term) -> tuple[Any, Any]:
    count, *args = (
        x if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(operands, axes, strict=True)
    )
    slots = [k for k, axis in enumerate(axes[1:]) if axis is not None]
    rows = [args[k] for k in slots]
    if axes[0] is None:
        totals = dynamic_sum(lambda i: jax.vmap(term.varying(i, args, slots))(*rows), count)
    elif _abreast.get():

        def masked(i: Array, count: Array, row: list[Array]) -> list[Array]:
            return [jnp.where(i < count, x, 0) for x in term.varying(i, args, slots)(*row)]

        totals = dynamic_sum(lambda i: jax.vmap(masked, (None, 0, 0))(i, count, rows), count.max())
    else:
        # One after another: each row then pays for its own length and its own branches only.
        def one(row: tuple[Array, list[Array]]) -> list[Array]:
            return dynamic_sum(lambda i: term.varying(i, args, slots)(*row[1]), row[0])

        totals = lax.map(one, (count, rows))
    return totals, [0] * len(totals)


_sum_p.def_impl(_evaluate)
_sum_p.def_abstract_eval(lambda *_, term: term.results)
mlir.register_lowering(_sum_p, mlir.lower_fun(_evaluate, multiple_results=True))
ad.primitive_jvps[_sum_p] = _jvp
ad.primitive_transposes[_sum_p] = _transpose
batching.primitive_batchers[_sum_p] = _batch

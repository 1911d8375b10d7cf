"""Work that takes its shape from the platform that it is lowered for.

A CPU wants short runs that stay in its cache, and skips what it can. An accelerator wants few wide
steps, and no branch that makes it wait for the host. Code asks `is_wide` which to be, and
`by_platform` puts off tracing it, and its derivatives, until the answer is known. So neither
platform pays to trace the other's form, as both would under `lax.platform_dependent`.
"""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from jaxcredit.numerics.autodiff.terms import Flat, Term, linear_slots, moving, only_in

_USUAL_MEMORY = 40 << 30  # of a device that is compiled for, but is not here
_COPIES = 6  # of its largest stored array that a row holds at once, as measured
_LOOPS = ("scan", "while", "jaxcredit_sum")

_wide = jax.make_user_context(False)
_forward_only = jax.make_user_context(False)
_call_p = core.Primitive("jaxcredit_by_platform")
_call_p.multiple_results = True


def is_wide() -> bool:
    """Whether what is being traced is for an accelerator."""
    return bool(_wide.value)


def wide(chosen: bool = True) -> contextlib.AbstractContextManager[Any]:
    """Take an accelerator's form on any platform, as tests do on a CPU."""
    return _wide(chosen)


def is_forward_only() -> bool:
    return bool(_forward_only.value)


def forward_only(chosen: bool = True) -> contextlib.AbstractContextManager[Any]:
    """Make a JVP find values and their slopes in one pass, which is quicker and half the program,
    but cannot be transposed."""
    return _forward_only(chosen)


def by_platform(function: Callable[..., Any], like: Any, *arguments: Any, static: int = 0) -> Any:
    """`function(*arguments)`, whose result is a pytree with the shapes and types of `like`.

    The function must be the same object each time, and close over no traced value. Its first
    `static` arguments are constants.
    """
    leaves, tree = jax.tree.flatten(arguments[static:])
    jitted, (shapes, layout) = _jitted(function, static), jax.tree.flatten(like)
    constants = arguments[:static]

    def flat(*leaves: Array) -> Sequence[Array]:
        with forward_only(False):  # so that every mode finds the same trace
            closed = jitted.trace(*constants, *jax.tree.unflatten(tree, leaves)).jaxpr
        return jax.core.eval_jaxpr(closed.jaxpr, closed.consts, *leaves)

    call = _Call(flat, tuple(jax.core.ShapedArray(x.shape, x.dtype) for x in shapes), is_wide())
    return jax.tree.unflatten(layout, _call_p.bind(*map(jnp.asarray, leaves), call=call))


@functools.cache
def _jitted(function: Callable[..., Any], static: int) -> Any:
    """Values and all their derivatives share its one trace."""
    return jax.jit(function, static_argnums=range(static))


@dataclasses.dataclass(frozen=True, eq=False)
class _Call:
    """With `wide`, it takes that form whatever the platform."""

    function: Flat
    results: tuple[Any, ...]
    wide: bool

    def derived(self, function: Flat, results: Sequence[Any], *args: Any) -> Sequence[Array]:
        shapes = tuple(jax.core.ShapedArray(x.shape, x.dtype) for x in results)
        return _call_p.bind(*args, call=_Call(function, shapes, self.wide))


def _lower(context: Any, *operands: Any, call: _Call) -> Any:
    def live(*args: Array) -> list[Array]:
        closed = jax.make_jaxpr(call.function)(*args)
        term = Term(closed)
        return jax.core.eval_jaxpr(term.jaxpr, list(term.inputs(closed)), *args)

    with wide(call.wide or "cpu" not in context.module_context.platforms), forward_only(False):
        return mlir.lower_fun(live, multiple_results=True)(context, *operands)


def _jvp(primals: Sequence[Any], tangents: Sequence[Any], *, call: _Call) -> tuple[Any, Any]:
    slots, together = moving(tangents), is_forward_only()

    def both(*flat_args: Array) -> list[Array]:
        args, moves = flat_args[: len(primals)], flat_args[len(primals) :]
        with forward_only(together):
            of = only_in(call.function, args, slots)
            values, slopes = jax.jvp(of, [args[k] for k in slots], list(moves))
        return [*values, *slopes] if together else list(slopes)

    results = call.results * (1 + together)
    found = call.derived(both, results, *primals, *(tangents[k] for k in slots))
    if together:
        return found[: len(call.results)], found[len(call.results) :]
    return _call_p.bind(*primals, call=call), found


def _transpose(cotangents: Sequence[Any], *args: Any, call: _Call) -> list[Any]:
    slots, shapes = linear_slots(args)
    known = [k for k in range(len(args)) if k not in slots]
    seeded, size = moving(cotangents), len(args)

    def pull_back(*flat_args: Array) -> Sequence[Array]:
        by_slot = dict(zip(known, flat_args, strict=False))
        linear = only_in(call.function, [by_slot.get(k) for k in range(size)], slots)
        # What has no seed is left out, since a zero seed would cost as much as any other.
        transposed = jax.linear_transpose(lambda *x: _chosen(linear(*x), seeded), *shapes)
        return transposed(list(flat_args[len(known) :]))

    found = call.derived(pull_back, shapes, *_chosen(args, known), *_chosen(cotangents, seeded))
    pulled = dict(zip(slots, found, strict=True))
    return [pulled.get(k) for k in range(size)]


def _chosen(values: Sequence[Any], slots: Sequence[int]) -> list[Any]:
    return [values[k] for k in slots]


def _batch(operands: Sequence[Array], axes: Sequence[Any], *, call: _Call) -> tuple[Any, Any]:
    slots = [k for k, axis in enumerate(axes) if axis is not None]
    args = [x if a is None else jnp.moveaxis(x, a, 0) for x, a in zip(operands, axes, strict=True)]
    count = len(args[slots[0]])

    def each(*args: Array) -> Sequence[Array]:
        of, rows = only_in(call.function, args, slots), _chosen(args, slots)
        if is_wide() and count > 1 and (fit := _rows_in_budget(of, rows)) < count:
            size = -(-count // -(-count // fit))  # equal groups leave no rest to compile for
            return lax.map(lambda row: of(*row), rows, batch_size=size)
        return jax.vmap(of)(*rows)

    results = [jax.ShapeDtypeStruct((count, *x.shape), x.dtype) for x in call.results]
    return call.derived(each, results, *args), [0] * len(results)


def _rows_in_budget(function: Flat, rows: Sequence[Array]) -> int:
    """How many rows fit side by side in half of a device's memory."""
    traced = jax.make_jaxpr(function)(*(row[0] for row in rows))
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", _USUAL_MEMORY)
    return max(1, memory // (2 * _COPIES * _largest_array(traced.jaxpr)))


def _largest_array(jaxpr: Any) -> int:
    """In bytes, of those that loops read and write. A sum's terms may stand side by side."""
    sizes = [1]
    for step in jaxpr.eqns:
        stored = (*step.invars, *step.outvars) if step.primitive.name in _LOOPS else ()
        sizes += [math.prod(x.aval.shape) * x.aval.dtype.itemsize for x in stored]
        vectorised = getattr(step.params.get("loop"), "abreast", 1)
        for value in jax.tree.leaves(list(step.params.values())):
            if hasattr(inner := getattr(value, "jaxpr", value), "eqns"):
                sizes.append(vectorised * _largest_array(inner))
    return max(sizes)


def _run(*args: Array, call: _Call) -> Sequence[Array]:
    with wide(call.wide or jax.default_backend() != "cpu"):
        return call.function(*args)


_call_p.def_impl(_run)
_call_p.def_abstract_eval(lambda *_, call: list(call.results))
mlir.register_lowering(_call_p, _lower)
ad.primitive_jvps[_call_p] = _jvp
ad.primitive_transposes[_call_p] = _transpose
batching.primitive_batchers[_call_p] = _batch

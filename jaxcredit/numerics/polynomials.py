"""Products of many polynomials at once. Coefficients run along the first axis.

Convolution and correlation are each other's transposes. Declaring that makes reverse mode several
times faster than differentiating their slices, and unlike `custom_vjp` it keeps forward mode.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from jaxcredit.numerics.precision import matmul

_UNROLL = 64


def power_series(coefficients: Any, x: Array) -> Array:
    """By Estrin's scheme, whose steps need not wait for each other as Horner's do."""
    terms = list(coefficients)
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def convolve(a: Array, b: Array) -> Array:
    """The product of two polynomials with equal trailing shapes."""
    return _convolve_p.bind(a, b)


def count_distribution(hit: Array, miss: Array) -> Array:
    """The law of how many independent events happen: `[events, ...]` to `[events + 1, ...]`.

    It is the product of the polynomials `miss + hit z`, taken in pairs. Nothing is subtracted, so
    the smallest probabilities keep their relative accuracy.
    """
    return _count_laws(hit, miss, 1)[:, 0]


def count_halves(hit: Array, miss: Array) -> tuple[Array, Array]:
    """The same for two halves of the events, whose product is the whole."""
    halves = _count_laws(hit, miss, 2)
    return halves[:, 0], halves[:, 1]


def expected_counts(weights: Array, p: Array) -> Array:
    """The weighted sum over states of the `count_distribution` of `p[events, states]`."""
    a, b = count_halves(p, 1 - p)
    return summed_products(a * weights, b)[: len(p) + 1]


def summed_products(a: Array, b: Array) -> Array:
    """The sum over the last axis of `convolve(a, b)`, by a matrix product, which is far faster."""
    pairs, size = matmul(a, b.T), len(a) + len(b) - 1
    # Read in rows one shorter than they were padded to, each row moves a place to the right.
    sheared = jnp.pad(pairs, [(0, 0), (0, len(a))]).ravel()[: len(a) * size]
    return sheared.reshape(len(a), size).sum(axis=0)


def _count_laws(hit: Array, miss: Array, parts: int) -> Array:
    events = hit.shape[0]
    spare = _first_axis(0, max(1 << (events - 1).bit_length(), parts) - events, hit.ndim)
    product = jnp.stack([jnp.pad(miss, spare, constant_values=1), jnp.pad(hit, spare)])
    while (groups := product.shape[1] // 2) >= parts:
        degree = -(-events // groups)
        product = convolve(*jnp.split(product, 2, axis=1))[: degree + 1]
    return product


def _first_axis(before: int, after: int, ndim: int) -> list[tuple[int, int]]:
    return [(before, after)] + [(0, 0)] * (ndim - 1)


def _correlate(a: Array, c: Array) -> Array:
    """`sum(a[j] * c[j + k] for j)`, for each k that keeps all of `a` inside `c`."""
    terms, size = a.shape[0], c.shape[0] - a.shape[0] + 1
    # Without barriers XLA recomputes the inputs once for every term.
    a, c = lax.optimization_barrier((a, c))

    def run(a: Array, c: Array) -> Array:
        rows = (a[j : j + 1] * c[j : j + size] for j in range(1, a.shape[0]))
        return sum(rows, a[:1] * c[:size])

    if terms <= 2 * _UNROLL:
        return lax.optimization_barrier(run(a, c))
    a, c = (jnp.pad(x, _first_axis(0, -terms % _UNROLL, x.ndim)) for x in (a, c))

    def add(k: Array, total: Array) -> Array:
        rows = lax.dynamic_slice_in_dim(a, k * _UNROLL, _UNROLL)
        return total + run(rows, lax.dynamic_slice_in_dim(c, k * _UNROLL, _UNROLL + size - 1))

    return lax.fori_loop(0, a.shape[0] // _UNROLL, add, jnp.zeros_like(c[:size]))


def _convolve(a: Array, b: Array) -> Array:
    margin = a.shape[0] - 1
    return _correlate(a[::-1], jnp.pad(b, _first_axis(margin, margin, b.ndim)))


def _bilinear(name: str, evaluate: Callable[..., Array], size: Callable[[int, int], int]) -> Any:
    primitive = core.Primitive(name)

    def shape(a: Any, b: Any) -> Any:
        return jax.core.ShapedArray((size(a.shape[0], b.shape[0]), *a.shape[1:]), a.dtype)

    def batch(operands: Sequence[Array], axes: Sequence[Any]) -> tuple[Array, int]:
        pairs = list(zip(operands, axes, strict=True))
        rows = next(x.shape[axis] for x, axis in pairs if axis is not None)
        moved = [x[:, None] if axis is None else jnp.moveaxis(x, axis, 1) for x, axis in pairs]
        return primitive.bind(
            *(jnp.broadcast_to(x, (len(x), rows, *x.shape[2:])) for x in moved)
        ), 1

    primitive.def_impl(evaluate)
    primitive.def_abstract_eval(shape)
    mlir.register_lowering(primitive, mlir.lower_fun(evaluate, multiple_results=False))
    batching.primitive_batchers[primitive] = batch
    return primitive


_convolve_p = _bilinear("jaxcredit_convolve", _convolve, lambda a, b: a + b - 1)
_correlate_p = _bilinear("jaxcredit_correlate", _correlate, lambda a, c: c - a + 1)
ad.defbilinear(
    _convolve_p,
    lambda seed, a, b: _correlate_p.bind(b, seed),
    lambda seed, a, b: _correlate_p.bind(a, seed),
)
ad.defbilinear(
    _correlate_p,
    lambda seed, a, c: _correlate_p.bind(seed, c),
    lambda seed, a, c: _convolve_p.bind(a, seed),
)

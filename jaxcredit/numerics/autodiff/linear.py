"""Linear functions whose transposes are written by hand, because XLA runs those far faster.

Unlike `custom_vjp`, this keeps forward mode and derivatives of every order.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import Array
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from jaxcredit.numerics.autodiff.terms import moving, only_in


def linear_map(
    name: str, fixed: int, apply: Callable[..., Array], transpose: Callable[..., Sequence[Array]]
) -> Callable[..., Array]:
    """`apply(*arrays)`, which is linear in all but the first `fixed` of them, taken together.

    `transpose(seed, *those first arrays)` gives the cotangents of the others.
    """
    primitive = core.Primitive(name)

    def jvp(primals: Sequence[Array], tangents: Sequence[Any]) -> tuple[Array, Array]:
        slots, moves = moving(tangents[:fixed]), []
        of = only_in(apply, primals, slots)
        if moving(tangents[fixed:]):
            moves += [
                primitive.bind(*primals[:fixed], *map(ad.instantiate_zeros, tangents[fixed:]))
            ]
        if slots:
            moves += [jax.jvp(of, [primals[k] for k in slots], [tangents[k] for k in slots])[1]]
        return primitive.bind(*primals), sum(moves[1:], moves[0])

    def transposed(seed: Any, *arrays: Any) -> list[Any]:
        pulled = zip(
            arrays[fixed:], transpose(ad.instantiate_zeros(seed), *arrays[:fixed]), strict=True
        )
        return [None] * fixed + [ct if ad.is_undefined_primal(x) else None for x, ct in pulled]

    def shape(*arrays: Any) -> Any:
        found = jax.eval_shape(apply, *(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in arrays))
        return jax.core.ShapedArray(found.shape, found.dtype)

    primitive.def_impl(apply)
    primitive.def_abstract_eval(shape)
    mlir.register_lowering(primitive, mlir.lower_fun(apply, multiple_results=False))
    ad.primitive_jvps[primitive], ad.primitive_transposes[primitive] = jvp, transposed
    batching.primitive_batchers[primitive] = lambda xs, axes: (jax.vmap(apply, tuple(axes))(*xs), 0)
    return primitive.bind

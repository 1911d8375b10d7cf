"""Conversion and checking of inputs. Values are checked when concrete, shapes always."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcredit.errors import InputError

if TYPE_CHECKING:
    Numbers: TypeAlias = ArrayLike | Sequence["Numbers"]
else:
    # A class at run time, so that `help` shows one word in place of that union.
    class Numbers:
        """A number, a nested sequence of numbers, or a NumPy or JAX array, traced or not."""


def is_concrete(*trees: Any) -> bool:
    """Whether no leaf is being traced, so that values can be looked at."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def host_or_traced(value: Numbers, what: str, ndim: Sequence[int] | None = None) -> Any:
    """`value` as finite floats: in NumPy if concrete, which spares JAX a compilation per step."""
    array: Any
    if is_concrete(value):
        try:
            if np.asarray(value).dtype.kind in "USc":
                raise TypeError
            array = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{what} must be a number or an array, not {value!r}") from None
        require(array, np.isfinite, what, "finite")
    else:
        array = jnp.asarray(value, dtype=float)
    if ndim is not None and array.ndim not in ndim:
        kinds = {0: "one number", 1: "a list of numbers", 2: "a matrix"}
        wanted = " or ".join(kinds[n] for n in ndim)
        raise InputError(f"{what} must be {wanted}, but has shape {array.shape}")
    if array.size == 0:
        raise InputError(f"{what} is empty")
    return array


def leaf(array: Any) -> Array:
    """A JAX array that stays concrete inside `jit`, so that later checks can still see it."""
    return leaves(array)[0]


def leaves(*arrays: Any) -> list[Array]:
    """Several at once, which is quicker."""
    if not is_concrete(arrays):
        return [leaf(array) if is_concrete(array) else array for array in arrays]
    dtype = jax.dtypes.canonicalize_dtype(float)
    with jax.ensure_compile_time_eval():
        return jax.device_put([np.array(array, dtype) for array in arrays])


def floats(value: Numbers, what: str, ndim: Sequence[int] | None = None) -> Array:
    """`value` as a JAX array of finite floats with one of the given numbers of axes."""
    return leaf(host_or_traced(value, what, ndim))


def namespace(*arrays: Any) -> Any:
    """NumPy for concrete arrays, `jax.numpy` for traced ones."""
    return np if is_concrete(arrays) else jnp


def require(
    value: Any,
    holds: Callable[[np.ndarray], Any],
    what: str,
    rule: str,
    labels: Sequence[str] | None = None,
) -> None:
    """Raise, naming the first entry of a concrete `value` that breaks the rule."""
    if not is_concrete(value):
        return
    array = np.asarray(value)
    if not is_concrete(held := holds(array)) or not (broken := ~np.asarray(held)).any():
        return
    index = tuple(int(i) for i in np.argwhere(broken)[0])
    if labels is not None and index:
        what = f"{what} of {labels[index[0]]}"
    elif array.size > 1:
        what = f"{what}[{', '.join(map(str, index))}]"
    raise InputError(f"{what} is {array[index]:.10g}, but must be {rule}")


def required(value: Any, what: str) -> Any:
    if value is None:
        raise InputError(f"{what} is required")
    return value


def whole_number(value: Any, what: str, least: int, most: int) -> int:
    """A concrete whole number within bounds."""
    if not is_concrete(value):
        raise InputError(f"{what} sets a shape, so cannot be traced")
    number = host_or_traced(value, what, [0])
    rule = f"a whole number from {least:,} to {most:,}"
    require(number, lambda n: (n >= least) & (n <= most) & (n % 1 == 0), what, rule)
    return int(number)


def one_of(value: Any, what: str, known: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{what} is {value!r}, but must be one of {', '.join(known)}")
    return value

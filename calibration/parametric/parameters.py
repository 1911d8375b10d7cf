"""Any model's free parameters as one vector, every value of which is a valid model."""

import functools
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logit

from calibration import matrices
from jaxcredit.errors import InputError
from jaxcredit.models.base import Model
from jaxcredit.models.parameters import Parameter
from jaxcredit.numerics.programs import program

_INSET = 0.01  # a start on a bound moves this far in, since it would have no gradient there
_AT_BOUND = 1e-4
_WALLS = (-25.0, 13.8)  # a search stops 1e-6 short of an upper bound, where prices grow slow


class Block(NamedTuple):
    """One field of a model or of a model inside it. `free` are flat positions in its array.

    Its `kind` is "box" (each entry within bounds), "simplex" (adding up to 1), "matrix" (of
    correlations) or "rows" (loadings whose squares add up to at most 1). `ceiling`, `floor`
    and `weighs` are the paths of the fields that it is declared to be at most, at least and the
    chances of, if any.
    """

    path: tuple[str, ...]
    kind: str
    low: float
    high: float
    shape: tuple[int, ...]
    free: tuple[int, ...]
    ceiling: tuple[str, ...]
    floor: tuple[str, ...]
    weighs: tuple[str, ...]

    @property
    def size(self) -> int:
        """How many numbers it takes."""
        if self.kind == "matrix":
            return math.comb(self.shape[0], 2) if self.free else 0
        return max(len(self.free) - (self.kind == "simplex"), 0)

    def of(self, model: Model) -> Any:
        return _field(model, self.path)


Layout = tuple[Block, ...]


def blocks(model: Model) -> Iterator[Block]:
    """Every parameter that the model lets a fit move."""
    floors = {_beside(p, p.at_most): p.path for p in model.parameters()}
    for parameter in (p for p in model.parameters() if p.fitted):
        shape = np.shape(parameter.of(model))
        kind = {"weight": "simplex", "matrix": "matrix"}.get(parameter.kind, "box")
        kind = "rows" if parameter.kind == "loading" and len(shape) == 2 else kind
        everything = tuple(range(math.prod(shape)))
        ceiling, weighs = (_beside(parameter, f) for f in (parameter.at_most, parameter.weighs))
        related = (ceiling, floors.get(parameter.path, ()), weighs)
        yield Block(
            parameter.path, kind, parameter.low, parameter.high, shape, everything, *related
        )


def _field(model: Model, path: tuple[str, ...]) -> Any:
    return functools.reduce(getattr, path, model)


def _beside(parameter: Parameter, field: str) -> tuple[str, ...]:
    return (*parameter.path[:-1], field) if field else ()


def layout_of(model: Model, fixed: str | Sequence[str]) -> Layout:
    """The blocks left to fit. `fixed` names fields, or entries such as "correlations[0]"."""
    found = list(blocks(model))
    for entry in [fixed] if isinstance(fixed, str) else fixed:
        parts = re.fullmatch(r"([\w.]+)(?:\[(\d+)\])?", str(entry).strip())
        hits = [k for k, b in enumerate(found) if parts and parts[1] in (b.path[-1], name_of(b))]
        if parts is None or not hits:
            known = ", ".join(map(name_of, found))
            raise InputError(f"fixed names {entry!r}, but the model's parameters are {known}")
        for k in hits:
            block = found[k]
            if parts[2] and (len(block.shape) != 1 or int(parts[2]) >= block.shape[0]):
                raise InputError(f"fixed names {entry!r}, but its shape is {list(block.shape)}")
            kept = [j for j in block.free if parts[2] and j != int(parts[2])]
            found[k] = block._replace(free=tuple(kept))
    layout = tuple(block for block in found if block.size)
    if not layout:
        raise InputError(f"{type(model).__name__} has no parameter left to fit")
    # A ceiling is set before what it bounds.
    return tuple(sorted(layout, key=lambda block: bool(block.ceiling)))


def name_of(block: Block) -> str:
    return ".".join(block.path)


@program(static=1)
def to_model(layout: Layout, x: Array, template: Model) -> Model:
    model = template
    for block, part in zip(layout, _parts(layout, x), strict=True):
        values, free = block.of(model).ravel(), np.array(block.free)
        if block.kind == "matrix":
            values = matrices.from_entries(part, block.shape[0])
        elif block.kind == "rows":
            rows = part.reshape(block.shape)
            values = rows / jnp.sqrt(1 + jnp.sum(rows**2, axis=1, keepdims=True))
        elif block.kind == "simplex":
            share = 1 - values.at[free].set(0).sum()
            values = values.at[free].set(share * jax.nn.softmax(jnp.append(part, 0.0)))
        else:
            values = values.at[free].set(_bounded(part, block, *_ends(layout, block, model)))
        model = eqx.tree_at(block.of, model, values.reshape(block.shape))
    return model


@program(static=1)
def to_vector(layout: Layout, model: Model) -> Array:
    parts = []
    for block in layout:
        whole = block.of(model)
        values = whole.ravel()[np.array(block.free)]
        if block.kind == "matrix":
            parts.append(matrices.free_entries(whole + _INSET * (jnp.eye(len(whole)) - whole)))
        elif block.kind == "rows":
            own = jnp.maximum(1 - jnp.sum(whole**2, axis=1, keepdims=True), _INSET)
            parts.append((whole / jnp.sqrt(own)).ravel())
        elif block.kind == "simplex":
            logs = jnp.log(jnp.where(values > 0, values, _INSET))
            parts.append(logs[:-1] - logs[-1])
        else:
            parts.append(_unbounded(values, block, *_ends(layout, block, model)))
    return jnp.concatenate(parts)


def in_order_of(layout: Layout, model: Model, start: Model) -> Model:
    """A mixture is the same in any order, so its regimes are ranked as those of `start` were."""
    free = {block.path: block for block in layout if len(block.free) == math.prod(block.shape)}
    for chances in free.values():
        if levels := free.get(chances.weighs):
            order = jnp.argsort(levels.of(model))[jnp.argsort(jnp.argsort(levels.of(start)))]
            for block in (levels, chances):
                model = eqx.tree_at(block.of, model, block.of(model)[order])
    return model


def is_scaled(layout: Layout) -> np.ndarray:
    """Which entries of the vector have no natural size, so are best varied about their start."""
    return np.concatenate([np.full(b.size, math.isinf(b.high - b.low)) for b in layout])


def at_bounds(layout: Layout, model: Model, start: Model) -> Iterator[str]:
    """The parameters that a fit has pushed to the edge of their range."""
    for block in layout:
        if block.kind not in ("box", "simplex"):
            continue
        values, first = (np.ravel(block.of(m)) for m in (model, start))
        low, high = map(float, _ends(layout, block, model))
        for k in block.free:
            name = name_of(block) + (f"[{k}]" if block.shape else "")
            scale = high - low if math.isfinite(high - low) else max(abs(first[k]), _INSET)
            for bound in (low, high):
                if abs(values[k] - bound) < _AT_BOUND * scale:
                    yield f"{name} is at its bound of {bound:.4g}"
            if math.isinf(high - low) and abs(values[k]) > 100 * max(scale, 10):
                yield f"{name} has grown to {values[k]:.3g}, and the quotes set it no limit"


def _parts(layout: Layout, x: Array) -> list[Array]:
    return jnp.split(x, np.cumsum([block.size for block in layout])[:-1])


def _ends(layout: Layout, block: Block, model: Model) -> tuple[Any, Any]:
    """A block's bounds, narrowed by its ceiling, or by a floor that is not being fitted."""
    if block.ceiling:
        return block.low, _field(model, block.ceiling).min()
    if block.floor and not any(other.path == block.floor for other in layout):
        return _field(model, block.floor), block.high
    return block.low, block.high


def _bounded(x: Array, block: Block, low: Any, high: Any) -> Array:
    if math.isinf(block.low) and math.isinf(block.high):
        return x
    x = jnp.clip(x, *_WALLS)
    if math.isinf(block.low):
        return high - jnp.exp(x)
    return low + (jnp.exp(x) if math.isinf(block.high) else (high - low) * jax.nn.sigmoid(x))


def _unbounded(values: Array, block: Block, low: Any, high: Any) -> Array:
    if math.isinf(block.low) and math.isinf(block.high):
        return values
    if math.isinf(block.high - block.low):
        gap = high - values if math.isinf(block.low) else values - low
        return jnp.log(jnp.where(gap > 0, gap, _INSET))
    share = jnp.nan_to_num((values - low) / (high - low))
    return logit(
        jnp.where(share < _AT_BOUND, _INSET, jnp.where(share > 1 - _AT_BOUND, 1 - _INSET, share))
    )

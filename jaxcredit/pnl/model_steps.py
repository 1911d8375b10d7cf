"""The models that lead from one day's to another's, one parameter at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcredit.errors import InputError
from jaxcredit.models.base import Model
from jaxcredit.models.parameters import Parameter, entry_label
from jaxcredit.numerics import rules


class ModelStep(NamedTuple):
    """`label` names what has changed in `model`, and `cause` is "correlation" or "model"."""

    label: str
    cause: str
    model: Model


def on_new_names(model: Model, rows: np.ndarray, size: int) -> Model | None:
    """The first day's model on the second day's names; None if it says nothing of one of them."""
    if not model.by_name or np.array_equal(rows, np.arange(size)):
        return model
    try:
        return model.for_names(rows, size) if np.all(rows >= 0) else None
    except InputError:  # a user's model, with an array that is not by name after all
        return None


def is_alike(before: Model, after: Model) -> bool:
    """Whether only their numbers differ, so that derivatives lead from one to the other."""
    (old, tree), (new, other) = jax.tree.flatten(before), jax.tree.flatten(after)
    return tree == other and list(map(np.shape, old)) == list(map(np.shape, new))  # type: ignore[operator]


def model_steps(before: Model, after: Model) -> Iterator[ModelStep]:
    """Each point of a correlation curve is a step. One that alone breaks a rule joins the next."""
    if not is_alike(before, after):
        same_kind = [type(part) for _, part in before.parts()] == [
            type(part) for _, part in after.parts()
        ]
        curve = same_kind and after.composite
        yield ModelStep(
            "the whole curve" if curve else "the whole model",
            "correlation" if curve else "model",
            after,
        )
        return
    model, labels = before, []
    for own in after.parameters():
        for label, value in _values(own, np.asarray(own.of(before)), np.asarray(own.of(after))):
            model = own.put(model, value)
            labels.append(label)
            if _is_valid(model):
                yield ModelStep(
                    " and ".join(labels), "correlation" if own.is_correlation else "model", model
                )
                labels = []


def _values(own: Parameter, old: np.ndarray, new: np.ndarray) -> Iterator[tuple[str, Any]]:
    if own.is_correlation and not own.per_name:
        value = old
        for index in (index for index in np.ndindex(old.shape) if old[index] != new[index]):
            value = value.copy()
            value[index] = new[index]
            yield entry_label(own.label, index), value
    elif np.any(old != new):
        yield own.label, new


def _is_valid(model: Model) -> bool:
    try:
        rules.enforce(model.all_rules())
    except InputError:
        return False
    return True

"""Rules on values. Breaking one is an error if the value is concrete, and NaN if it is traced."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.numerics import checks

STEP = 1e-4
"""How far a central difference may carry a traced value past a bound where prices stay smooth."""


class Rule(NamedTuple):
    """A condition on a value. Breaking it is an `InputError`, or gives NaN if the value is traced.

    Models and trades list theirs in a method `rules`.

    Attributes:
        value: what is checked.
        holds: from the value to whether each entry is valid. It must work in NumPy and in JAX.
        what: the value's name in the message.
        wanted: the condition in words, after "must be".
        labels: of the entries along the first axis, for the message.
        loose: a weaker condition for a traced value, to let through finite differences and padding.

    Examples:
        >>> import jaxcredit as jc
        >>> jc.Rule(1.5, lambda x: x <= 1, "share", "at most 1").enforce()
        Traceback (most recent call last):
        jaxcredit.errors.InputError: share is 1.5, but must be at most 1
    """

    value: checks.Numbers | None
    holds: Callable[[Any], Any]
    what: str
    wanted: str
    labels: Sequence[str] | None = None
    loose: Callable[[Any], Any] | None = None

    def with_step(self) -> "Rule":
        """Letting a traced value lie a `STEP` below its range."""
        return self._replace(loose=lambda x: self.holds(x) | self.holds(x + STEP))

    def enforce(self) -> None:
        """Raise if a concrete value breaks the rule."""
        checks.require(self.value, self.holds, self.what, self.wanted, self.labels)

    def met(self) -> Array:
        return (self.loose or self.holds)(jnp.asarray(self.value))


def enforce(rules: Iterable[Rule]) -> None:
    for rule in rules:
        rule.enforce()


def nan_unless(rules: Iterable[Rule], by_entry: Iterable[Rule] = ()) -> Array:
    """1 if all `rules` are met, or else NaN. Those `by_entry` spoil only the entries that fail."""
    whole = jnp.concatenate([jnp.ones(1, bool), *(rule.met().ravel() for rule in rules)]).all()
    met = functools.reduce(jnp.logical_and, (rule.met() for rule in by_entry), whole)
    return jnp.where(met, 1.0, jnp.nan)


def on_host(array: Any) -> Any:
    """In NumPy if concrete, so that what a rule derives from it is concrete too, even in `jit`."""
    return np.asarray(array) if checks.is_concrete(array) else array


def finite(value: Any, what: str) -> Rule:
    return Rule(value, lambda x: abs(x) < math.inf, what, "finite")


def fraction(value: Any, what: str, labels: Sequence[str] | None = None) -> Rule:
    return Rule(value, lambda x: (x >= 0) & (x <= 1), what, "between 0 and 1", labels)


def positive(value: Any, what: str, labels: Sequence[str] | None = None) -> Rule:
    return Rule(value, lambda x: (x > 0) & (x < math.inf), what, "above 0", labels)


def non_negative(value: Any, what: str, labels: Sequence[str] | None = None) -> Rule:
    return Rule(value, lambda x: (x >= 0) & (x < math.inf), what, "0 or more", labels)


def flag(value: Any, what: str, labels: Sequence[str] | None = None) -> Rule:
    return Rule(value, lambda x: (x == 0) | (x == 1), what, "true or false", labels)


def increasing(values: Any, what: str, above: float = 0.0, padded: bool = False) -> Rule:
    """With `padded`, traced entries may repeat."""

    def rises(x: Any) -> Any:
        return (np if isinstance(x, np.ndarray) else jnp).diff(x, prepend=above)

    wanted = f"above {above:g} and " * math.isfinite(above) + "above the one before it"
    loose = (lambda x: (rises(x) >= 0) & (x > above)) if padded else None
    return Rule(values, lambda x: rises(x) > 0, what, wanted, loose=loose)

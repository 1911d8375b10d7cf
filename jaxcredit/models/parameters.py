"""How a model declares its parameters. Checks, risk, scenarios and fits all read this."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal

import equinox as eqx
import jax
import numpy as np

from jaxcredit.errors import InputError
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.rules import Rule

Kind = Literal["number", "correlation", "matrix", "loading", "weight"]

_KEY = "jaxcredit.parameter"
_SUM_TOLERANCE = 1e-6


@dataclasses.dataclass(frozen=True)
class Parameter:
    """A field of a model, as `parameter` declares it.

    Its `kind` is "matrix" where it holds a correlation for each two names. `path` has the fields
    that lead to it from the outermost model.
    """

    low: float = -math.inf
    high: float = math.inf
    kind: Kind = "number"
    per_name: bool = False
    fitted: bool = True
    excludes: tuple[float, ...] = ()
    wanted: str = ""
    at_most: str = ""
    weighs: str = ""
    path: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return ".".join(self.path)

    @property
    def is_correlation(self) -> bool:
        """Whether it moves when every correlation does."""
        return self.kind in ("correlation", "matrix", "loading")

    def of(self, model: Any) -> Any:
        """Its value in a model, or in anything that is laid out as the model is."""
        return functools.reduce(getattr, self.path, model)

    def put(self, model: Any, value: Any) -> Any:
        return eqx.tree_at(self.of, model, value)

    def rules(self, value: Any) -> Iterator[Rule]:
        value, what = rules.on_host(value), self.path[-1]
        if self.kind == "matrix":
            yield from matrix_rules(value, what)
        elif self.kind == "loading" and self.low < 0:
            most = 1 + rounding(value)
            yield Rule(_squares(value), lambda s: s <= most, "sum of squared loadings", "at most 1")
        else:
            bounded = Rule(value, self._inside, what, self.wanted or self._range())
            yield bounded if self.low in self.excludes else bounded.with_step()
        if self.kind == "weight":
            yield Rule(
                value.sum(),
                lambda total: abs(total - 1) <= _SUM_TOLERANCE,
                f"the sum of the {what}",
                "1, like any whole sum of probabilities",
                loose=lambda total: abs(total - 1) <= 10 * rules.STEP,
            )

    def with_correlations(self, value: np.ndarray, change: Callable[..., Any]) -> np.ndarray:
        """`value` once each correlation that it stands for has been through `change`."""
        if self.kind == "loading":
            squares = _squares(value, keepdims=True)
            rules.fraction(wanted := change(squares), "the sum of squared loadings").enforce()
            first = np.eye(1, value.shape[1]) if value.ndim == 2 else 1.0
            direction = np.where(squares > 0, value / np.sqrt(squares + (squares == 0)), first)
            moved = direction * np.sqrt(wanted)
        else:
            moved = np.where(self._moves(value), change(value), value)
        return np.asarray(moved, value.dtype)

    def correlation_slope(self, value: np.ndarray) -> np.ndarray:
        """The derivative of `with_correlations` in a shift. Loadings of 0 have none."""
        if self.kind != "loading":
            return self._moves(value) * 1.0
        squares = _squares(value, keepdims=True)
        return value / np.where(squares > 0, 2 * squares, np.nan)

    def _moves(self, value: np.ndarray) -> np.ndarray:
        return (
            ~np.eye(len(value), dtype=bool) if self.kind == "matrix" else np.ones_like(value, bool)
        )

    def _inside(self, x: Any) -> Any:
        inside = (x >= self.low) & (x <= self.high) & (abs(x) < math.inf)
        return functools.reduce(lambda so_far, end: so_far & (x != end), self.excludes, inside)

    def _range(self) -> str:
        if math.isfinite(self.high):
            return f"between {self.low:g} and {self.high:g}"
        if math.isinf(self.low):
            return "finite"
        return f"above {self.low:g}" if self.low in self.excludes else f"{self.low:g} or more"


def parameter(
    low: float = -math.inf,
    high: float = math.inf,
    kind: Kind = "number",
    per_name: bool = False,
    fitted: bool = True,
    excludes: tuple[float, ...] = (),
    wanted: str = "",
    at_most: str = "",
    weighs: str = "",
) -> Any:
    """Declare a field of a model, which is all that checks, risk, scenarios and fits need.

    Args:
        low: the least that it may be.
        high: the most.
        kind: "correlation" if each entry is one, so that correlation deltas and scenarios move it;
            "loading" if the squares along a row add up to one; "weight" if the entries are
            probabilities that add up to 1; or else "number".
        per_name: whether an array of it has a row for each name of the pool.
        fitted: whether a fit may move it.
        excludes: any ends of the range that it may not equal.
        wanted: the range in words, for messages.
        at_most: another field of the same model, each entry of which it must not exceed.
        weighs: for the weights of a mixture, the field whose entries they are the chances of.

    Returns:
        A dataclass field.

    Examples:
        >>> import jax, jaxcredit as jc
        >>> class Mixture(jc.Copula):
        ...     share: jax.Array = jc.parameter(0.0, 1.0)
    """
    declared = Parameter(low, high, kind, per_name, fitted, excludes, wanted, at_most, weighs)
    return eqx.field(metadata={_KEY: declared})


def entry_label(label: str, index: tuple[int, ...]) -> str:
    """As a fit's `fixed` takes it: `correlations[0]`."""
    return label + (str(list(index)) if index else "")


def short_names(parameters: Sequence[Parameter]) -> dict[str, str]:
    """From each label to the field's bare name, unless two parameters have that name."""
    names = [own.path[-1] for own in parameters]
    return {p.label: p.label if names.count(p.path[-1]) > 1 else p.path[-1] for p in parameters}


def own_parameters(model: Any) -> Iterator[Parameter]:
    """Those of the model's own fields that are set, with their kind as their values have it."""
    for name, declared in _declarations(type(model)):  # type: ignore[arg-type]
        if isinstance(value := getattr(model, name), eqx.Module) or not eqx.is_array_like(value):
            continue
        per_name = declared.per_name and np.ndim(value) > 0
        kind = "matrix" if per_name and declared.kind == "correlation" else declared.kind
        yield dataclasses.replace(declared, kind=kind, per_name=per_name, path=(name,))


# A field that is not declared has the kind that its name has in the built-in models. Any other
# array may be by name.
_BY_CONVENTION = {
    **dict.fromkeys(("correlations", "within"), Parameter(kind="correlation")),
    "between": Parameter(kind="correlation", at_most="within"),
    **dict.fromkeys(
        ("correlation", "asset_correlation"), Parameter(kind="correlation", per_name=True)
    ),
    "loadings": Parameter(kind="loading", per_name=True),
    "probabilities": Parameter(kind="weight", weighs="correlations"),
}


@functools.cache
def _declarations(kind: Any) -> list[tuple[str, Parameter]]:
    found = []
    for field in dataclasses.fields(kind):
        if field.name.startswith("_") or field.metadata.get("static"):
            continue
        declared = field.metadata.get(_KEY)
        if declared is None:
            declared = _BY_CONVENTION.get(field.name, Parameter(per_name=True))
            declared = dataclasses.replace(declared, fitted=False)
        if field.name in kind.bounds:
            low, high = map(float, kind.bounds[field.name])
            declared = dataclasses.replace(declared, low=low, high=high, fitted=True)
        found.append((field.name, declared))
    return found


def matrix_rules(matrix: Any, what: str) -> Iterator[Rule]:
    """Those of a correlation matrix. A difference may move one traced entry without its mirror."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{what} matrix has shape {matrix.shape}, but must be square")
    slack, diagonal = rounding(matrix), np.eye(len(matrix))

    def near(gap: Callable[[Any], Any], wanted: str) -> Rule:
        exact = Rule(matrix, lambda m: gap(m) <= slack, what, wanted)
        return exact._replace(loose=lambda m: gap(m) <= 10 * rules.STEP)

    yield Rule(matrix, lambda m: (abs(m) <= 1 + slack) | (diagonal > 0), what, "between -1 and 1")
    yield near(lambda m: abs(m - 1) * diagonal, "1")
    yield near(lambda m: abs(m - m.T), "equal to its mirror entry")
    xp = checks.namespace(matrix)
    yield Rule(
        xp.linalg.eigvalsh(matrix if xp is np else jax.lax.stop_gradient(matrix))[0],
        lambda lowest: lowest >= -slack * len(matrix),
        f"{what} matrix is indefinite: its smallest eigenvalue",
        "0 or more for any random variables to have these correlations",
    )


def rounding(like: Any) -> float:
    """How far rounding may carry a correlation or an eigenvalue past its bound."""
    return 1e-6 if like.dtype == np.float32 else 1e-12


def _squares(loadings: Any, keepdims: bool = False) -> Any:
    """A name's correlation with its like."""
    return (loadings**2).sum(axis=1, keepdims=keepdims) if loadings.ndim == 2 else loadings**2

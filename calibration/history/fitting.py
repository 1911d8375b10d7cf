"""Copulas by maximum pseudo-likelihood (Genest, Ghoudi and Rivest, 1995)."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from jaxtyping import Float
from scipy.special import ndtri

from calibration import descent
from calibration.history.families import FAMILIES, CopulaFamily, Uniforms
from calibration.history.ranks import as_sample, column_names, pseudo_observations
from calibration.result import Fit
from jaxcredit.errors import InputError
from jaxcredit.frames import Frame
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers

_MOST_STEPS = 2000
_FEWEST_ROWS = 5


def fit_history(
    returns: Float[Numbers, "dates names"] | Frame,
    family: str | type,
    *,
    names: Sequence[str] | None = None,
) -> Fit:
    """Fit a copula to the ranks of a history, by maximum pseudo-likelihood.

    Rows with a gap are left out. Low returns stand for early defaults, which matters to Clayton
    alone: for spreads, pass minus their changes.

    Args:
        returns: `[dates, names]`, as an array or a data frame, with NaN for gaps.
        family: "gaussian", "student_t" or "clayton", or that model's class.
        names: of the columns; by default a data frame's headings.

    Returns:
        A `Fit`, with its `log_likelihood` and `aic`.

    References:
        Genest, Ghoudi and Rivest (1995).

    Examples:
        >>> import calibration, numpy as np
        >>> random = np.random.default_rng(0)
        >>> returns = random.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 2000)
        >>> print(f"{calibration.fit_history(returns, 'gaussian').model.correlation[0, 1]:.1f}")
        0.5
    """
    names = column_names(returns, names)
    sample, labels = as_sample(returns, names)
    gaps = np.isnan(sample)
    complete = sample[~gaps.any(axis=1)]
    if gaps.any() and len(complete) < _rows_needed(_family(family), len(labels)):
        worst = gaps.sum(axis=0).argmax()
        raise InputError(
            f"only {len(complete)} of {len(sample)} dates have a return for every name, too few to "
            f"fit; {labels[worst]} lacks the most, {gaps[:, worst].sum()}"
        )
    fitted = fit_copula(pseudo_observations(complete), family, names)
    if len(complete) >= len(sample) / 2:
        return fitted
    sparse = f"only {len(complete)} of {len(sample)} dates have a return for every name"
    return dataclasses.replace(fitted, warnings=(*fitted.warnings, sparse))


def fit_copula(uniforms: Any, family: str | type, names: Sequence[str] | None = None) -> Fit:
    """Maximise a family's likelihood at `uniforms[rows, names]`, each strictly between 0 and 1."""
    kind = _family(family)
    sample, labels = as_sample(uniforms, names)
    checks.require(sample, lambda u: (u > 0) & (u < 1), "uniforms", "strictly between 0 and 1")
    rows, size = sample.shape
    if rows < (needed := _rows_needed(kind, size)):
        raise InputError(f"{rows} observations of {size} names, but the fit needs {needed} or more")
    correlation = np.corrcoef(ndtri(sample), rowvar=False)
    _require_bounded(correlation, labels, kind.has_matrix)

    data = jax.device_put(Uniforms.of(sample))
    start = checks.leaf(kind.start(correlation))
    search = descent.minimise(lambda x: _objective(x, data, kind), start, _MOST_STEPS)
    model = kind.model(np.asarray(search.x, dtype=float), size)
    log_likelihood = -rows * float(search.point.value)
    return Fit(
        model,
        int(search.status) == descent.CONVERGED,
        int(search.steps),
        descent.outcome(search),
        kind.caveats(model),
        log_likelihood=log_likelihood,
        aic=2 * (start.size - log_likelihood),
        observations=rows,
        names=None if names is None else tuple(labels),
    )


@functools.partial(jax.jit, static_argnums=2)
def _objective(x: Array, sample: Uniforms, family: CopulaFamily) -> descent.Iterate:
    return descent.Iterate(*jax.value_and_grad(lambda x: -family.log_density(x, sample).mean())(x))


def _family(family: str | type) -> CopulaFamily:
    label = family.__name__ if isinstance(family, type) else str(family)
    spelt = "".join(filter(str.isalpha, label.lower()))
    for name, kind in FAMILIES.items():
        if spelt == name.replace("_", ""):
            return kind
    raise InputError(f"family is {label!r:.60}, but must be one of {', '.join(FAMILIES)}")


def _rows_needed(family: CopulaFamily, names: int) -> int:
    return max(_FEWEST_ROWS, names + 2 if family.has_matrix else 0)


def _require_bounded(correlation: np.ndarray, labels: list[str], has_matrix: bool) -> None:
    """Where some names are functions of others, the likelihood has no maximum."""
    if not has_matrix:
        if correlation.min() > 1 - 1e-10:
            raise InputError("all names have the same ranks, so theta would be infinite")
        return
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < 1e-10:
        tied = [labels[k] for k in np.flatnonzero(np.abs(vectors[:, 0]) > 1e-3)]
        raise InputError(
            f"{' and '.join(tied[:6])} move in lockstep, so the likelihood has no maximum; "
            "leave one out"
        )

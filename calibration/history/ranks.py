"""Ranks, rank correlations and the nearest correlation matrix. Plain NumPy and SciPy."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import stats

from jaxcredit.errors import InputError
from jaxcredit.frames import Frame
from jaxcredit.numerics.checks import Numbers

_FEWEST_PAIRS = 3
_MOST_PROJECTIONS = 10_000


def column_names(returns: Any, names: Sequence[str] | None) -> Sequence[str] | None:
    """`names`, or else a data frame's headings."""
    if names is None and hasattr(returns, "columns"):
        return [str(column) for column in returns.columns]
    return names


def as_sample(returns: Any, names: Sequence[str] | None = None) -> tuple[np.ndarray, list[str]]:
    """`returns[dates, names]` as floats with NaN for gaps, and a label for each column."""
    try:
        sample = np.array(returns, dtype=float)
    except (TypeError, ValueError):
        raise InputError("returns must be numbers, [dates, names], with no date column") from None
    if sample.ndim != 2 or sample.shape[1] < 2:
        raise InputError(
            f"returns must be [dates, names] with two or more names, not {list(sample.shape)}"
        )
    labels = [f"column {k}" for k in range(sample.shape[1])] if names is None else list(names)
    if len(labels) != sample.shape[1]:
        raise InputError(f"{len(labels)} names, but the returns have {sample.shape[1]} columns")
    for row, column in np.argwhere(np.isinf(sample))[:1]:
        raise InputError(f"{labels[column]}: the return in row {row} is infinite")
    for label, series in zip(labels, sample.T, strict=True):
        if np.unique(series[~np.isnan(series)]).size < 2:
            raise InputError(f"{label} never varies, so it has no ranks")
    return sample, labels


def pseudo_observations(sample: np.ndarray) -> np.ndarray:
    """Each column's ranks over `rows + 1`. Ties share their mean rank."""
    return stats.rankdata(sample, axis=0) / (len(sample) + 1)


def rank_correlations(
    returns: Float[Numbers, "dates names"] | Frame,
    method: str = "kendall",
    *,
    names: Sequence[str] | None = None,
) -> Float[np.ndarray, "names names"]:
    """The rank correlation of each pair of series.

    A pair uses every date that both have, so with gaps the matrix may be indefinite. An elliptical
    copula's correlation is `sin(pi / 2 * tau)`.

    Args:
        returns: `[dates, names]`, as an array or a data frame, with NaN for gaps.
        method: "kendall" for tau-b, or "spearman" for rho.
        names: of the columns; by default a data frame's headings.

    Returns:
        `[names, names]`.

    Examples:
        >>> import calibration, numpy as np
        >>> random = np.random.default_rng(0)
        >>> returns = random.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 2000)
        >>> print(f"{calibration.rank_correlations(returns)[0, 1]:.1f}")  # a third
        0.3
    """
    measures = {"kendall": stats.kendalltau, "spearman": stats.spearmanr}
    if method not in measures:
        raise InputError(f"method is {method!r}, but must be 'kendall' or 'spearman'")
    sample, labels = as_sample(returns, column_names(returns, names))
    matrix, known = np.eye(len(labels)), ~np.isnan(sample)
    for i, j in itertools.combinations(range(len(labels)), 2):
        pair = sample[:, [i, j]][known[:, i] & known[:, j]]
        if len(pair) < _FEWEST_PAIRS or np.ptp(pair, axis=0).min() == 0:
            raise InputError(
                f"{labels[i]} and {labels[j]} share {len(pair)} dates, over which they do not "
                "vary enough to have a rank correlation"
            )
        matrix[i, j] = matrix[j, i] = measures[method](*pair.T).statistic
    return matrix


def nearest_correlation(
    matrix: Float[Numbers, "names names"], floor: float = 0.0
) -> Float[np.ndarray, "names names"]:
    """The nearest correlation matrix in the Frobenius norm, by alternating projections.

    Args:
        matrix: symmetric, and perhaps indefinite.
        floor: the least eigenvalue to allow.

    Returns:
        `[names, names]`.

    References:
        Higham (2002).

    Examples:
        >>> import calibration
        >>> print(calibration.nearest_correlation([[1, 1, 0], [1, 1, 1], [0, 1, 1]])[0].round(4))
        [1.     0.7607 0.1573]
    """
    current = np.array(matrix, dtype=float)
    if current.ndim != 2 or len(current) != current.shape[1] or not np.isfinite(current).all():
        raise InputError("the matrix must be square and finite")
    if not 0 <= floor < 1:
        raise InputError(f"floor is {floor:g}, but must be at least 0 and below 1")
    current, correction = (current + current.T) / 2, np.zeros(current.shape)
    for _ in range(_MOST_PROJECTIONS):
        values, vectors = np.linalg.eigh(current - correction)
        definite = (vectors * np.maximum(values, floor)) @ vectors.T
        correction += definite - current
        previous, current = current, definite.copy()
        np.fill_diagonal(current, 1.0)
        if max(np.abs(current - previous).max(), np.abs(current - definite).max()) < 1e-11:
            scale = np.sqrt(np.diag(definite))
            nearest = (definite + definite.T) / (2 * np.outer(scale, scale))
            np.fill_diagonal(nearest, 1.0)
            return np.clip(nearest, -1, 1)
    raise InputError("the matrix is too far from any correlation matrix to find the nearest")

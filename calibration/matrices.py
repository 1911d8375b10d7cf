"""Correlation matrices as vectors of entries that are free to take any real value."""

from typing import Any

import numpy as np

from jaxcredit.numerics import checks


def free_entries(correlation: Any) -> Any:
    """The inverse of `from_entries`, for a positive definite matrix."""
    xp = checks.namespace(correlation)
    root = xp.linalg.cholesky(correlation)
    return xp.arcsinh(root / xp.diag(root)[:, None])[np.tril_indices(len(root), -1)]


def root_of(x: Any, names: int) -> Any:
    """A Cholesky factor with rows of length 1."""
    xp, below = checks.namespace(x), np.tri(names, k=-1, dtype=bool)
    rows = xp.where(below, xp.sinh(x)[np.cumsum(below).reshape(below.shape) - 1], np.eye(names))
    return rows / xp.linalg.norm(rows, axis=1, keepdims=True)


def from_entries(x: Any, names: int) -> Any:
    xp, root = checks.namespace(x), root_of(x, names)
    exact = {} if xp is np else {"precision": "highest"}
    return xp.where(np.eye(names) > 0, 1.0, xp.matmul(root, root.T, **exact))

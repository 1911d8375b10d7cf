"""What every calibration returns."""

import datetime
from typing import Any

import equinox as eqx
import numpy as np
from jax import Array
from jaxtyping import Float


class Fit(eqx.Module):
    """A fitted model, and how well it fits. `parameters` has the model's parameters by name.

    Attributes:
        model: ready for `jaxcredit.price`.
        converged: whether the search ended at a solution. If not, `message` says why.
        iterations: the steps that the search took.
        message: the outcome in words, with any quote that caused a failure.
        warnings: what is doubtful even so, such as arbitrage or a parameter at its bound.
        errors: `[quotes]`, the model's upfront less the quoted one, as a fraction of notional.
        spread_errors: the same as a running spread, a decimal a year.
        loss: half the weighted sum of squared errors, where that is what was minimised.
        log_likelihood: for a history, that of the copula density.
        aic: for a history, `2 * (parameters - log_likelihood)`. Lower is better.
        observations: the rows of a history that were used.
        names: the names that a fitted matrix's rows stand for, if known.
        labels: each quote's name in messages, in the order of `errors`.
        date: for a fit from a file, its day; None if the file does not say.
        index: likewise the index quotes that its pool was scaled to, each with the keys of a job's
            `pool.index`.

    Examples:
        >>> import calibration, numpy as np
        >>> random = np.random.default_rng(0)
        >>> returns = random.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 2000)
        >>> found = calibration.fit_history(returns, "gaussian")
        >>> found.converged, list(found.parameters)
        (True, ['correlation'])
    """

    model: Any
    converged: bool | Array
    iterations: int | Array
    message: str = eqx.field(static=True)
    warnings: tuple[str, ...] = eqx.field(static=True, default=())
    errors: Float[Array | np.ndarray, " quotes"] | None = None
    spread_errors: Float[Array | np.ndarray, " quotes"] | None = None
    loss: float | Array | None = None
    log_likelihood: float | None = None
    aic: float | None = None
    observations: int | None = None
    names: tuple[str, ...] | None = eqx.field(static=True, default=None)
    labels: tuple[str, ...] = eqx.field(static=True, default=())
    date: datetime.date | None = eqx.field(static=True, default=None)
    index: tuple[dict[str, Any], ...] | None = eqx.field(static=True, default=None)

    @property
    def parameters(self) -> dict[str, Any]:
        """The model's parameters by name, fixed ones included."""
        found = () if self.model is None else self.model.parameters()
        return {own.label: own.of(self.model) for own in found if own.fitted}

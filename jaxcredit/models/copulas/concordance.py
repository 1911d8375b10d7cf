"""Rank correlations that have no closed form, by quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.market.hazard import HazardCurve
from jaxcredit.models.base import Model, ObservationDate
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.distributions import gamma
from jaxcredit.numerics.precision import constant
from jaxcredit.numerics.quadrature.normal_rules import BLOCK

# The tanh-sinh rule on (0, 1), which is not troubled by what a copula does at its edges.
_STEP = 0.1
_GRID = np.arange(-27, 28) * _STEP
_POINTS = 1 / (1 + np.exp(-np.pi * np.sinh(_GRID)))
_WEIGHTS = _STEP * np.pi * np.cosh(_GRID) * _POINTS * (1 - _POINTS)
_TERMS = 32


@jax.jit
def from_states(model: Model) -> tuple[Array, Array]:
    """Kendall's tau and Spearman's rho of a factor copula C that treats all names alike.

    They are 1 - 4 times the integral of C_u C_v, and 1 - 12 times that of min(u, v) - C. Each is
    twice its integral below the diagonal, along which strong dependence makes a ridge.
    """
    model, first = model.tabulated(), jnp.eye(_POINTS.size + 1)[0]

    def with_first(levels: Array) -> Array:
        curve = HazardCurve.flat(-jnp.log1p(-levels))
        states = model.states(curve, ObservationDate.at(curve, jnp.ones(())), jnp.ones(()))

        def term(block: Array) -> Array:
            weights, p = states.at(block * BLOCK + jnp.arange(BLOCK, dtype=jnp.int32))
            return jnp.sum(weights * p[0] * p[1:], axis=1)

        return dynamic_sum(term, (states.count + BLOCK - 1) // BLOCK)

    def row(u: Array) -> Array:
        levels = u * jnp.append(1.0, constant(_POINTS))
        along = jax.vmap(lambda move: jax.jvp(with_first, (levels,), (move,)), out_axes=(None, 0))
        joint, slopes = along(jnp.stack([first, 1 - first]))
        integrands = jnp.stack([8 * slopes[0] * slopes[1], 24 * (levels[1:] - joint)])
        return u * jnp.sum(integrands * constant(_WEIGHTS), axis=1)

    highest = 1 - jnp.finfo(first.dtype).eps
    tau, rho = 1 - jnp.sum(
        lax.map(row, jnp.minimum(constant(_POINTS), highest)).T * constant(_WEIGHTS), axis=1
    )
    return tau, rho


@jax.jit
def student_spearman(correlation: Array, dof: Array) -> Array:
    """6 / pi times the mean of arcsin(correlation sqrt(B B')), where B = W1 / (W + W1) and
    B' = W2 / (W + W2) for three independent chi-squares. Elementwise in the correlation."""
    score = jnp.linspace(-7.0, 7.0, 57)
    logs, density = gamma.from_score(score, dof / 2)
    weights = density * jnp.exp(-score * score / 2)
    weights /= weights.sum()
    roots = jnp.exp(jax.nn.log_sigmoid(logs - logs[:, None]) / 2)

    def exact(rho: Array) -> Array:
        angles = jnp.arcsin(rho * roots[:, :, None] * roots[:, None])
        return 6 / jnp.pi * jnp.sum(angles * weights * weights[:, None] * weights[:, None, None])

    # A matrix has many entries, so they share an odd Chebyshev series in Kendall's tau.
    orders, phases = 2 * np.arange(_TERMS) + 1, (np.arange(_TERMS) + 0.5) * np.pi / (2 * _TERMS)
    values = lax.map(exact, jnp.asarray(np.sin(np.pi / 2 * np.cos(phases))))
    series = jnp.sum(np.cos(orders[:, None] * phases) * values, axis=1) * (2 / _TERMS)
    phase = jnp.arccos(jnp.clip(2 / jnp.pi * jnp.arcsin(correlation), -1, 1))
    return jnp.sum(series * jnp.cos(orders * phase[..., None]), axis=-1)

"""How the fitted law moves with the quotes and the market, by the implicit function theorem.

At the fit, the law is the prior tilted by `multipliers @ jacobian`, and the multipliers are the
penalty's gradient. How that tilt moves takes second derivatives of prices. They are differences
of first ones here, since their own program would take minutes to compile.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.linalg import block_diag
from scipy.special import log_softmax

from calibration.implied.copula.entropy import SOFTENING, LawSearch
from calibration.implied.copula.pricer import LawPricer
from calibration.parametric.objective import quote_errors
from jaxcredit.numerics import checks
from jaxcredit.numerics.autodiff.derivatives import nonzero_tangents, partial_jvp, refuse_derivative

_STEP = 1e-5


def fitted_law(found: LawSearch, plain: LawPricer, moving: LawPricer) -> Array:
    """The law that was `found` with the `plain` numbers, which follows those that are `moving`."""
    law = checks.leaf(np.exp(found.point.log_law))
    if checks.is_concrete(moving):
        return law
    if law.dtype != np.float64:
        raise NotImplementedError("an implied copula's fit is differentiated in 64-bit floats only")
    used = np.concatenate(plain.scales) > 0
    multipliers, response = np.zeros(used.size), np.zeros((law.size, law.size + used.size))
    multipliers[used] = found.multipliers
    response[:, np.append(np.ones(law.size, bool), used)] = _response(found, plain)
    return _attached(law, response, multipliers, moving)


def _response(found: LawSearch, pricer: LawPricer) -> np.ndarray:
    """The law's derivatives in what is added to the tilt, and then to the errors."""
    point, multipliers, penalty = found.point, found.multipliers, found.penalty
    law = np.exp(point.log_law)
    states, quotes = np.eye(law.size), np.eye(multipliers.size)
    moved = (pricer.point(log_softmax(point.log_law + _STEP * row)) for row in states)
    bends = np.transpose([multipliers @ (x.jacobian - point.jacobian) / _STEP for x in moved])
    centring, size = states - law, np.hypot(SOFTENING, point.miss)
    stiffness = (penalty * quotes - np.outer(multipliers, multipliers) / penalty) / size
    system = np.block(
        [
            [states + centring @ bends, centring @ point.jacobian.T],
            [-stiffness @ (point.jacobian * law), quotes],
        ]
    )
    return law[:, None] * np.linalg.solve(system, block_diag(-centring, stiffness))[: law.size]


@jax.custom_jvp
def _attached(law: Array, response: Array, multipliers: Array, pricer: LawPricer) -> Array:
    return law


@functools.partial(_attached.defjvp, symbolic_zeros=True)
def _attached_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    law, response, multipliers, pricer = primals
    pricer = refuse_derivative(pricer, "an implied copula's fit has first derivatives only")
    conditions = functools.partial(_tilt_and_errors, law, multipliers)
    return law, response @ partial_jvp(conditions, (pricer,), nonzero_tangents(tangents[3:]))[1]


@jax.jit
def _tilt_and_errors(law: Array, multipliers: Array, pricer: LawPricer) -> Array:
    def errors(law: Array) -> Array:
        model, market, engine = pricer.under(law), pricer.market, pricer.engine
        pairs = zip(pricer.strips, pricer.scales, strict=True)
        return jnp.concatenate([x * quote_errors(s, market, model, engine)[0] for s, x in pairs])

    steps = _STEP * (law + 1e-4)
    found = lax.map(errors, jnp.vstack([law, law + jnp.diag(steps)]))
    return jnp.append((found[1:] - found[0]) @ multipliers / steps, found[0])

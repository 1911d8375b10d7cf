"""Samples of the uniforms that a model joins."""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxcredit.engines.montecarlo.engine import MOST_PATHS, as_key
from jaxcredit.engines.montecarlo.simulation import default_times, sample_paths
from jaxcredit.engines.pricing import require_type
from jaxcredit.errors import InputError
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.hazard import HazardCurve, hazards_at
from jaxcredit.market.pool import Market, Pool
from jaxcredit.models.base import Model
from jaxcredit.models.copula import Copula
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.autodiff.derivatives import refuse_derivative


def copula_uniforms(
    model: Model, names: HazardCurve | int, paths: int, key: Array | int
) -> Float[Array, "paths names"]:
    """Samples of a model's copula, on the paths of `default_times`.

    Args:
        model: how defaults depend on each other, such as `Gaussian(0.3)`.
        names: a hazard curve. For a copula, whose uniforms do not depend on hazards, the number of
            names will do.
        paths: how many.
        key: a JAX random key or a whole-number seed.

    Returns:
        `[paths, names]`: each name's probability of default by its own default time. Small values
        are early defaults.

    Examples:
        >>> import jaxcredit as jc
        >>> jc.copula_uniforms(jc.Clayton(2.0), names=3, paths=1000, key=0).shape
        (1000, 3)
    """
    require_type(model, Model, "model")
    paths = checks.whole_number(paths, "paths", 1, MOST_PATHS)
    if isinstance(model, Copula):
        curve = HazardCurve.flat([1.0] * model.count_names(names))
        model = refuse_derivative(model, "copula_uniforms cannot be differentiated")
        return _of_copula(paths, model, curve, as_key(key))
    if not isinstance(names, HazardCurve):
        raise InputError(f"{type(model).__name__} needs the hazard curve, not a number of names")
    rules.positive(names.hazards[:, -1], "for uniforms, the last hazard").enforce()
    times = default_times(Market(Pool(names, 0.0), DiscountCurve.flat(0.0)), model, paths, key)
    return _inside(hazards_at(names, times.T)[1].T)


@functools.partial(jax.jit, static_argnums=0)
def _of_copula(paths: int, model: Copula, curve: HazardCurve, key: Array) -> Array:
    uniforms = sample_paths(_to_uniforms, paths, curve, model, key)
    return uniforms * rules.nan_unless(model.all_rules())


def _to_uniforms(model: Copula, curve: HazardCurve, latent: Array) -> Array:
    return _inside(model.to_exponential(latent))


def _inside(cumulative_hazard: Array) -> Array:
    """The default probability, which rounding must not carry to 0 or 1."""
    floats = jnp.finfo(cumulative_hazard.dtype)
    return jnp.clip(-jnp.expm1(-cumulative_hazard), floats.tiny, 1 - floats.epsneg)

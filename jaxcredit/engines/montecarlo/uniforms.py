"""Samples of the uniforms that a model joins."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.montecarlo.chunks import by_path
from jaxcredit.engines.montecarlo.engine import MOST_PATHS, as_key
from jaxcredit.engines.montecarlo.simulation import default_times
from jaxcredit.engines.pricing import require_type
from jaxcredit.errors import InputError
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.market.pool import Market, Pool
from jaxcredit.models.base import Model
from jaxcredit.models.copula import Copula
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.autodiff.derivatives import refuse_derivative
from jaxcredit.numerics.autodiff.platforms import by_platform
from jaxcredit.numerics.random.draws import Draws


def copula_uniforms(model: Model, names: HazardCurve | int, paths: int, key: Array | int) -> Array:
    """`[paths, names]`: each name's probability of default by its own simulated default time.

    Small values are early defaults, and the paths are those of `default_times`. `names` is a hazard
    curve; for a copula, whose uniforms do not depend on hazards, the number of names will do.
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
    own = jax.vmap(lambda h, t: HazardCurve(names.times, h).cumulative_hazard(t)[:, 0], (0, 1), 1)
    return _inside(own(names.hazards, times))


@functools.partial(jax.jit, static_argnums=0)
def _of_copula(paths: int, model: Copula, curve: HazardCurve, key: Array) -> Array:
    like = jax.ShapeDtypeStruct((paths, curve.size), curve.hazards.dtype)
    uniforms = by_platform(_uniforms, like, paths, model, curve, key, static=1)
    return uniforms * rules.nan_unless(model.all_rules())


def _uniforms(paths: int, model: Copula, curve: HazardCurve, key: Array) -> Array:
    model = model.tabulated()
    sample = model.sampler(curve, jnp.asarray(jnp.inf))

    def chunk(first: Array, size: int) -> Array:
        latent = lax.optimization_barrier(sample(Draws.of(key, first, size)))
        return _inside(model.to_exponential(latent)).T

    return by_path(chunk, paths, curve.size)


def _inside(cumulative_hazard: Array) -> Array:
    """The default probability, which rounding must not carry to 0 or 1."""
    floats = jnp.finfo(cumulative_hazard.dtype)
    return jnp.clip(-jnp.expm1(-cumulative_hazard), floats.tiny, 1 - floats.epsneg)

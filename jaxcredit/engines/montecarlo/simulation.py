"""Simulated default times, for users' own payoffs."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.engines.montecarlo.chunks import chunk_size
from jaxcredit.engines.montecarlo.engine import MOST_PATHS, as_key
from jaxcredit.engines.pricing import require_model, setting_rules
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.market.pool import Market, live_curve, unlabelled
from jaxcredit.models.base import Model
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.autodiff.derivatives import refuse_derivative
from jaxcredit.numerics.autodiff.platforms import by_platform
from jaxcredit.numerics.random.draws import Draws

_BIASED = (
    "default_times cannot be differentiated: path by path, that would miss defaults that cross a "
    "date or change order. Differentiate price instead."
)


def default_times(
    market: Market, model: Model, paths: int, key: Array | int
) -> Float[Array, "paths names"]:
    """Simulated default times, for payoffs of your own.

    They are the paths that `MonteCarlo(paths, key)` prices. They cannot be differentiated, since a
    payoff's jumps would be missed.

    Args:
        market: the pool and the discount curve.
        model: how defaults depend on each other, such as `Gaussian(0.3)`.
        paths: how many.
        key: a JAX random key or a whole-number seed.

    Returns:
        `[paths, names]`, in years. A name that never defaults has `inf`, and one that already has
        defaulted has 0.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> times = jc.default_times(market, jc.Gaussian(0.3), paths=100_000, key=0)
        >>> print(f"{(times < 5).mean():.2f}")  # 1 - exp(-0.1)
        0.10
    """
    require_model(model, market)
    paths = checks.whole_number(paths, "paths", 1, MOST_PATHS)
    market, model = refuse_derivative((unlabelled(market), model), _BIASED)
    return _default_times(paths, market, model, as_key(key))


@functools.partial(jax.jit, static_argnums=0)
def _default_times(paths: int, market: Market, model: Model, key: Array) -> Array:
    times = sample_paths(_to_times, paths, live_curve(market.pool), model, key)
    sound = rules.nan_unless(setting_rules(market, model, None))
    return sound * jnp.where(market.pool.alive > 0, times, 0.0)


def _to_times(model: Model, curve: HazardCurve, latent: Array) -> Array:
    return model.default_times(curve, latent)


def sample_paths(
    transform: Callable[..., Array], paths: int, curve: HazardCurve, model: Model, key: Array
) -> Array:
    """`[paths, names]` of `transform(model, curve, latent)`, a chunk of paths at a time."""
    like = jax.ShapeDtypeStruct((paths, curve.size), curve.hazards.dtype)
    return by_platform(_in_chunks, like, transform, paths, curve, model, key, static=2)


def _in_chunks(
    transform: Callable[..., Array], paths: int, curve: HazardCurve, model: Model, key: Array
) -> Array:
    model, size = model.tabulated(), min(paths, chunk_size(curve.size))
    sample = model.sampler(curve, jnp.asarray(jnp.inf))

    def chunk(first: Array) -> Array:
        latent = lax.optimization_barrier(sample(Draws.of(key, first, size)))
        return transform(model, curve, latent).T

    return lax.map(chunk, jnp.arange(0, paths, size)).reshape(-1, curve.size)[:paths]

"""Pricing by simulation of defaults."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.engines.base import Engine, Estimate
from jaxcredit.engines.paths import Setting
from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market
from jaxcredit.models.base import Model
from jaxcredit.numerics import checks
from jaxcredit.numerics.draws import Draws
from jaxcredit.products.trade import Trade

MOST_PATHS = 2_000_000_000


class MonteCarlo(Engine):
    """Averages over `paths` simulated paths, in chunks of bounded memory.

    `key` is a JAX random key or a whole-number seed. Path k of a key is always the same, whatever
    the number of paths or the trade.
    """

    paths: Array
    key: Array

    def __init__(self, paths: int, key: Array | int) -> None:
        if checks.is_concrete(paths):
            paths = checks.whole_number(paths, "paths", 2, MOST_PATHS)
            self.paths = jax.device_put(np.int32(paths))
        else:
            self.paths = jnp.asarray(paths, jnp.int32)
        self.key = as_key(key)

    def check(self, trade: Trade, model: Model) -> None:
        if model.composite:
            name = type(model).__name__
            raise InputError(f"{name} has no default times to simulate; price it semi-analytically")

    def estimate(self, trade: Trade, market: Market, model: Model) -> Estimate:
        return _simulate(self, trade, market, model)


def as_key(key: Any) -> Array:
    """A typed JAX key from a key of either style, or from a seed."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        return jax.random.key(checks.whole_number(key, "seed", 0, 2**32 - 1))
    if isinstance(key, jax.Array | np.ndarray):
        if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key) and key.shape == ():
            return jnp.asarray(key)
        if key.dtype == np.uint32 and key.shape == (2,):
            return jax.random.wrap_key_data(jnp.asarray(key))
    raise InputError(f"key must be one JAX random key or a whole-number seed, not {key!r}")


def chunk_size(names: int) -> int:
    """Paths at a time: enough to fill an accelerator, or few enough to stay in a CPU's cache."""
    budget = 1 << (16 if jax.default_backend() == "cpu" else 24)
    return max(64, budget >> (max(names, 16) - 1).bit_length())


class Moments(NamedTuple):
    """A running count, mean `[legs, ...]` and sum of centred products `[legs, legs, ...]`."""

    count: Array
    mean: Array
    products: Array

    @classmethod
    def of(cls, values: Array, used: Array) -> Self:
        """From `values[legs, ..., paths]`, of which only those `used` count."""
        count = used.sum().astype(values.dtype)
        mean = jnp.where(used, values, 0.0).sum(axis=-1) / jnp.maximum(count, 1)
        centred = jnp.where(used, values - mean[..., None], 0.0)
        return cls(count, mean, jnp.sum(centred[:, None] * centred, axis=-1))

    def merge(self, other: Self) -> "Moments":
        """Chan's update, which loses nothing when the variance is small beside the mean."""
        count = self.count + other.count
        gap, share = other.mean - self.mean, other.count / jnp.maximum(count, 1)
        between = gap[:, None] * gap * self.count * share
        return Moments(count, self.mean + gap * share, self.products + other.products + between)


@jax.custom_jvp
def _simulate(engine: MonteCarlo, trade: Trade, market: Market, model: Model) -> Estimate:
    setting = Setting(trade.schedule, market, model)
    size = chunk_size(market.pool.size)

    def legs(chunk: Array) -> Any:
        draws = Draws.of(engine.key, chunk * size, size)
        return trade.legs(market, setting.paths(draws))

    shapes = jax.eval_shape(legs, jnp.int32(0))

    def add(chunk: Array, moments: Moments) -> Moments:
        values = jnp.moveaxis(jnp.stack(legs(chunk)), 1, -1)
        used = chunk * size + jnp.arange(size) < engine.paths
        return moments.merge(Moments.of(lax.optimization_barrier(values), used))

    mean = jnp.zeros((len(shapes), *shapes[0].shape[1:]))
    start = Moments(jnp.zeros(()), mean, mean[:, None] * mean)
    count, mean, products = lax.fori_loop(
        jnp.int32(0), (engine.paths + size - 1) // size, add, start
    )
    return Estimate(type(shapes)(*mean), products / (count * (count - 1)))


@_simulate.defjvp
def _simulate_jvp(primals: Any, tangents: Any) -> Any:
    raise NotImplementedError(
        "a simulated price cannot be differentiated: path by path, that would miss defaults that "
        "cross maturity or change order. Use SemiAnalytic."
    )

"""Running means and covariances."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array


class Moments(NamedTuple):
    """A count, a mean `[k, ...]` and a sum of centred products `[k, k, ...]`."""

    count: Array  # type: ignore[assignment]
    mean: Array
    products: Array

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> Self:
        return cls(jnp.zeros(()), jnp.zeros(shape), jnp.zeros((shape[0], *shape)))

    @classmethod
    def of(cls, values: Array, weights: Array) -> Self:
        """From `values[k, ..., samples]`, each of which counts `weights[samples]` times."""
        count = weights.sum().astype(values.dtype)
        mean = jnp.where(weights > 0, weights * values, 0.0).sum(axis=-1) / _positive(count)
        centred = jnp.where(weights > 0, values - mean[..., None], 0.0)
        products = jnp.einsum("j...n,k...n->jk...", weights * centred, centred, precision="highest")
        return cls(count, mean, products)

    def merge(self, other: "Moments") -> "Moments":
        """Chan's update, which loses nothing when the variance is small beside the mean."""
        count = self.count + other.count
        gap, share = other.mean - self.mean, other.count / _positive(count)
        between = gap[:, None] * gap * self.count * share
        return Moments(count, self.mean + gap * share, self.products + other.products + between)

    @property
    def covariance_of_mean(self) -> Array:
        return self.products / (self.count * jnp.maximum(self.count - 1, 1))


def _positive(count: Array) -> Array:
    return jnp.where(count > 0, count, 1.0)

"""Laws whose distribution function is `sum(weights * Phi(x + shifts))`."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxcredit.numerics.distributions import normal
from jaxcredit.numerics.precision import matmul


class NormalMixtures(NamedTuple):
    """Several laws, with `weights[laws, shifts]`. At the even `points`, each has the normal
    `scores[laws, points]` of its probabilities."""

    weights: Array
    shifts: Array
    points: Array
    scores: Array

    @classmethod
    def of(cls, weights: Array, shifts: Array, size: int, reach: float) -> Self:
        """With `size` points, which go `reach` beyond every component's mean."""
        ends = lax.stop_gradient(jnp.stack([-shifts.max() - reach, reach - shifts.min()]))
        points = jnp.linspace(ends[0], ends[1], size)
        below, above = (
            matmul(weights, normal.cdf(side * (points + shifts[:, None]))) for side in (1, -1)
        )
        tail = jnp.minimum(below, above) + jnp.finfo(below.dtype).tiny ** 0.9
        return cls(weights, shifts, points, jnp.where(below < above, 1.0, -1.0) * ndtri(tail))

    def quantiles(self, tail: Array, side: Array) -> Array:
        """`[laws, *tail.shape]`, with the probability `tail` below them where `side` is -1, and
        above them where it is 1. Derivatives are right to the third order."""
        score, points, scores = lax.stop_gradient((-side * ndtri(tail), self.points, self.scores))
        start = jax.vmap(lambda row: _inverse(score, points, row))(scores)
        weights = self.weights.reshape(len(scores), *[1] * tail.ndim, -1)

        def newton(x: Array, _: None) -> tuple[Array, None]:
            shifted = x[..., None] + self.shifts
            beyond = jnp.sum(weights * normal.cdf(-side[..., None] * shifted), axis=-1)
            density = jnp.sum(weights * normal.pdf(shifted), axis=-1)
            return x + side * jnp.log(beyond / tail) * beyond / density, None

        return lax.scan(newton, start, length=2)[0]

    def read(self, table: Array, law: Array, x: Array) -> Array:
        """`table[laws, points]` at each `x` of its own `law`, interpolated linearly."""
        place = (x - self.points[0]) / (self.points[1] - self.points[0])
        left = jnp.clip(lax.stop_gradient(place).astype(jnp.int32), 0, self.points.size - 2)
        return table[law, left] + (place - left) * (table[law, left + 1] - table[law, left])

    def densities(self) -> Array:
        """`[laws, points]`."""
        bells = normal.pdf(self.points + self.shifts[:, None])
        return matmul(self.weights, bells)


def _inverse(score: Array, points: Array, scores: Array) -> Array:
    left = jnp.sum(score[..., None] > scores[1:-1], axis=-1)
    share = (score - scores[left]) / (scores[left + 1] - scores[left] + 1e-30)
    return points[left] + jnp.clip(share, 0, 1) * (points[1] - points[0])

"""The beta distribution, differentiable in both shapes, which `betainc` is not."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln, ndtri

_TERMS = 64  # of the continued fraction: enough for shapes that add up to 2,500
_KNOTS = 512
_REACH = 5.6  # no draw of 24 bits lies further out


def binned(a: Array, b: Array, bins: int) -> tuple[Array, Array, Array]:
    """Beta variables cut into `bins` stretches of equal width: `[variables, bins]` of each bin's
    mean less the variable's, its probability, and the variance within it."""
    a, b = a[:, None], b[:, None]
    total, mean = a + b, a / (a + b)
    variance = mean * (1 - mean) / (total + 1)
    span = 7 * jnp.sqrt(variance)
    low, high = (lax.stop_gradient(jnp.clip(mean + side, 0, 1)) for side in (-span, span))
    x = low + (high - low) * jnp.arange(1, bins) / bins
    log_beta = gammaln(a) + gammaln(b) - gammaln(total)
    front = jnp.exp(a * jnp.log(x) + b * jnp.log1p(-x) - log_beta)
    lower = x < (a + 1) / (total + 2)
    near, far = jnp.where(lower, a, b), jnp.where(lower, b, a)
    tail = front / (near * _fraction(jnp.where(lower, x, 1 - x), near, far))
    chances = jnp.diff(jnp.where(lower, tail, 1 - tail), prepend=0.0, append=1.0)
    # The first two central moments below x follow from the density's differential equation.
    first = jnp.diff(-front / total, prepend=0.0, append=0.0)
    second = jnp.diff(front * (x - mean + (1 - 2 * mean) / total), prepend=0.0, append=0.0)
    held = chances > jnp.finfo(x.dtype).eps ** 0.75
    safe = jnp.where(held, chances, 1.0)
    gaps = jnp.where(held, first / safe, 0 * chances)
    within = variance - second / ((total + 1) * safe) - gaps**2
    return gaps, jnp.maximum(chances, 0), jnp.where(held, jnp.maximum(within, 0), 0.0)


def _fraction(x: Array, a: Array, b: Array) -> Array:
    """The continued fraction of the incomplete beta function, summed from its far end."""

    def step(rest: Array, m: Array) -> tuple[Array, None]:
        even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        return 1 + odd / (1 + even / rest), None

    return lax.scan(step, jnp.ones_like(x), jnp.arange(_TERMS, dtype=x.dtype), reverse=True)[0]


def quantile_table(a: Array, b: Array) -> Array:
    """The variable's logit at evenly spaced normal quantiles, for `from_normal`."""
    spread = jnp.sqrt(1 / a + 1 / b)
    scale = spread * lax.rsqrt(1 + spread**2)
    # The logit's density has a smooth peak and exponential tails, which sinh evens out.
    left, right = (jnp.arcsinh((7 * spread + 22 / shape) / scale) for shape in (a, b))
    t = jnp.linspace(-left, right, 2 * _KNOTS + 1)
    y = jnp.log(a / b) + scale * jnp.sinh(t)
    log_density = -a * jax.nn.softplus(-y) - b * jax.nn.softplus(y)
    density = jnp.exp(log_density - log_density.max()) * jnp.cosh(t)
    cells = density[:-1:2] + 4 * density[1::2] + density[2::2]
    cells = cells / cells.sum() + 1e-18  # keeps the quantiles finite and in order
    below, above = jnp.cumsum(cells)[:-1], jnp.cumsum(cells[::-1])[::-1][1:]
    z = jnp.where(below < above, 1.0, -1.0) * ndtri(jnp.minimum(below, above))
    return jnp.interp(jnp.linspace(-_REACH, _REACH, _KNOTS + 1), z, y[2:-1:2])


def from_normal(z: Array, table: Array) -> Array:
    """The variable at the same probability as the standard normal `z`, to about 1e-4."""
    position = (z + _REACH) * (_KNOTS / (2 * _REACH))
    cell = jnp.clip(position.astype(jnp.int32), 0, _KNOTS - 1)
    return jax.nn.sigmoid(table[cell] + (position - cell) * (table[cell + 1] - table[cell]))

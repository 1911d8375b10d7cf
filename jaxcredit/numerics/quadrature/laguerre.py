"""Nodes and weights for a non-negative variable Z that is known by its Laplace transform.

The function to be averaged, times exp(-tilt z), is interpolated by Laguerre functions of `scale` z.
The means of those are Taylor coefficients of the transform (Weeks' method), which one FFT gives.
Only the function need be smooth: Z may have atoms or a very narrow peak. Weights can be negative.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.numerics.precision import matmul

SIZES = (48, 96, 192, 384)
_CIRCLE = 2048


@functools.cache
def _rule(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Laguerre nodes, and the matrix from the functions' means to the nodes' weights."""
    k = np.arange(size)
    x = np.linalg.eigvalsh(np.diag(2.0 * k + 1) - np.diag(k[1:], -1))
    # Half of exp(-x / 2) is enough to keep the recurrence in range.
    rows = [np.zeros(size), np.exp(-x / 4)]
    for m in range(size - 1):
        rows.append(((2 * m + 1 - x) * rows[-1] - m * rows[-2]) / (m + 1))
    functions = np.stack(rows[1:]) * np.exp(-x / 4)
    return x, functions / np.sum(functions**2, axis=0)


def transform_rule(
    transform: Callable[[Array], Array], tilt: Array, scale: Array, least: Array
) -> tuple[Array, Array, Array]:
    """A count of at `least` so many nodes, up to 384; the nodes; and weights `[rows, nodes]`.

    `transform(u)` gives `[rows, len(u)]` means of exp(-u Z), each under its own measure, for
    complex u with a real part above `-tilt`. Entries past the count are 0.
    """
    most, eps = SIZES[-1], float(jnp.finfo(tilt.dtype).eps)
    radius = eps ** (0.8 / _CIRCLE)
    # Points come in conjugate pairs, and none is real, where a transform may be singular.
    w = radius * np.exp(2j * np.pi * (np.arange(_CIRCLE // 2) + 0.5) / _CIRCLE)
    values = transform(scale * jnp.asarray((1 + w) / (1 - w) / 2) - tilt) * jnp.asarray(1 / (1 - w))
    m = np.arange(most)
    unwind = jnp.asarray(2 / _CIRCLE * radius**-m * np.exp(-1j * np.pi * m / _CIRCLE))
    means = jnp.real(jnp.fft.fft(values, _CIRCLE)[:, :most] * unwind)

    def of_size(size: int, means: Array) -> tuple[Array, Array]:
        x, matrix = _rule(size)
        weights = matmul(means[:, :size], matrix)
        return jnp.pad(x, (0, most - size)), jnp.pad(weights, [(0, 0), (0, most - size)])

    choice = jnp.sum(least > np.array(SIZES[:-1]))
    x, weights = lax.switch(choice, [functools.partial(of_size, n) for n in SIZES], means)
    return jnp.asarray(SIZES, jnp.int32)[choice], x / scale, weights * jnp.exp(-tilt * x / scale)

"""All that we take from other libraries' private names, which any release of theirs may move."""

import contextlib
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

import numpy as np

_CHECKED_BITS = 6


def sobol_directions(dimensions: int) -> np.ndarray:
    """Joe and Kuo's direction numbers `[dimensions, 32]`, which SciPy ships but does not export."""
    from scipy.stats import qmc

    sobol = qmc.Sobol(dimensions, scramble=False, bits=32)
    with _private("scipy", 'sampling="sobol"'):
        directions = sobol._sv.astype(np.uint32)
        # In Gray-code order, point 2^(k+1) - 1 is direction number k.
        points = sobol.random_base2(_CHECKED_BITS)[2 ** np.arange(1, _CHECKED_BITS + 1) - 1]
        if not np.array_equal(directions[:, :_CHECKED_BITS], points.T * 2.0**32):
            raise TypeError("its table is not that of its points")
    return directions


def coordination_client() -> Any:
    """The store of keys and values that JAX's processes share; None before they have joined."""
    with _private("jax", "a run on several processes"):
        from jax._src import distributed

        return distributed.global_state.client


def cpu_client_on(host: str) -> Any:
    """A CPU backend that listens for its peers on `host`. JAX's own uses the machine's name."""
    with _private("jax", "a run on several processes of one machine"):
        from jax._src import xla_bridge
        from jax._src.lib import _jax

        collectives = _jax.make_gloo_tcp_collectives(coordination_client(), hostname=host)
        return xla_bridge.make_cpu_client(collectives)


@contextlib.contextmanager
def _private(library: str, feature: str) -> Iterator[None]:
    try:
        yield
    except (ImportError, AttributeError, TypeError, IndexError) as error:
        raise RuntimeError(
            f"{feature} needs a private part of {library} that is different in version "
            f"{version(library)} ({error}). Install an earlier {library}."
        ) from error

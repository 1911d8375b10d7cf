"""The distribution of the pool's loss at a date."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.engines import cells
from jaxcredit.engines.conditional import Conditional
from jaxcredit.engines.lattice import ALWAYS_EXACT, Lattice, tie_width
from jaxcredit.engines.pricing import require_model, require_type
from jaxcredit.engines.semi_analytic import SemiAnalytic, require_factor_form
from jaxcredit.market.pool import Market, live_curve, unlabelled
from jaxcredit.models.base import Model
from jaxcredit.numerics import checks
from jaxcredit.numerics.checks import Numbers


class LossDistribution(eqx.Module):
    """`losses`, in rising order as fractions of the original pool, and their `probabilities`."""

    losses: Array
    probabilities: Array

    @property
    def mean(self) -> Array:
        """The expected loss."""
        return jnp.sum(self.losses * self.probabilities, axis=-1)


def loss_distribution(
    market: Market, model: Model, horizon: Numbers, engine: SemiAnalytic | None = None
) -> LossDistribution:
    """The law of the pool's loss `horizon` years from now, past losses included.

    Under `jax.jit` the arrays have a fixed size, with repeats and entries of no probability.
    """
    require_model(model, market)
    engine = engine or SemiAnalytic()
    require_type(engine, SemiAnalytic, "engine")
    require_factor_form(model)
    horizon = checks.floats(horizon, "horizon", [0])
    checks.require_non_negative(horizon, "horizon")
    losses, probabilities = _atoms(unlabelled(market), model, horizon, engine)
    if checks.is_concrete(losses, probabilities):
        losses, probabilities = _merged(np.asarray(losses), np.asarray(probabilities))
    return LossDistribution(losses, probabilities)


@jax.jit
def _atoms(market: Market, model: Model, t: Array, engine: SemiAnalytic) -> tuple[Array, Array]:
    pool = market.pool
    world = Conditional(model, live_curve(pool), lax.stop_gradient(engine.fineness))
    losses = (1 - pool.recovery) * pool.notional / pool.notional.sum()
    amounts = losses * pool.alive
    lattice, grid = Lattice.of(amounts, pool.alive), cells.Cells.of(amounts, engine.cells)

    def on_lattice() -> Array:
        gaps = amounts - lax.stop_gradient(amounts)
        law = world.expect(functools.partial(lattice.kernel, gaps=gaps), t)
        places = lattice.offsets(amounts)[:, None] + jnp.arange(law.shape[-1]) * lattice.unit
        return jnp.stack([law[0], law[0] * places + law[1:].sum(axis=0)]).reshape(2, -1)

    def in_cells() -> Array:
        return world.expect(grid.kernel, t, run=cells.RUN)

    if pool.size <= ALWAYS_EXACT:
        law = on_lattice()
    else:
        size = max(grid.size, 2 ** len(lattice.listed) * (pool.size + 1))

        def padded(law: Array) -> Array:
            return jnp.pad(law, [(0, 0), (0, size - law.shape[1])])

        law = lax.cond(lattice.fits, lambda: padded(on_lattice()), lambda: padded(in_cells()))

    held = law[0] > jnp.finfo(law.dtype).tiny ** 0.4
    places = jnp.where(held, law[1] / jnp.where(held, law[0], 1.0), 0.0)
    mass = _tilted(places, held * law[0], jnp.sum(amounts * world.curve.default_probability(t)))
    order = jnp.argsort(places)
    return places[order] + jnp.sum(losses - amounts), mass[order]


def _tilted(places: Array, mass: Array, exact_mean: Array) -> Array:
    """`mass` with the quadrature's small errors in its total and its mean taken out."""
    mass = mass / mass.sum()
    gaps = places - jnp.sum(mass * places)
    variance = jnp.sum(mass * gaps**2)
    error = exact_mean - jnp.sum(mass * places)
    mild = jnp.abs(error) * places.max() < variance
    return mass * (1 + gaps * jnp.where(mild, error / jnp.where(mild, variance, 1.0), 0.0))


def _merged(losses: np.ndarray, probabilities: np.ndarray) -> tuple[Array, Array]:
    losses, probabilities = losses[probabilities != 0], probabilities[probabilities != 0]
    starts = np.flatnonzero(np.diff(losses, prepend=-1.0) > tie_width(jnp.zeros(())))
    return checks.leaf(losses[starts]), checks.leaf(np.add.reduceat(probabilities, starts))

"""The distribution of the pool's loss at a date."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.engines.base import Engine
from jaxcredit.engines.factor.base import FactorEngine
from jaxcredit.engines.factor.semi_analytic import SemiAnalytic
from jaxcredit.engines.montecarlo.engine import MonteCarlo
from jaxcredit.engines.montecarlo.histogram import simulated_law
from jaxcredit.engines.pricing import DEFAULT_PATHS, require_model, require_type, setting_rules
from jaxcredit.errors import InputError
from jaxcredit.losses.measures import LossDistribution
from jaxcredit.market.pool import Market, unlabelled
from jaxcredit.models.base import Model
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.constants import tie_width
from jaxcredit.numerics.programs import Program
from jaxcredit.products.trade import Amounts


def loss_distribution(
    market: Market, model: Model, horizon: Numbers, engine: Engine | None = None
) -> LossDistribution:
    """The law of the pool's loss `horizon` years from now, past losses included.

    With no engine it is semi-analytic if the model has a factor form, and otherwise from 100,000
    paths from the seed 0. Under `jax.jit` the arrays have a fixed size, with repeats and entries
    of no probability.
    """
    require_model(model, market)
    if model.composite:
        raise InputError(
            "base correlation gives each tranche its own model, so the pool has no one loss "
            "distribution. Use expected_losses for a tranche, or a copula such as Gaussian."
        )
    if engine is None:
        engine = MonteCarlo(DEFAULT_PATHS, 0) if model.without_factor_form() else SemiAnalytic()
    require_type(engine, Engine, "engine")
    if isinstance(engine, FactorEngine):
        engine.check_layers(model)
    elif not _is_plain(engine):
        raise InputError(
            "a simulated loss distribution counts a fixed number of plain random paths; leave out "
            "sampling, estimator and target_stderr"
        )
    horizon = checks.floats(horizon, "horizon", [0])
    rules.non_negative(horizon, "horizon").enforce()
    losses, probabilities, paths = _atoms(unlabelled(market), model, horizon, engine)
    if checks.is_concrete(losses, probabilities):
        losses, probabilities = _merged(np.asarray(losses), np.asarray(probabilities))
    return LossDistribution(losses, probabilities, paths)


def _is_plain(engine: Engine) -> bool:
    return (
        isinstance(engine, MonteCarlo)
        and (engine.sampling, engine.estimator) == ("random", "plain")
        and engine.target_stderr is None
    )


@Program
def _atoms(
    market: Market, model: Model, t: Array, engine: FactorEngine | MonteCarlo
) -> tuple[Array, Array, Array]:
    pool = market.pool
    share = pool.notional / pool.notional.sum()
    losses = (1 - pool.recovery) * share
    amounts = Amounts(losses * pool.alive, -share * pool.alive)
    if isinstance(engine, MonteCarlo):
        paths = engine.paths.astype(float)
        places, mass = _placed(simulated_law(engine.paths, engine.key, pool, model, amounts, t))
    else:
        paths, conditional = jnp.asarray(jnp.inf), engine.conditional(pool, model)
        places, mass = _placed(engine.cell_law(conditional, amounts, t))
        mean = jnp.sum(amounts.mean * conditional.curve.default_probability(t))
        mass = _tilted(places, mass, mean)
    order = jnp.argsort(places)
    valid = rules.nan_unless(
        [*setting_rules(market, model, engine), rules.non_negative(t, "horizon")]
    )
    return (places[order] + jnp.sum(losses - amounts.mean)) * valid, mass[order] * valid, paths


def _placed(law: Array) -> tuple[Array, Array]:
    """Where each cell of `law[2, cells]` stands, and its probability."""
    held = law[0] > jnp.finfo(law.dtype).tiny ** 0.4
    places = jnp.where(held, law[1] / jnp.where(held, law[0], 1.0), 0.0)
    return places, held * law[0] + 0 * lax.stop_gradient(law).sum()  # any NaN spoils it all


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
    starts = np.flatnonzero(~(np.diff(losses, prepend=-1.0) <= tie_width(jnp.zeros(()))))
    return checks.leaf(losses[starts]), checks.leaf(np.add.reduceat(probabilities, starts))

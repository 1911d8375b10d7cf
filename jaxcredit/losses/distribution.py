"""The distribution of the pool's loss at a date."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.engines.base import Engine
from jaxcredit.engines.factor.base import FactorEngine
from jaxcredit.engines.factor.conditional import ConditionalModel
from jaxcredit.engines.factor.semi_analytic import SemiAnalytic
from jaxcredit.engines.montecarlo.engine import MonteCarlo
from jaxcredit.engines.montecarlo.histogram import Simulation, simulated_law
from jaxcredit.engines.pricing import DEFAULT_PATHS, require_model, require_type, setting_rules
from jaxcredit.errors import InputError
from jaxcredit.losses.measures import LossDistribution, checked_level
from jaxcredit.market.pool import Market, Pool, unlabelled
from jaxcredit.models.base import Model
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.precision import tie_width
from jaxcredit.numerics.programs import Program
from jaxcredit.products.trade import Amounts

# Tail probabilities need relative accuracy, so the factor's nodes go further out and lie closer.
_DEPTH, _FINENESS = 16.0, 1.5


class LossQuery(NamedTuple):
    """The loss by the time `t`. Importance sampling is aimed at the highest of the `levels`."""

    market: Market
    model: Model
    t: Array
    engine: Any
    levels: Array

    @property
    def amounts(self) -> Amounts:
        return loss_amounts(self.market.pool)

    @property
    def conditional(self) -> ConditionalModel:
        found = self.engine.conditional(self.market.pool, self.model)
        return found._replace(depth=_DEPTH, fineness=_FINENESS * found.fineness)

    @property
    def simulation(self) -> Simulation:
        engine, pool = self.engine, self.market.pool
        target_level = (
            lax.stop_gradient(self.levels.max()) if engine.is_importance_sampled else None
        )
        return Simulation(
            engine.paths, engine.key, pool, self.model, self.amounts, self.t, target_level
        )


def loss_distribution(
    market: Market,
    model: Model,
    horizon: Float[Numbers, ""],
    engine: Engine | None = None,
    *,
    level: Float[Numbers, "*levels"] = 0.999,
) -> LossDistribution:
    """The law of the pool's loss at a date, past losses included.

    Args:
        market: the pool and the discount curve.
        model: how defaults depend on each other, such as `Gaussian(0.3)`.
        horizon: in years from now.
        engine: by default semi-analytic if the model has a factor form, and otherwise 100,000 plain
            paths from the seed 0.
        level: the probability that `MonteCarlo(..., estimator="importance")` is aimed at. The law
            is unbiased everywhere, and most accurate there.

    Returns:
        A `LossDistribution`. Under `jax.jit` its arrays have a fixed size, with repeats and entries
        of no probability.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 50), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> law = jc.loss_distribution(market, jc.Gaussian(0.3), horizon=1.0)
        >>> print(f"{law.mean:.4f} {law.value_at_risk(0.99):.3f}")
        0.0119 0.120
    """
    return compacted(_law(loss_query(market, model, horizon, engine, level, "plain")))


def loss_query(
    market: Market, model: Model, horizon: Numbers, engine: Any, level: Numbers, estimator: str
) -> LossQuery:
    """With no engine, a model with no factor form is simulated, by the `estimator` if it can be."""
    require_model(model, market)
    if model.composite:
        raise InputError(
            "base correlation gives each tranche its own model, so the pool has no one loss "
            "distribution. Use expected_losses for a tranche, or a copula such as Gaussian."
        )
    if engine is None and model.without_factor_form():
        engine = MonteCarlo(
            DEFAULT_PATHS, 0, estimator=estimator if model.has_importance_sampling else "plain"
        )
    engine = SemiAnalytic() if engine is None else engine
    require_type(engine, Engine, "engine")
    if isinstance(engine, FactorEngine):
        engine.check_layers(model)
    elif not _counts_paths(engine):
        raise InputError(
            "a simulated loss distribution counts a fixed number of plain random paths, or aims "
            'them with the estimator "importance"; leave out sampling and target_stderr'
        )
    elif engine.is_importance_sampled and not model.has_importance_sampling:
        raise InputError(
            "importance sampling needs the Gaussian or Student-t copula and fixed recoveries; use "
            'the estimator "plain"'
        )
    horizon = checks.floats(horizon, "horizon", [0])
    rules.non_negative(horizon, "horizon").enforce()
    return LossQuery(unlabelled(market), model, horizon, engine, checked_level(level))


def _counts_paths(engine: Engine) -> bool:
    return (
        isinstance(engine, MonteCarlo)
        and engine.sampling == "random"
        and engine.estimator != "conditional"
        and engine.target_stderr is None
    )


def loss_amounts(pool: Pool) -> Amounts:
    """What each name's default would cost, as fractions of the pool."""
    share = pool.notional / pool.notional.sum() * pool.alive
    return Amounts((1 - pool.recovery) * share, -share)


def past_losses(pool: Pool) -> Array:
    """By name, as fractions of the pool."""
    return (1 - pool.recovery) * (1 - pool.alive) * pool.notional / pool.notional.sum()


def cell_law(query: LossQuery) -> tuple[LossDistribution, Array]:
    """The law of future losses in the engine's own cells, in no order; and what each cell's
    probability was multiplied by, to mend its total and mean."""
    market, model, t, engine, _ = query
    if isinstance(engine, MonteCarlo):
        found = simulated_law(query.simulation)
        places, raw = _placed(found)
        mass = _normalised(raw) if engine.is_importance_sampled else raw
        squares = found[2] if engine.is_importance_sampled else None
        law = LossDistribution(places, mass, engine.paths.astype(float), squares)
    else:
        conditional, amounts = query.conditional, query.amounts
        places, raw = _placed(engine.cell_law(conditional, amounts, t))
        mass = _with_exact_mean(
            places, raw, jnp.sum(amounts.mean * conditional.curve.default_probability(t))
        )
        widths = _widths(places, mass) if engine.continuous else None
        law = LossDistribution(places, mass, jnp.asarray(jnp.inf), None, widths)
    valid = rules.nan_unless(
        [*setting_rules(market, model, engine), rules.non_negative(t, "horizon")]
    )
    law = dataclasses.replace(law, losses=places * valid, probabilities=mass * valid)
    return law, mass / jnp.where(raw > 0, raw, 1.0)


def in_order(law: LossDistribution, pool: Pool) -> LossDistribution:
    """From `cell_law`, with past losses added."""
    order = jnp.argsort(law.losses)
    squares, widths = (x if x is None else x[order] for x in (law.squared_weights, law.widths))
    losses = law.losses[order] + past_losses(pool).sum()
    return LossDistribution(losses, law.probabilities[order], law.paths, squares, widths)


def compacted(law: LossDistribution) -> LossDistribution:
    """With no repeats and no entries of no probability, unless it is traced."""
    if not checks.is_concrete(law):
        return law
    held = np.asarray(law.probabilities) != 0
    losses = np.asarray(law.losses)[held]
    starts = np.flatnonzero(~(np.diff(losses, prepend=-1.0) <= tie_width(law.losses)))
    mass, squares, widths = (
        x if x is None else checks.leaf(np.add.reduceat(np.asarray(x)[held], starts))
        for x in (law.probabilities, law.squared_weights, law.widths)
    )
    assert mass is not None
    return LossDistribution(checks.leaf(losses[starts]), mass, law.paths, squares, widths)


@Program
def _law(query: LossQuery) -> LossDistribution:
    return in_order(cell_law(query)[0], query.market.pool)


def _placed(law: Array) -> tuple[Array, Array]:
    """Where each cell of `law[2, cells]` stands, and its probability."""
    held = law[0] > jnp.finfo(law.dtype).tiny ** 0.4
    places = jnp.where(held, law[1] / jnp.where(held, law[0], 1.0), 0.0)
    return places, held * law[0] + 0 * lax.stop_gradient(law).sum()  # any NaN spoils it all


def _with_exact_mean(places: Array, mass: Array, exact_mean: Array) -> Array:
    """`mass` with the quadrature's small errors in its total and its mean taken out."""
    mass = mass / mass.sum()
    gaps = places - jnp.sum(mass * places)
    variance = jnp.sum(mass * gaps**2)
    error = exact_mean - jnp.sum(mass * places)
    mild = jnp.abs(error) * places.max() < variance
    return mass * (1 + gaps * jnp.where(mild, error / jnp.where(mild, variance, 1.0), 0.0))


def _normalised(mass: Array) -> Array:
    """Weighted paths add up to 1 only on average. The gap is nearly all in the body of the law,
    which few of them see, so the cells up to the median close it."""
    body = lax.cumsum(mass, reverse=True) >= jnp.minimum(0.5, 0.99 * mass.sum())
    return jnp.where(body, mass * (1 - jnp.sum(mass * ~body)) / jnp.sum(mass * body), mass)


def _widths(places: Array, mass: Array) -> Array:
    """Of cells in rising order. One that is unlike its neighbours holds an atom, and has none."""
    beside = jnp.stack([mass[:-2], mass[2:]])
    smooth = jnp.all((beside > mass[1:-1] / 2) & (beside < 2 * mass[1:-1]), axis=0)
    return jnp.pad(jnp.where(smooth, (places[2:] - places[:-2]) / 2, 0.0), 1)

"""The programs that are compiled, each with the most launches and host waits that it may take."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxcredit as jc
from benchmarks import cases
from jaxcredit.market.pool import with_hazards


class Job(NamedTuple):
    """Loops run as long for `sample` as for the arguments, which would be slow on a CPU."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    launches: int | None = None
    waits: int | None = None
    sample: tuple[Any, ...] | None = None


def value(model: Any, trade: Any, market: Any, engine: Any = None) -> jax.Array:
    return jc.price(trade, market, model, engine).pv


def deltas(model: Any, trade: Any, market: Any, engine: Any = None) -> Any:
    def total(hazards: jax.Array, model: Any) -> jax.Array:
        return value(model, trade, with_hazards(market, hazards), engine).sum()

    return jax.grad(total, (0, 1))(market.pool.curve.hazards, model)


def sweep(correlations: jax.Array, trade: Any, market: Any) -> jax.Array:
    return jax.vmap(lambda rho: value(jc.Gaussian(rho), trade, market))(correlations)


def jobs() -> dict[str, Job]:
    """Six tranches on 125 names, unless the name says otherwise."""
    recovery = np.random.default_rng(0).uniform(0.2, 0.6, 125)
    equal, mixed = (cases.market(cases.INDEX_HAZARDS, r) for r in (cases.RECOVERY, recovery))
    flat, usual = jc.Gaussian(cases.CORRELATION), (cases.TRANCHES, equal)
    base = jc.BaseCorrelation(cases.POINTS[1:], cases.BASE_CORRELATIONS)
    models = {
        "base": base,
        "student": jc.StudentT(0.3, 6.0),
        "clayton": jc.Clayton(0.2),
        "double-t": jc.DoubleT(0.3, 5.0, 5.0),
        "stochastic": jc.StochasticCorrelation([0.1, 0.7], [0.7, 0.3]),
        "loading": jc.RandomFactorLoading([0.8, 0.45], [-2.0]),
        "shock": jc.MarshallOlkin(0.002),
        "affine": jc.AffineJumpDiffusion(
            initial=0.001,
            reversion=0.5,
            level=0.001,
            volatility=0.04,
            jump_rate=0.01,
            jump_size=0.04,
        ),
        "tied": jc.FactorRecovery(flat, cases.RECOVERY_LEVELS),
    }
    many, few = ((np.linspace(0.05, 0.6, rows), *usual) for rows in (256, 2))
    basket = (jc.NthToDefault(cases.SCHEDULE, 1), cases.market(cases.BASKET_HAZARDS))
    return {
        "price": Job(value, (flat, *usual), 250, 10),
        "deltas": Job(deltas, (flat, *usual), 700, 20),
        "vmap": Job(sweep, many, sample=few),
        "mixed": Job(value, (flat, cases.TRANCHES, mixed), 1000, 40),
        "base-mixed": Job(value, (base, cases.TRANCHES, mixed), 1000, 40),
        **{name: Job(value, (model, *usual), 1000, 40) for name, model in models.items()},
        "basket": Job(value, (flat, *basket)),
        "simulated": Job(value, (flat, *basket, jc.MonteCarlo(100_000, 0))),
    }

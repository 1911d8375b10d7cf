"""The one entry to pricing."""

import dataclasses
import functools
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcredit.engines.base import Engine, Estimate, standard_errors
from jaxcredit.engines.factor.semi_analytic import SemiAnalytic
from jaxcredit.engines.montecarlo.engine import MonteCarlo
from jaxcredit.errors import InputError, ModelWarning
from jaxcredit.market.pool import Market, market_rules, unlabelled
from jaxcredit.models.base import Model
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.autodiff.derivatives import refuse_derivative
from jaxcredit.numerics.autodiff.platforms import by_platform
from jaxcredit.numerics.programs import Program
from jaxcredit.numerics.rules import Rule
from jaxcredit.products.legs import Valuation, ratio
from jaxcredit.products.schedule import schedule_rules
from jaxcredit.products.trade import Trade

DEFAULT_PATHS = 100_000


def price(
    trade: Trade, market: Market, model: Model | None = None, engine: Engine | None = None
) -> Valuation:
    """Value a trade. It works under `jax.jit`, `jax.vmap` and `jax.grad`.

    Args:
        trade: a contract, or a strip of them.
        market: the pool and the discount curve.
        model: how defaults depend on each other, such as `Gaussian(0.3)`. A CDS, an index and an
            option need none.
        engine: by default `SemiAnalytic` where the model has a factor form, and otherwise 100,000
            paths from the seed 0.

    Returns:
        A `Valuation`; for a note a `NoteValuation`, and for an option an `OptionValuation`.

    Raises:
        InputError: if the arguments do not fit together. A traced value that is out of range gives
            NaN instead.

    Examples:
        >>> import jax, jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 50), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> mezzanine = jc.Tranche(jc.Schedule.regular(5.0), 0.05, 0.15, coupon=0.01)
        >>> def value(correlation):
        ...     return jc.price(mezzanine, market, jc.Gaussian(correlation)).pv
        >>> print(f"{value(0.3):.4f} {jax.grad(value)(0.3):.4f}")
        0.1480 0.0300
    """
    trade, market, model, engine = prepare(trade, market, model, engine)
    if model is not None and engine is not None and (reason := engine.why_no_derivative(model)):
        reason = f"a simulated price cannot be differentiated with {reason}"
        trade, market, model = refuse_derivative((trade, market, model), reason)
    value = price_prepared(trade, market, model, engine)
    trade.review(market, value)
    if model is not None:
        model.review(trade, value)
    if engine is not None and checks.is_concrete(value.pv) and (warning := engine.review(value)):
        warnings.warn(warning, ModelWarning, stacklevel=2)
    return value


def prepare(
    trade: Trade, market: Market, model: Model | None, engine: Engine | None
) -> tuple[Trade, Market, Model | None, Engine | None]:
    """Check that the four fit together, and drop what would only cause a new compilation."""
    require_type(trade, Trade, "trade")
    require_type(market, Market, "market")
    trade = trade.bind(market.pool)
    if not trade.needs_model:
        return trade, unlabelled(market), None, None
    if model is None:
        raise InputError(f"{type(trade).__name__} needs a dependence model, such as Gaussian(0.3)")
    require_model(model, market)
    if engine is None:
        engine = _default_engine(bool(model.only_simulates(trade)), jax.enable_x64.value)
    require_type(engine, Engine, "engine")
    engine.check(trade, model)
    return trade, unlabelled(market), model, engine


@functools.cache
def _default_engine(simulated: bool, _x64: bool) -> Engine:
    with jax.ensure_compile_time_eval():
        return MonteCarlo(DEFAULT_PATHS, 0) if simulated else SemiAnalytic()


def require_model(model: Model, market: Market) -> None:
    require_type(market, Market, "market")
    require_type(model, Model, "model")
    model.check(market.pool)


def require_type(value: Any, kind: type, what: str) -> None:
    if not isinstance(value, kind):
        found = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise InputError(f"{what} must be a jaxcredit {kind.__name__.lower()}, not {found}")


@Program
def price_prepared(trade: Trade, market: Market, model: Any, engine: Any) -> Valuation:
    """`price`, for arguments that `prepare` has passed."""
    return valuation_of(trade, market, model, engine, estimate_legs(trade, market, model, engine))


def estimate_legs(trade: Trade, market: Market, model: Any, engine: Any) -> Estimate:
    if model is None or engine is None:
        return Estimate(trade.legs(market, None))  # type: ignore[arg-type]
    return by_platform(_estimate, engine.layout(trade, market), trade, market, model, engine)


def legs_after_jumps(
    trade: Trade, market: Market, model: Model, engine: Engine, jumps: Array
) -> Any:
    like = engine.layout(trade, market).legs
    return by_platform(_legs_after_jumps, like, trade, market, model, engine, jumps)


def _estimate(trade: Trade, market: Market, model: Model, engine: Engine) -> Estimate:
    return engine.estimate(trade, market, model.tabulated())


def _legs_after_jumps(
    trade: Trade, market: Market, model: Model, engine: Engine, jumps: Array
) -> Any:
    return engine.legs_after_jumps(trade, market, model.tabulated(), jumps)


def valuation_of(
    trade: Trade, market: Market, model: Any, engine: Any, estimate: Estimate
) -> Valuation:
    """Traced inputs cannot be refused, so those that break a rule give NaN."""
    shared = [*schedule_rules(trade.schedule), *trade.names_rules(market.pool)]
    own = [*trade.rules(), *trade.pool_rules(market.pool)]
    sound = rules.nan_unless([*setting_rules(market, model, engine), *shared], own)
    figures = jax.tree.map(lambda figure: sound * figure, trade.figures(market, estimate.legs))
    fields = {field.name: getattr(figures, field.name) for field in dataclasses.fields(figures)}
    stderr = plain = jax.tree.map(jnp.zeros_like, figures)
    paths = jnp.zeros(())
    if (sampled := estimate.sampled) is not None:
        stderr, plain = (standard_errors(trade, market, estimate.legs, c) for c in sampled[:2])
        paths = sampled.paths
    gain = jnp.where(stderr.par_spread > 0, ratio(plain.par_spread, stderr.par_spread) ** 2, 1.0)
    return trade.valuation(**fields, stderr=stderr, variance_ratio=gain, paths=paths)


def setting_rules(market: Market, model: Model | None, engine: Engine | None) -> Iterator[Rule]:
    yield from market_rules(market)
    yield from () if model is None else model.all_rules(market.pool)
    yield from () if engine is None else engine.rules()

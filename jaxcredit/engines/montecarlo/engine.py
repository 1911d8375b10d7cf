"""Pricing by simulation of defaults."""

import copy
from collections.abc import Iterator
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.engines.base import Engine, Estimate, SamplingError, standard_errors
from jaxcredit.engines.montecarlo import estimators
from jaxcredit.engines.montecarlo.averaging import PathPlan, average
from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market
from jaxcredit.models.base import Model
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.rules import Rule
from jaxcredit.products.legs import ratio
from jaxcredit.products.trade import Trade

MOST_PATHS = 2_000_000_000
BATCHES = 32
"""How many independent parts give the error of Sobol points and of derivatives."""

_SAMPLINGS = ("random", "antithetic", "sobol")
_ESTIMATORS = ("plain", "conditional", "importance")
_PILOT_PATHS, _DEFAULT_LIMIT = 16_384, 50_000_000


class MonteCarlo(Engine):
    """Averages over simulated paths, in chunks of bounded memory. First derivatives are unbiased.

    Args:
        paths: how many; with `target_stderr`, the most to use (50 million unless given).
        key: a JAX random key or a whole-number seed. Path k of a key is always the same.
        sampling: "random", "antithetic", or "sobol" for 32 independently scrambled point sets.
        estimator: "plain"; "conditional", which draws only what the names of a basket share; or
            "importance", which makes rare defaults common.
        target_stderr: add paths until no par spread's standard error is above this decimal.

    References:
        For importance sampling, Joshi and Kainth (2004) and Glasserman and Li (2005).

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> first = jc.NthToDefault(jc.Schedule.regular(5.0), rank=1)
        >>> value = jc.price(first, market, jc.Gaussian(0.3), jc.MonteCarlo(100_000, key=0))
        >>> print(f"{value.par_spread:.3f} +/- {value.stderr.par_spread:.4f}")
        0.049 +/- 0.0003
    """

    paths: Array
    key: Array
    target_stderr: Array | None
    sampling: str = eqx.field(static=True)
    estimator: str = eqx.field(static=True)
    _first: Array = eqx.field(repr=False)
    _scramblings: int = eqx.field(static=True, repr=False)

    def __init__(
        self,
        paths: int | None = None,
        key: Array | int | None = None,
        *,
        sampling: str = "random",
        estimator: str = "plain",
        target_stderr: Float[Numbers, ""] | None = None,
    ) -> None:
        self.sampling = checks.one_of(sampling, "sampling", _SAMPLINGS)
        self.estimator = checks.one_of(estimator, "estimator", _ESTIMATORS)
        self.target_stderr = None
        if target_stderr is not None:
            self.target_stderr = checks.floats(target_stderr, "target_stderr", [0])
            paths = _DEFAULT_LIMIT if paths is None else paths
        if checks.is_concrete(checks.required(paths, "paths or target_stderr")):
            least = 2 if sampling == "random" else 2 * BATCHES
            self.paths = _whole(checks.whole_number(paths, "paths", least, MOST_PATHS))
        else:
            self.paths = jnp.asarray(paths, jnp.int32)
        self.key = as_key(key)
        self._first, self._scramblings = _whole(0), BATCHES if sampling == "sobol" else 1

    def rules(self) -> Iterator[Rule]:
        # One of the parts that derivatives take has fewer paths than a whole run may.
        yield Rule(self.paths, lambda paths: paths >= 1, "paths", "1 or more")
        if self.target_stderr is not None:
            yield rules.positive(self.target_stderr, "target_stderr")

    @property
    def is_importance_sampled(self) -> bool:
        return self.estimator == "importance"

    def check(self, trade: Trade, model: Model) -> None:
        name = type(model).__name__
        if model.composite:
            name = type(model.default_model).__name__
            raise InputError(f"{name} has no default times to simulate; price it semi-analytically")
        if self.estimator == "importance" and (
            trade.has_seller or not model.has_importance_sampling
        ):
            raise InputError(
                "importance sampling needs the Gaussian or Student-t copula, fixed recoveries and "
                'a safe seller; use the estimator "plain"'
            )
        if self.estimator == "conditional":
            unfit = not estimators.can_condition(trade, model)
            if reason := self.why_no_derivative(model) or (unfit and f"{name} and this trade"):
                raise InputError(f'the estimator "conditional" cannot be used with {reason}')

    def why_no_derivative(self, model: Model) -> str | None:
        if model.is_singular():
            return "a correlation of 1 or a singular matrix, which leaves no name a risk of its own"
        return None

    def review(self, valuation: Any) -> str | None:
        if self.target_stderr is None or not checks.is_concrete(self.target_stderr):
            return None
        worst, target = np.max(np.asarray(valuation.stderr.par_spread)), float(self.target_stderr)
        if not worst > target:
            return None
        return (
            f"the limit of {int(valuation.paths):,} paths was reached with a standard error of "
            f"{1e4 * worst:.3g} bp, above the target of {1e4 * target:.3g} bp"
        )

    def layout(self, trade: Trade, market: Market) -> Estimate:
        legs = super().layout(trade, market).legs
        pairs = jax.ShapeDtypeStruct((len(legs), len(legs), *legs[0].shape), legs[0].dtype)
        return Estimate(legs, SamplingError(pairs, pairs, jax.ShapeDtypeStruct((), pairs.dtype)))  # type: ignore[arg-type]

    def estimate(self, trade: Trade, market: Market, model: Model) -> Estimate:
        paths = self.paths
        if self.target_stderr is not None:
            paths = self._enough_paths(*lax.stop_gradient((trade, market, model)))
        return self._average(paths, trade, market, model)

    def part(self, index: Array | int, parts: int, paths: Array | int | None = None) -> Self:
        """One of `parts` independent engines whose paths together are this one's first `paths`."""
        paths = self.paths if paths is None else paths
        if self.sampling == "sobol":
            scramblings = self._scramblings // parts
            first, count = index * scramblings, -(-paths // self._scramblings) * scramblings
        else:
            pairs, spare = divmod((paths + 1) // 2, parts)
            xp = checks.namespace(index, paths)
            scramblings, first = 1, 2 * (index * pairs + xp.minimum(index, spare))
            count = xp.minimum(2 * (pairs + (index < spare)), paths - first)
        engine = copy.copy(self)
        changes = {"paths": _whole(count), "_first": _whole(self._first + first)}
        for name, value in {**changes, "_scramblings": scramblings, "target_stderr": None}.items():
            object.__setattr__(engine, name, value)
        return engine

    def _average(self, paths: Array, trade: Trade, market: Market, model: Model) -> Estimate:
        plan = PathPlan(
            self.key, self._first, paths, self.sampling, self.estimator, self._scramblings
        )
        return average(plan, trade, market, model)

    def _enough_paths(self, trade: Trade, market: Market, model: Model) -> Array:
        """Grow the run, a little past where its error so far says that the target will be met."""
        assert self.target_stderr is not None
        limit, target = self.paths, lax.stop_gradient(self.target_stderr)

        def grow(state: tuple[Array, Array]) -> tuple[Array, Array]:
            paths = state[1]
            legs, sampled = self._average(paths, trade, market, model)
            assert sampled is not None
            figures = trade.figures(market, legs)
            error = standard_errors(trade, market, legs, sampled.covariance).par_spread
            # Where no path has paid yet, the error is about what one paying path would add.
            unseen = ratio(1.0 / paths, legs.premium)
            excess = jnp.max(jnp.where(figures.protection == 0, unseen, error)) / target
            wanted = paths * jnp.where(excess > 1, jnp.clip(1.15 * excess**2, 1.3, 64), 1)
            return paths, jnp.where(wanted < limit, wanted, limit).astype(jnp.int32)

        start = (jnp.int32(0), jnp.minimum(limit, _PILOT_PATHS))
        return lax.while_loop(lambda state: state[1] > state[0], grow, start)[0]


def as_key(key: Any) -> Array:
    """A typed JAX key from a key of either style, or from a seed."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        return jax.random.key(checks.whole_number(key, "seed", 0, 2**32 - 1))
    if isinstance(key, jax.Array | np.ndarray):
        if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key) and key.shape == ():
            return jnp.asarray(key)
        if key.dtype == np.uint32 and key.shape == (2,):
            return jax.random.wrap_key_data(jnp.asarray(key))
    raise InputError(f"key must be one JAX random key or a whole-number seed, not {key!r}")


def _whole(number: Any) -> Array:
    if not checks.is_concrete(number):
        return number.astype(jnp.int32)
    with jax.ensure_compile_time_eval():
        return jax.device_put(np.int32(number))

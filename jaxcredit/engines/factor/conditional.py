"""A factor model on a pool: its states, and what each name's default can cost in them."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcredit.engines.time_grid import TimeGrid
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.market.pool import Pool, live_curve
from jaxcredit.models.base import Model, ObservationDate, RecoveryLevels, States
from jaxcredit.numerics.autodiff.fusion import stored
from jaxcredit.numerics.autodiff.loops import dynamic_sum
from jaxcredit.numerics.autodiff.platforms import is_wide
from jaxcredit.numerics.quadrature.normal_rules import BLOCK
from jaxcredit.products.trade import Amounts

_WIDE_STATES, _WIDE_DATES = 1920, 12

Kernel = Callable[[Any, Any], Any]
"""From weights `[states]` and default probabilities `[names, ..., states]` to a weighted sum."""


class DefaultAmounts(NamedTuple):
    """The `amounts[names, levels]` that a default can cost, and any `variances` about them.

    `chances` are those of each level, given default. They are None if recoveries are tied to the
    factor, when the states give each level's probability.
    """

    amounts: Array
    variances: Array | None
    chances: Array | None

    @property
    def largest(self) -> Array:
        """The most that each name can cost."""
        spread = 0.0 if self.variances is None else 2 * jnp.sqrt(lax.stop_gradient(self.variances))
        return (self.amounts + spread).max(axis=1)

    def given_default(self, values: Array) -> Array:
        """From `values[..., names, levels]`, what to multiply a state's probabilities by."""
        return values if self.chances is None else jnp.sum(values * self.chances, -1, keepdims=True)

    def moment(self, order: int, about: Array | float = 0.0) -> Array:
        """Each level's moment of an `order` from 1 to 4, as `given_default` has it."""
        x, v = self.amounts - about, 0.0 if self.variances is None else self.variances
        moments = (x, x * x + v, x * (x * x + 3 * v), x * x * (x * x + 6 * v) + 1.8 * v * v)
        return self.given_default(moments[order - 1])

    def times(self, scale: Array) -> Self:
        """With amounts multiplied by one number, or by one for each name."""
        scale = jnp.reshape(scale, (-1, 1))
        variances = None if self.variances is None else self.variances * scale**2
        return self._replace(amounts=self.amounts * scale, variances=variances)


class ConditionalModel(NamedTuple):
    """A model, the pool that it joins, and how finely to integrate over its factor.

    With `jumps[names]`, each name has defaulted at time 0 with that probability, at its mean
    recovery. Tied recoveries have a last level for that. `depth` is as for a `ObservationDate`.
    """

    model: Model
    pool: Pool
    levels: RecoveryLevels
    fineness: Array
    jumps: Array | None = None
    depth: float | None = None

    @property
    def curve(self) -> HazardCurve:
        return live_curve(self.pool)

    def outcomes(self, amounts: Amounts) -> DefaultAmounts:
        gaps, chances, variances = self.levels
        if self.jumps is not None and self.model.tied_recovery:
            gaps = jnp.pad(gaps, [(0, 0), (0, 1)])
        mean, slope = ((x * self.pool.alive)[:, None] for x in amounts)
        each = mean + slope * gaps
        if gaps.shape[1] > 1:  # a level that costs nothing must not be taken for a tiny amount
            rounding = jnp.abs(each) < 8 * jnp.finfo(each.dtype).eps * jnp.abs(slope)
            each -= lax.stop_gradient(each * rounding)
        return DefaultAmounts(
            each,
            None if variances is None else slope**2 * variances,
            None if self.model.tied_recovery else chances,
        )

    def prepared_date(
        self, when: ObservationDate
    ) -> tuple[ObservationDate, Callable[[Array], Array]]:
        """The when to ask the model about, and what then gives `[names, levels, states]`."""
        when, share = self.model.at_zero_hazard(
            self.curve, self.pool.alive, when._replace(depth=self.depth)
        )

        def adjusted(p: Array) -> Array:
            p = p.reshape(len(p), -1, p.shape[-1]) * share[:, None, None]
            if self.jumps is None:
                return p
            jumps = jnp.broadcast_to(self.jumps[:, None, None], p[:, :1].shape)
            later = p * (1 - jumps)
            return jnp.hstack([later, jumps]) if self.model.tied_recovery else later + jumps

        return when, adjusted

    def states(self) -> Callable[[Array | ObservationDate], States]:
        """From a date to its states. Their probabilities are `[names, 1, states]`, or have a row
        for each level of a recovery that is tied to the factor."""
        curve = self.curve
        listed = functools.partial(self.model.states, curve)
        if self.model.tied_recovery:
            listed = self.model.joint_states(self.pool)  # type: ignore[assignment]

        def of(t: Array | ObservationDate) -> States:
            when, adjusted = self.prepared_date(
                t if isinstance(t, ObservationDate) else ObservationDate.at(curve, t)
            )
            own = listed(when, self.fineness)

            def at(index: Array) -> tuple[Array, Array]:
                weights, p = own.at(index)
                return weights, adjusted(p)

            return own._replace(at=lambda index: stored(lambda: at(index)))

        return of


def over_states(kernel: Kernel, states: States, run: int = BLOCK) -> Any:
    """Add up `kernel` over all states, a `run` at a time to stay in the cache."""

    def term(block: Array) -> Any:
        index = block * run + jnp.arange(run, dtype=jnp.int32)
        return kernel(*states.at(index))

    return dynamic_sum(term, (states.count + run - 1) // run, run=2)


def over_dates_and_states(
    kernel: Kernel, states: Callable[[Array], States], dates: TimeGrid, run: int
) -> Array:
    """The flows of `over_states` at each date. An accelerator takes runs of many dates at once."""
    if not is_wide():
        return over_dates(lambda t: over_states(kernel, states(t), run), dates)
    counts = jax.vmap(lambda t: jnp.asarray(states(t).count))(dates.times)
    runs = jnp.where(jnp.arange(counts.size) < dates.count, -(-counts // run), 0)
    ends, vectorised = jnp.cumsum(runs), _WIDE_STATES // run

    def one_run(t: Array, first: Array) -> Any:
        return states(t).at(first + jnp.arange(run, dtype=jnp.int32))

    def term(turn: Array) -> Array:
        # Spare places get the run after the last date's last, whose states have no weight.
        item = jnp.minimum(turn * vectorised + jnp.arange(vectorised), ends[-1])
        date = jnp.minimum(jnp.sum(item[:, None] >= ends, axis=1), dates.count - 1)
        first = (run * (item - (ends - runs)[date])).astype(jnp.int32)
        found = jax.vmap(one_run, out_axes=-2)(dates.times[date], first)
        weights, probabilities = jax.tree.map(lambda x: x.reshape(*x.shape[:-2], -1), found)
        shares = jnp.repeat(dates.weights[:, date], run, axis=1)
        return jax.vmap(kernel, (0, None))(shares * weights, probabilities)

    return dynamic_sum(term, -(-ends[-1] // vectorised))


def over_dates(at: Callable[[Array], Array], dates: TimeGrid) -> Array:
    """The flows of the amounts that `at` gives at a time."""

    def term(date: Array) -> Array:
        return dates.weights[:, date, None] * at(dates.times[date])

    return dynamic_sum(term, dates.count, run=_WIDE_DATES)


def over_levels(x: Array) -> Array:
    """The sum of `x[names, levels, states]` over its few levels, written out so that it fuses."""
    return sum((x[:, level] for level in range(1, x.shape[1])), x[:, 0])

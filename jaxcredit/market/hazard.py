"""Hazard curves of many names on shared pillars."""

from collections.abc import Iterator, Sequence
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcredit.errors import InputError
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.precision import matmul
from jaxcredit.numerics.rules import Rule
from jaxcredit.numerics.steps import step_index, time_in_steps


class HazardCurve(eqx.Module):
    """Piecewise-constant hazard rates of many names, on shared pillars.

    Its methods take times in years, and give `[*t.shape, names]`.

    Args:
        times: the pillars, rising, in ACT/365F years from the valuation date.
        hazards: `[names, pillars]`, the default intensity up to each pillar, as a decimal a year.
            The last holds for ever. `[pillars]` is one name: it is stored with a names axis too,
            but a CDS on it has scalar values.

    Examples:
        >>> import jaxcredit as jc
        >>> curve = jc.HazardCurve([1.0, 5.0], [[0.01, 0.02], [0.03, 0.03]])
        >>> print(curve.cumulative_hazard(2.0))
        [0.03 0.06]
    """

    times: Array
    hazards: Array
    single: bool = eqx.field(static=True, repr=False)

    def __init__(
        self, times: Float[Numbers, " pillars"], hazards: Float[Numbers, "*names pillars"]
    ) -> None:
        times = checks.host_or_traced(times, "hazard curve: times", [1])
        hazards = checks.host_or_traced(hazards, "hazard", [1, 2])
        rules.enforce(hazard_rules(times, hazards))
        if hazards.shape[-1] != times.size:
            raise InputError(
                f"hazard curve: {times.size} times need hazards of shape [names, {times.size}], "
                f"not {list(hazards.shape)}"
            )
        self.single = hazards.ndim == 1
        self.times = checks.leaf(times)
        self.hazards = checks.leaf(hazards.reshape(-1, times.size))

    @classmethod
    def flat(cls, hazards: Float[Numbers, "*names"]) -> Self:
        """Curves with no term structure.

        Args:
            hazards: one constant rate for each name, as a decimal a year.
        """
        hazards = checks.host_or_traced(hazards, "hazard", [0, 1])
        rules.non_negative(hazards, "hazard").enforce()
        return cls([1.0], hazards[..., None])

    @classmethod
    def stack(cls, curves: Sequence["HazardCurve"]) -> Self:
        """The names of all the `curves` in turn, on all their pillars, which must not be traced.

        Examples:
            >>> import jaxcredit as jc
            >>> traded, private = jc.HazardCurve.flat([0.01, 0.02]), jc.HazardCurve.flat(0.03)
            >>> jc.HazardCurve.stack([traded, private]).size
            3
        """
        if not curves or not all(isinstance(curve, HazardCurve) for curve in curves):
            raise InputError("HazardCurve.stack takes a list of one or more hazard curves")
        times = np.unique(np.concatenate([np.asarray(curve.times) for curve in curves]))
        steps = [np.searchsorted(np.asarray(curve.times)[:-1], times) for curve in curves]
        rows = [curve.hazards[:, own] for curve, own in zip(curves, steps, strict=True)]
        return cls(times, jnp.concatenate(rows))

    @property
    def size(self) -> int:
        """The number of names."""
        return self.hazards.shape[-2]

    def hazard(self, t: Numbers) -> Array:
        """The hazard rate just before `t`."""
        return self.hazards.T[step_index(self.times, jnp.asarray(t, dtype=float))]

    def cumulative_hazard(self, t: Numbers) -> Array:
        """The integral of the hazard rate from 0 to `t`."""
        spent = time_in_steps(self.times, jnp.asarray(t, dtype=float))
        return matmul(spent, self.hazards.T)

    def survival(self, t: Numbers) -> Array:
        """The probability of no default by `t`."""
        return jnp.exp(-self.cumulative_hazard(t))

    def default_probability(self, t: Numbers) -> Array:
        """The probability of default by `t`."""
        return -jnp.expm1(-self.cumulative_hazard(t))


def hazard_rules(times: Numbers, hazards: Numbers) -> Iterator[Rule]:
    yield rules.increasing(times, "hazard curve: time", padded=True)
    yield rules.non_negative(hazards, "hazard")


def time_to_reach(curve: HazardCurve, cumulative: Array) -> Array:
    """When each name's cumulative hazard reaches `cumulative[names, paths]`; infinite if never."""
    starts = jnp.concatenate([jnp.zeros_like(curve.times[:1]), curve.times[:-1]])
    reached = curve.cumulative_hazard(starts)
    time = jnp.zeros_like(cumulative)
    for k in range(curve.times.size):
        rate, excess = curve.hazards[:, k, None], cumulative - reached[k, :, None]
        wait = jnp.where(rate > 0, excess * (1 / jnp.where(rate > 0, rate, 1.0)), jnp.inf)
        time = jnp.where(excess >= 0, starts[k] + wait, time)
    return time


def curve_with(curve: HazardCurve, hazards: Array) -> HazardCurve:
    """Other `hazards[names, pillars]` on the same pillars, unchecked."""
    return eqx.tree_at(lambda c: c.hazards, curve, hazards)


def pillar_starts(curve: HazardCurve) -> Array:
    """When each pillar's hazard comes into force."""
    return jnp.append(0.0, curve.times[:-1])


def hazards_at(curve: HazardCurve, t: Array) -> tuple[Array, Array]:
    """Each name's hazard and cumulative hazard at its own finite times `t[names, paths]`."""
    hazard = jnp.take_along_axis(curve.hazards, step_index(curve.times, t), axis=1)
    return hazard, jnp.sum(time_in_steps(curve.times, t) * curve.hazards[:, None], axis=-1)

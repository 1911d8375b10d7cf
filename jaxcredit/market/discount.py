"""The discount curve."""

from collections.abc import Iterator
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxcredit.errors import InputError
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.rules import Rule
from jaxcredit.numerics.steps import step_index, time_in_steps

_PAYMENTS_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}


class DiscountCurve(eqx.Module):
    """Piecewise-constant forward rates, so log-linear discount factors, as in the ISDA model.

    Args:
        times: the pillars, rising, in ACT/365F years from the valuation date.
        forwards: the continuously compounded rate up to each pillar, as a decimal. The last holds
            for ever.

    Examples:
        >>> import jaxcredit as jc
        >>> curve = jc.DiscountCurve([1.0, 5.0], [0.02, 0.04])
        >>> print(f"{curve.factor(2.0):.4f}")  # exp(-0.02 - 0.04)
        0.9418
    """

    times: Array
    forwards: Array

    def __init__(
        self, times: Float[Numbers, " pillars"], forwards: Float[Numbers, " pillars"]
    ) -> None:
        times, forwards = _pillars(times, forwards, "forward rates")
        rules.enforce(discount_rules(times, forwards))
        self.times = checks.leaf(times)
        self.forwards = checks.leaf(forwards)

    @classmethod
    def flat(cls, rate: Float[Numbers, ""]) -> Self:
        """A curve with one rate.

        Args:
            rate: continuously compounded, as a decimal.
        """
        return cls([1.0], checks.host_or_traced(rate, "discount rate", [0])[None])

    @classmethod
    def from_factors(
        cls, times: Float[Numbers, " pillars"], factors: Float[Numbers, " pillars"]
    ) -> Self:
        """A curve through discount factors.

        Args:
            times: in years, in any order. Time 0 may be among them.
            factors: the value today of 1 paid at each time.
        """
        times, factors = _pillars(times, factors, "discount factors")
        rules.positive(factors, "discount factor").enforce()
        xp = checks.namespace(times, factors)
        if checks.is_concrete(times):
            rule = "1 at time 0"
            checks.require(factors, lambda f: (times != 0) | (abs(f - 1) < 1e-12), "factor", rule)
        return cls._from_logs(times, -xp.log(factors))

    @classmethod
    def from_zero_rates(
        cls,
        times: Float[Numbers, " pillars"],
        rates: Float[Numbers, " pillars"],
        compounding: str = "continuous",
    ) -> Self:
        """A curve through zero rates.

        Args:
            times: in years, in any order.
            rates: as decimals.
            compounding: "continuous", "simple", "annual", "semiannual", "quarterly" or "monthly".
        """
        times, rates = _pillars(times, rates, "zero rates")
        if compounding == "continuous":
            return cls._from_logs(times, rates * times)
        if compounding == "simple":
            periods, growth = 1.0, rates * times
        elif compounding in _PAYMENTS_A_YEAR:
            frequency = _PAYMENTS_A_YEAR[compounding]
            periods, growth = frequency * times, rates / frequency
        else:
            known = ", ".join(["continuous", "simple", *_PAYMENTS_A_YEAR])
            raise InputError(f"compounding is {compounding!r}, but must be one of {known}")
        checks.require(growth, lambda g: g > -1, "zero rate over one period", "above -100%")
        return cls._from_logs(times, periods * checks.namespace(growth).log1p(growth))

    @classmethod
    def _from_logs(cls, times: Any, logs: Any) -> Self:
        if checks.is_concrete(times):
            rules.non_negative(times, "discount curve: time").enforce()
            order = times.argsort()
            order = order[times[order] > 0]
            if order.size == 0:
                raise InputError("a discount curve needs a pillar after time 0")
            times, logs = times[order], logs[order]
            rules.increasing(times, "discount curve: time").enforce()
        xp = checks.namespace(times, logs)
        return cls(times, xp.diff(logs, prepend=0.0) / xp.diff(times, prepend=0.0))

    def factor(self, t: Numbers) -> Array:
        """The value today of 1 paid at `t`."""
        spent = time_in_steps(self.times, jnp.asarray(t, dtype=float))
        return jnp.exp(-jnp.sum(spent * self.forwards, axis=-1))

    def forward(self, t: Numbers) -> Array:
        """The instantaneous forward rate just before `t`."""
        return self.forwards[step_index(self.times, jnp.asarray(t, dtype=float))]


def discount_rules(times: Numbers, forwards: Numbers) -> Iterator[Rule]:
    yield rules.increasing(times, "discount curve: time")
    yield rules.finite(forwards, "forward rates")


def _pillars(times: Any, values: Any, what: str) -> tuple[Any, Any]:
    times = checks.host_or_traced(times, "discount curve: times", [1])
    values = checks.host_or_traced(values, what, [1])
    if times.shape != values.shape:
        raise InputError(f"discount curve: {times.size} times, but {values.size} {what}")
    return times, values

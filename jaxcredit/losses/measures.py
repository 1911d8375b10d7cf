"""A loss distribution, and the risk measures that follow from it."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.products.trade import strip_shape
from jaxcredit.products.tranche import point_rules


class LossDistribution(eqx.Module):
    """`losses`, in rising order as fractions of the original pool, and their `probabilities`.

    `paths` is the number simulated, and infinite for an exact engine. Methods take one number or
    a list, and `stderr` has the standard error of each figure under the same name.
    """

    losses: Array
    probabilities: Array
    paths: Array = eqx.field(default_factory=lambda: checks.leaf(float("inf")))

    @property
    def mean(self) -> Array:
        """The expected loss."""
        return jnp.sum(self.losses * self.probabilities, axis=-1)

    @property
    def stderr(self) -> "LossErrors":
        """Standard errors, which are zero for an exact engine."""
        return LossErrors(self)

    def value_at_risk(self, level: Numbers) -> Array:
        """The smallest loss x with P(loss <= x) >= `level`, such as 0.99."""
        return _quantile(self, _level(level))

    def expected_shortfall(self, level: Numbers) -> Array:
        """The mean loss in the worst `1 - level` of outcomes (Acerbi and Tasche, 2002).

        Of an atom at the value at risk it takes only the share that falls among them.
        """
        return _expect(self, _shortfall(self, _level(level)))

    def tranche_loss(self, attachment: Numbers, detachment: Numbers) -> Array:
        """The expected loss of a tranche, as a fraction of its original size."""
        return _expect(self, _tranche(self, attachment, detachment))


class LossErrors(eqx.Module):
    """The standard errors of a simulated `LossDistribution`'s figures."""

    law: LossDistribution

    @property
    def probabilities(self) -> Array:
        p = self.law.probabilities
        return jnp.sqrt(p * jnp.maximum(1 - p, 0) / (self.law.paths[..., None] - 1))

    @property
    def mean(self) -> Array:
        return self._of(self.law.losses)

    def value_at_risk(self, level: Numbers) -> Array:
        """A quarter of the gap between the quantiles two binomial deviations either side."""
        level = _level(level)
        width = 2 * jnp.sqrt(level * (1 - level) / self.law.paths)
        return (_quantile(self.law, level + width) - _quantile(self.law, level - width)) / 4

    def expected_shortfall(self, level: Numbers) -> Array:
        return self._of(_shortfall(self.law, _level(level)))

    def tranche_loss(self, attachment: Numbers, detachment: Numbers) -> Array:
        return self._of(_tranche(self.law, attachment, detachment))

    def _of(self, payoff: Array) -> Array:
        variance = _expect(self.law, (payoff - _expect(self.law, payoff)[..., None]) ** 2)
        return jnp.sqrt(variance / (self.law.paths - 1))


def _level(level: Numbers) -> Array:
    level = checks.floats(level, "level", [0, 1])
    checks.require(level, lambda x: (x > 0) & (x < 1), "level", "above 0 and below 1 (99% is 0.99)")
    return jnp.where((level > 0) & (level < 1), level, jnp.nan)


def _expect(law: LossDistribution, payoff: Array) -> Array:
    return jnp.sum(payoff * law.probabilities, axis=-1)


def _quantile(law: LossDistribution, level: Array) -> Array:
    p = law.probabilities
    # Summed from the top, small tails keep their digits. A level on a step belongs to that step.
    above = jnp.flip(jnp.cumsum(jnp.flip(p, -1), -1), -1) - p
    room = jnp.maximum(1 - level[..., None], 0) + 4 * jnp.finfo(p.dtype).eps
    enough = (above <= room) & (p > 0)
    least = jnp.min(jnp.where(enough, law.losses, jnp.inf), axis=-1)
    return jnp.where(jnp.isfinite(least), least, jnp.nan)


def _shortfall(law: LossDistribution, level: Array) -> Array:
    start = _quantile(law, level)[..., None]
    return start + jnp.where(law.losses > start, law.losses - start, 0.0) / (1 - level[..., None])


def _tranche(law: LossDistribution, attachment: Numbers, detachment: Numbers) -> Array:
    points = {"attachment": attachment, "detachment": detachment}
    low, high = (checks.floats(point, name, [0, 1]) for name, point in points.items())
    strip_shape(attachment=low, detachment=high)
    rules.enforce(point_rules(low, high))
    width = ((high - low) * rules.nan_unless((), point_rules(low, high)))[..., None]
    return jnp.clip(law.losses - low[..., None], 0, width) / width

"""A loss distribution, and the risk measures that follow from it."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.precision import tie_width
from jaxcredit.products.trade import strip_shape
from jaxcredit.products.tranche import point_rules


class LossDistribution(eqx.Module):
    """The law of the pool's loss at a date, as `loss_distribution` gives it.

    Methods take one number or a list. `stderr` has the standard error of each figure under the same
    name.

    Attributes:
        losses: rising, as fractions of the original pool.
        probabilities: of each of them.
        paths: how many were simulated; infinite for an exact engine.
        squared_weights: after importance sampling, the mean squared likelihood ratio at each loss.
        widths: for a continuous law, that of the cell which each loss stands for.

    Examples:
        >>> import jaxcredit as jc, jax.numpy as jnp
        >>> law = jc.LossDistribution(jnp.array([0.0, 0.1, 0.5]), jnp.array([0.9, 0.08, 0.02]))
        >>> print(law.value_at_risk(0.95), f"{law.expected_shortfall(0.95):.2f}")
        0.1 0.26
    """

    losses: Float[Array, " cells"]
    probabilities: Float[Array, " cells"]
    paths: Float[Array, ""] = eqx.field(default_factory=lambda: checks.leaf(float("inf")))
    squared_weights: Float[Array, " cells"] | None = eqx.field(default=None, repr=False)
    widths: Float[Array, " cells"] | None = eqx.field(default=None, repr=False)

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
        return _quantile(self, checked_level(level))

    def expected_shortfall(self, level: Numbers) -> Array:
        """The mean loss in the worst `1 - level` of outcomes (Acerbi and Tasche, 2002).

        Of an atom at the value at risk it takes only the share that falls among them.
        """
        return _expect(self, _shortfall(self, checked_level(level)))

    def tranche_loss(self, attachment: Numbers, detachment: Numbers) -> Array:
        """The expected loss of a tranche, as a fraction of its original size."""
        return _expect(self, _tranche(self, attachment, detachment))

    def tail_probability(self, loss: Numbers) -> Array:
        """The probability of losing more than `loss`, a fraction of the pool."""
        return _expect(self, _exceeds(self, loss))


class LossErrors(eqx.Module):
    """The standard errors of a simulated `LossDistribution`'s figures."""

    law: LossDistribution

    @property
    def probabilities(self) -> Array:
        p = self.law.probabilities
        return jnp.sqrt(jnp.maximum(self._squares - p * p, 0) / (self.law.paths[..., None] - 1))

    @property
    def mean(self) -> Array:
        return self._of(self.law.losses)

    def value_at_risk(self, level: Numbers) -> Array:
        """A quarter of the gap between the quantiles two standard errors either side."""
        level = checked_level(level)
        width = 2 * jnp.sqrt(level * (1 - level) / self.law.paths)
        if self.law.squared_weights is not None:
            width = 2 * self.tail_probability(_quantile(self.law, level))
        return (_quantile(self.law, level + width) - _quantile(self.law, level - width)) / 4

    def expected_shortfall(self, level: Numbers) -> Array:
        return self._of(_shortfall(self.law, checked_level(level)))

    def tranche_loss(self, attachment: Numbers, detachment: Numbers) -> Array:
        return self._of(_tranche(self.law, attachment, detachment))

    def tail_probability(self, loss: Numbers) -> Array:
        return self._of(_exceeds(self.law, loss))

    @property
    def _squares(self) -> Array:
        law = self.law
        return law.probabilities if law.squared_weights is None else law.squared_weights

    def _of(self, payoff: Array) -> Array:
        """Weighted paths' total is made 1 below the median, which centres a payoff on that part."""
        law, centre = self.law, _expect(self.law, payoff)
        if law.squared_weights is not None:
            body = _above(law) + law.probabilities >= 0.5
            centre = _expect(law, payoff * body) / _expect(law, body)
        gaps = payoff - centre[..., None]
        variance = jnp.sum(self._squares * gaps**2, axis=-1) - _expect(law, gaps) ** 2
        return jnp.sqrt(jnp.maximum(variance, 0) / (law.paths - 1))


def checked_level(level: Numbers) -> Array:
    level = checks.floats(level, "level", [0, 1])
    checks.require(level, lambda x: (x > 0) & (x < 1), "level", "above 0 and below 1 (99% is 0.99)")
    return jnp.where((level > 0) & (level < 1), level, jnp.nan)


def _expect(law: LossDistribution, payoff: Array) -> Array:
    return jnp.sum(payoff * law.probabilities, axis=-1)


def _above(law: LossDistribution) -> Array:
    """The probability of a higher loss. Summed from the top, small tails keep their digits."""
    return jnp.flip(jnp.cumsum(jnp.flip(law.probabilities, -1), -1), -1) - law.probabilities


def _exceeds(law: LossDistribution, loss: Numbers) -> Array:
    gaps = law.losses - checks.floats(loss, "loss", [0, 1])[..., None]
    return jnp.where(jnp.isnan(gaps), jnp.nan, gaps > tie_width(gaps))


def _quantile(law: LossDistribution, level: Array) -> Array:
    """A level on a step belongs to that step."""
    p, above, losses = law.probabilities, _above(law), law.losses
    room = jnp.maximum(1 - level[..., None], 0) + 4 * jnp.finfo(p.dtype).eps
    enough = (above <= room) & (p > 0)
    if law.widths is not None:
        losses += law.widths * (0.5 - jnp.clip((room - above) / jnp.where(p > 0, p, 1.0), 0, 1))
    first = enough & (jnp.cumsum(enough, axis=-1) == 1)
    least = jnp.min(jnp.where(enough if law.widths is None else first, losses, jnp.inf), axis=-1)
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

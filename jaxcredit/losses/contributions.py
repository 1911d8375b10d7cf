"""Each name's part in the value at risk and the expected shortfall (Euler's allocation)."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.engines.base import Engine
from jaxcredit.engines.montecarlo.engine import MonteCarlo
from jaxcredit.engines.montecarlo.histogram import sums_by_name
from jaxcredit.errors import InputError
from jaxcredit.losses.distribution import (
    LossQuery,
    cell_law,
    compacted,
    in_order,
    loss_query,
    past_losses,
)
from jaxcredit.losses.measures import LossDistribution
from jaxcredit.market.pool import Market
from jaxcredit.models.base import Model
from jaxcredit.numerics import checks
from jaxcredit.numerics.autodiff.derivatives import refuse_derivative
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.precision import tie_width
from jaxcredit.numerics.programs import Program

_ATOM, _WINDOW = 0.02, 0.1  # as shares of the tail's probability
_FEWEST_PATHS = 256


class ContributionErrors(NamedTuple):
    """The standard errors of `LossContributions`."""

    value_at_risk: Array
    expected_shortfall: Array


class LossContributions(eqx.Module):
    """Parts of the pool's risk, as fractions of the original pool. They add up to the whole.

    Attributes:
        value_at_risk: `[names]`, or `[levels, names]`: each one's mean loss when the pool's is its
            value at risk.
        expected_shortfall: likewise, in the outcomes that make up the expected shortfall.
        distribution: the law that they are parts of.
        labels: of the names or the groups, if they have any.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> parts = jc.loss_contributions(market, jc.Gaussian(0.3), 1.0, 0.99)
        >>> parts.by(["bank", "bank", "shop", "shop", "shop"]).labels
        ('bank', 'shop')
    """

    value_at_risk: Float[Array, "*levels names"]
    expected_shortfall: Float[Array, "*levels names"]
    distribution: LossDistribution = eqx.field(repr=False)
    labels: tuple[object, ...] | None = eqx.field(static=True, repr=False)
    _errors: Array = eqx.field(repr=False)  # independent parts, `[parts, 2, ..., names]`

    @property
    def stderr(self) -> ContributionErrors:
        """Standard errors, which are zero for a factor engine."""
        return ContributionErrors(*jnp.sqrt(jnp.sum(self._errors**2, axis=0)))

    def by(self, groups: Sequence[str | int]) -> "LossContributions":
        """The contributions of groups of names, in order of first appearance.

        Args:
            groups: the group of each name.
        """
        labels, names = np.asarray(groups).tolist(), self.value_at_risk.shape[-1]
        if np.shape(groups) != (names,):
            raise InputError(f"groups has shape {np.shape(groups)}, but there are {names} names")
        places = {label: k for k, label in enumerate(dict.fromkeys(labels))}
        rows = np.array([places[label] for label in labels])

        def total(x: Array) -> Array:
            return jnp.zeros((*x.shape[:-1], len(places)), x.dtype).at[..., rows].add(x)

        at_risk, shortfall, errors = map(
            total, (self.value_at_risk, self.expected_shortfall, self._errors)
        )
        return LossContributions(at_risk, shortfall, self.distribution, tuple(places), errors)


def loss_contributions(
    market: Market,
    model: Model,
    horizon: Float[Numbers, ""],
    level: Float[Numbers, "*levels"],
    engine: Engine | None = None,
) -> LossContributions:
    """Each name's contribution to the pool's value at risk and expected shortfall.

    Args:
        market: the pool and the discount curve.
        model: how defaults depend on each other, such as `Gaussian(0.3)`.
        horizon: in years from now.
        level: a probability such as 0.999, or a list of them.
        engine: by default semi-analytic if the model has a factor form. Otherwise it is 100,000
            paths from the seed 0, by importance sampling under the Gaussian and Student-t copulas.

    Returns:
        `LossContributions`. A name that has defaulted contributes the loss that it caused.

    References:
        Tasche (2008).

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), notional=[4, 1, 1, 1, 1])
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> parts = jc.loss_contributions(market, jc.Gaussian(0.3), 1.0, 0.99)
        >>> print(parts.expected_shortfall.round(3))
        [0.3   0.012 0.012 0.012 0.012]
    """
    query = loss_query(market, model, horizon, engine, level, "importance")
    if isinstance(query.engine, MonteCarlo):
        wanted = f"at least {_FEWEST_PATHS} for contributions to have standard errors"
        checks.require(query.engine.paths, lambda n: n >= _FEWEST_PATHS, "paths", wanted)
    reason = "contributions cannot be differentiated; differentiate loss_distribution's measures"
    found, errors, law = _contributions(refuse_derivative(query, reason))
    return LossContributions(found[0], found[1], compacted(law), market.pool.names, errors)


@Program
def _contributions(query: LossQuery) -> tuple[Array, Array, LossDistribution]:
    (law, mended), pool = cell_law(query), query.market.pool
    engine, levels = query.engine, query.levels.ravel()
    whole, past = in_order(law, pool), past_losses(pool)
    at_risk = whole.value_at_risk(levels) - past.sum()
    simulated = isinstance(engine, MonteCarlo)
    payoffs = jax.vmap(lambda level: _payoffs(law, level, simulated), out_axes=1)(levels)
    rows = (payoffs * mended).reshape(2 * levels.size, -1)
    # Where the value at risk is no single cell's loss, the cells about it are scaled to it.
    nearby = jnp.sum(payoffs[0] * law.probabilities * law.losses, axis=1)
    scales = jnp.stack([at_risk / jnp.where(nearby > 0, nearby, 1.0), jnp.ones_like(nearby)])
    if simulated:
        sums, totals, paths = sums_by_name(query.simulation, rows)
        sums = sums.reshape(-1, *scales.shape, pool.size) * scales[..., None]
        found = sums.sum(axis=0) / paths.sum()
        errors = _errors(found, sums, totals[:, levels.size :], paths)
        moved = found[0] * (whole.stderr.value_at_risk(levels) / (at_risk + 1e-30))[:, None]
        errors = jnp.concatenate([errors, jnp.stack([moved, 0 * moved])[None]])
    else:
        found = engine.contributions(query.conditional, query.amounts, query.t, rows)
        found = found.reshape(*scales.shape, pool.size) * scales[..., None]
        errors = jnp.zeros_like(found)[None]
    shape = (2, *query.levels.shape, pool.size)
    found = found + past + 0 * at_risk[:, None]  # NaN for input that breaks a rule
    return found.reshape(shape), errors.reshape(-1, *shape), whole


def _payoffs(law: LossDistribution, level: Array, simulated: bool) -> Array:
    """`[2, cells]`: what to multiply each cell by for a mean at the value at risk, and beyond it.

    Paths seldom land on the value at risk itself unless it is a common outcome, so for them the
    first takes the cells about it.
    """
    order = jnp.argsort(law.losses)
    ordered = LossDistribution(law.losses[order], law.probabilities[order])
    start, mass, tail = ordered.value_at_risk(level), law.probabilities, 1 - level
    gaps = jnp.where(mass > 0, law.losses - start, -1.0)
    at, above = jnp.abs(gaps) <= tie_width(gaps), gaps > tie_width(gaps)
    atom = jnp.sum(mass * at)
    beyond = (above + at * (tail - jnp.sum(mass * above)) / atom) / tail
    if simulated:  # whose cells are in rising order
        higher = lax.cumsum(mass, reverse=True) - mass / 2
        at |= (jnp.abs(higher - tail) < _WINDOW * jnp.minimum(tail, level)) & (atom < _ATOM * tail)
    return jnp.stack([at / jnp.sum(mass * at), beyond])


def _errors(found: Array, sums: Array, tails: Array, paths: Array) -> Array:
    """From each batch's `sums`, the weight of its `tails` and its `paths`.

    A batch with too many paths in the tail would have raised the value at risk, and so shed paths
    whose losses are those at it.
    """
    counts = paths[:, None, None]
    shares = found[0] / (found[0].sum(axis=-1, keepdims=True) + 1e-30)
    at_risk = sums[:, 0] - shares * sums[:, 0].sum(axis=-1, keepdims=True)
    shortfall = sums[:, 1] - counts * found[1] - found[0] * (tails[..., None] - counts)
    sizes = jnp.maximum(counts, 1) * paths.sum() * (jnp.sum(paths > 0) - 1)
    return jnp.stack([at_risk, shortfall], axis=1) / jnp.sqrt(sizes)[:, None]

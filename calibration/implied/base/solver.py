"""The base correlations of one maturity, as one compiled loop.

One loss distribution prices every base tranche, so each trial correlation is kept in a table that
serves all later detachments. Interpolating in it takes about three prices a root, and no slopes.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from calibration.implied.base.pricer import FIGURES, BasePricer
from calibration.quotes import largest_loss
from jaxcredit.engines.factor.base import FactorEngine
from jaxcredit.market.pool import Market
from jaxcredit.models.base import Model
from jaxcredit.numerics.programs import Program

SOLVED, ROUGH, IDLE, TOO_DEAR, TOO_CHEAP, BROKEN, BLOCKED = range(7)
"""ROUGH: the root is where the quadrature changes its nodes. IDLE: no correlation matters."""

FROM_BOTTOM, FROM_TOP = -1, -2
"""In place of a parent: nothing is left below the tranche, or it is the pool less a base."""

_FIRST = (0.3, 0.08, 0.65)
_MOST_TRIALS = 60
_STENCIL = 5
_OFFSET = 0.05


class Structure(NamedTuple):
    """Tranches in rising order, of which `count` are real.

    Each must make `protection - coupons * annuity` equal to its `targets`. Its attachment is the
    detachment of its `parents` entry. `model` is a Gaussian copula with the fit's recoveries.
    """

    tranches: Any
    coupons: Any
    targets: Any
    parents: Any
    count: Any
    market: Market
    engine: FactorEngine
    model: Model

    @property
    def strikes(self) -> Array:
        """Where each tranche gives the correlation."""
        tranches = self.tranches
        return jnp.where(self.parents == FROM_TOP, tranches.attachment, tranches.detachment)

    def pricer(self) -> BasePricer:
        return BasePricer.of(self.tranches, self.market, self.engine, self.model)

    def legs(self, k: Array, own: Array, parent: Array, whole: Array) -> Array:
        """A tranche's, from the amounts of its own base tranche, its parent's and the pool's."""
        kind, tranches = self.parents[k], self.tranches
        amounts = jnp.where(kind == FROM_TOP, whole - own, own - (kind >= 0) * parent)
        return amounts / (tranches.detachment - tranches.attachment)[k]


class BaseSolution(NamedTuple):
    """`legs[tranches, FIGURES]` are protection, annuity and expected loss by `times`. Where there
    is no root, `limits[tranches, 2, FIGURES]` are the legs at correlations of 0 and 1."""

    correlations: Array
    status: Array
    legs: Array
    limits: Array
    evaluations: Array
    times: Array


class _Table(NamedTuple):
    size: Array
    correlations: Array
    amounts: Array


@Program
def solve(structure: Structure) -> BaseSolution:
    nodes = structure.targets.size
    eps = float(jnp.finfo(structure.targets.dtype).eps)
    tolerance = max(8e-9, 50 * eps)
    pricer, strikes = structure.pricer(), jnp.append(structure.strikes, 1.0)
    rows = jnp.arange(nodes * _MOST_TRIALS)
    idle = strikes >= largest_loss(structure.market.pool, structure.model) * (1 - 64 * eps)

    def node(carry: Any, k: Array) -> tuple[Any, Any]:
        table, chosen, failed = carry
        parent = jnp.maximum(structure.parents[k], 0)
        below = table.amounts[chosen[parent], parent]
        falls = jnp.where(structure.parents[k] == FROM_TOP, -1, 1)

        def legs(table: _Table) -> Array:
            return structure.legs(k, table.amounts[:, k], below, table.amounts[:, -1])

        def gaps(table: _Table) -> Array:
            value = legs(table)[:, 0] - structure.coupons[k] * legs(table)[:, 1]
            return jnp.where(rows < table.size, falls * (value - structure.targets[k]), jnp.nan)

        def outcome(table: _Table) -> Array:
            gap, (low, high) = gaps(table), _bracket(table.correlations, gaps(table))
            ends = [
                jnp.any(jnp.isnan(gap) & (rows < table.size)),
                jnp.nanmin(jnp.abs(gap)) <= tolerance,
                (high == 0) & (jnp.nanmax(table.correlations) == 1),
                (low == 1) & (jnp.nanmin(table.correlations) == 0),
                (jnp.abs(high - low) <= max(1e-10, 4 * eps)),
            ]
            return jnp.select(ends, [BROKEN, SOLVED, TOO_DEAR, TOO_CHEAP, ROUGH], -1)

        def trial(table: _Table) -> _Table:
            first = jnp.asarray(_FIRST)[jnp.minimum(table.size, len(_FIRST) - 1)]
            bisect = (table.size - start > 8) & (table.size % 2 == 0)
            guess = _guess(table.correlations, gaps(table), bisect)
            rho = jnp.where(table.size < len(_FIRST), first, guess)
            return _Table(
                table.size + 1,
                table.correlations.at[table.size].set(rho),
                table.amounts.at[table.size].set(pricer.amounts(rho, strikes)),
            )

        start, skip = table.size, failed | (k >= structure.count)
        table = lax.while_loop(
            lambda t: ~skip & ~idle[k] & (outcome(t) < 0) & (t.size - start < _MOST_TRIALS),
            trial,
            table,
        )
        status = jnp.where(outcome(table) < 0, BROKEN, outcome(table))
        status = jnp.where(skip, BLOCKED, jnp.where(idle[k] & (k > 0), IDLE, status))
        best = jnp.where(idle[k], chosen[k - 1], jnp.nanargmin(jnp.abs(gaps(table))))
        ends = jnp.stack([jnp.nanargmin(table.correlations), jnp.nanargmax(table.correlations)])
        found = (table.correlations[best], status, legs(table)[best], legs(table)[ends])
        return (table, chosen.at[k].set(best), status > IDLE), found

    blank = jnp.zeros((rows.size, nodes + 1, FIGURES))
    empty = _Table(jnp.int32(0), jnp.full(rows.size, jnp.nan), blank)
    begin = (empty, jnp.zeros(nodes, int), jnp.asarray(False))
    (table, _, _), found = lax.scan(node, begin, jnp.arange(nodes))
    return BaseSolution._make([*found, table.size, pricer.times])


def tranche_legs(correlations: Array, structure: Structure) -> Array:
    """Protection and annuity `[n, 2]` of the first n tranches, differentiably."""
    pricer, index = structure.pricer(), jnp.arange(correlations.size)
    bases = lax.map(
        lambda k: pricer.amounts(correlations[k], jnp.array([structure.strikes[k], 1]))[:, :2],
        index,
    )
    parents = jnp.maximum(structure.parents[index], 0)
    return jax.vmap(structure.legs)(index, bases[:, 0], bases[parents, 0], bases[:, 1])


def conditions(correlations: Array, inputs: tuple[Structure, Array]) -> Array:
    """What is zero at the solution. A node with no root of its own follows the one before."""
    (structure, status), size = inputs, correlations.size
    protection, annuity = tranche_legs(correlations, structure).T
    gaps = protection - structure.coupons[:size] * annuity - structure.targets[:size]
    return jnp.where(status[:size] <= ROUGH, gaps, jnp.diff(correlations, prepend=0.0))


def _bracket(correlations: Array, gaps: Array) -> tuple[Array, Array]:
    """A base tranche cheapens as correlation rises. An end not yet found lies outside [0, 1]."""
    low = jnp.max(jnp.where(gaps > 0, correlations, -1.0))
    return low, jnp.min(jnp.where(gaps < 0, correlations, 2.0))


def _guess(correlations: Array, gaps: Array, bisect: Array) -> Array:
    low, high = _bracket(correlations, gaps)
    # Prices are smooth in this angle, right up to a correlation of 1.
    angles = jnp.arcsin(jnp.sqrt(jnp.minimum((correlations + _OFFSET) / (1 + _OFFSET), 1)))
    guess = (1 + _OFFSET) * jnp.sin(_interpolated_root(angles, gaps)) ** 2 - _OFFSET
    trusted = (guess > jnp.maximum(low, 0)) & (guess < jnp.minimum(high, 0.99 + (low >= 0.99)))
    # A correlation of 1 is slow to price, so it is tried last. With no root, both ends are tried.
    top = jnp.where(jnp.nanmax(correlations) < 0.99, 0.99, 1.0)
    cases = [high == 0, low == 1, trusted & ~bisect & (guess < 1), low < 0, high > 1]
    return jnp.select(cases, [1.0, 0.0, guess, 0.0, top], (low + high) / 2)


def _interpolated_root(x: Array, y: Array) -> Array:
    """The root of a polynomial through the points nearest to it. NaN marks an empty row."""
    distance = jnp.abs(x - x[jnp.nanargmin(jnp.abs(y))])

    def pick(free: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        row = jnp.argmin(jnp.where(free, jnp.abs(y), jnp.inf))
        # The cluster round an earlier root counts once, or rounding would swamp its differences.
        return free & (jnp.abs(x - x[row]) > 0.1 * distance), (row, free[row])

    _, (rows, real) = lax.scan(pick, ~jnp.isnan(y), length=_STENCIL)
    x, terms = x[rows], y[rows]
    for order in range(1, _STENCIL):  # Newton's divided differences
        slopes = (terms - terms[order - 1]) / (x - x[order - 1])
        terms = jnp.where(np.arange(_STENCIL) >= order, slopes, terms)
    terms = jnp.where(real, terms, 0.0)

    def polynomial(at: Array) -> Array:
        value = terms[-1]
        for k in range(_STENCIL - 2, -1, -1):
            value = terms[k] + jnp.where(real[k], at - x[k], 0.0) * value
        return value

    def newton(_: int, at: Array) -> Array:
        value, slope = jax.jvp(polynomial, (at,), (jnp.ones_like(at),))
        return at - value / slope

    return lax.fori_loop(0, 6, newton, x[0])

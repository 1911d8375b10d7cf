"""Poisson sources of joint default, and what follows from them in closed form.

Equation numbers are those of "Credit Derivative Pricing Model", the multivariate Poisson paper.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.hazard import HazardCurve
from jaxcredit.products.legs import Flows
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.single_name import _decay_integrals, merge_segments
from jaxcredit.products.trade import Amounts, Defaults


class Sources(NamedTuple):
    """Source k fires at `rates[pillars, k]`, and then hits name j with `hits[pillars, k, j]`."""

    rates: Array
    hits: Array

    @classmethod
    def solve(cls, hazards: Array, joint: Array) -> Self:
        """The triangular solution (10) for `hazards[pillars, names]` and those of pairs.

        No source may take more of a name's hazard than is left, so marginals are always kept.
        """
        names = jnp.arange(hazards.shape[1])
        rounding = 64 * jnp.finfo(hazards.dtype).eps * hazards

        def source(left: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Self]:
            single, pairs = left
            rate, wanted = single[:, k, None], pairs[:, k]
            fires = rate > rounding[:, k, None]
            # Written with `where`, so that on a bound the derivative is the one from inside.
            taken = jnp.where(wanted < 0, 0.0, jnp.where(wanted > single, single, wanted))
            share = jnp.where(taken > rate, 1.0, taken / jnp.where(fires, rate, 1.0))
            hits = jnp.where(fires & (names > k), share, names == k)
            single = single - rate * hits
            pairs = pairs - (rate * hits)[:, :, None] * hits[:, None]
            return (jnp.where(single < 0, 0.0, single), pairs), cls(rate[:, 0], hits)

        rows: Sources = lax.scan(source, (hazards, joint), names)[1]
        return cls(*(jnp.swapaxes(x, 0, 1) for x in rows))

    def joint(self) -> Array:
        """The rate `[pillars, i, j]` at which i and j are hit together (9)."""
        return jnp.einsum("pk,pki,pkj->pij", self.rates, self.hits, self.hits, precision="highest")

    def lone_first(self) -> Array:
        """The rate `[pillars, names]` of hitting a name and no other, as only its source can."""
        return self.rates * jnp.prod(1 - jnp.triu(self.hits, 1), axis=2)

    def absolute_first(self, members: Array) -> Array:
        """The rate `[pillars, names]` of hitting each member, over how many members are hit (13).

        The mean of 1 / (1 + others hit) is the integral over [0, 1] of their generating
        polynomial, which Gauss-Legendre nodes give exactly.
        """
        hits = self.hits * members
        points, weights = np.polynomial.legendre.leggauss((members.size + 1) // 2)

        def add(total: Array, node: tuple[Array, Array]) -> tuple[Array, None]:
            factors = 1 - hits * node[0]
            everyone = jnp.exp(jnp.log(factors).sum(axis=2)) * self.rates
            return total + node[1] * jnp.sum(everyone[..., None] * hits / factors, axis=1), None

        nodes = jnp.asarray((1 + points) / 2), jnp.asarray(weights / 2)
        return lax.scan(jax.checkpoint(add), jnp.zeros_like(self.rates), nodes)[0]


class FirstDefault(Defaults):
    """Exact answers about the first default (20 to 23). Later ranks give NaN."""

    def __init__(
        self, sources: Sources, schedule: Schedule, curve: HazardCurve, discount: DiscountCurve
    ) -> None:
        self.sources, self.schedule = sources, schedule
        self.segments = merge_segments(schedule, curve.times, discount)

    def layers(self, amounts: Amounts, lower: Array, upper: Array) -> list[Flows]:
        raise NotImplementedError("the Poisson model has no closed form for a tranche")

    def ranked(self, amounts: Amounts, ranks: Array) -> tuple[Flows, Flows]:
        first = self.sources.absolute_first(jnp.ones_like(amounts.mean))
        return self._flows(first.sum(axis=1), jnp.sum(first * amounts.mean, axis=1), ranks)

    def stopped(
        self, amounts: Amounts, ranks: Array, members: Array, seller: Array
    ) -> tuple[Flows, Flows]:
        rates, hits = self.sources
        fails = jnp.sum(hits * seller, axis=2)
        first = Sources(rates * (1 - fails), hits).absolute_first(members * (1 - seller))
        ending = first.sum(axis=1) + jnp.sum(rates * fails, axis=1)
        return self._flows(ending, jnp.sum(first * amounts.mean, axis=1), ranks)

    def _flows(self, ending: Array, paying: Array, ranks: Array) -> tuple[Flows, Flows]:
        """Of 1 and of the payout, when the trade ends and pays at these rates `[pillars]`."""
        cuts = self.segments
        hazard = ending[cuts.pillar]
        alive = jnp.exp(-jnp.sum(cuts.to_start * ending, axis=1)) * cuts.length
        level, ramp = _decay_integrals((hazard + cuts.forward) * cuts.length)
        plain = _decay_integrals(hazard * cuts.length)[0]
        middle = jnp.cumsum(cuts.length) - cuts.length / 2
        to_come = jnp.sum(cuts.coupons * (self.schedule.ends >= middle[:, None]), axis=1)
        earned = cuts.factor * (cuts.earned * level + cuts.earning * ramp)
        unit = (cuts.factor * level, to_come * plain - earned, plain)
        known = jnp.where(ranks > 1, jnp.nan, ranks == 1)
        ended, paid = (
            Flows(*(known * jnp.sum(flow * alive * rate[cuts.pillar]) for flow in unit))
            for rate in (ending, paying)
        )
        return ended, paid

"""The option on a single-name CDS, by Black's formula on the forward spread."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.pool import (
    Market,
    Pool,
    at_positions,
    chosen_positions,
    label_or_position,
    live_curve,
    position_rule,
)
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.rules import Rule
from jaxcredit.products.options.base import Option, Payoff, black, forward_legs
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Defaults, Swap, strip_shape


class NameLegs(NamedTuple):
    """Per unit of notional: the forward contract's legs today, the loss that is expected by
    expiry, past defaults included, and that from now to maturity."""

    protection: Array
    annuity: Array
    front_end: Array
    loss: Array


class CDSOption(Option):
    """The right to enter, at expiry, a CDS whose coupon is the strike.

    The forward spread is lognormal (Black's formula). `price` gives an `OptionValuation`.

    Args:
        schedule: from `Schedule.option`, or any other `with_expiry`.
        strike: a spread, as a decimal; one number or `[strip]`, as are the other terms.
        volatility: of the spread, a decimal a year. Leave it out to find `implied_volatility`.
        right: "payer" may buy protection, and "receiver" sell it.
        knock_out: whether a default before expiry cancels the option. A payer that it does not
            cancel collects the loss at expiry.
        name: a label or position in the pool; by default, each of its names.
        notional: the size, in currency and above 0; one number or `[strip]`.
        upfront: a premium that has been agreed and is still to be paid, as a fraction of notional.
        side: "buy" holds the option, and "sell" writes it.

    References:
        Black (1976).

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat(0.02), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> schedule = jc.Schedule.option("2025-10-23", "2026-01-21", "5Y")
        >>> print(f"{jc.price(jc.CDSOption(schedule, 0.012, 0.5), market).premium:.5f}")
        0.00487
    """

    name: str | Array | None
    knock_out: Array

    def __init__(
        self,
        schedule: Schedule,
        strike: Float[Numbers, "*strip"],
        volatility: Float[Numbers, "*strip"] | None = None,
        *,
        right: str | Sequence[str] = "payer",
        knock_out: Bool[Numbers, "*strip"] = True,
        name: str | Numbers | None = None,
        notional: Float[Numbers, "*strip"] = 1.0,
        upfront: Float[Numbers, "*strip"] = 0.0,
        side: str = "buy",
    ) -> None:
        self.name = None if name is None else label_or_position(name, "name", [0, 1])
        self.knock_out = checks.floats(knock_out, "knock_out", [0, 1])
        self._set_option_terms(schedule, right, volatility)
        strike = checks.floats(strike, "strike", [0, 1])
        Swap.__init__(self, schedule, strike, notional, upfront, side, **self._own_terms())

    def _own_terms(self) -> dict[str, Array | None]:
        return {"right": self.right, "volatility": self.volatility, "knock_out": self.knock_out}

    @property
    def quoted_strike(self) -> Array:
        return self.coupon

    def rules(self) -> Iterator[Rule]:
        yield spread_strike_rule(self.coupon)
        yield from super().rules()
        yield rules.flag(self.knock_out, "knock_out")

    def pool_rules(self, pool: Pool) -> Iterator[Rule]:
        yield position_rule(self.name, pool, "name")

    def bind(self, pool: Pool) -> Self:
        super().bind(pool)
        position = chosen_positions(self.name, pool)
        terms = {"strike": self.coupon, "notional": self.notional, "upfront": self.upfront}
        strip_shape(names=position, **terms, **self._own_terms())
        return eqx.tree_at(lambda trade: trade.name, self, position, is_leaf=lambda x: x is None)

    def outstanding(self, pool: Pool) -> Array:
        return self._chosen(pool.alive)

    def legs(self, market: Market, defaults: Defaults | None) -> NameLegs:
        return NameLegs(*map(self._chosen, name_legs(self.schedule, market)))

    def payoff(self, discount: DiscountCurve, legs: NameLegs) -> Payoff:
        fixed = self.coupon * legs.annuity
        covered = (1 - self.knock_out) * (self.right > 0) * discount.factor(self.exercise.expiry)
        value = functools.partial(black, legs.protection, fixed)
        underlying = {
            "size": self.notional,
            "protection": self.notional * legs.protection,
            "annuity": self.notional * legs.annuity,
            "expected_loss": self.notional * legs.loss,
            "forward": (legs.protection - fixed) / discount.factor(self.exercise.settlement),
            "exercise_amount": jnp.zeros(()),
        }
        return Payoff(legs.protection - fixed, value, underlying, covered * legs.front_end)

    def jumps_to_default(self, market: Market) -> Array:
        legs, loss = self.legs(market, None), self._chosen(1 - market.pool.recovery)
        gone = NameLegs(0 * loss, 0 * loss, loss, 0 * loss)
        gain = self.figures(market, gone).pv - self.figures(market, legs).pv
        return gain * (jnp.arange(market.pool.size).reshape(-1, *[1] * gain.ndim) == self.name)

    def _chosen(self, values: Array) -> Array:
        return at_positions(values, self.name)


def name_legs(schedule: Schedule, market: Market) -> NameLegs:
    """Those of each name of the pool."""
    pool, curve = market.pool, live_curve(market.pool)
    protection, annuity, survival = forward_legs(
        schedule, curve.times, curve.hazards, market.discount
    )
    loss, chance = 1 - pool.recovery, curve.default_probability(schedule.maturity)
    return NameLegs(
        loss * protection, pool.alive * annuity, loss * (1 - pool.alive * survival), loss * chance
    )


def spread_strike_rule(strike: Array) -> Rule:
    wanted = "a spread above 0 and at most 10, as a decimal (60 bp is 0.006)"
    return Rule(strike, lambda k: (k > 0) & (k <= 10), "strike", wanted)

"""What options share: the contract that exercise enters, and how a premium is put together."""

import abc
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from jaxcredit.errors import InputError
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.pool import Market, Pool
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.rules import Rule
from jaxcredit.numerics.steps import time_in_steps
from jaxcredit.products.legs import Figures, broadcast, ratio
from jaxcredit.products.schedule import Exercise, Schedule, still_to_pay
from jaxcredit.products.single_name import integrate_legs, merge_segments
from jaxcredit.products.trade import Swap

MOST_VOLATILITY = {"spread": 4.0, "price": 1.0}
"""Anything higher is taken for a percentage that was meant as a decimal."""

_RIGHTS = {"payer": 1.0, "receiver": -1.0}


class OptionFigures(Figures):
    """The figures that `OptionValuation` describes."""

    premium: Array
    volatility: Array
    forward: Array
    exercise_amount: Array


class OptionValuation(OptionFigures):
    """What `price` gives for an option. It is exact, and laid out as a `Valuation` is.

    `protection`, `annuity` and `par_spread` are those of the forward contract, with front-end
    protection for an index. `expected_loss` is that of its names from now to maturity.

    Attributes:
        premium: the value today to the holder, as a fraction of the notional on the trade date.
        volatility: the one that it was priced at.
        forward: the forward contract's value to a buyer at exercise settlement, per unit of the
            notional that is alive. A single-name contract's coupon is the strike.
        exercise_amount: what a payer pays on exercise, per unit of notional.
        pv: the value today to the trade's side, after any upfront that it has agreed to pay.
        upfront: `premium`, as paid at cash settlement.
        stderr: as in a `Valuation`, like `variance_ratio` and `paths`.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat(0.02), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> schedule = jc.Schedule.option("2025-10-23", "2026-01-21", "5Y")
        >>> value = jc.price(jc.CDSOption(schedule, strike=0.012, volatility=0.5), market)
        >>> print(f"{value.par_spread:.4f}")  # the forward spread
        0.0119
    """

    stderr: OptionFigures
    variance_ratio: Array
    paths: Array


class Payoff(NamedTuple):
    """Values today, per unit of the notional on the trade date.

    Attributes:
        parity: that of a payer less a receiver, both of which a default may knock out.
        out_of_the_money: from the deviation of a logarithm at expiry, and 1 for a payer or -1 for
            a receiver, to the value of that option. It need only serve the one with no intrinsic
            value.
        underlying: the figures that no volatility enters, and the trade's `size` on its trade date.
        front_end: what the holder gets besides, at any volatility.
    """

    parity: Array
    out_of_the_money: Callable[[Array, Array], Array]
    underlying: dict[str, Array]
    front_end: Array | float = 0.0


class Option(Swap):
    """A European option to enter a swap. `right` is 1 for a payer and -1 for a receiver."""

    right: Array
    volatility: Array | None
    needs_model: ClassVar[bool] = False
    valuation: ClassVar[type[Any]] = OptionValuation
    marks: ClassVar[tuple[str, ...]] = ("volatility",)

    def _set_option_terms(
        self, schedule: Schedule, right: str | Sequence[str], volatility: Any
    ) -> None:
        if isinstance(schedule, Schedule) and schedule.exercise is None:
            raise InputError(
                "an option's schedule needs an expiry: use Schedule.option or schedule.with_expiry"
            )
        many = isinstance(right, list | tuple | np.ndarray)
        words = [
            checks.one_of(word, "right", list(_RIGHTS)) for word in (right if many else [right])
        ]
        signs = [_RIGHTS[word] for word in words]
        self.right = checks.floats(signs if many else signs[0], "right")
        supplied = volatility is not None
        self.volatility = checks.floats(volatility, "volatility", [0, 1]) if supplied else None

    @property
    def exercise(self) -> Exercise:
        assert self.schedule.exercise is not None
        return self.schedule.exercise

    @property
    @abc.abstractmethod
    def quoted_strike(self) -> Array:
        """The strike as it was given: a spread or a price."""

    @property
    def most_volatility(self) -> Any:
        return MOST_VOLATILITY["spread"]

    def with_volatility(self, volatility: Numbers) -> Self:
        """The same option at another `volatility`, one number or one for each of a strip."""
        moved = self.with_marks(volatility=checks.floats(volatility, "volatility", [0, 1]))
        rules.enforce(moved.rules())
        return moved

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        if self.volatility is not None:
            most = self.most_volatility
            wanted = "a decimal (45% is 0.45), 0 or more"
            wanted += f" and at most {most:.3g}" if checks.is_concrete(most) else ""
            yield Rule(self.volatility, lambda v: (v >= 0) & (v <= most), "volatility", wanted)

    def bind(self, pool: Pool) -> Self:
        if self.volatility is None:
            raise InputError("the option has no volatility; give one, or see implied_volatility")
        return self

    def require_reach(self, market: Market) -> None:
        """Raise if the model cannot give the forward of this bound option in a concrete market."""

    def review(self, market: Market, value: Any) -> None:
        if checks.is_concrete(value.pv) and np.isnan(value.pv).any():
            self.require_reach(market)

    def paid_on(self, pool: Pool, default_mask: Array) -> Array:
        """Nothing is paid before exercise."""
        return 0 * self.notional

    @abc.abstractmethod
    def payoff(self, discount: DiscountCurve, legs: Any) -> Payoff: ...

    def intrinsic_value(self, payoff: Payoff) -> Array:
        """The premium at a volatility of 0."""
        in_the_money = self.right != _out_of_the_money(payoff)
        return jnp.where(in_the_money, self.right * payoff.parity, 0.0) + payoff.front_end

    def time_value(self, payoff: Payoff, volatility: Array) -> Array:
        """What a volatility adds. By parity that is the same for a payer and a receiver."""
        expiry = self.exercise.expiry
        live = (volatility > 0) & (expiry > 0)
        deviation = jnp.where(live, volatility, 0.1) * jnp.sqrt(jnp.where(expiry > 0, expiry, 1.0))
        return live * payoff.out_of_the_money(deviation, _out_of_the_money(payoff))

    def figures(self, market: Market, legs: Any) -> OptionFigures:
        assert self.volatility is not None
        payoff = self.payoff(market.discount, legs)
        own = dict(payoff.underlying)
        premium = self.intrinsic_value(payoff) + self.time_value(payoff, self.volatility)
        held, settles = (
            self.sign * own.pop("size"),
            market.discount.factor(self.schedule.settlement),
        )
        own |= {
            "par_spread": ratio(own["protection"], own["annuity"]),
            "pv": held * (premium - self.upfront * settles),
            "upfront": premium / settles,
            "accrued": jnp.zeros(()),
            "cash_settlement": held * premium / settles,
            "premium": premium,
            "volatility": self.volatility,
        }
        return OptionFigures(**broadcast(own))


def _out_of_the_money(payoff: Payoff) -> Array:
    return jnp.where(payoff.parity < 0, 1.0, -1.0)


def forward_legs(
    schedule: Schedule, pillars: Array, hazards: Array, discount: DiscountCurve
) -> tuple[Array, Array, Array]:
    """For `hazards[names, pillars]`, of the contract that exercise enters: the value today of 1 at
    default and of a clean unit coupon, and the chance of no default by expiry."""
    exercise = schedule.exercise
    assert exercise is not None
    due = still_to_pay(schedule, exercise.expiry)
    skipped = exercise.skipped * (due & (jnp.cumsum(due) == 1))
    entered = dataclasses.replace(
        schedule,
        start=exercise.expiry,
        accruals=schedule.accruals * due - skipped,
        origins=schedule.origins + ratio(skipped, schedule.default_accrual),
    )
    legs = integrate_legs(merge_segments(entered, pillars, discount), hazards)
    survival = jnp.exp(-jnp.sum(hazards * time_in_steps(pillars, exercise.expiry), axis=1))
    # The seller refunds what has accrued only if there is still a contract to enter.
    refund = exercise.accrued * discount.factor(exercise.settlement) * survival
    return legs.protection, legs.premium - refund, survival


def black(forward: Array, strike: Array, deviation: Array, call: Array) -> Array:
    """Black's formula for an option that is out of the money: `call` is 1, or -1 for a put."""
    live = (forward > 0) & (strike > 0)
    forward, strike = jnp.where(live, forward, 1.0), jnp.where(live, strike, 1.0)
    d = jnp.log(forward / strike) / deviation + deviation / 2
    return live * call * (forward * ndtr(call * d) - strike * ndtr(call * (d - deviation)))

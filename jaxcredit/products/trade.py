"""What every trade provides, and what it may ask about the defaults."""

import abc
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market, Pool
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.pytree import Pytree
from jaxcredit.numerics.rules import Rule
from jaxcredit.products.legs import Figures, Flows, Legs, Valuation, ratio, riskless_premium
from jaxcredit.products.schedule import Schedule, require_spot_start


class Amounts(NamedTuple):
    """What each name's default is worth at its mean recovery, and per unit of recovery above it."""

    mean: Array
    per_recovery: Array


class Defaults(Protocol):
    """Future defaults, as an engine sees them: in expectation, or with a leading axis of paths.

    Answers end in the axes of the strip. A trade must be linear in them.
    """

    def layers(self, amounts: Amounts, lower: Array, upper: Array) -> list[Flows]:
        """For each row of `amounts[rows, names]`, summed over defaulted names: the part of the sum
        between that row's `lower[rows, *strip]` and `upper`."""
        ...

    def ranked(self, amounts: Amounts, ranks: Array) -> tuple[Flows, Flows]:
        """At the default of each rank: an amount of 1, and the amount of the name that defaults.

        Names that default together share the ranks, each of which pays their mean amount. A rank
        below 1 never happens.
        """
        ...

    def stopped(
        self, amounts: Amounts, ranks: Array, members: Array, seller: Array
    ) -> tuple[Flows, Flows]:
        """As `ranked`, among `members[names]` only, but ending with no payment if the name that
        `seller[names]` marks defaults first or at the same time. It may mark none."""
        ...


class Trade(Pytree):
    """A contract on a pool. Engines average its `legs`, and `figures` turns the mean to a price."""

    schedule: eqx.AbstractVar[Schedule]
    needs_model: ClassVar[bool] = True
    has_seller: ClassVar[bool] = False
    asks_ranks: ClassVar[bool] = False
    valuation: ClassVar[type[Any]] = Valuation
    shared: ClassVar[tuple[str, ...]] = ("schedule", "amortize")
    """The fields that all members of a strip have in common."""
    marks: ClassVar[tuple[str, ...]] = ()
    """The fields that the market sets from day to day, and the contract does not."""

    def __check_init__(self) -> None:
        rules.enforce(self.rules())

    def rules(self) -> Iterator[Rule]:
        """What its terms must meet, member by member of a strip."""
        return iter(())

    def pool_rules(self, pool: Pool) -> Iterator[Rule]:
        """The same for a trade that is bound to `pool`."""
        return iter(())

    def names_rules(self, pool: Pool) -> Iterator[Rule]:
        """What it needs of each name of `pool`."""
        return iter(())

    def bind(self, pool: Pool) -> "Trade":
        """The trade, checked against `pool`, with any labels replaced by positions."""
        rules.enforce(self.pool_rules(pool))
        return self

    @property
    def swap(self) -> Any:
        """The protection in a bound trade: itself, or a note's reference."""
        return self

    @property
    def receives(self) -> Array:
        """1 if its side receives the coupon, and -1 if it pays it."""
        return -self.swap.sign

    @property
    def hedge_coupon(self) -> Array | None:
        """That of the index that hedges it; None for one at par."""
        return None

    def with_marks(self, **marks: Any) -> Self:
        """With other values of some of its `marks`, which are not checked."""

        def fields(trade: Trade) -> list[Any]:
            return [getattr(trade, name) for name in marks]

        return eqx.tree_at(fields, self, list(marks.values()), is_leaf=lambda x: x is None)

    def review(self, market: Market, value: Any) -> None:
        """Raise if a concrete valuation failed for a reason that it can name."""

    def jumps_to_default(self, market: Market) -> Array:
        """Without `needs_model`, `[names, *strip]`: what its side gains if each defaults now."""
        raise NotImplementedError

    def paid_on(self, pool: Pool, marks: Array) -> Array:
        """Without `needs_model`: what its side receives if the marked names default now."""
        raise NotImplementedError

    @abc.abstractmethod
    def legs(self, market: Market, defaults: Defaults) -> Any:
        """A named tuple of arrays, linear in the answers of `defaults`."""

    @abc.abstractmethod
    def figures(self, market: Market, legs: Any) -> Any:
        """What is reported, given the expected `legs`. Elementwise along the strip."""


class Swap(Trade):
    """Protection against a running coupon and an upfront. `sign` is 1 to buy and -1 to sell."""

    schedule: Schedule
    coupon: Array
    notional: Array
    upfront: Array
    sign: Array
    starts_forward: ClassVar[bool] = False

    def _agree(
        self,
        schedule: Schedule,
        coupon: Numbers,
        notional: Numbers,
        upfront: Numbers,
        side: str,
        **strip: Array | None,
    ) -> None:
        """Store the terms that all swaps share."""
        if not isinstance(schedule, Schedule):
            raise InputError(f"schedule must be a Schedule, not {type(schedule).__name__}")
        if not self.starts_forward:
            require_spot_start(schedule, type(self).__name__)
        self.schedule = schedule
        self.coupon = checks.floats(coupon, "coupon", [0, 1])
        self.notional = checks.floats(notional, "notional", [0, 1])
        self.upfront = checks.floats(upfront, "upfront", [0, 1])
        self.sign = sign_of(side)
        strip_shape(**strip, coupon=self.coupon, notional=self.notional, upfront=self.upfront)

    def rules(self) -> Iterator[Rule]:
        yield rules.non_negative(self.coupon, "coupon").with_step()
        sized = rules.positive(self.notional, "notional")
        yield sized._replace(wanted="above 0; `side` gives the sign")
        yield rules.finite(self.upfront, "upfront")

    @abc.abstractmethod
    def outstanding(self, pool: Pool) -> Array:
        """The fraction of the notional that past defaults have left."""

    def _paid(self, loss: Array, retired: Array) -> Array:
        """An agreed upfront is still due on notional that is retired before settlement."""
        return self.sign * self.notional * (loss - self.upfront * retired)

    def figures(self, market: Market, legs: Legs) -> Figures:
        settles = market.discount.factor(self.schedule.settlement)
        outstanding = self.outstanding(market.pool)
        accrual = outstanding * self.schedule.accrued
        annuity = legs.premium - accrual * settles
        clean = legs.protection - self.coupon * annuity
        held = self.sign * self.notional
        values = jnp.broadcast_arrays(
            ratio(legs.protection, annuity),
            self.notional * legs.protection,
            self.notional * annuity,
            held * (clean - self.upfront * outstanding * settles),
            ratio(clean / settles, outstanding),
            self.notional * legs.loss,
            self.notional * self.coupon * accrual,
            held * (clean / settles - self.coupon * accrual),
        )
        return Figures(*values)


class Writedown(NamedTuple):
    """Per unit of trade notional: what protection pays, and what stops earning the coupon."""

    loss: Flows
    retired: Flows


class PoolSwap(Swap):
    """A swap whose notional is written down by the defaults of several names."""

    @abc.abstractmethod
    def writedown(self, pool: Pool, defaults: Defaults) -> Writedown: ...

    def legs(self, market: Market, defaults: Defaults) -> Legs:
        return self.legs_of(market, self.writedown(market.pool, defaults))

    def legs_of(self, market: Market, writedown: Writedown) -> Legs:
        full = self.outstanding(market.pool) * riskless_premium(self.schedule, market.discount)
        loss, retired = writedown
        return Legs(loss.discounted, full - retired.premium, loss.total)


def sign_of(side: str) -> Array:
    if side not in ("buy", "sell"):
        raise InputError(f"side is {side!r}, but must be 'buy' or 'sell'")
    return checks.leaf(1.0 if side == "buy" else -1.0)


def strip_shape(**terms: Any) -> tuple[int, ...]:
    """The common shape of terms that are each one number, or one per member of the strip."""
    sizes = {name: np.shape(value)[0] for name, value in terms.items() if np.ndim(value)}
    if len(set(sizes.values()) - {1}) > 1:
        listed = ", ".join(f"{name} has {size}" for name, size in sizes.items())
        raise InputError(f"a strip needs one value or equally many of each term, but {listed}")
    return (max(sizes.values()),) if sizes else ()

"""What every trade provides, and what it may ask about the defaults."""

import abc
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import equinox as eqx
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market, Pool
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.pytree import Pytree
from jaxcredit.numerics.rules import Rule
from jaxcredit.products.legs import (
    Figures,
    Flows,
    Legs,
    Valuation,
    broadcast,
    ratio,
    riskless_premium,
)
from jaxcredit.products.schedule import Schedule, require_spot_start


class Amounts(NamedTuple):
    """What each name's default is worth to a trade, in units of its own choice.

    Attributes:
        mean: at the name's mean recovery.
        per_recovery: what is added to that per unit of recovery above the mean.

    Examples:
        >>> import jaxcredit as jc, jax.numpy as jnp
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> losses = jc.Amounts(1 - pool.recovery, -jnp.ones(5))  # for a notional of 1 a name
        >>> counts = jc.Amounts(jnp.ones(5), jnp.zeros(5))  # whatever is recovered
    """

    mean: Float[Array, "*rows names"]
    per_recovery: Float[Array, "*rows names"]


class Defaults(Protocol):
    """The questions that a trade may ask of an engine about future defaults.

    An engine answers in expectation, or with a leading axis of paths. Answers end in the axes of
    the strip. A trade must be linear in them.

    Examples:
        >>> import jaxcredit as jc, jax.numpy as jnp
        >>> def first_default(pool: jc.Pool, defaults: jc.Defaults) -> tuple[jc.Flows, jc.Flows]:
        ...     losses = jc.Amounts(1 - pool.recovery, -jnp.ones(pool.size))
        ...     return defaults.ranked(losses, jnp.ones(()))
    """

    def layers(self, amounts: Amounts, lower: Array, upper: Array) -> list[Flows]:
        """Layers of a sum over the names that default.

        Args:
            amounts: `[rows, names]`, each 0 or more, and 0 for a name that has already defaulted.
                Each row is one sum.
            lower: `[rows, *strip]`, where each layer starts.
            upper: likewise, where it ends.

        Returns:
            For each row, the flows of the part of its sum that lies in the layer.
        """
        ...

    def ranked(self, amounts: Amounts, ranks: Array) -> tuple[Flows, Flows]:
        """The default that comes nth from now.

        Names that default together share the ranks, each of which pays their mean amount.

        Args:
            amounts: `[names]`.
            ranks: `[*strip]`, from 1. A rank below 1 never happens.

        Returns:
            The flows of an amount of 1 at that default, and of the defaulting name's amount.
        """
        ...

    def stopped(
        self, amounts: Amounts, ranks: Array, members: Array, seller: Array
    ) -> tuple[Flows, Flows]:
        """As `ranked`, but ending with no payment if a seller defaults first or at the same time.

        Args:
            amounts: `[names]`.
            ranks: `[*strip]`, from 1.
            members: `[names]`, 1 for those that are ranked, and otherwise 0.
            seller: `[names]`, 1 for the seller, if there is one.
        """
        ...


class Trade(Pytree):
    """The base of every contract on a pool.

    An engine averages a trade's `legs`, and `figures` turns their mean to a price. To add a
    contract that pays a coupon for protection, subclass `PoolSwap`, which has both.

    Examples:
        >>> import jaxcredit as jc
        >>> isinstance(jc.Tranche(jc.Schedule.regular(5.0), 0.0, 0.03), jc.Trade)
        True
    """

    schedule: eqx.AbstractVar[Schedule]
    needs_model: ClassVar[bool] = True
    has_seller: ClassVar[bool] = False
    is_basket: ClassVar[bool] = False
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

    def paid_on(self, pool: Pool, default_mask: Array) -> Array:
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

    def __init__(
        self,
        schedule: Schedule,
        coupon: Numbers = 0.0,
        notional: Numbers = 1.0,
        upfront: Numbers = 0.0,
        side: str = "buy",
        **strip: Array | None,
    ) -> None:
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
        values = {
            "par_spread": ratio(legs.protection, annuity),
            "protection": self.notional * legs.protection,
            "annuity": self.notional * annuity,
            "pv": held * (clean - self.upfront * outstanding * settles),
            "upfront": ratio(clean / settles, outstanding),
            "expected_loss": self.notional * legs.loss,
            "accrued": self.notional * self.coupon * accrual,
            "cash_settlement": held * (clean / settles - self.coupon * accrual),
        }
        return Figures(**broadcast(values))


class Writedown(NamedTuple):
    """What defaults do to a swap, per unit of its notional.

    Attributes:
        loss: the flows of what protection pays.
        retired: the flows of the notional that stops earning the coupon.

    Examples:
        >>> import jaxcredit as jc
        >>> ended = jc.Flows(discounted=0.09, premium=0.22, total=0.1)
        >>> digital = jc.Writedown(loss=ended, retired=ended)  # pays the whole notional
    """

    loss: Flows
    retired: Flows


class PoolSwap(Swap):
    """The base of swaps whose notional is written down by the defaults of several names.

    A subclass gives `outstanding` and `writedown`, and sets `is_basket` if it asks for ranks. Every
    engine, and risk and batches, then work with it. Its own terms are arrays, which it sets before
    it calls this constructor.

    Args:
        schedule: the premium dates and the maturity.
        coupon: the running spread, a decimal a year (100 bp is 0.01); one number or `[strip]`.
        notional: the size, in currency and above 0; one number or `[strip]`.
        upfront: a clean upfront that has been agreed and is still to be paid by the buyer, as a
            fraction of notional.
        side: "buy" or "sell" protection.
        **strip: the subclass's own terms by name, to check that their lengths agree.

    Examples:
        >>> import jaxcredit as jc, jax.numpy as jnp
        >>> class Digital(jc.PoolSwap):  # pays its whole notional at the first default
        ...     is_basket = True
        ...     def outstanding(self, pool):
        ...         return pool.alive.prod()
        ...     def writedown(self, pool, defaults):
        ...         ones = jc.Amounts(jnp.ones(pool.size), jnp.zeros(pool.size))
        ...         ended, _ = defaults.ranked(ones, 1 - pool.defaulted.sum())
        ...         return jc.Writedown(loss=ended, retired=ended)
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> value = jc.price(Digital(jc.Schedule.regular(5.0)), market, jc.Gaussian(0.0))
        >>> print(f"{value.expected_loss:.4f}")  # 1 - exp(-0.5)
        0.3935
    """

    @abc.abstractmethod
    def writedown(self, pool: Pool, defaults: Defaults) -> Writedown:
        """What future defaults pay and retire, from the answers of `defaults`."""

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

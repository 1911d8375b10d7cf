"""The option on a CDS index."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.errors import InputError
from jaxcredit.market.discount import DiscountCurve
from jaxcredit.market.pool import Market, Pool, position_of, unlabelled
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.precision import tie_width
from jaxcredit.numerics.programs import Program
from jaxcredit.numerics.rules import Rule
from jaxcredit.products.legs import ratio
from jaxcredit.products.options import pedersen
from jaxcredit.products.options.base import MOST_VOLATILITY, Option, Payoff, black
from jaxcredit.products.options.single_name import name_legs, spread_strike_rule
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.strips import padded
from jaxcredit.products.trade import Defaults, Swap, strip_shape

_NAMES_AT_ONCE = 32


class IndexLegs(NamedTuple):
    """The `NameLegs` of the living, what the dead have `lost`, the share that is `alive` and what
    it would recover: all as shares of the pool's original notional."""

    protection: Array
    annuity: Array
    front_end: Array
    loss: Array
    lost: Array
    alive: Array
    recovered: Array


class _ExerciseTerms(NamedTuple):
    """At exercise settlement. Per unit of the notional that is alive: the `forward`, the `strike`
    net of past losses, and the `annuity`. `alive` and the `exercise_amount` are per unit of the
    notional on the trade date. The model can give a forward from `low` to `high`."""

    forward: Array
    strike: Array
    annuity: Array
    alive: Array
    exercise_amount: Array
    parity: Array
    recovery: Array
    low: Array
    high: Array


class IndexOption(Option):
    """The right to enter, at expiry, the index on the whole pool at its fixed coupon.

    It never knocks out: on exercise a payer collects the losses on all names that have defaulted
    since the option was traded, and pays the strike's upfront on the notional of that day. `price`
    gives an `OptionValuation`.

    Args:
        schedule: from `Schedule.option`, or any other `with_expiry`.
        coupon: the index's, as a decimal; one number or `[strip]`, as are the other terms.
        strike: a quoted spread, as a decimal.
        strike_price: in place of that, a price as a fraction (107.5 is 1.075).
        volatility: a decimal a year. Leave it out to find `implied_volatility`.
        volatility_of: "spread", or "price" for Black's formula on the forward price. A price strike
            must say which.
        right: "payer" may buy protection, and "receiver" sell it.
        method: for a spread volatility, "pedersen", or O'Kane's adjusted "black".
        recovery: the one that turns the index's spreads into upfronts; by default the mean of the
            living names'.
        defaulted_before: the pool's names that had defaulted when the option was traded. Its other
            defaulted names came since.
        defaulted_fraction: of the notional on the trade date, what has defaulted since and is not
            in the pool.
        default_recovery: what that recovered.
        notional: the index's original size, in currency, before any defaults.
        upfront: a premium that has been agreed and is still to be paid, as a fraction of notional.
        side: "buy" holds the option, and "sell" writes it.

    References:
        Pedersen (2003).

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat(0.02), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> schedule = jc.Schedule.option("2025-10-23", "2026-01-21", "5Y")
        >>> payer = jc.IndexOption(schedule, 0.01, strike=0.012, volatility=0.5)
        >>> print(f"{jc.price(payer, market).premium:.5f}")
        0.00651
    """

    strike: Array | None
    strike_price: Array | None
    recovery: Array | None
    defaulted_before: tuple[Any, ...]
    defaulted_fraction: Array
    default_recovery: Array
    forward_basis: Array
    _share_before: Array
    _loss_before: Array
    volatility_of: str = eqx.field(static=True)
    method: str = eqx.field(static=True)
    marks: ClassVar[tuple[str, ...]] = ("forward_basis", "volatility")

    def __init__(
        self,
        schedule: Schedule,
        coupon: Float[Numbers, "*strip"],
        *,
        strike: Float[Numbers, "*strip"] | None = None,
        strike_price: Float[Numbers, "*strip"] | None = None,
        volatility: Float[Numbers, "*strip"] | None = None,
        volatility_of: str | None = None,
        right: str | Sequence[str] = "payer",
        method: str = "pedersen",
        recovery: Float[Numbers, "*strip"] | None = None,
        defaulted_before: Sequence[str | int] = (),
        defaulted_fraction: Float[Numbers, "*strip"] = 0.0,
        default_recovery: Float[Numbers, "*strip"] | None = None,
        notional: Float[Numbers, "*strip"] = 1.0,
        upfront: Float[Numbers, "*strip"] = 0.0,
        side: str = "buy",
    ) -> None:
        if (strike is None) == (strike_price is None):
            raise InputError("give one of strike, a spread, and strike_price")
        if strike is None and volatility_of is None:
            raise InputError('a price strike needs volatility_of, "spread" or "price"')
        if default_recovery is None and not (
            checks.is_concrete(defaulted_fraction) and not np.asarray(defaulted_fraction).any()
        ):
            raise InputError("defaulted_fraction needs the default_recovery of those names")
        kinds = list(MOST_VOLATILITY)
        self.volatility_of = checks.one_of(volatility_of or "spread", "volatility_of", kinds)
        self.method = checks.one_of(method, "method", ("pedersen", "black"))
        supplied = {
            "strike": strike,
            "strike_price": strike_price,
            "recovery": recovery,
            "defaulted_fraction": defaulted_fraction,
            "default_recovery": 0.0 if default_recovery is None else default_recovery,
        }
        for key, value in supplied.items():
            setattr(self, key, None if value is None else checks.floats(value, key, [0, 1]))
        single = isinstance(defaulted_before, str)
        self.defaulted_before = (defaulted_before,) if single else tuple(defaulted_before)
        self.forward_basis, self._share_before, self._loss_before = checks.leaves(0.0, 0.0, 0.0)
        self._set_option_terms(schedule, right, volatility)
        terms = {key: getattr(self, key) for key in (*supplied, "right", "volatility")}
        Swap.__init__(self, schedule, coupon, notional, upfront, side, **terms)

    @property
    def quoted_strike(self) -> Array:
        return self.strike_price if self.strike is None else self.strike  # type: ignore[return-value]

    @property
    def hedge_coupon(self) -> Array:
        return self.coupon

    @property
    def most_volatility(self) -> Any:
        most = MOST_VOLATILITY[self.volatility_of]
        if not self._by_pedersen:
            return most
        expiry = rules.on_host(self.exercise.expiry)
        xp = checks.namespace(expiry)
        return xp.minimum(most, pedersen.MOST_DEVIATION / xp.sqrt(xp.maximum(expiry, 1e-6)))

    @property
    def _by_pedersen(self) -> bool:
        return (self.volatility_of, self.method) == ("spread", "pedersen")

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        if self.strike is not None:
            yield spread_strike_rule(self.strike)
        else:
            wanted = "above 0 and at most 2, as a fraction (a price of 107.5 is 1.075)"
            yield Rule(self.strike_price, lambda k: (k > 0) & (k <= 2), "strike_price", wanted)
        if self.recovery is not None:
            yield Rule(self.recovery, lambda r: (r >= 0) & (r < 1), "recovery", "in [0, 1)")
        yield rules.fraction(self.defaulted_fraction, "defaulted_fraction")
        yield rules.fraction(self.default_recovery, "default_recovery")
        wanted = "above 0, since an index pays accrued premium at default"
        yield Rule(self.schedule.default_accrual, lambda a: a > 0, "accrual on default", wanted)

    def bind(self, pool: Pool) -> Self:
        super().bind(pool)
        strip_shape(volatility=self.volatility, strike=self.quoted_strike, right=self.right)
        if not self.defaulted_before:
            return self
        xp = checks.namespace(pool.notional, pool.recovery)
        listed = np.zeros(pool.size)
        for name in self.defaulted_before:
            listed[int(position_of(name, pool, "defaulted_before"))] = 1
        wanted = "true, since it is in defaulted_before"
        checks.require(pool.defaulted, lambda gone: gone >= listed, "defaulted", wanted, pool.names)
        shares = listed * xp.asarray(pool.notional) / xp.sum(xp.asarray(pool.notional))
        before = checks.leaves(shares.sum(), xp.sum(shares * (1 - xp.asarray(pool.recovery))))
        return eqx.tree_at(
            lambda o: (o._share_before, o._loss_before, o.defaulted_before), self, (*before, ())
        )

    def with_forward(self, market: Market, forward: Numbers) -> Self:
        """The same option with a `forward_basis` that makes its forward in `market` the given one.

        That is the index's value to a buyer at exercise settlement, losses before expiry included,
        as a fraction of the notional alive. In any other market it moves as the curves' own does.
        """
        forward = checks.floats(forward, "forward", [0, 1])
        marked = self if self.volatility is not None else self.with_volatility(0.0)
        bound = padded(marked.bind(market.pool))
        basis = self.forward_basis + forward - _terms_in(bound, unlabelled(market)).forward
        bound.with_marks(forward_basis=basis).require_reach(market)
        return self.with_marks(forward_basis=basis)

    def require_reach(self, market: Market) -> None:
        terms = _terms_in(self, unlabelled(market))
        if not checks.is_concrete(terms):
            return
        rows = np.column_stack(np.broadcast_arrays(terms.forward, terms.low, terms.high))
        for forward, low, high in rows[(rows[:, 0] < rows[:, 1]) | (rows[:, 0] >= rows[:, 2])]:
            limit = f"at least {low:.4%}" if forward < low else f"below {high:.4%}"
            raise InputError(
                f"the forward is {forward:.4%} of notional, but a lognormal {self.volatility_of} "
                f"can only reach one that is {limit}"
            )

    def outstanding(self, pool: Pool) -> Array:
        return (1 - self.defaulted_fraction) * jnp.average(pool.alive, weights=pool.notional)

    def legs(self, market: Market, defaults: Defaults | None) -> IndexLegs:
        return IndexLegs(*(leg.sum() for leg in _members(self.schedule, market)))

    def jumps_to_default(self, market: Market) -> Array:
        members = _members(self.schedule, market)
        legs = IndexLegs(*(leg.sum() for leg in members))

        def without(name: IndexLegs) -> Array:
            left = IndexLegs(*map(jnp.subtract, legs, name))
            left = left._replace(lost=legs.lost + name.alive - name.recovered)
            # Rounding must not leave a sliver of a pool whose last name has gone.
            left = left._replace(alive=left.alive * (left.alive > tie_width(left.alive)))
            return self.figures(market, left).pv

        values = lax.map(without, members, batch_size=min(_NAMES_AT_ONCE, market.pool.size))
        gains = values - self.figures(market, legs).pv
        return gains * market.pool.alive.reshape(-1, *[1] * (gains.ndim - 1))

    def payoff(self, discount: DiscountCurve, legs: IndexLegs) -> Payoff:
        converter = pedersen.Converter.of(self.schedule, discount)
        terms, coupon = self._terms(converter, discount, legs), self.coupon
        reached = (terms.forward >= terms.low) & (terms.forward < terms.high)
        scale = discount.factor(self.exercise.settlement) * jnp.where(reached, 1.0, jnp.nan)

        def out_of_the_money(deviation: Array, payer: Array) -> Array:
            value: Callable[..., Array]
            amounts: tuple[Array, ...] = (terms.forward, terms.strike)
            if self._by_pedersen:
                value = functools.partial(
                    pedersen.out_of_the_money, converter, coupon, terms.recovery
                )
            elif self.volatility_of == "price":  # a payer is a put on the price
                value, amounts, payer = black, (1 - amounts[0], 1 - amounts[1]), -payer
            else:
                value, amounts = black, tuple(x + coupon * terms.annuity for x in amounts)
            return scale * terms.alive * value(amounts[0], amounts[1], deviation, payer)

        size = self.notional * (1 - self._share_before)
        alive = size * terms.alive * discount.factor(self.exercise.settlement)
        underlying = {
            "size": size,
            "protection": alive * (terms.forward + self.coupon * terms.annuity),
            "annuity": alive * terms.annuity,
            "expected_loss": self.notional * (1 - self.defaulted_fraction) * legs.loss,
            "forward": terms.forward,
            "exercise_amount": terms.exercise_amount,
        }
        return Payoff(scale * terms.parity, out_of_the_money, underlying)

    def forward_of(self, discount: DiscountCurve, legs: IndexLegs) -> Array:
        value = (legs.protection - self.coupon * legs.annuity) / discount.factor(
            self.exercise.settlement
        )
        return ratio(value + legs.front_end, legs.alive) + self.forward_basis

    def _terms(
        self, converter: pedersen.Converter, discount: DiscountCurve, legs: Any
    ) -> _ExerciseTerms:
        settles, gone = discount.factor(self.exercise.settlement), self.defaulted_fraction
        listed = ratio(1 - gone, 1 - self._share_before)
        lost = gone * (1 - self.default_recovery) + listed * (legs.lost - self._loss_before)
        alive, annuity = listed * legs.alive, ratio(legs.annuity / settles, legs.alive)
        forward, recovery = self.forward_of(discount, legs), self.recovery
        if recovery is None:  # with no name left, a payer's exercise amount still needs one
            recovery = jnp.where(legs.alive > 0, ratio(legs.recovered, legs.alive), 1 - legs.lost)
        if self.strike is None:
            amount = 1 - self.quoted_strike
        else:
            amount = converter.upfront(jnp.log(self.strike), self.coupon, recovery)
        low, high = converter.reach(self.coupon, recovery)
        if not self._by_pedersen:
            by_price = self.volatility_of == "price"
            low, high = (-jnp.inf, 1.0) if by_price else (-self.coupon * annuity, jnp.inf)  # type: ignore[assignment]
        low = jnp.where(alive > 0, low - tie_width(forward), -jnp.inf)
        high = jnp.where(alive > 0, high, jnp.inf)
        strike, parity = ratio(amount - lost, alive), alive * forward + lost - amount
        return _ExerciseTerms(forward, strike, annuity, alive, amount, parity, recovery, low, high)


def _members(schedule: Schedule, market: Market) -> IndexLegs:
    """What each name adds to the index's legs."""
    pool, own = market.pool, name_legs(schedule, market)
    alive, share = pool.alive, pool.notional / pool.notional.sum()
    own = own._replace(front_end=own.front_end * alive)
    rest = ((1 - alive) * (1 - pool.recovery), alive, alive * pool.recovery)
    return IndexLegs(*(share * leg for leg in (*own, *rest)))


@Program
def _terms_in(option: IndexOption, market: Market) -> _ExerciseTerms:
    converter = pedersen.Converter.of(option.schedule, market.discount)
    return option._terms(converter, market.discount, option.legs(market, None))

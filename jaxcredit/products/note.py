"""Credit-linked notes: baskets and tranches in funded form."""

import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxcredit.errors import InputError
from jaxcredit.market.pool import Market, Pool
from jaxcredit.numerics import rules
from jaxcredit.numerics.rules import Rule
from jaxcredit.products.first_loss import FirstLoss
from jaxcredit.products.legs import Figures, Legs, broadcast, ratio
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Defaults, PoolSwap, Trade, sign_of


class NoteFigures(Figures):
    """The figures that `NoteValuation` describes."""

    price: Array
    par_coupon: Array


class NoteValuation(NoteFigures):
    """What `price` gives for a note: its figures, with the errors that a `Valuation` has.

    `par_spread`, `protection`, `annuity` and `expected_loss` are those of its swap.

    Attributes:
        price: the clean price at settlement, as a fraction of the outstanding principal.
        par_coupon: the coupon at which that price is 1.
        pv: the clean value today to the note's side.
        upfront: the discount to par, `1 - price`.
        cash_settlement: what the note's side pays at settlement, `accrued` included.
        stderr: as in a `Valuation`, like `variance_ratio` and `paths`.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> note = jc.CreditLinkedNote(jc.NthToDefault(jc.Schedule.regular(5.0), 1, coupon=0.08))
        >>> print(f"{jc.price(note, market, jc.Gaussian(0.3)).par_coupon:.4f}")
        0.0784
    """

    stderr: NoteFigures
    variance_ratio: Array
    paths: Array


class NoteLegs(NamedTuple):
    protection: Array
    premium: Array
    loss: Array
    principal: Array


class CreditLinkedNote(Trade):
    """A note whose principal bears the losses of a basket or a tranche.

    Principal that a default retires without losing it is repaid then, and the rest at maturity.
    `price` gives a `NoteValuation`.

    Args:
        reference: that basket or tranche. Its coupon is the note's whole fixed rate, paid on
            outstanding principal, and its notional is the principal.
        side: to "buy" the note is to hold it, and so to sell the protection.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> note = jc.CreditLinkedNote(jc.NthToDefault(jc.Schedule.regular(5.0), 1, coupon=0.08))
        >>> print(f"{jc.price(note, market, jc.Gaussian(0.3)).price:.4f}")
        1.0059
    """

    reference: Any
    holder: Array
    valuation: ClassVar[type[Any]] = NoteValuation

    def __init__(self, reference: PoolSwap | FirstLoss, *, side: str = "buy") -> None:
        if not isinstance(reference, PoolSwap | FirstLoss) or reference.has_seller:
            raise InputError(
                "a note's reference must be a basket or a tranche (for one name, a basket of "
                f"one), not {type(reference).__name__}"
            )
        self.reference, self.holder = reference, sign_of(side)

    @property  # type: ignore[misc]
    def schedule(self) -> Schedule:  # type: ignore[override]
        return self.reference.schedule

    @property
    def is_basket(self) -> bool:  # type: ignore[override]
        return self.reference.is_basket

    @property
    def rank(self) -> Array:
        return self.reference.rank

    @property
    def swap(self) -> Any:
        return self.reference

    @property
    def receives(self) -> Array:
        return self.holder

    def rules(self) -> Iterator[Rule]:
        return self.reference.rules()

    def pool_rules(self, pool: Pool) -> Iterator[Rule]:
        swap = self.reference
        yield from swap.pool_rules(pool)
        yield Rule(swap.upfront, lambda u: u == 0, "upfront", "0 in a note, which has a price")
        yield Rule(swap.sign, lambda s: s > 0, "the reference's side", "left to the note")

    def names_rules(self, pool: Pool) -> Iterator[Rule]:
        if self.is_basket:
            recovery, notional = map(rules.on_host, (pool.recovery, pool.notional))
            losses, wanted = (
                (1 - recovery) * notional / notional.mean(),
                "at most 1, the note's principal",
            )
            most = 1 + 1e-12 + 4 * jnp.finfo(losses.dtype).eps
            yield Rule(losses, lambda loss: loss <= most, "the loss", wanted, pool.names)

    def bind(self, pool: Pool) -> Self:
        bound = eqx.tree_at(lambda note: note.reference, self, self.reference.bind(pool))
        rules.enforce([*bound.pool_rules(pool), *bound.names_rules(pool)])
        return bound

    def legs(self, market: Market, defaults: Defaults) -> NoteLegs:
        swap = self.reference
        loss, retired = writedown = swap.writedown(market.pool, defaults)
        last = market.discount.factor(self.schedule.payments[-1])
        principal = last * (swap.outstanding(market.pool) - retired.total)
        principal += retired.discounted - loss.discounted
        return NoteLegs(**swap.legs_of(market, writedown)._asdict(), principal=principal)

    def figures(self, market: Market, legs: NoteLegs) -> NoteFigures:
        swap, settles = self.reference, market.discount.factor(self.schedule.settlement)
        unfunded = swap.figures(market, Legs(legs.protection, legs.premium, legs.loss))
        face = swap.notional * swap.outstanding(market.pool)
        value = swap.notional * legs.principal + swap.coupon * unfunded.annuity
        own = {
            "price": ratio(value / settles, face),
            "par_coupon": ratio(face * settles - swap.notional * legs.principal, unfunded.annuity),
            "pv": self.holder * value,
            "upfront": ratio(face - value / settles, face),
            "cash_settlement": self.holder * (value / settles + unfunded.accrued),
        }
        fields = {f.name: getattr(unfunded, f.name) for f in dataclasses.fields(unfunded)} | own
        return NoteFigures(**broadcast(fields))

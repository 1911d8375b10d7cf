"""A pool of reference names, and the market that a price is taken in."""

import copy
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxcredit.errors import InputError
from jaxcredit.labels import did_you_mean
from jaxcredit.market.discount import DiscountCurve, discount_rules
from jaxcredit.market.hazard import HazardCurve, hazard_rules
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.rules import Rule


class Pool(eqx.Module):
    """Reference names. `recovery`, `notional` and `defaulted` are scalars or one per name.

    Trades have their own notionals, so except for `FirstLoss` only relative ones matter here. A
    name marked `defaulted` has already been settled at `recovery`; its hazards are ignored.
    """

    curve: HazardCurve
    recovery: Array
    notional: Array
    defaulted: Array
    names: tuple[str, ...] | None = eqx.field(static=True)

    def __init__(
        self,
        curve: HazardCurve,
        recovery: Numbers = 0.4,
        notional: Numbers = 1.0,
        *,
        defaulted: Numbers = False,
        names: Sequence[str] | None = None,
    ) -> None:
        if not isinstance(curve, HazardCurve):
            raise InputError(f"pool: curve must be a HazardCurve, not {type(curve).__name__}")
        self.curve = curve
        self.names = None if names is None else _distinct(names, curve.size)
        self.recovery = _per_name(recovery, "recovery", curve.size)
        self.notional = _per_name(notional, "notional", curve.size)
        self.defaulted = _per_name(defaulted, "defaulted", curve.size)
        rules.enforce(_member_rules(self))

    @property
    def size(self) -> int:
        """The number of names, defaulted ones included."""
        return self.curve.size

    @property
    def alive(self) -> Array:
        """1 for a name that has not defaulted, else 0."""
        return 1 - jax.lax.stop_gradient(self.defaulted)


class Market(eqx.Module):
    """A pool and a discount curve."""

    pool: Pool
    discount: DiscountCurve

    def __check_init__(self) -> None:
        if not isinstance(self.pool, Pool) or not isinstance(self.discount, DiscountCurve):
            given = f"{type(self.pool).__name__} and {type(self.discount).__name__}"
            raise InputError(f"a market takes a Pool and a DiscountCurve, not {given}")


def market_rules(market: Market) -> Iterator[Rule]:
    yield from discount_rules(market.discount.times, market.discount.forwards)
    yield from hazard_rules(market.pool.curve.times, market.pool.curve.hazards)
    yield from _member_rules(market.pool)


def _member_rules(pool: Pool) -> Iterator[Rule]:
    yield rules.fraction(pool.recovery, "recovery", pool.names).with_step()
    sized = rules.positive(pool.notional, "notional", pool.names)
    # Books pad their pools with defaulted names of no size.
    yield sized._replace(loose=lambda n: sized.holds(n) | ((n == 0) & (pool.defaulted == 1)))
    yield rules.flag(pool.defaulted, "defaulted", pool.names)


def with_names(market: Market, rows: np.ndarray) -> Market:
    """The market of the names at `rows`, in NumPy and without labels."""

    def by_name(m: Market) -> tuple[Array, ...]:
        return m.pool.curve.hazards, m.pool.recovery, m.pool.notional, m.pool.defaulted

    return eqx.tree_at(by_name, unlabelled(market), replace_fn=lambda x: np.asarray(x)[rows])


def with_hazards(market: Market, hazards: Numbers, times: Numbers | None = None) -> Market:
    """With other `hazards`, which are not checked, on the same pillars or on `times`."""
    curve = (market.pool.curve.times if times is None else times, hazards)
    return eqx.tree_at(lambda m: (m.pool.curve.times, m.pool.curve.hazards), market, curve)


def live_curve(pool: Pool) -> HazardCurve:
    """The pool's curve with no hazard for names that have already defaulted."""
    return eqx.tree_at(lambda c: c.hazards, pool.curve, pool.curve.hazards * pool.alive[:, None])


def unlabelled(market: Market) -> Market:
    """The market without its names' labels, which are static and would cause new compilations."""
    if market.pool.names is None:
        return market
    pool = copy.copy(market.pool)
    object.__setattr__(pool, "names", None)
    return Market(pool, market.discount)


def label_or_position(name: str | Numbers, what: str, ndim: Sequence[int]) -> str | Array:
    return name if isinstance(name, str) else checks.floats(name, what, ndim)


def position_rule(position: Any, pool: Pool, what: str) -> Rule:
    wanted = f"a position in the pool, from 0 to {pool.size - 1}"
    return Rule(position, lambda k: (k >= 0) & (k < pool.size) & (k % 1 == 0), what, wanted)


def position_of(name: str | Array, pool: Pool, what: str) -> Array:
    """The position in the pool of a name that is given by label or by position."""
    if not isinstance(name, str):
        position_rule(name, pool, what).enforce()
        return name
    if pool.names is None:
        raise InputError(f"{what} is {name!r}, but the pool has no labels: give it `names`")
    if name not in pool.names:
        raise InputError(f"{what} {name!r} is not in the pool{did_you_mean(name, pool.names)}")
    return checks.leaf(pool.names.index(name))


def _per_name(value: Numbers, what: str, size: int) -> Array:
    array = checks.host_or_traced(value, what, [0, 1])
    if array.ndim == 1 and array.size != size:
        raise InputError(f"pool: {what} has {array.size} entries, but the curve has {size} names")
    return checks.leaf(checks.namespace(array).broadcast_to(array, (size,)))


def _distinct(names: Sequence[str], size: int) -> tuple[str, ...]:
    if len(names) != size:
        raise InputError(f"pool: {len(names)} labels, but the curve has {size} names")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"pool: the name {name!r} appears {count} times")
    return tuple(map(str, names))

"""A pool of reference names, and the market that a price is taken in."""

import copy
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxcredit.errors import InputError
from jaxcredit.labels import did_you_mean
from jaxcredit.market.discount import DiscountCurve, discount_rules
from jaxcredit.market.hazard import HazardCurve, hazard_rules
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.rules import Rule


class Pool(eqx.Module):
    """The reference names of a trade: their curves, recoveries and sizes.

    Args:
        curve: the names' hazard rates.
        recovery: the fraction of notional recovered at default; one number or `[names]`.
        notional: likewise. Trades have their own notionals, so except for `FirstLoss` only relative
            ones matter.
        defaulted: true for a name that has already been settled at `recovery`. Its hazards are
            ignored.
        names: a distinct label for each name, for messages and for trades to choose by.

    Examples:
        >>> import jaxcredit as jc
        >>> curve = jc.HazardCurve.flat([0.01, 0.05])
        >>> pool = jc.Pool(curve, [0.4, 0.25], defaulted=[False, True], names=["Acme", "Bolt"])
        >>> print(pool.size, pool.alive)
        2 [1. 0.]
    """

    curve: HazardCurve
    recovery: Array
    notional: Array
    defaulted: Array
    names: tuple[str, ...] | None = eqx.field(static=True)

    def __init__(
        self,
        curve: HazardCurve,
        recovery: Float[Numbers, "*names"] = 0.4,
        notional: Float[Numbers, "*names"] = 1.0,
        *,
        defaulted: Bool[Numbers, "*names"] = False,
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
    """All that a price needs of the market, but for the dependence model.

    It is a pytree, so `jax.grad` in it gives a `Market` of derivatives.

    Attributes:
        pool: the reference names.
        discount: the discount curve.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 5), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> market.pool.size
        5
    """

    pool: Pool
    discount: DiscountCurve

    def __check_init__(self) -> None:
        if not isinstance(self.pool, Pool) or not isinstance(self.discount, DiscountCurve):
            found = f"{type(self.pool).__name__} and {type(self.discount).__name__}"
            raise InputError(f"a market takes a Pool and a DiscountCurve, not {found}")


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
    return market if market.pool.names is None else _with_labels(market, None)


def labelled(market: Market, like: Market) -> Market:
    """The market with the labels that `like` has."""
    return _with_labels(market, like.pool.names)


def _with_labels(market: Market, names: tuple[str, ...] | None) -> Market:
    pool = copy.copy(market.pool)
    object.__setattr__(pool, "names", names)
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


def chosen_positions(name: str | Array | None, pool: Pool) -> Array:
    """That of a contract's `name`, or with none, those of all the pool's names."""
    if name is None:
        return checks.leaf(0 if pool.curve.single else np.arange(pool.size))
    return position_of(name, pool, "name")


def at_positions(values: Array, positions: Any) -> Array:
    """The entries of `values[names]`; NaN for a traced position that is outside the pool."""
    return values.at[jnp.asarray(positions).astype(int)].get(mode="fill")

"""Market quotes, and their arrangement into strips of a few fixed shapes."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.engines.pricing import require_type
from jaxcredit.errors import InputError, located
from jaxcredit.market.pool import Pool
from jaxcredit.models.base import Model
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.programs import Program
from jaxcredit.products.schedule import with_periods
from jaxcredit.products.trade import PoolSwap, Trade, strip_shape

_STRIP = 8
_PERIODS = 44


class Quote(eqx.Module):
    """A market quote: the trade is fair if its buyer pays the upfront and its coupon.

    So a par spread is given as the trade's coupon, with no upfront.

    Args:
        trade: a tranche or a basket, or a strip of them. Its side and notional do not matter.
        upfront: as a fraction of notional (10% is 0.1); one number or `[strip]`.
        bid_upfront: with `ask_upfront`, the market's two sides.
        ask_upfront: see that.
        bid_spread: with `ask_spread`, the two sides as par spreads instead.
        ask_spread: see that.
        label: its name in messages.

    Examples:
        >>> import calibration, jaxcredit as jc
        >>> schedule = jc.Schedule.regular(5.0)
        >>> equity = calibration.Quote(jc.Tranche(schedule, 0.0, 0.03, coupon=0.05), upfront=0.1034)
        >>> mezzanine = calibration.Quote(jc.Tranche(schedule, 0.03, 0.06, coupon=0.004159))
    """

    trade: Any
    upfront: Array
    bid_upfront: Array | None
    ask_upfront: Array | None
    bid_spread: Array | None
    ask_spread: Array | None
    label: str | None = eqx.field(static=True)

    def __init__(
        self,
        trade: Trade,
        upfront: Float[Numbers, "*strip"] = 0.0,
        *,
        bid_upfront: Float[Numbers, "*strip"] | None = None,
        ask_upfront: Float[Numbers, "*strip"] | None = None,
        bid_spread: Float[Numbers, "*strip"] | None = None,
        ask_spread: Float[Numbers, "*strip"] | None = None,
        label: str | None = None,
    ) -> None:
        require_type(trade, Trade, "a quote's trade")
        if not trade.needs_model or not isinstance(getattr(trade, "terms", trade), PoolSwap):
            raise InputError(f"a quote is on a tranche or a basket, not a {type(trade).__name__}")
        agreed = getattr(trade, "terms", trade).upfront  # type: ignore[union-attr]
        checks.require(agreed, lambda u: u == 0, "the trade's upfront", "given to the quote")
        self.trade, self.label = trade, label
        self.upfront = checks.floats(upfront, "upfront", [0, 1])
        rule = "a decimal (10% is 0.1)"
        checks.require(self.upfront, lambda u: abs(u) <= 2, "upfront", rule)
        self.bid_upfront, self.ask_upfront = _pair(bid_upfront, ask_upfront, "upfront")
        self.bid_spread, self.ask_spread = _pair(bid_spread, ask_spread, "spread")
        if self.bid_spread is not None:
            if self.bid_upfront is not None:
                raise InputError("give a bid and ask in upfront or in spread, but not both")
            rule = "0 when the bid and ask are par spreads"
            checks.require(self.upfront, lambda u: u == 0, "upfront", rule)


Quotes = Quote | Sequence[Quote]


def _pair(bid: Numbers | None, ask: Numbers | None, unit: str) -> tuple[Any, Any]:
    if bid is None and ask is None:
        return None, None
    if bid is None or ask is None:
        raise InputError(f"give both bid_{unit} and ask_{unit}, or neither")
    bid, ask = (checks.host_or_traced(x, f"a bid or ask {unit}", [0, 1]) for x in (bid, ask))
    strip_shape(bid=bid, ask=ask)
    rules.positive(ask - bid, f"ask_{unit} less bid_{unit}").enforce()
    return checks.leaf(bid), checks.leaf(ask)


class QuoteStrip(NamedTuple):
    """Quotes of one kind and schedule as one bought trade of unit notional.

    `bids` and `asks` have a row of upfronts and a row of spreads, with NaN where there is none.
    """

    trade: Any
    upfront: Any
    bids: Any
    asks: Any


class Sheet(NamedTuple):
    """Quotes in strips that are padded by repetition, so that few programs are compiled.

    `members[s]` are the positions of the quotes that strip `s` starts with.
    """

    strips: tuple[QuoteStrip, ...]
    members: tuple[np.ndarray, ...]
    labels: list[str]

    @property
    def slots(self) -> np.ndarray:
        """Where each quote stands when the padded strips are laid end to end."""
        starts = np.cumsum([0, *(strip.upfront.size for strip in self.strips)])
        places = [start + np.arange(m.size) for start, m in zip(starts, self.members, strict=False)]
        return np.concatenate(places)[np.argsort(np.concatenate(self.members))]

    def gather(self, by_strip: Sequence[Any]) -> Any:
        """One value for each quote, from an array for each strip."""
        return checks.namespace(by_strip).concatenate(by_strip, axis=-1)[..., self.slots]


def arrange(
    quotes: Quote | Sequence[Quote], pool: Pool, order: Callable[[Any], Any] | None = None
) -> Sheet:
    """`order` gives the key, from a strip's trade, by which its members are sorted."""
    listed = list(quotes) if isinstance(quotes, Sequence) else [quotes]
    if not listed:
        raise InputError("there are no quotes")
    groups: dict[Hashable, list[tuple[np.ndarray, QuoteStrip]]] = {}
    labels: list[str] = []
    for number, quote in enumerate(listed):
        if not isinstance(quote, Quote):
            raise InputError(f"quote {number} must be a Quote, not {type(quote).__name__}")
        with located(quote.label or f"quote {number}"):
            strip = _strip(quote, pool)
        positions = len(labels) + np.arange(strip.upfront.size)
        labels += _labels(strip.trade, quote.label, positions)
        groups.setdefault(_kind(strip.trade), []).append((positions, strip))
    strips, members = [], []
    for group in groups.values():
        positions = np.concatenate([positions for positions, _ in group])
        parts = [strip for _, strip in group]
        rows = np.arange(positions.size)
        if order is not None:
            rows = np.argsort(order(_joined(parts, rows).trade), kind="stable")
        members.append(positions[rows])
        strips.append(_joined(parts, np.pad(rows, (0, -rows.size % _STRIP), "edge")))
    return Sheet(tuple(strips), tuple(members), labels)


def quote_weights(weights: Numbers | None, count: int) -> Any:
    """One for all of `count` quotes, or one for each."""
    supplied = checks.host_or_traced(1.0 if weights is None else weights, "weights", [0, 1])
    if supplied.ndim and supplied.size != count:
        raise InputError(f"{supplied.size} weights, but {count} quotes")
    rules.non_negative(supplied, "weights").enforce()
    checks.require(supplied.max(), lambda w: w > 0, "the largest weight", "above 0")
    return supplied


def known(tree: Any) -> Any:
    """The numbers in `tree`, which a derivative does not hide, or None under `jit` or `vmap`."""
    if not checks.is_concrete(tree):
        tree = jax.tree.map(lambda x: x if checks.is_concrete(x) else lax.stop_gradient(x), tree)
    return jax.device_get(tree) if checks.is_concrete(tree) else None


def largest_loss(pool: Pool, model: Model | None = None) -> Any:
    """The pool's loss if every name defaults, at its stated recovery or the `model`'s lowest."""
    recovery = pool.recovery
    if model is not None and model.random_recovery:
        recovery = _lowest_recoveries(pool, model)
    return ((1 - recovery) * pool.notional).sum() / pool.notional.sum()


@Program
def _lowest_recoveries(pool: Pool, model: Model) -> Any:
    gaps, _, variances = model.recovery_levels(pool, 2)
    return pool.recovery + pool.alive * (gaps.min(axis=1) if variances is None else -pool.recovery)


def _each_term(trade: Any, change: Callable[..., Any], *others: Any) -> Any:
    """`trade` with `change` applied to the terms in which members of a strip may differ."""

    def apply(path: Any, leaf: Any, *more: Any) -> Any:
        shared = any(key.name in (*trade.shared, "sign") for key in path)
        return leaf if shared else change(leaf, *more)

    return jax.tree.map_with_path(apply, trade, *others)


def _strip(quote: Quote, pool: Pool) -> QuoteStrip:
    trade = quote.trade.bind(pool)
    sides = {
        name: np.nan if (value := getattr(quote, name)) is None else value
        for name in ("upfront", "bid_upfront", "bid_spread", "ask_upfront", "ask_spread")
    }
    terms: list[Any] = []
    _each_term(trade, terms.append)
    (size,) = strip_shape(trade=max(terms, key=np.size), **sides) or (1,)

    def spread(value: Any) -> Any:
        return checks.namespace(value).broadcast_to(value, (size,))

    upfront, *bounds = map(spread, sides.values())
    bounds = checks.namespace(bounds).stack(bounds)
    return QuoteStrip(_each_term(trade, spread), upfront, bounds[:2], bounds[2:])


def _kind(trade: Any) -> Hashable:
    shared = [getattr(trade, name, None) for name in trade.shared]
    if (numbers := known(shared)) is None:
        return jax.tree.structure(trade), *map(id, jax.tree.leaves(shared))
    return jax.tree.structure(trade), *(np.asarray(x).tobytes() for x in jax.tree.leaves(numbers))


def _joined(parts: list[QuoteStrip], rows: np.ndarray) -> QuoteStrip:
    def join(*values: Any) -> Any:
        return checks.namespace(values).concatenate(values, axis=-1)[..., rows]

    trade = _each_term(parts[0].trade, join, *(part.trade for part in parts[1:]))
    trade = eqx.tree_at(
        lambda t: (t.schedule, t.notional, t.sign),
        trade,
        (
            with_periods(trade.schedule, -(-trade.schedule.ends.size // _PERIODS) * _PERIODS),
            np.ones(rows.size),
            np.ones(()),
        ),
    )
    levels = jax.tree.map(join, *(part._replace(trade=None) for part in parts))
    return levels._replace(trade=trade)


def _labels(trade: Any, label: str | None, positions: np.ndarray) -> list[str]:
    if label is not None and positions.size == 1:
        return [label]
    fields = ("attachment", "detachment", "rank", "count")
    terms = known({name: getattr(trade, name) for name in fields if hasattr(trade, name)})
    ends = known(trade.schedule.ends)
    if not terms or ends is None:
        return [f"quote {position}" for position in positions]
    if "attachment" in terms:
        pairs = zip(terms["attachment"], terms["detachment"], strict=True)
        names = [f"{100 * low:.6g}-{100 * high:.6g}%" for low, high in pairs]
    else:
        names = [f"{name} {value:g}" for name, values in terms.items() for value in values]
    return [f"{label or f'{ends[-1]:.3g}Y'} {name}" for name in names]

"""A trade's expected loss, date by date."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxcredit.engines.base import Engine
from jaxcredit.engines.pricing import prepare, price
from jaxcredit.market.pool import Market
from jaxcredit.models.base import Model
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.programs import Program
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Trade


class ExpectedLosses(eqx.Module):
    """A trade's expected loss by date, as `expected_losses` gives it.

    Attributes:
        times: in years.
        expected_loss: `[times, *strip]`, in the currency of the trade's notional.
        stderr: its standard error; zero for exact engines.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat(0.02), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), coupon=0.01, notional=1e6)
        >>> jc.expected_losses(cds, market, None, [1.0, 5.0]).expected_loss.shape
        (2,)
    """

    times: Float[Array, "*times"]
    expected_loss: Float[Array, "..."]
    stderr: Float[Array, "..."]


def expected_losses(
    trade: Trade,
    market: Market,
    model: Model | None,
    times: Float[Numbers, "*times"],
    engine: Engine | None = None,
) -> ExpectedLosses:
    """What protection is expected to pay from now to each of some dates, not discounted.

    Args:
        trade: a contract, or a strip of them.
        market: the pool and the discount curve.
        model: as for `price`; None for a trade that needs none.
        times: in years. From maturity on, the result is the `expected_loss` of `price`.
        engine: how to take the expectation; by default as `price` chooses.

    Returns:
        `ExpectedLosses`.

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat(0.02), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> cds = jc.CDS(jc.Schedule.regular(5.0), coupon=0.01, notional=1e6)
        >>> print(jc.expected_losses(cds, market, None, [1.0, 5.0]).expected_loss.round())
        [11881. 57098.]
    """
    times = checks.floats(times, "times", [0, 1])
    rules.non_negative(times, "times").enforce()
    return _by_date(times, *prepare(trade, market, model, engine))


@Program
def _by_date(
    times: Array, trade: Trade, market: Market, model: Model | None, engine: Engine | None
) -> ExpectedLosses:
    def until(t: Array) -> tuple[Array, Array]:
        def cut(part: object) -> object:
            if not isinstance(part, Schedule):
                return part
            ends = jnp.where((t > 0) & (t < part.ends), t, part.ends)
            # An option's expected loss is that of its names, whenever it expires.
            exercise = part.exercise and part.exercise._replace(expiry=0 * part.exercise.expiry)
            return dataclasses.replace(part, ends=ends, exercise=exercise)

        shorter = jax.tree.map(cut, trade, is_leaf=lambda part: isinstance(part, Schedule))
        value = price(shorter, market, model, engine)
        begun = jnp.where(t > 0, 1.0, jnp.where(t == 0, 0.0, jnp.nan))
        return begun * value.expected_loss, begun * value.stderr.expected_loss

    losses, errors = (x.reshape(times.shape + x.shape[1:]) for x in lax.map(until, times.ravel()))
    return ExpectedLosses(times, losses, errors)

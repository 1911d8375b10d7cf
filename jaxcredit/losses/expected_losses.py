"""A trade's expected loss, date by date."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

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
    """`expected_loss[times, *strip]` by each of `times`, and its standard error `stderr`."""

    times: Array
    expected_loss: Array
    stderr: Array


def expected_losses(
    trade: Trade, market: Market, model: Model | None, times: Numbers, engine: Engine | None = None
) -> ExpectedLosses:
    """What protection is expected to pay from now to each of `times`, in years, not discounted.

    Amounts are in the currency of the trade's notional. From maturity on they are the
    `expected_loss` of `price`, whose default engine this shares.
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

"""The synthetic CDO tranche."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxcredit.market.pool import Pool
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.autodiff.derivatives import is_differentiated
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.rules import Rule
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Amounts, Defaults, PoolSwap, Swap, Writedown


class Tranche(PoolSwap):
    """A synthetic CDO tranche: protection on a layer of the pool's losses.

    Lists of terms price a strip of tranches from one distribution or set of paths.

    Args:
        schedule: the premium dates and the maturity.
        attachment: the loss at which protection starts, as a fraction of the original pool,
            defaulted names included (3% is 0.03).
        detachment: likewise, where it ends.
        coupon: the running spread, a decimal a year (100 bp is 0.01); one number or `[strip]`.
        amortize: whether recovered amounts are written off the top of the structure, as on index
            tranches.
        notional: the tranche's original size, in currency.
        upfront: a clean upfront that has been agreed and is still to be paid by the buyer, as a
            fraction of notional.
        side: "buy" or "sell" protection.

    References:
        Hull and White (2004).

    Examples:
        >>> import jaxcredit as jc
        >>> pool = jc.Pool(jc.HazardCurve.flat([0.02] * 50), recovery=0.4)
        >>> market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
        >>> mezzanine = jc.Tranche(jc.Schedule.regular(5.0), 0.05, 0.15, coupon=0.01)
        >>> print(f"{jc.price(mezzanine, market, jc.Gaussian(0.3)).par_spread:.4f}")
        0.0450
    """

    attachment: Array
    detachment: Array
    amortize: Array

    def __init__(
        self,
        schedule: Schedule,
        attachment: Float[Numbers, "*strip"],
        detachment: Float[Numbers, "*strip"],
        coupon: Float[Numbers, "*strip"] = 0.0,
        amortize: bool = True,
        *,
        notional: Float[Numbers, "*strip"] = 1.0,
        upfront: Float[Numbers, "*strip"] = 0.0,
        side: str = "buy",
    ) -> None:
        self.attachment = checks.floats(attachment, "attachment", [0, 1])
        self.detachment = checks.floats(detachment, "detachment", [0, 1])
        self.amortize = checks.floats(amortize, "amortize", [0])
        points = {"attachment": self.attachment, "detachment": self.detachment}
        Swap.__init__(self, schedule, coupon, notional, upfront, side, **points)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield from point_rules(self.attachment, self.detachment)
        yield rules.flag(self.amortize, "amortize")

    def outstanding(self, pool: Pool) -> Array:
        _, lower, upper = self._layers(pool)
        # What is left lies above the losses so far and below the recoveries so far.
        width = self.detachment - self.attachment
        left = jnp.sum(upper - lower, axis=0) - width
        return jnp.where(left > 8 * jnp.finfo(left.dtype).eps, left, 0.0) / width

    def writedown(self, pool: Pool, defaults: Defaults) -> Writedown:
        lost, recovered = defaults.layers(*self._layers(pool))
        scale = (self.outstanding(pool) > 0) / (self.detachment - self.attachment)
        return Writedown(
            jax.tree.map(lambda loss: scale * loss, lost),
            jax.tree.map(lambda loss, top: scale * (loss + top), lost, recovered),
        )

    def _layers(self, pool: Pool) -> tuple[Amounts, Array, Array]:
        """Each name's loss and recovery, and the further sums of them that reach this tranche."""
        share = pool.notional / pool.notional.sum()
        amounts = share * jnp.stack([1 - pool.recovery, self.amortize * pool.recovery])
        low, high = jnp.broadcast_arrays(self.attachment, self.detachment)
        so_far = jnp.sum(amounts * (1 - pool.alive), axis=1).reshape(2, *[1] * low.ndim)
        lower, upper = jnp.stack([low, 1 - high]) - so_far, jnp.stack([high, 1 - low]) - so_far
        lower, upper = (jnp.where(gap >= 0, gap, 0.0) for gap in (lower, upper))
        # Only a strike above 0 has a slope, so one that is moving away from 0 stands just above it.
        least = jnp.where(is_differentiated(low) | is_differentiated(high), 1e-18, 0.0)
        lower, upper = lower + least, upper + least
        slopes = jnp.stack([-share, self.amortize * share])
        return Amounts(amounts * pool.alive, slopes * pool.alive), lower, upper


def point_rules(attachment: Array, detachment: Array) -> Iterator[Rule]:
    for name, point in (("attachment", attachment), ("detachment", detachment)):
        yield rules.fraction(point, name)._replace(wanted="in [0, 1]: 3% is 0.03")
    yield ordered(attachment, detachment)


def ordered(attachment: Array, detachment: Array) -> Rule:
    low, high, wanted = rules.on_host(attachment), rules.on_host(detachment), "below the detachment"
    if checks.is_concrete(low, high) and np.any(low >= high):
        low, high = np.broadcast_arrays(low, high)
        wanted += f", {high[low >= high][0]:.10g}"
    return Rule(low, lambda x: x < high, "attachment", wanted)

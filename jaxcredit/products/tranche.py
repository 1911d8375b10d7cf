"""The synthetic CDO tranche."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcredit.errors import InputError
from jaxcredit.market.pool import Pool
from jaxcredit.numerics import checks
from jaxcredit.numerics.autodiff.derivatives import is_differentiated
from jaxcredit.numerics.checks import Numbers
from jaxcredit.products.schedule import Schedule
from jaxcredit.products.trade import Amounts, Defaults, PoolSwap, Writedown


class Tranche(PoolSwap):
    """Protection on the pool's losses between `attachment` and `detachment`.

    Both are fractions of the original pool, defaulted names included, and `notional` is the
    tranche's original size. With `amortize`, recovered amounts are written off the top of the
    structure, as on index tranches. Arrays price a strip from one distribution or set of paths.
    """

    attachment: Array
    detachment: Array
    amortize: Array

    def __init__(
        self,
        schedule: Schedule,
        attachment: Numbers,
        detachment: Numbers,
        coupon: Numbers = 0.0,
        amortize: bool = True,
        *,
        notional: Numbers = 1.0,
        upfront: Numbers = 0.0,
        side: str = "buy",
    ) -> None:
        self.attachment = checks.floats(attachment, "attachment", [0, 1])
        self.detachment = checks.floats(detachment, "detachment", [0, 1])
        self.amortize = checks.flag(amortize, "amortize")
        points = {"attachment": self.attachment, "detachment": self.detachment}
        self._agree(schedule, coupon, notional, upfront, side, **points)
        for name, point in points.items():
            checks.require(point, lambda k: (k >= 0) & (k <= 1), name, "in [0, 1]: 3% is 0.03")
        require_ordered(self.attachment, self.detachment)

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


def require_ordered(attachment: Array, detachment: Array) -> None:
    if not checks.is_concrete(attachment, detachment):
        return
    lows, highs = np.broadcast_arrays(np.asarray(attachment), np.asarray(detachment))
    for k in np.flatnonzero(lows >= highs):
        place = f"[{k}]" if lows.size > 1 else ""
        raise InputError(
            f"attachment{place} is {lows.flat[k]:.10g}, "
            f"but must be below the detachment, {highs.flat[k]:.10g}"
        )

"""Hull and White's (2000) CDS on a coupon bond, whose holder claims accrued interest too."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxcredit.errors import InputError
from jaxcredit.market.discount import DiscountCurve, discount_rules
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.rules import Rule
from jaxcredit.numerics.steps import step_index
from jaxcredit.products.legs import riskless_premium, unit_flows
from jaxcredit.products.schedule import Schedule, require_spot_start, schedule_rules


class BondCDSLegs(eqx.Module):
    """Values today for a face value of 1.

    Attributes:
        protection: that of the protection leg.
        annuity: that of a premium of 1 a year. `par_spread` is their ratio.

    Examples:
        >>> import jaxcredit as jc
        >>> print(f"{jc.BondCDSLegs(protection=0.05, annuity=4.0).par_spread}")
        0.0125
    """

    protection: Float[Array, "..."]
    annuity: Float[Array, "..."]

    @property
    def par_spread(self) -> Array:
        return self.protection / self.annuity


def bond_cds(
    schedule: Schedule,
    discount: DiscountCurve,
    times: Float[Numbers, " times"],
    probabilities: Float[Numbers, "... times"],
    recovery: Float[Numbers, "..."],
    bond_coupon: Float[Numbers, "..."] = 0.0,
) -> BondCDSLegs:
    """A CDS on a coupon bond, whose holder claims accrued interest too.

    Protection pays `1 - recovery * (1 + g)`, where g is the part of `bond_coupon` accrued at
    default.

    Args:
        schedule: the dates on which both bond and CDS pay.
        discount: the discount curve.
        times: in years, the only ones at which default can happen.
        probabilities: of default at each of them. They are unconditional, so they sum to at most 1.
        recovery: a fraction of the claim. It broadcasts against the leading axes of
            `probabilities`.
        bond_coupon: a decimal a year, which broadcasts too.

    Returns:
        The two legs, with those leading axes.

    References:
        Hull and White (2000).

    Examples:
        >>> import jaxcredit as jc
        >>> schedule, discount = jc.Schedule.regular(1.0), jc.DiscountCurve.flat(0.0)
        >>> legs = jc.bond_cds(schedule, discount, [0.5, 1.0], [0.01, 0.01], recovery=0.4)
        >>> print(f"{legs.protection:.4f}")
        0.0120
    """
    require_spot_start(schedule, "a CDS on a bond")
    times = checks.floats(times, "times", [1])
    probabilities = checks.floats(probabilities, "probabilities")
    recovery = checks.floats(recovery, "recovery")
    bond_coupon = checks.floats(bond_coupon, "bond_coupon")
    if probabilities.shape[-1:] != times.shape:
        raise InputError(f"{times.size} times, but probabilities has shape {probabilities.shape}")
    total = rules.on_host(probabilities).sum(axis=-1)
    own = [
        rules.increasing(times, "time"),
        rules.fraction(probabilities, "probabilities"),
        rules.fraction(recovery, "recovery"),
        Rule(total, lambda q: q < 1 + 1e-6, "the sum of probabilities", "at most 1"),
    ]
    rules.enforce(own)
    shared = [*schedule_rules(schedule), *discount_rules(discount.times, discount.forwards)]
    probabilities *= rules.nan_unless([*own, *shared])

    covered = probabilities * (times <= schedule.maturity)
    flows = unit_flows(schedule, discount, times)
    accruing = times - schedule.origins[step_index(schedule.ends, times)]
    face = jnp.sum(covered * flows.discounted, axis=-1)
    interest = jnp.sum(covered * flows.discounted * accruing, axis=-1)
    protection = (1 - recovery) * face - recovery * bond_coupon * interest
    refund = schedule.accrued * discount.factor(schedule.settlement)
    stopped = jnp.sum(covered * flows.premium, axis=-1)
    annuity = riskless_premium(schedule, discount) - stopped - refund
    return BondCDSLegs(protection, jnp.broadcast_to(annuity, protection.shape))

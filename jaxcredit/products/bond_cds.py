"""Hull and White's (2000) CDS on a coupon bond, whose holder claims accrued interest too."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxcredit.errors import InputError
from jaxcredit.market.discount import DiscountCurve, discount_rules
from jaxcredit.numerics import checks, rules
from jaxcredit.numerics.checks import Numbers
from jaxcredit.numerics.rules import Rule
from jaxcredit.numerics.steps import step_index
from jaxcredit.products.legs import riskless_premium, unit_flows
from jaxcredit.products.schedule import Schedule, require_spot_start, schedule_rules


class BondCDSLegs(eqx.Module):
    """Values today for a face value of 1: of protection, and of a premium of 1 a year."""

    protection: Array
    annuity: Array

    @property
    def par_spread(self) -> Array:
        return self.protection / self.annuity


def bond_cds(
    schedule: Schedule,
    discount: DiscountCurve,
    times: Numbers,
    probabilities: Numbers,
    recovery: Numbers,
    bond_coupon: Numbers = 0.0,
) -> BondCDSLegs:
    """The legs, where default can happen only at `times`. Bond and CDS both pay on `schedule`.

    `probabilities[..., times]` are unconditional, so they sum to at most 1. Protection pays
    `1 - recovery * (1 + g)`, where g is the part of `bond_coupon` accrued at default. `recovery`
    and `bond_coupon` broadcast against the leading axes of `probabilities`.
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
    given = [*schedule_rules(schedule), *discount_rules(discount.times, discount.forwards)]
    probabilities *= rules.nan_unless([*own, *given])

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

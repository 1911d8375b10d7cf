"""Price a bespoke tranche from an index's base correlations, and hedge it with index tranches."""

import jax
import numpy as np

import calibration
import jaxcredit as jc

schedule, discount = jc.Schedule.regular(5.0), jc.DiscountCurve.flat(0.035)


def market_of(hazards: np.ndarray) -> jc.Market:
    return jc.Market(jc.Pool(jc.HazardCurve.flat(hazards), recovery=0.4), discount)


# A made-up index, with its names scaled to its quoted spread of 58 bp at a coupon of 100.
quoted = jc.upfront_from_spread(schedule, discount, 0.0058, coupon=0.01, recovery=0.4)
names = market_of(np.geomspace(0.003, 0.025, 125))
index = jc.scale_to_index(names, jc.Index(schedule, 0.01), quoted)
tranches = jc.Tranche(schedule, [0.0, 0.03, 0.07], [0.03, 0.07, 0.15], coupon=0.01)
upfronts = np.array([0.365, 0.084, 0.001])

bespoke = market_of(np.geomspace(0.006, 0.03, 125))
trade = jc.Tranche(schedule, 0.05, 0.1, coupon=0.01, notional=10_000_000)


def value(upfronts: jax.Array) -> jax.Array:
    curve = calibration.base_correlations(calibration.Quote(tranches, upfronts), index).model
    return jc.price(trade, bespoke, curve.mapped_from(index)).pv


fit = calibration.base_correlations(calibration.Quote(tranches, upfronts), index)
pv, hedges = jax.value_and_grad(value)(upfronts)

print(f"The bespoke 5-10% tranche is worth {pv:,.0f}")
for label, correlation, hedge in zip(fit.labels, fit.model.correlations, hedges, strict=True):
    print(f"{label:>9}: base correlation {correlation:.3f}; sell {hedge:>11,.0f} of protection")

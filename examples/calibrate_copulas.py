"""Give three copulas the same first-to-default spread, and compare them at the higher ranks."""

import numpy as np

import calibration
import jaxcredit as jc

pool = jc.Pool(jc.HazardCurve.flat(np.linspace(0.01, 0.03, 5)), recovery=0.4)
market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
schedule = jc.Schedule.regular(5.0)
first, ranks = jc.NthToDefault(schedule, 1), jc.NthToDefault(schedule, [1, 2, 3, 4, 5])

print("Par spreads in bp, by rank")
for start in (jc.Gaussian(0.5), jc.Clayton(1.0), jc.MarshallOlkin(0.001)):
    fit = calibration.match(start, jc.Gaussian(0.3), first, market)
    ((name, value),) = fit.parameters.items()
    spreads = "".join(f"{1e4 * s:8.2f}" for s in jc.price(ranks, market, fit.model).par_spread)
    print(f"{type(start).__name__:<14}{name:>12} {value:.4f} {spreads}")

"""Fit three copulas to made-up returns, save the best, and price a basket with it."""

import numpy as np

import calibration
import jaxcredit as jc

random = np.random.default_rng(0)
normals = 0.7 * random.normal(size=(750, 1)) + 0.7 * random.normal(size=(750, 5))
returns = 0.01 * normals / np.sqrt(random.chisquare(5, size=(750, 1)) / 5)
names = ["Alder", "Birch", "Cedar", "Hazel", "Rowan"]

families = ("gaussian", "student_t", "clayton")
fits = {family: calibration.fit_history(returns, family, names=names) for family in families}
for family, fit in fits.items():
    print(f"{family:<10} log-likelihood {fit.log_likelihood:7.1f}  AIC {fit.aic:8.1f}")

best = min(fits.values(), key=lambda fit: fit.aic)
calibration.save_fit("fit.json", best)

pool = jc.Pool(jc.HazardCurve.flat(np.linspace(0.01, 0.03, 5)), recovery=0.4, names=names)
market = jc.Market(pool, jc.DiscountCurve.flat(0.03))
value = jc.price(jc.NthToDefault(jc.Schedule.regular(5.0), 1), market, best.model)
print(f"First to default: {1e4 * value.par_spread:.1f} +- {1e4 * value.stderr.par_spread:.1f} bp")

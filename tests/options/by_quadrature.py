"""Options by adaptive quadrature and root searches, from dates. It shares no numerics with us."""

import datetime

import numpy as np
from scipy import integrate, optimize, stats

import jaxcredit as jc

DAY = datetime.timedelta(1)


class Contract:
    """The standard contract that is traded on `expiry`, at a flat rate, seen from `today`."""

    def __init__(self, today, expiry, maturity, rate):
        self.today, self.rate, self.expiry = today, rate, (expiry - today).days / 365
        self.periods = jc.coupon_periods(expiry, maturity)
        self.accrued = max((expiry + DAY - self.periods[0].accrual_start).days, 0) / 360
        self.settles = self.factor(self.years(np.busday_offset(expiry, 3, "backward").item()))

    def years(self, day):
        return (day - self.today).days / 365

    def factor(self, t):
        return np.exp(-self.rate * t)

    def legs(self, hazard):
        """Today's values of 1 at default and of the clean annuity, given no default by expiry."""
        decay, protection, annuity = hazard + self.rate, 0.0, -self.accrued * self.settles
        for period in self.periods:
            first = self.years(period.accrual_start - DAY)
            start, end = max(first, self.expiry), self.years(period.accrual_end)
            alive, span = np.exp(-hazard * (start - self.expiry)), end - start
            level = -np.expm1(-decay * span) / decay
            ramp = (level - span * np.exp(-decay * span)) / decay
            density = hazard * alive * self.factor(start)
            protection += density * level
            annuity += density * ((start - first + 0.5 / 365) * level + ramp) * 365 / 360
            paid = self.factor(self.years(period.payment_date))
            annuity += period.days / 360 * paid * alive * np.exp(-hazard * span)
        return protection, annuity

    def forward(self, hazard, recovery, coupon):
        protection, annuity = self.legs(hazard)
        alive = np.exp(-hazard * self.expiry)
        value = alive * ((1 - recovery) * protection - coupon * annuity) / self.settles
        return value + (1 - recovery) * (1 - alive)

    def upfront(self, spread, recovery, coupon):
        spread = min(spread, 100.0)

        def gap(hazard):
            protection, annuity = self.legs(hazard)
            return (1 - recovery) * protection - spread * annuity

        hazard = optimize.brentq(gap, 0, 1e4, xtol=1e-16)
        return (spread - coupon) * self.legs(hazard)[1] / self.settles

    def pedersen(self, forward, strike, volatility, recovery, coupon):
        """A payer and a receiver, each integrated by itself. `strike` is an upfront."""
        deviation = volatility * np.sqrt(self.expiry)

        def upfront(z, median):
            return self.upfront(np.exp(median + deviation * z), recovery, coupon)

        def mean(median, low=-9, high=9, less=0.0):
            def integrand(z):
                return (upfront(z, median) - less) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

            return integrate.quad(integrand, low, high, epsabs=1e-12, epsrel=1e-12)[0]

        median = optimize.brentq(lambda x: mean(x) - forward, -12, 2, xtol=1e-12)
        boundary = optimize.brentq(lambda z: upfront(z, median) - strike, -9, 9, xtol=1e-12)
        payer, receiver = mean(median, boundary, 9, strike), -mean(median, -9, boundary, strike)
        return self.settles * payer, self.settles * receiver


def black(forward, strike, deviation, call):
    d = np.log(forward / strike) / deviation + deviation / 2
    cdf = stats.norm.cdf
    return call * (forward * cdf(call * d) - strike * cdf(call * (d - deviation)))

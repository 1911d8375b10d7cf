"""Calls into FinancePy, on curves with the same hazards as ours."""

import contextlib
import io
from datetime import date
from itertools import pairwise

import numpy as np

with contextlib.redirect_stdout(io.StringIO()):  # it prints a banner
    from financepy.market.curves.cds_curve import CDSCurve
    from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
    from financepy.products.credit.cds_basket import CDSBasket
    from financepy.products.credit.cds_index_option import CDSIndexOption
    from financepy.products.credit.cds_tranche import CDSTranche
    from financepy.utils.date import Date


def day(value: date) -> Date:
    return Date(value.day, value.month, value.year)


class Peer:
    """A pool with flat hazards, and contracts on it to one maturity."""

    def __init__(
        self, today: date, maturity: date, hazards: np.ndarray, recovery: float, rate: float
    ) -> None:
        self.today, self.maturity = day(today), day(maturity)
        self.discount = FlatDiscountCurve(self.today, rate)
        self.curves = [self.curve(hazard, recovery) for hazard in hazards]
        self.index, self.recovery = self.curve(hazards.mean(), recovery), recovery

    def curve(self, hazard: float, recovery: float) -> CDSCurve:
        curve, times = CDSCurve(self.today, [], self.discount, recovery), np.array([0.0, 5, 500])
        curve.set_times(times)
        curve.set_qs(np.exp(-hazard * times))
        return curve

    def tranche(self, low: float, high: float, below: float, above: float) -> np.ndarray:
        """Value, premium leg, protection leg and par spread, by its recursion on 50 nodes."""
        contract = CDSTranche(self.today.add_days(1), self.maturity, low, high, 1.0)
        return contract.value_bc(self.today, self.curves, 0.0, 0.01, below, above)

    def strip(self, points: np.ndarray, correlation: float | np.ndarray) -> np.ndarray:
        """As `tranche`, for each tranche between `points`, at one correlation or base ones."""
        bases = np.broadcast_to(correlation, len(points) - 1)
        terms = zip(pairwise(points), pairwise([bases[0], *bases]), strict=True)
        return np.transpose([self.tranche(*pair, *ends) for pair, ends in terms])

    def first_to_default(self, matrix: np.ndarray, paths: int, dof: float | None) -> float:
        basket = CDSBasket(self.today.add_days(1), self.maturity)
        start, end = (self.today, 1, self.curves, matrix), (self.discount, paths, 1)
        if dof is None:
            return basket.value_gaussian_mc(*start, *end)[2]
        return basket.value_student_t_mc(*start, dof, *end)[2]

    def anderson_payer(self, expiry: date, coupon: float, strike: float, sigma: float) -> float:
        option = CDSIndexOption(day(expiry), self.maturity, coupon, strike, 1.0)
        return option.value_anderson(self.today, self.curves, self.recovery, sigma)[0]

    def black_payer(self, expiry: date, coupon: float, strike: float, sigma: float) -> float:
        option = CDSIndexOption(day(expiry), self.maturity, coupon, strike, 1.0)
        terms = (self.today, self.index, self.recovery, self.discount, sigma)
        return option.value_adjusted_black(*terms)[0]

"""Quotes and markets that the calibration tests share, so that few programs are compiled."""

import csv

import numpy as np

import jaxcredit as jc
from calibration import Quote
from tests.markets import FIVE_YEARS, market

POINTS = np.array([0.0, 0.03, 0.06, 0.09, 0.12, 0.22])
CURVE = np.array([0.22, 0.33, 0.41, 0.48, 0.64])
STRUCTURE = jc.Tranche(FIVE_YEARS, POINTS[:-1], POINTS[1:], 0.01)
ITRAXX = "itraxx_2007-01-31_and_2009-01-30"

# 125 names that each default with probability 5%. With no discounting and no coupon, an upfront is
# an expected loss.
FIVE_PERCENT = market(np.full(125, -np.log(0.95) / 5), rate=0.0)


def rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def itraxx(data, date):
    """The quotes of a date, on the textbook's contract and pool."""
    table = [row for row in rows(data / ITRAXX / "quotes.csv") if row["date"] == date]
    quotes = []
    for row in table:
        low, high, upfront, running = (
            float(row[key]) for key in ("attach", "detach", "upfront_pct", "running_bp")
        )
        quotes.append(Quote(jc.Tranche(FIVE_YEARS, low, high, running / 1e4), upfront / 100))
    index = jc.Index(FIVE_YEARS, float(table[0]["index_bp"]) / 1e4)
    return quotes, jc.scale_to_index(market(np.full(125, 0.01)), index)


def upfronts_of(correlations, pool_market, schedule=FIVE_YEARS, points=POINTS):
    """Each tranche as the difference of two Gaussian base tranches, without `BaseCorrelation`."""
    bases = jc.Tranche(schedule, 0.0, np.pad(points[1:], (0, 9 - len(points)), "edge"), 0.01)
    values = [
        points[k + 1] * jc.price(bases, pool_market, jc.Gaussian(rho)).upfront[k]
        for k, rho in enumerate(correlations)
    ]
    return np.diff(values, prepend=0.0) / np.diff(points)

"""A small made-up book, and its values found one trade at a time."""

import numpy as np

import jaxcredit as jc
from jaxcredit.products.strips import padded

TODAY = "2025-10-23"
TENORS = {tenor: jc.Schedule.standard(TODAY, tenor) for tenor in ("3Y", "5Y")}
NAMES = list("ABCDEF")
SPREADS = np.outer(np.linspace(0.006, 0.03, 6), [0.8, 1.0])
MODEL = jc.Gaussian(0.3)
SIMULATION = jc.MonteCarlo(2001, 7)
TRANCHES = {
    "equity": jc.Tranche(TENORS["5Y"], 0.0, 0.15, 0.05, notional=3.0),
    "short": jc.Tranche(TENORS["3Y"], 0.0, 0.15, 0.01, side="sell"),
    "senior": jc.Tranche(TENORS["5Y"], 0.15, 1.0, 0.01),
    "hedge": jc.Tranche(TENORS["5Y"], 0.0, 0.15, 0.01, upfront=0.2, side="sell"),
}
TRADES = TRANCHES | {"cds": jc.CDS(TENORS["5Y"], 0.01, name="B", notional=2.0)}


def market(spreads=SPREADS, recovery=0.4, rate=0.03, defaulted=False, settled=None, **options):
    discount = jc.DiscountCurve.flat(rate)
    schedules = list(TENORS.values())
    curve = jc.bootstrap_hazards(schedules, discount, recovery, spreads=spreads, **options)
    recovery = recovery if settled is None else settled
    return jc.Market(jc.Pool(curve, recovery, defaulted=defaulted, names=NAMES), discount)


def book(trades=TRADES, model=MODEL, engine=None, **options):
    return jc.Book(trades, market(), model, engine, tenors=TENORS, **options)


def one_by_one(trades, market, model=MODEL, engine=None):
    """By `price`, on schedules of one length so that each kind compiles once."""
    return [jc.price(padded(trade, 24), market, model, engine) for trade in trades.values()]


def assert_column(values, column, expected, tolerance=1e-10):
    for figure in ("pv", "par_spread", "upfront", "expected_loss", "accrued", "cash_settlement"):
        for found, wanted in ((values, expected), (values.stderr, [e.stderr for e in expected])):
            wanted = [getattr(each, figure) for each in wanted]
            np.testing.assert_allclose(getattr(found, figure)[:, column], wanted, 0, tolerance)

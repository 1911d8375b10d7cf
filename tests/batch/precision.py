"""An index's tranches under scenarios. Run as a module, it saves them in its own precision."""

import sys

import numpy as np

import jaxcredit as jc
from tests import markets


def index_book(engine=None):
    schedules = [jc.Schedule.standard("2025-10-23", tenor) for tenor in ("3Y", "5Y")]
    discount, spreads = jc.DiscountCurve.flat(0.03), np.outer(markets.INDEX_HAZARDS, [0.5, 0.6])
    curve = jc.bootstrap_hazards(schedules, discount, 0.4, spreads=spreads)
    trade = jc.Tranche(schedules[1], markets.POINTS[:-1], markets.POINTS[1:], 0.01)
    market = jc.Market(jc.Pool(curve), discount)
    return jc.Book(trade, market, jc.Gaussian(0.3), engine, tenors=schedules)


def figures():
    scenarios = jc.Scenario.sweep(spread_scale=[0.2, 1, 5], correlation=[0, 0.3, 0.9])
    values = jc.price_book(index_book(), scenarios, deltas=True)
    slopes = {"hazard": values.deltas[0].hazard, "correlation": values.deltas[0].model.correlation}
    return {"pv": values.pv, "par_spread": values.par_spread, **slopes}


if __name__ == "__main__":
    sampled = jc.price_book(index_book(jc.MonteCarlo(200_000, 0)))
    np.savez(sys.argv[1], sampled=sampled.pv, stderr=sampled.stderr.pv, **figures())

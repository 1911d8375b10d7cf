"""The base-correlation bootstrap, beside FinancePy with SciPy's Brent solver; implied copulas."""

import csv
import functools
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

import calibration
import jaxcredit as jc
from benchmarks import cases
from benchmarks.financepy_peer import Peer
from benchmarks.timing import Row, race

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
POINTS = cases.POINTS[:6]
CURVE = np.array([0.22, 0.33, 0.41, 0.48, 0.64])


def base_correlations() -> Iterator[Row]:
    """Each library makes quotes from one curve with its own prices, and then finds it again."""
    market = cases.market(cases.INDEX_HAZARDS)
    strip = jc.Tranche(cases.SCHEDULE, POINTS[:-1], POINTS[1:], 0.01, amortize=False)
    upfronts = jc.price(strip, market, jc.BaseCorrelation(POINTS[1:], CURVE)).upfront
    quotes = calibration.Quote(strip, upfronts)

    peer = Peer(cases.TODAY, cases.MATURITY, cases.INDEX_HAZARDS, cases.RECOVERY, cases.RATE)

    def value(correlation: float, detachment: float, less: float = 0.0) -> float:
        return peer.tranche(0.0, detachment, correlation, correlation)[0] - less

    # It is handed the base tranches' values, since on mezzanine ones no wide bracket holds.
    targets = [(point, value(rho, point)) for point, rho in zip(POINTS[1:], CURVE, strict=True)]

    def theirs() -> np.ndarray:
        return np.array([brentq(value, 0.01, 0.99, target, xtol=1e-8) for target in targets])

    with warnings.catch_warnings():  # so steep a curve has a slight arbitrage in its first weeks
        warnings.simplefilter("ignore", jc.ModelWarning)
        timed = race(lambda: calibration.base_correlations(quotes, market), theirs)
    ours, rival = (
        np.abs(curve - CURVE).max()
        for curve in (timed.our_result.model.correlations, timed.rival_result)
    )
    errors = f"{ours:.0e}; theirs {rival:.0e}"
    yield Row("Five base correlations, 125 names", "FinancePy", timed, 25, errors=errors)


def implied_copulas() -> Iterator[Row]:
    """Real quotes, which are read in place, beside one Gaussian price of the same tranches."""
    if not DATA.is_dir():
        return
    schedule, sets = jc.Schedule.regular(5.0), {}
    for row in _rows("itraxx_2007-01-31_and_2009-01-30"):
        terms = [float(row[key]) for key in ("attach", "detach", "running_bp", "upfront_pct")]
        sets.setdefault((row["date"], float(row["index_bp"]), 0.03), []).append(terms)
    for row in _rows("itraxx42_arbitrage_bounds_2025-03-28"):
        quote, points = float(row["quote"]), [float(row["attachment"]), float(row["detachment"])]
        level = [float(row["running_bp"]), quote] if row["running_bp"] else [quote, 0.0]
        sets.setdefault(("series 42", 58.0, 0.02417), []).append(points + level)
    for (name, index, rate), rows in sets.items():
        low, high, running, upfront = np.transpose(rows)
        pool = jc.Pool(jc.HazardCurve.flat(np.full(125, 0.01)), 0.4)
        market = jc.Market(pool, jc.DiscountCurve.flat(rate))
        market = jc.scale_to_index(market, jc.Index(schedule, index / 1e4))
        strip = jc.Tranche(schedule, low, high, running / 1e4)
        fit = functools.partial(calibration.implied_copula, calibration.Quote(strip, upfront / 100))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jc.ModelWarning)
            price = functools.partial(jc.price, strip, market, jc.Gaussian(0.3))
            timed = race(functools.partial(fit, market), price)
        found = timed.our_result
        errors = f"{1e4 * np.abs(found.spread_errors).max():.2g} bp, in {found.iterations} steps"
        yield Row(
            f"Implied copula, iTraxx {name}", "one Gaussian price", timed, 2000, False, errors
        )


def _rows(folder: str) -> list[dict[str, str]]:
    with (DATA / folder / "quotes.csv").open() as file:
        return list(csv.DictReader(file))

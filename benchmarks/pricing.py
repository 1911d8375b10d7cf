"""Prices and curves, beside FinancePy, NumPy and QuantLib."""

from collections.abc import Callable, Iterator
from datetime import timedelta
from pathlib import Path

import numpy as np

import jaxcredit as jc
from benchmarks import cases, numpy_peer
from benchmarks.bootstrap_peer import quantlib_survival
from benchmarks.financepy_peer import Peer
from benchmarks.timing import Row, race, relative_error
from jaxcredit.io.tables import PoolOptions, read_pool

CONVERGED = jc.SemiAnalytic(fineness=3)


def peer(hazards: np.ndarray) -> Peer:
    return Peer(cases.TODAY, cases.MATURITY, hazards, cases.RECOVERY, cases.RATE)


def tranches() -> Iterator[Row]:
    market, model = cases.market(cases.INDEX_HAZARDS), jc.Gaussian(cases.CORRELATION)
    theirs = peer(cases.INDEX_HAZARDS)
    timed = race(
        lambda: jc.price(cases.TRANCHES, market, model).par_spread,
        lambda: theirs.strip(cases.POINTS, cases.CORRELATION)[3],
    )
    exact = jc.price(cases.TRANCHES, market, model, CONVERGED).par_spread
    errors = [relative_error(result, exact) for result in timed[-2:]]
    yield Row(
        "Six tranches, 125 names", "FinancePy", timed, 60, errors="{}; theirs {}".format(*errors)
    )
    if (folder := cases.DATA / "cdx_ig45_2025-10-23").is_dir():
        yield real_index(folder / "constituents.csv", market, model)


def real_index(constituents: Path, made_up: jc.Market, model: jc.Gaussian) -> Row:
    table = read_pool(constituents, PoolOptions())
    schedules = [jc.Schedule.standard("2025-10-23", tenor) for tenor in table.tenors]
    curve = jc.bootstrap_hazards(schedules, made_up.discount, table.recovery, spreads=table.quotes)
    market = jc.Market(jc.Pool(curve, table.recovery), made_up.discount)
    schedule = schedules[table.tenors.index("5Y")]
    strip = jc.Tranche(schedule, cases.POINTS[:-1], cases.POINTS[1:], 0.01, amortize=False)
    timed = race(
        lambda: jc.price(strip, market, model).par_spread,
        lambda: jc.price(cases.TRANCHES, made_up, model).par_spread,
    )
    error = relative_error(timed.our_result, jc.price(strip, market, model, CONVERGED).par_spread)
    return Row("The same on CDX.NA.IG 45", "the row above", timed, 2, False, error)


def basket(name: str, dof: float | None, their_paths: int, target: float) -> Row:
    market, theirs = cases.market(cases.BASKET_HAZARDS), peer(cases.BASKET_HAZARDS)
    matrix = cases.CORRELATION + (1 - cases.CORRELATION) * np.eye(5)
    model, flat = (
        jc.Gaussian(rho) if dof is None else jc.StudentT(rho, dof)
        for rho in (matrix, cases.CORRELATION)
    )
    trade, engine = jc.NthToDefault(cases.SCHEDULE, 1), jc.MonteCarlo(500_000, 1)
    timed = race(
        lambda: jc.price(trade, market, model, engine),
        lambda: theirs.first_to_default(matrix, their_paths, dof),
        (500_000, their_paths),
    )
    errors = _standard_errors(timed.our_result, jc.price(trade, market, flat))
    return Row(f"5-name {name} basket, per path", "FinancePy", timed, target, errors=errors)


def simulation() -> Iterator[Row]:
    yield basket("Gaussian", None, 20_000, 40)
    yield basket("Student-t", 5.0, 500, 200)
    yield simulated_tranches("NumPy", numpy_peer.every_default_time)
    yield simulated_tranches("NumPy, timing defaulters only", numpy_peer.defaulters_only)


def simulated_tranches(rival: str, count: numpy_peer.Counter) -> Row:
    market, model = cases.market(cases.INDEX_HAZARDS), jc.Gaussian(cases.CORRELATION)
    strip = jc.Tranche(jc.Schedule.regular(5.0), cases.POINTS[:-1], cases.POINTS[1:], 0.0, False)
    terms = (cases.RECOVERY, cases.CORRELATION, cases.RATE, cases.POINTS)
    paths = 100_000
    engine = jc.MonteCarlo(paths, 1)
    timed = race(
        lambda: jc.price(strip, market, model, engine),
        lambda: numpy_peer.tranche_spreads(count, cases.INDEX_HAZARDS, *terms, paths),
        (paths, paths),
    )
    exact = jc.price(strip, market, model)
    gap = np.abs(timed.rival_result - exact.par_spread) / timed.our_result.stderr.par_spread
    errors = f"{_standard_errors(timed.our_result, exact)}; theirs {gap.max():.1f}"
    return Row("Six tranches simulated, per path", rival, timed, 8, errors=errors)


def bootstrap() -> Iterator[Row]:
    discount, years = jc.DiscountCurve.flat(cases.RATE), np.arange(1, 11)
    days = [cases.TODAY + timedelta(365 * int(year)) for year in years]

    def schedules() -> list[jc.Schedule]:
        return [jc.Schedule.standard(cases.TODAY, tenor) for tenor in cases.TENORS]

    def row(work: str, given: Callable[[], list[jc.Schedule]]) -> Row:
        timed = race(
            lambda: jc.bootstrap_hazards(given(), discount, cases.RECOVERY, spreads=cases.SPREADS),
            lambda: quantlib_survival(cases.TODAY, *quotes, days),
        )
        gap = relative_error(timed.our_result.survival(years), timed.rival_result)
        return Row(work, "QuantLib", timed, 10, errors=f"{gap} apart")

    quotes, built = (cases.TENORS, cases.SPREADS, cases.RECOVERY, cases.RATE), schedules()
    yield row("Bootstrap, 125 names x 7 tenors", lambda: built)
    yield row("The same, with the schedules built each time", schedules)


def _standard_errors(simulated: jc.Valuation, exact: jc.Valuation) -> str:
    gap = np.abs(simulated.par_spread - exact.par_spread) / simulated.stderr.par_spread
    return f"{gap.max():.1f} s.e."

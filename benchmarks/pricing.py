"""Prices and curves, beside FinancePy, NumPy and QuantLib."""

from collections.abc import Callable, Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

import jaxcredit as jc
from benchmarks import cases, numpy_peer
from benchmarks.bootstrap_peer import quantlib_survival
from benchmarks.financepy_peer import Peer
from benchmarks.timing import Row, race, relative_error
from jaxcredit.io.tables import PoolOptions, read_pool

CONVERGED = jc.SemiAnalytic(fineness=3, cells=16384)


def peer(hazards: np.ndarray) -> Peer:
    return Peer(cases.TODAY, cases.MATURITY, hazards, cases.RECOVERY, cases.RATE)


def tranches() -> Iterator[Row]:
    """FinancePy has only equal losses, so it prices those in every row."""
    rng, theirs = np.random.default_rng(0), peer(cases.INDEX_HAZARDS)
    recovery, notional = rng.uniform(0.2, 0.6, 125), rng.uniform(1, 5, 125)
    equal, mixed = cases.market(cases.INDEX_HAZARDS), cases.market(cases.INDEX_HAZARDS, recovery)
    flat = jc.Gaussian(cases.CORRELATION)
    base = jc.BaseCorrelation(cases.POINTS[1:], cases.BASE_CORRELATIONS)
    rows = {
        "Gaussian, equal losses": (70, equal, flat),
        "Base correlation": (25, equal, base),
        "125 different recoveries": (20, mixed, flat),
        "Those, and notionals from 1 to 5": (
            8,
            cases.market(cases.INDEX_HAZARDS, recovery, notional),
            flat,
        ),
        "Base correlation with different recoveries": (10, mixed, base),
        "Recovery tied to the factor": (10, equal, jc.FactorRecovery(flat, cases.RECOVERY_LEVELS)),
        "Base correlation with tied recovery": (
            5,
            equal,
            jc.FactorRecovery(base, cases.RECOVERY_LEVELS),
        ),
    }
    for work, (target, market, model) in rows.items():
        yield beside_financepy(work, target, market, model, theirs)
    if (folder := cases.DATA / "cdx_ig45_2025-10-23").is_dir():
        yield real_index(folder / "constituents.csv", equal, flat)


def beside_financepy(work: str, target: float, market: jc.Market, model: Any, theirs: Peer) -> Row:
    correlation = cases.BASE_CORRELATIONS if model.composite else cases.CORRELATION
    timed = race(
        lambda: jc.price(cases.TRANCHES, market, model).par_spread,
        lambda: theirs.strip(cases.POINTS, correlation)[3],
    )
    exact = jc.price(cases.TRANCHES, market, model, CONVERGED).par_spread
    errors = relative_error(timed.our_result, exact)
    if np.ptp(market.pool.recovery) == 0 and not model.random_recovery:
        exact = jc.price(cases.UNAMORTISED, market, model, CONVERGED).par_spread
        errors += f"; theirs {relative_error(timed.rival_result, exact)}"
    return Row(work, "FinancePy", timed, target, errors=errors)


def large_pools() -> Iterator[Row]:
    model, usual = jc.Gaussian(cases.CORRELATION), cases.market(cases.INDEX_HAZARDS)

    def row(work: str, target: float | None, market: jc.Market) -> Row:
        timed = race(
            lambda: jc.price(cases.TRANCHES, market, model).par_spread,
            lambda: jc.price(cases.TRANCHES, usual, model).par_spread,
        )
        exact = jc.price(cases.TRANCHES, market, model, jc.SemiAnalytic(fineness=2)).par_spread
        return Row(work, "125 names", timed, target, False, relative_error(timed.our_result, exact))

    for names, target in ((1250, 10), (12_500, 100), (20_000, 160)):
        hazards = np.linspace(*cases.INDEX_HAZARDS[[0, -1]], names)
        yield row(f"{names:,} names", target, cases.market(hazards))
    notional = np.append([4000, 2000, 500], np.random.default_rng(0).uniform(0.5, 1.5, names - 3))
    yield row(
        "The same, three of them a quarter of the pool",
        None,
        cases.market(hazards, notional=notional),
    )


def real_index(constituents: Path, made_up: jc.Market, model: jc.Gaussian) -> Row:
    table = read_pool(constituents, PoolOptions())
    schedules = [jc.Schedule.standard("2025-10-23", tenor) for tenor in table.tenors]
    curve = jc.bootstrap_hazards(schedules, made_up.discount, table.recovery, spreads=table.quotes)
    market = jc.Market(jc.Pool(curve, table.recovery), made_up.discount)
    schedule = schedules[table.tenors.index("5Y")]
    strip = jc.Tranche(schedule, cases.POINTS[:-1], cases.POINTS[1:], 0.01)
    timed = race(
        lambda: jc.price(strip, market, model).par_spread,
        lambda: jc.price(cases.TRANCHES, made_up, model).par_spread,
    )
    error = relative_error(timed.our_result, jc.price(strip, market, model, CONVERGED).par_spread)
    return Row("Gaussian, on CDX.NA.IG 45", "the first row", timed, 2, False, error)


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

    def row(work: str, supplied: Callable[[], list[jc.Schedule]]) -> Row:
        timed = race(
            lambda: jc.bootstrap_hazards(
                supplied(), discount, cases.RECOVERY, spreads=cases.SPREADS
            ),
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

"""Deltas, in prices and beside bumping FinancePy."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import jaxcredit as jc
from benchmarks import cases
from benchmarks.pricing import peer
from benchmarks.timing import Row, race, relative_error
from jaxcredit.market.pool import with_hazards
from jaxcredit.risk.defaults import repriced_jumps

_BUMPED_NAMES = [0, 62, 124]


def book_value(hazards: Any, model: Any, trade: Any, market: Any, engine: Any = None) -> jax.Array:
    return jc.price(trade, with_hazards(market, hazards), model, engine).pv.sum()


def in_prices(
    work: str, wanted: Any, market: jc.Market, model: Any, trade: Any, engine: Any
) -> Row:
    value, gradient = jax.jit(book_value), jax.jit(jax.grad(book_value, wanted))
    arguments = (market.pool.curve.hazards, model, trade, market, engine)
    timed = race(lambda: gradient(*arguments), lambda: value(*arguments))
    return Row(work, "one price", timed, 4, faster=False)


def deltas() -> Iterator[Row]:
    market, model = cases.market(cases.INDEX_HAZARDS), jc.Gaussian(cases.CORRELATION)
    work = "125 hazard deltas and the correlation delta"
    row = in_prices(work, (0, 1), market, model, cases.TRANCHES, jc.SemiAnalytic())
    up, down = (
        book_value(market.pool.curve.hazards.at[62].add(step), model, cases.TRANCHES, market)
        for step in (1e-6, -1e-6)
    )
    error = relative_error(row.race.our_result[0][62], (up - down) / 2e-6)
    yield row._replace(errors=f"{error} from a difference")
    yield whole_market()

    six = cases.market(np.array([25, 50, 100, 150, 250, 500]) / 6000)
    matrix, baskets = jc.Gaussian(0.3 + 0.7 * np.eye(6)), jc.NthToDefault(cases.SCHEDULE, [1, 2, 3])
    engine = jc.MonteCarlo(100_000, 1, estimator="conditional")
    yield in_prices("15 pairwise correlation deltas, simulated", 1, six, matrix, baskets, engine)
    yield cs01()


def whole_market() -> Row:
    """The README's gradient: also in recoveries, notionals, rates and the pillars' dates."""
    market, model = cases.market(cases.INDEX_HAZARDS), jc.Gaussian(cases.CORRELATION)
    trade = jc.Tranche(jc.Schedule.regular(5.0), 0.03, 0.07, 0.01)
    gradient = jax.jit(jax.grad(lambda *supplied: jc.price(*supplied).pv, 1))
    timed = race(lambda: gradient(trade, market, model), lambda: jc.price(trade, market, model).pv)
    return Row("One tranche's gradient in the whole market", "one price", timed, 4, faster=False)


def reports() -> Iterator[Row]:
    """The error is that of jumps to default, against pricing again once each name has gone."""
    recovery = np.random.default_rng(0).uniform(0.2, 0.6, 125)
    equal, mixed = cases.market(cases.INDEX_HAZARDS), cases.market(cases.INDEX_HAZARDS, recovery)
    flat, base = (
        jc.Gaussian(cases.CORRELATION),
        jc.BaseCorrelation(cases.POINTS[1:], cases.BASE_CORRELATIONS),
    )

    def row(work: str, market: jc.Market, model: Any) -> Row:
        timed = race(
            lambda: jc.risk_report(cases.TRANCHES, market, model),
            lambda: jc.price(cases.TRANCHES, market, model).pv,
        )
        exact = repriced_jumps(cases.TRANCHES, market, model, jc.SemiAnalytic()).T
        gaps = np.abs(timed.our_result.trades.jump_to_default - exact)
        error = np.max(gaps / np.abs(exact).max(axis=1, keepdims=True))
        return Row(f"A full risk report: {work}", "one price", timed, 40, False, f"{error:.0e}")

    yield row("equal recoveries", equal, flat)
    yield row("125 different recoveries", mixed, flat)
    yield row("base correlation", equal, base)
    yield row("base correlation with different recoveries", mixed, base)


def cs01() -> Row:
    """Ours goes through the bootstrap. Theirs is timed on three names and only reprices."""
    market = cases.market(cases.INDEX_HAZARDS)
    discount, spreads = market.discount, jc.price(jc.CDS(cases.SCHEDULE), market).par_spread

    def hazards_of(spreads: Any, schedule: Any, discount: Any) -> jax.Array:
        quotes = spreads[:, None]
        return jc.bootstrap_hazards([schedule], discount, cases.RECOVERY, spreads=quotes).hazards

    def values(spreads: Any, trade: Any, market: Any, model: Any) -> jax.Array:
        hazards = hazards_of(spreads, trade.schedule, market.discount)
        return jc.price(trade, with_hazards(market, hazards), model).pv

    slopes, model = jax.jit(jax.jacrev(values)), jc.Gaussian(cases.CORRELATION)
    bumps = 1e-4 * np.eye(125)[_BUMPED_NAMES]
    pools = [
        peer(np.asarray(hazards_of(spreads + b, cases.SCHEDULE, discount))[:, 0]) for b in bumps
    ]
    base = peer(cases.INDEX_HAZARDS).strip(cases.POINTS, cases.CORRELATION)[0]
    timed = race(
        lambda: slopes(spreads, cases.UNAMORTISED, market, model),
        lambda: [pool.strip(cases.POINTS, cases.CORRELATION)[0] - base for pool in pools],
        (1, len(pools) / 125),
    )
    ours = 1e-4 * np.asarray(timed.our_result).T[_BUMPED_NAMES]
    gap = relative_error(timed.rival_result, ours, floor=0)
    work = "CS01 of six tranches on each of 125 names"
    return Row(work, "FinancePy, bumped", timed, 200, errors=f"{gap} apart")

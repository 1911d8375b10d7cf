"""Deltas, in prices and beside bumping FinancePy."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import jaxcredit as jc
from benchmarks import cases
from benchmarks.pricing import peer
from benchmarks.timing import Row, race, relative_error

_BUMPED_NAMES = [0, 62, 124]


def book_value(trade: Any, hazards: Any, correlation: Any, engine: Any = None) -> jax.Array:
    return jc.price(trade, cases.market(hazards), jc.Gaussian(correlation), engine).pv.sum()


def in_prices(work: str, target: float | None, wanted: Any, *arguments: Any) -> Row:
    value, gradient = jax.jit(book_value), jax.jit(jax.grad(book_value, wanted))
    timed = race(lambda: gradient(*arguments), lambda: value(*arguments))
    return Row(work, "one price", timed, target, faster=False)


def deltas() -> Iterator[Row]:
    book = (cases.TRANCHES, jax.device_put(cases.INDEX_HAZARDS), cases.CORRELATION)
    row = in_prices("125 hazard deltas and the correlation delta", 4, (1, 2), *book)
    step = 1e-6 * np.eye(125)[62]
    rise = book_value(book[0], book[1] + step, book[2]) - book_value(
        book[0], book[1] - step, book[2]
    )
    error = relative_error(row.race.our_result[0][62], rise / 2e-6)
    yield row._replace(errors=f"{error} from a difference")

    hazards = jax.device_put(np.array([25, 50, 100, 150, 250, 500]) / 6000)
    basket = (jc.NthToDefault(cases.SCHEDULE, [1, 2, 3]), hazards, 0.3 + 0.7 * np.eye(6))
    engine = jc.MonteCarlo(100_000, 1, estimator="conditional")
    yield in_prices("15 pairwise correlation deltas, simulated", 4, 2, *basket, engine)
    yield cs01()


def cs01() -> Row:
    """Ours goes through the bootstrap. Theirs is timed on three names and only reprices."""
    discount = jc.DiscountCurve.flat(cases.RATE)
    spreads = jc.price(jc.CDS(cases.SCHEDULE), cases.market(cases.INDEX_HAZARDS)).par_spread

    def hazards_of(spreads: Any, schedule: Any, discount: Any) -> jax.Array:
        quotes = spreads[:, None]
        return jc.bootstrap_hazards([schedule], discount, cases.RECOVERY, spreads=quotes).hazards

    def values(spreads: Any, trade: Any, discount: Any, model: Any) -> jax.Array:
        market = cases.market(hazards_of(spreads, trade.schedule, discount)[:, 0])
        return jc.price(trade, market, model).pv

    slopes, model = jax.jit(jax.jacrev(values)), jc.Gaussian(cases.CORRELATION)
    bumps = 1e-4 * np.eye(125)[_BUMPED_NAMES]
    pools = [
        peer(np.asarray(hazards_of(spreads + b, cases.SCHEDULE, discount))[:, 0]) for b in bumps
    ]
    base = peer(cases.INDEX_HAZARDS).strip(cases.POINTS, cases.CORRELATION)[0]
    timed = race(
        lambda: slopes(spreads, cases.TRANCHES, discount, model),
        lambda: [pool.strip(cases.POINTS, cases.CORRELATION)[0] - base for pool in pools],
        (1, len(pools) / 125),
    )
    ours = 1e-4 * np.asarray(timed.our_result).T[_BUMPED_NAMES]
    gap = relative_error(timed.rival_result, ours, floor=0)
    work = "CS01 of six tranches on each of 125 names"
    return Row(work, "FinancePy, bumped", timed, 200, errors=f"{gap} apart")

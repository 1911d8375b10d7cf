import jax
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.batch import devices
from jaxcredit.batch.runner import BatchPlan
from jaxcredit.batch.scenario import with_base
from jaxcredit.batch.values import gathered
from tests import markets
from tests.batch import books
from tests.batch.books import MODEL, SIMULATION, SPREADS, TRADES, assert_column, market, one_by_one

WIDE = jc.Scenario("wide", spread_shift=0.005, correlation=0.5)
ONE_MATURITY = {key: TRADES[key] for key in ("equity", "senior", "hedge")}


@pytest.mark.slow
def test_deltas_are_the_slopes_of_the_total_value():
    (deltas,) = jc.price_book(books.book(), WIDE, deltas=True).deltas
    base = market(SPREADS + 0.005)
    curve, direction = base.pool.curve, np.arange(12.0).reshape(6, 2) / 12

    def total(step, move):
        pool = jc.Pool(
            jc.HazardCurve(curve.times, curve.hazards + step * direction), names="ABCDEF"
        )
        book = jc.Book(TRADES, jc.Market(pool, base.discount), jc.Gaussian(0.5 + move))
        return jc.price_book(book).pv.sum()

    by_hazard, by_correlation = total(1e-6, 0) - total(-1e-6, 0), total(0, 1e-5) - total(0, -1e-5)
    assert np.sum(deltas.hazard[1] * direction) == pytest.approx(by_hazard / 2e-6, rel=1e-5)
    assert deltas.model.correlation[1] == pytest.approx(by_correlation / 2e-5, rel=1e-5)
    assert not deltas.stderr.hazard.any()


@pytest.mark.slow
def test_a_simulated_book_has_the_paths_of_price_in_every_scenario():
    values = jc.price_book(books.book(engine=SIMULATION), WIDE)
    expected = one_by_one(TRADES, market(SPREADS + 0.005), jc.Gaussian(0.5), SIMULATION)
    assert_column(values, 1, expected)
    assert values.stderr.pv[0, 1] > 0 and values.stderr.pv[4, 1] == 0


@pytest.mark.slow
@pytest.mark.parametrize("sampling", ["random", "antithetic", "sobol"])
def test_simulated_deltas_and_merged_parts(sampling):
    engine = jc.MonteCarlo(2001, 7, sampling=sampling)
    book = books.book(ONE_MATURITY, engine=engine)
    values = jc.price_book(book, jc.Scenario("one", correlation=1), deltas=True, keep_going=True)
    assert_column(values, 0, one_by_one(ONE_MATURITY, market(), MODEL, engine))
    (deltas,), (exact,) = values.deltas, jc.price_book(books.book(ONE_MATURITY), deltas=True).deltas
    assert np.all(abs(deltas.hazard[0] - exact.hazard[0]) < 4 * deltas.stderr.hazard[0])
    assert np.all(deltas.stderr.hazard[0, :, 0] < 0.1 * abs(exact.hazard[0, :, 0]))
    gap = deltas.model.correlation[0] - exact.model.correlation[0]
    assert abs(gap) < 4 * deltas.stderr.model.correlation[0]
    (failure,) = values.failures
    assert failure.ids == () and "correlation of 1" in failure.cause
    assert np.isnan(deltas.hazard[1]).all() and np.isfinite(values.pv).all()


def test_strips_are_taken_apart_and_ids_keep_their_order():
    schedule = books.TENORS["5Y"]
    strip = jc.Tranche(schedule, [0.15, 0.0], [1.0, 0.15], [0.01, 0.05], notional=[1, 3])
    first = books.book({"cds": TRADES["cds"], "layers": strip}, name="first")
    values = jc.price_book([first, books.book([TRADES["short"]], name="second")])
    assert values.ids == ("cds", "layers[0]", "layers[1]", "0")
    assert values.books == ("first", "first", "first", "second")
    trades = {key: TRADES[key] for key in ("cds", "senior", "equity", "short")}
    assert_column(values, 0, one_by_one(trades, market()))


def test_more_trades_than_fit_in_one_bundle(monkeypatch):
    monkeypatch.setattr("jaxcredit.batch.book._MOST_TRADES", 8)
    low, coupons = np.tile([0.15, 0.0, 0.05], 7), np.linspace(0, 0.05, 21)
    strip = jc.Tranche(books.TENORS["5Y"], low, low + 0.1, coupons)
    trades = {k: jc.Tranche(strip.schedule, low[k], low[k] + 0.1, coupons[k]) for k in range(21)}
    assert_column(jc.price_book(books.book(strip)), 0, one_by_one(trades, market()))


def uneven_book(size, model, pillars=1):
    rng = np.random.default_rng(size)
    curve = jc.HazardCurve([3.0, 5.0][-pillars:], rng.uniform(0.005, 0.05, (size, pillars)))
    pool = jc.Pool(curve, np.r_[0.25, np.full(size - 1, 0.4)], defaulted=np.arange(size) == 2)
    market, schedule = jc.Market(pool, jc.DiscountCurve.flat(0.03)), jc.Schedule.regular(size / 2)
    trades = [jc.Tranche(schedule, 0.05, 0.9, 0.01), jc.Index(schedule, 0.01)]
    return jc.Book([*trades, jc.NthToDefault(schedule, 3)], market, model)


@pytest.mark.slow
@pytest.mark.parametrize("model", [jc.StudentT(0.3, 5), jc.MarshallOlkin(0.004)])
def test_pools_of_many_shapes_share_three_programs(model):
    sizes = [(9, 1), (10, 2), (13, 1), (16, 2)]
    uneven = [uneven_book(size, model, pillars) for size, pillars in sizes]
    devices._compiled.cache_clear()
    values = jc.price_book(uneven)
    assert devices._compiled.cache_info().misses == 3
    alone = jc.price_book(uneven[0])
    np.testing.assert_allclose(values.par_spread[:3], alone.par_spread, rtol=1e-6)
    np.testing.assert_allclose(values.pv[:3], alone.pv, rtol=1e-6)


@pytest.mark.slow
def test_padding_leaves_deltas_as_they_are():
    small, large = uneven_book(9, MODEL), uneven_book(16, MODEL, 2)
    found, alone = (jc.price_book(b, deltas=True).deltas[0] for b in ([small, large], small))
    np.testing.assert_allclose(found.hazard, alone.hazard, rtol=1e-5)
    np.testing.assert_allclose(found.model.correlation, alone.model.correlation, rtol=1e-5)


@pytest.mark.slow
def test_base_correlation_notes_sellers_and_importance_sampling():
    schedule, steep = books.TENORS["5Y"], jc.BaseCorrelation([0.15, 0.16], [0.1, 0.9])
    layers = {k: jc.Tranche(schedule, 0.15, 0.16, k / 100) for k in range(3)}
    with pytest.warns(jc.ModelWarning, match="arbitrage"):
        values = jc.price_book(books.book(layers, steep))
        assert_column(values, 0, one_by_one(layers, market(), steep))
    trades = {
        "note": jc.CreditLinkedNote(jc.NthToDefault(schedule, 1, 0.07)),
        "seller": jc.CounterpartyCDS(schedule, 0.01, name="A", seller="F"),
        "rare": jc.NthToDefault(schedule, 4),
        "rarer": jc.NthToDefault(schedule, 5),
    }
    engines = [None, SIMULATION, *[jc.MonteCarlo(2001, 7, estimator="importance")] * 2]
    values = jc.price_book(books.book(trades, engine=engines), jc.Scenario("A", defaults="A"))
    each = zip(trades.values(), engines, strict=True)
    assert_column(values, 0, [jc.price(trade, market(), MODEL, engine) for trade, engine in each])
    np.testing.assert_allclose(values.default_payment[:, 1], [0.4, 0.6, 0, 0], atol=1e-14)


@pytest.mark.slow
def test_rows_vectorised_as_on_an_accelerator():
    book = books.book(ONE_MATURITY)
    scenarios = with_base([WIDE, jc.Scenario("B", defaults="B", correlation=0.95)])
    plan = BatchPlan([book], scenarios, False, devices.Devices.of()._replace(wide=True))
    values = gathered(plan, plan.pieces(), False)
    np.testing.assert_allclose(values.pnl, jc.price_book(book, scenarios).pnl, atol=1e-13)


def test_chunks_shrink_to_the_memory_budget():
    task, rows = (
        jax.jit(lambda shared, row: shared * row),
        np.arange(50.0)[:, None] + np.zeros(8192),
    )
    small = devices.Devices.of(memory_mb=0.6)
    assert np.array_equal(small.map(task, np.float64(2), rows), 2 * rows)
    signature = devices._signature(np.float64(2), rows)
    assert 1 < devices._compiled(small, task, False, 16, *signature)[1] <= 4
    with pytest.raises(jc.InputError, match=r"one scenario needs 0.1\d+ MB"):
        devices.Devices.of(memory_mb=0.05).map(task, np.float64(2), rows)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: books.book({}), "no trades"),
        (lambda: books.book({"x": 1.0}), "trade 'x'.*must be a jaxcredit trade"),
        (lambda: books.book(model=None), "trade 'equity'.*needs a dependence model"),
        (lambda: books.book({"n": jc.NthToDefault(markets.FIVE_YEARS, 7)}), "trade 'n': rank"),
        (lambda: books.book(engine=[None]), "5 trades, but 1 engines"),
        (lambda: jc.price_book(list(TRADES.values())), "must be a jaxcredit book"),
        (lambda: jc.price_book(books.book(), devices=4), "jax.devices"),
        (lambda: jc.price_book(books.book(), memory_mb=-1), "memory_mb"),
        (lambda: jc.price_book(books.book(engine=jc.MonteCarlo(9, 0)), deltas=True), "64 or more"),
    ],
)
def test_bad_books(call, message):
    with pytest.raises(jc.InputError, match=message):
        call()


@pytest.mark.slow
def test_a_pool_of_1250_names_prices_and_gives_deltas():
    def values(hazard, correlation, deltas):
        market = markets.market(np.linspace(0.003, 0.03, 1250) + hazard)
        book = jc.Book(markets.TRANCHES, market, jc.Gaussian(correlation))
        return market, jc.price_book(book, deltas=deltas)

    market, found = values(0, 0.3, True)
    # The tranches add up to the pool, and a pool this large is close to its limit.
    pool_loss = 0.6 * float(np.mean(market.pool.curve.default_probability(5.0)))
    assert found.expected_loss[:, 0] @ np.diff(markets.POINTS) == pytest.approx(pool_loss, 1e-9)
    limit = jc.price(markets.TRANCHES, market, MODEL, jc.LargePool()).par_spread
    np.testing.assert_allclose(found.par_spread[:, 0], limit, rtol=0.02)
    up, down = (values(step, 0.3, True)[1].pv.sum() for step in (1e-5, -1e-5))
    assert found.deltas[0].hazard.sum() == pytest.approx((up - down) / 2e-5, rel=1e-4)
    up, down = (values(0, 0.3 + step, True)[1].pv.sum() for step in (1e-3, -1e-3))
    assert found.deltas[0].model.correlation[0] == pytest.approx((up - down) / 2e-3, rel=1e-3)


@pytest.mark.slow
def test_sector_models_keep_their_own_pool_sizes():
    def market_and_model(size, shift=0.0):
        model = jc.SectorGaussian(np.arange(size) % 2, 0.4 + shift, 0.2 + shift)
        return markets.market(np.linspace(0.01, 0.03, size)), model

    pools = [jc.Book(markets.RANKS, *market_and_model(size)) for size in (5, 6)]
    values = jc.price_book(pools, jc.Scenario("up", correlation_shift=0.1))
    exact = jc.price(markets.RANKS, *market_and_model(5, 0.1))
    np.testing.assert_allclose(values.pv[:5, 1], exact.pv, rtol=1e-9)

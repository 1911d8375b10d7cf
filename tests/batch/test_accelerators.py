"""What can be known of a GPU without one: that programs lower for it, and what 32 bits cost."""

import re

import jax
import numpy as np
import pytest

import calibration
import jaxcredit as jc
from jaxcredit.batch import tasks
from jaxcredit.batch.devices import Devices, chunk_program
from jaxcredit.batch.shapes import Shapes
from jaxcredit.market.pool import unlabelled
from jaxcredit.risk.batches import stacked
from tests import markets
from tests.batch import books


def assert_lowers_for_cuda(function, *arguments):
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    text = exported.mlir_module()
    assert exported.platforms == ("cuda",) and "stablehlo.while" in text
    assert not re.search(r"custom_call @\w*(callback|lapack)|stablehlo\.(send|outfeed)", text)


@pytest.mark.parametrize("engine", [jc.SemiAnalytic(), books.SIMULATION], ids=["exact", "paths"])
def test_price_and_gradient_lower_for_cuda(engine):
    def value(market, model):
        return jc.price(markets.TRANCHES, market, model, engine).pv.sum()

    market = markets.market(markets.INDEX_HAZARDS)
    assert_lowers_for_cuda(jax.value_and_grad(value, (0, 1)), market, books.MODEL)


@pytest.mark.slow
def test_scenarios_abreast_lower_for_cuda():
    book = books.book(books.TRANCHES)
    bundle, _ = Shapes([book]).bundle(book, book._bundles[0])
    program = chunk_program(Devices.of(jax.devices()[:1]), tasks.value_and_slopes, wide=True)
    rows = stacked([(unlabelled(book.market), book.model)] * 4)
    assert_lowers_for_cuda(program, bundle, rows, np.array([4], np.int32))


@pytest.mark.slow
def test_a_calibration_lowers_for_cuda():
    quotes = [calibration.Quote(jc.Tranche(markets.FIVE_YEARS, 0.0, 0.15, 0.05), 0.1)]

    def fitted(market):
        return calibration.fit(books.MODEL, quotes, market).model.correlation

    assert_lowers_for_cuda(fitted, markets.market(markets.BASKET_HAZARDS))


def index_book(engine):
    schedules = [jc.Schedule.standard(books.TODAY, tenor) for tenor in ("3Y", "5Y")]
    discount, spreads = jc.DiscountCurve.flat(0.03), np.outer(markets.INDEX_HAZARDS, [0.5, 0.6])
    curve = jc.bootstrap_hazards(schedules, discount, 0.4, spreads=spreads)
    trade = jc.Tranche(schedules[1], markets.POINTS[:-1], markets.POINTS[1:], 0.01)
    market = jc.Market(jc.Pool(curve), discount)
    return jc.Book(trade, market, jc.Gaussian(0.3), engine, tenors=schedules)


@pytest.mark.slow
def test_32_bits_stay_within_the_stated_error():
    """The bounds are those of docs/batch.md."""
    scenarios = jc.Scenario.sweep(spread_scale=[0.2, 1, 5], correlation=[0, 0.3, 0.9])
    double = jc.price_book(index_book(None), scenarios, deltas=True)
    with jax.enable_x64(False):
        single = jc.price_book(index_book(None), scenarios, deltas=True)
        sampled = jc.price_book(index_book(jc.MonteCarlo(200_000, 0)))
    assert not np.array_equal(single.pv, double.pv)
    np.testing.assert_allclose(single.pv, double.pv, rtol=0, atol=2e-5)
    np.testing.assert_allclose(single.par_spread, double.par_spread, rtol=5e-5, atol=5e-6)
    found, wanted = single.deltas[0], double.deltas[0]
    gaps = np.abs(found.hazard - wanted.hazard).max(axis=(1, 2))
    assert np.all(gaps < 1e-3 * np.abs(wanted.hazard).max(axis=(1, 2)))
    np.testing.assert_allclose(found.model.correlation, wanted.model.correlation, 1e-3, 1e-3)
    assert np.all(np.abs(sampled.pv - double.pv[:, :1]) < 4 * sampled.stderr.pv)

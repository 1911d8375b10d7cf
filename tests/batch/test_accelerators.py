"""What can be known of a GPU without one: that programs lower for it, and what 32 bits cost."""

import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest

import calibration
import jaxcredit as jc
from jaxcredit.batch import tasks
from jaxcredit.batch.devices import Devices, chunk_program
from jaxcredit.batch.padding import PaddingSizes
from jaxcredit.market.pool import unlabelled
from jaxcredit.risk.batches import stacked
from tests import markets
from tests.batch import books, precision
from tests.batch.jobs import ROOT


def assert_lowers_for_cuda(function, *arguments):
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    text = exported.mlir_module()
    assert exported.platforms == ("cuda",) and "stablehlo.while" in text
    assert not re.search(r"custom_call @\w*(callback|lapack)|stablehlo\.(send|outfeed)", text)


@pytest.mark.parametrize(
    "engine",
    [jc.SemiAnalytic(), pytest.param(books.SIMULATION, marks=pytest.mark.slow)],
    ids=["exact", "paths"],
)
def test_price_and_gradient_lower_for_cuda(engine):
    def value(market, model):
        return jc.price(markets.TRANCHES, market, model, engine).pv.sum()

    market = markets.market(markets.INDEX_HAZARDS)
    assert_lowers_for_cuda(jax.value_and_grad(value, (0, 1)), market, books.MODEL)


@pytest.mark.slow
def test_scenarios_abreast_lower_for_cuda():
    book = books.book(books.TRANCHES)
    bundle, _ = PaddingSizes([book]).bundle(book, book._bundles[0])
    program = chunk_program(Devices.of(jax.devices()[:1]), tasks.value_and_gradients, wide=True)
    rows = stacked([(unlabelled(book.market), book.model)] * 4)
    assert_lowers_for_cuda(program, bundle, rows, np.array([4], np.int32))


@pytest.mark.slow
def test_a_calibration_lowers_for_cuda():
    quotes = [calibration.Quote(jc.Tranche(markets.FIVE_YEARS, 0.0, 0.15, 0.05), 0.1)]

    def fitted(market):
        return calibration.fit(books.MODEL, quotes, market).model.correlation

    assert_lowers_for_cuda(fitted, markets.market(markets.BASKET_HAZARDS))


@pytest.mark.slow
def test_32_bits_stay_within_the_stated_error(tmp_path):
    """The bounds are those of docs/batch.md."""
    command = [sys.executable, "-m", "tests.batch.precision", tmp_path / "single.npz"]
    subprocess.run(command, env=os.environ | {"JAX_ENABLE_X64": "0"}, cwd=ROOT, check=True)
    with np.load(tmp_path / "single.npz") as file:
        single, double = dict(file), precision.figures()
    gaps = {key: np.abs(single[key] - double[key]) for key in double}
    assert 0 < gaps["pv"].max() < 1e-5
    assert np.all(gaps["par_spread"] < 1e-4 * np.maximum(double["par_spread"], 0.01))
    assert np.all(gaps["hazard"].max((1, 2)) < 1e-4 * np.abs(double["hazard"]).max((1, 2)))
    independent = np.arange(10) % 3 == 1
    assert np.all(gaps["correlation"] < np.where(independent, 0.02, 1e-4))
    assert np.all(np.abs(single["sampled"] - double["pv"][:, :1]) < 4 * single["stderr"])

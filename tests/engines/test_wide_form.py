"""The form that an accelerator gets, run on the CPU beside the CPU's own."""

import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit.engines.montecarlo.chunks import chunks
from jaxcredit.numerics.autodiff import platforms

SCHEDULE, GAUSSIAN, SIZE = jc.Schedule.regular(5.0), jc.Gaussian(0.3), 14
TRANCHES = jc.Tranche(SCHEDULE, [0.0, 0.07, 0.3], [0.07, 0.3, 1.0], 0.01)
BASKETS = jc.NthToDefault(SCHEDULE, [1, 3], 0.01)
RNG = np.random.default_rng(0)
HAZARDS = RNG.uniform(0.002, 0.06, (SIZE, 2)) * [[0, 1], [9, 4], *[[1, 1]] * (SIZE - 2)]
RECOVERIES = {
    "equal": np.full(SIZE, 0.4),
    "two odd": np.append([0.3137, 0.2219], [0.4] * (SIZE - 2)),
    "mixed": RNG.uniform(0.2, 0.6, SIZE),
}


def market(recovery=RECOVERIES["mixed"], hazards=HAZARDS):
    gone = np.arange(len(hazards)) == 3
    pool = jc.Pool(jc.HazardCurve([2.0, 5.0], hazards), recovery, defaulted=gone)
    return jc.Market(pool, jc.DiscountCurve.flat(0.03))


def assert_same(function, *arguments, tolerance=1e-10):
    narrow = function(*arguments)
    with platforms.wide():
        wide = function(*arguments)
    for found, wanted in zip(*map(jax.tree.leaves, (wide, narrow)), strict=True):
        assert_allclose(
            found, wanted, rtol=0, atol=tolerance * max(np.abs(wanted).max(), 1), equal_nan=False
        )


def value(*arguments):
    return jc.price(*arguments).pv


@pytest.mark.parametrize("pool", RECOVERIES)
def test_tranches(pool):
    assert_same(value, TRANCHES, market(RECOVERIES[pool]), GAUSSIAN)


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        (TRANCHES, jc.BaseCorrelation([0.07, 0.3], [0.2, 0.6])),
        (TRANCHES, jc.StudentT(0.3, 5.0)),
        (TRANCHES, jc.StochasticCorrelation([0.1, 0.7], [0.7, 0.3])),
        (TRANCHES, jc.FactorRecovery(GAUSSIAN, [0.1, 0.4, 0.7])),
        (TRANCHES, jc.BetaRecovery(GAUSSIAN, 0.2)),
        (TRANCHES, jc.SectorGaussian(np.arange(SIZE) % 2, 0.4, 0.2), jc.Fourier(cells=256)),
        (TRANCHES, GAUSSIAN, jc.LargePool()),
        (BASKETS, GAUSSIAN),
        (BASKETS, GAUSSIAN, jc.MonteCarlo(70_001, 1)),
        (TRANCHES, GAUSSIAN, jc.MonteCarlo(100_000, 1, sampling="sobol")),
    ],
    ids=lambda arguments: "-".join(type(x).__name__ for x in arguments),
)
def test_other_models_and_engines(arguments):
    assert_same(value, arguments[0], market(), *arguments[1:])


@pytest.mark.slow
def test_a_large_pool():
    hazards = np.random.default_rng(1).uniform(0.002, 0.03, (300, 2))
    assert_same(value, TRANCHES, market(0.4, hazards), GAUSSIAN)


@pytest.mark.slow
def test_gradients():
    gradient = jax.jit(jax.grad(lambda *given: value(TRANCHES, *given).sum(), (0, 1)))
    for recovery in RECOVERIES.values():
        assert_same(gradient, market(recovery), GAUSSIAN, tolerance=1e-8)


@pytest.mark.slow
def test_simulated_gradients_and_default_times():
    """Normal draws are 32-bit, and a gradient is smooth in their rounding."""
    engine = jc.MonteCarlo(5001, 1)
    gradient = jax.jit(jax.grad(lambda model: value(BASKETS, market(), model, engine).sum()))
    assert_same(gradient, GAUSSIAN, tolerance=1e-6)
    unit = market(hazards=np.ones((SIZE, 2)))  # so that times are the logarithms of uniforms
    assert_same(lambda: np.exp(-jc.default_times(unit, GAUSSIAN, 5001, 1)), tolerance=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("memory", [40 << 30, 30 << 20], ids=["abreast", "in groups"])
def test_a_users_rows(monkeypatch, memory):
    monkeypatch.setattr(platforms, "_USUAL_MEMORY", memory)
    rows = jax.jit(jax.vmap(lambda rho: value(TRANCHES, market(), jc.Gaussian(rho))))
    assert_same(rows, np.array([0.0, 0.2, 0.97, 1.0]))


def test_the_form_follows_the_platform_that_is_lowered_for():
    traced = jax.jit(value).trace(TRANCHES, market(), GAUSSIAN)
    cpu, cuda = (traced.lower(lowering_platforms=(name,)).as_text() for name in ("cpu", "cuda"))
    assert "x1920x" in cuda and "x1920x" not in cpu
    assert len(re.findall("stablehlo.case", cuda)) == 0 < len(re.findall("stablehlo.case", cpu))


@pytest.mark.parametrize("width", [5, 40, 125, 1000, 20_000])
@pytest.mark.parametrize("paths", [100_000 // 32, 100_000, 1_234_567, 2_000_000_000])
def test_an_accelerator_computes_little_more_than_the_paths_asked_for(width, paths):
    """A 32nd is what one Sobol scrambling, or one batch of deltas, has."""
    with platforms.wide():
        runs = chunks(np.int32(paths), width)
    computed = np.cumsum([int(run.count) * run.size for run in runs])
    assert paths <= computed[-1] < min(2 * paths, paths + 2100)
    assert [int(run.first) for run in runs] == [0, *computed[:-1]]
    assert all(run.size % 2 == 0 for run in runs)  # antithetic pairs stay together

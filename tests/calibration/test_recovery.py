"""Every model's parameters come back from quotes that it made, from a distant start."""

import jax
import numpy as np
import pytest

import jaxcredit as jc
from calibration import Quote, fit
from jaxcredit.io.fit_file import model_types
from tests.markets import FIVE_YEARS, market

POOL = market(np.linspace(0.02, 0.05, 12))
POINTS = np.array([0.0, 0.04, 0.08, 0.13, 0.19, 0.26, 0.34, 0.44, 0.55])
TRANCHES = jc.Tranche(FIVE_YEARS, POINTS[:-1], POINTS[1:], 0.01)
RANKS = jc.NthToDefault(FIVE_YEARS, np.arange(1, 9), 0.01)
FIRST = jc.NthToDefault(FIVE_YEARS, 1, 0.01)
SECTORS, LEVELS = list("aaaabbbbcccc"), [0.05, 0.4, 0.8]

# The model that makes the quotes, the start, what is quoted, and what is held fixed.
CASES = [
    (jc.Gaussian(0.2), jc.Gaussian(0.95), RANKS, ()),
    (jc.StudentT(0.2, 4), jc.StudentT(0.8, 40), RANKS, ()),
    (jc.Clayton(0.3), jc.Clayton(8.0), RANKS, ()),
    (jc.MarshallOlkin(0.004), jc.MarshallOlkin(0.2), RANKS, ()),
    (jc.DoubleT(0.3, 4, 6), jc.DoubleT(0.8, 20, 20), RANKS, ()),
    (
        jc.StochasticCorrelation([0.1, 0.8], [0.7, 0.3]),
        jc.StochasticCorrelation([0.4, 0.5], [0.2, 0.8]),
        RANKS,
        (),
    ),
    (jc.RandomFactorLoading([0.8, 0.4], -1.0), jc.RandomFactorLoading([0.3, 0.1], 0.0), RANKS, ()),
    (jc.SectorGaussian(SECTORS, 0.5, 0.15), jc.SectorGaussian(SECTORS, 0.9, 0.8), RANKS, ()),
    (
        jc.ImpliedCopula([-0.4, 0.5, 1.5], [0.6, 0.3, 0.1]),
        jc.ImpliedCopula([-0.4, 0.5, 1.5], [0.2, 0.3, 0.5]),
        RANKS,
        (),
    ),
    (jc.MultivariatePoisson(0.15), jc.MultivariatePoisson(0.6), FIRST, ()),
    (
        jc.AffineJumpDiffusion(0.005, 0.5, 0.005, 0.1, 0.02, 0.15),
        jc.AffineJumpDiffusion(0.005, 0.5, 0.005, 0.02, 0.002, 0.02),
        RANKS,
        ("initial", "reversion", "level"),
    ),
    (
        jc.BaseCorrelation([0.04, 0.19, 0.44], [0.2, 0.3, 0.5]),
        jc.BaseCorrelation([0.04, 0.19, 0.44], [0.9, 0.8, 0.05]),
        TRANCHES,
        (),
    ),
    (
        jc.BetaRecovery(jc.Gaussian(0.2), 0.25),
        jc.BetaRecovery(jc.Gaussian(0.8), 0.08),
        TRANCHES,
        (),
    ),
    (
        jc.DiscreteRecovery(jc.Gaussian(0.2), [0.1, 0.7]),
        jc.DiscreteRecovery(jc.Gaussian(0.8), [0.3, 0.7]),
        TRANCHES,
        "recoveries[1]",
    ),
    (
        jc.FactorRecovery(jc.Gaussian(0.2), LEVELS, strength=0.8),
        jc.FactorRecovery(jc.Gaussian(0.8), LEVELS, strength=0.1),
        TRANCHES,
        "recoveries",
    ),
]


def test_every_model_has_a_case():
    assert {type(case[0]) for case in CASES} == set(model_types().values())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcredit.ModelWarning")
@pytest.mark.parametrize(
    ("truth", "start", "trade", "fixed"), CASES, ids=[type(case[0]).__name__ for case in CASES]
)
def test_parameters_are_recovered(truth, start, trade, fixed):
    found = fit(start, Quote(trade, jc.price(trade, POOL, truth).upfront), POOL, fixed=fixed)
    assert found.converged, found.message
    for ours, theirs in zip(*map(jax.tree.leaves, (found.model, truth)), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-3)

"""The cost of each model and engine, and the gain from variance reduction."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxcredit as jc
from benchmarks import cases
from benchmarks.timing import Row, race, relative_error
from calibration.implied.copula.fitting import prior_model

GAUSSIAN = jc.Gaussian(cases.CORRELATION)


def beside_gaussian(work: str, target: float | None, model: Any, kind: Any, market: Any) -> Row:
    usual = cases.market(cases.INDEX_HAZARDS)
    timed = race(
        lambda: jc.price(cases.TRANCHES, market, model, kind()).par_spread,
        lambda: jc.price(cases.TRANCHES, usual, GAUSSIAN).par_spread,
    )
    exact = jc.price(cases.TRANCHES, market, model, kind(fineness=2)).par_spread
    return Row(work, "Gaussian", timed, target, False, relative_error(timed.our_result, exact))


def models() -> Iterator[Row]:
    """Six tranches on 125 names."""
    market = cases.market(cases.INDEX_HAZARDS)
    rows = {
        "Student-t": (25, jc.StudentT(0.3, 5)),
        "Clayton": (5, jc.Clayton(0.2)),
        "Marshall-Olkin": (5, jc.MarshallOlkin(0.0025)),
        "Double-t": (5, jc.DoubleT(0.3, 4, 4)),
        "Stochastic correlation": (5, jc.StochasticCorrelation([0.1, 0.8], [0.7, 0.3])),
        "Random factor loading": (5, jc.RandomFactorLoading([0.8, 0.4], -0.8)),
        "Affine jump-diffusion": (5, jc.AffineJumpDiffusion(0.001, 0.5, 0.001, 0.05, 0.01, 0.05)),
        "Implied copula, at its prior": (None, prior_model((0.0, 1.0), 1.0)),
        "Gaussian with five sectors": (None, jc.SectorGaussian(np.arange(125) % 5, 0.4, 0.2)),
        "Gaussian, beta recovery": (5, jc.BetaRecovery(GAUSSIAN, 0.2)),
        "Gaussian, discrete recovery": (5, jc.DiscreteRecovery(GAUSSIAN, cases.RECOVERY_LEVELS)),
    }
    for work, (target, model) in rows.items():
        yield beside_gaussian(work, target, model, jc.SemiAnalytic, market)
    yield beside_gaussian("Gaussian, Fourier engine", None, GAUSSIAN, jc.Fourier, market)
    yield beside_gaussian("Gaussian, large-pool engine", None, GAUSSIAN, jc.LargePool, market)
    poisson, engine = jc.MultivariatePoisson(0.3), jc.MonteCarlo(20_000, 1)
    timed = race(
        lambda: jc.price(cases.TRANCHES, market, poisson, engine),
        lambda: jc.price(cases.TRANCHES, market, GAUSSIAN, engine),
        (20_000, 20_000),
    )
    yield Row("Multivariate Poisson, per path", "Gaussian", timed, None, faster=False)


def variance_reduction() -> Iterator[Row]:
    """The time to reach the standard error that a million plain paths give."""
    rare = jc.NthToDefault(jc.Schedule.regular(1.0), 3), cases.market(np.full(5, 0.005 / 0.6))
    senior = jc.Tranche(cases.SCHEDULE, 0.3, 1.0), cases.market(cases.INDEX_HAZARDS)
    first = jc.NthToDefault(cases.SCHEDULE, 1), cases.market(cases.BASKET_HAZARDS)
    rows = (
        ("1Y third-to-default on five 50 bp names", rare, "estimator", "importance"),
        ("30-100% tranche", senior, "estimator", "importance"),
        ("First-to-default", first, "estimator", "conditional"),
        ("First-to-default", first, "sampling", "antithetic"),
        ("First-to-default", first, "sampling", "sobol"),
        ("3-6% tranche", (jc.Tranche(cases.SCHEDULE, 0.03, 0.06), senior[1]), "sampling", "sobol"),
    )
    for work, supplied, key, choice in rows:
        yield _at_equal_error(f"{work}, {choice}", supplied, {key: choice})


def _at_equal_error(work: str, supplied: tuple[Any, Any], options: dict[str, Any]) -> Row:
    paths = 1 << 17
    reduced, plain = jc.MonteCarlo(paths, 1, **options), jc.MonteCarlo(paths, 1)
    timed = race(
        lambda: jc.price(*supplied, GAUSSIAN, reduced),
        lambda: jc.price(*supplied, GAUSSIAN, plain),
        (paths / 1e6, paths / 1e6),
    )
    value, exact = timed.our_result, jc.price(*supplied, GAUSSIAN)
    gain = float(value.variance_ratio)
    gap = abs(value.par_spread - exact.par_spread) / value.stderr.par_spread
    errors = f"{gap:.1f} s.e.; variance cut {gain:,.{0 if gain > 20 else 1}f}x"
    return Row(work, "plain paths", timed._replace(ours=timed.ours / gain), None, errors=errors)

"""The tails of loan books: importance sampling beside NumPy, and the growth with obligors."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.special import ndtri

import jaxcredit as jc
from benchmarks.startup import process
from benchmarks.timing import Race, Row, race

_PATHS, _CHUNK, _LOSS = 20_000, 250, 30_000.0
_BOOK = """
import sys, time, jax, numpy as np, jaxcredit as jc
size, random = int(sys.argv[1]), np.random.default_rng(0)
loadings = np.c_[np.full(size, 0.35), 0.3 * np.eye(19)[random.integers(19, size=size)]]
curve = jc.HazardCurve.flat(random.lognormal(-5, 1, size))
pool = jc.Pool(curve, random.uniform(0.3, 0.7, size), random.lognormal(0, 1.5, size))
market, model = jc.Market(pool, jc.DiscountCurve.flat(0.0)), jc.Gaussian.from_loadings(loadings)
for paths in (256, int(sys.argv[2])):
    engine, start = jc.MonteCarlo(paths, 0, estimator="importance"), time.perf_counter()
    found = jax.block_until_ready(jc.loss_contributions(market, model, 1.0, 0.9997, engine))
law = found.distribution
error = law.stderr.expected_shortfall(0.9997) / law.expected_shortfall(0.9997)
print(time.perf_counter() - start, error)
"""


def tails() -> Iterator[Row]:
    yield _glasserman_li()
    with tempfile.TemporaryDirectory() as folder:
        small, large = (process(Path(folder), "-c", _BOOK, n, 10_000) for n in (10_000, 100_000))
    (few, _), (many, error) = (map(float, run.output.split()) for run in (small, large))
    work = f"Contributions of 100,000 obligors on 20 factors: peak {large.peak_mb:,.0f} MB"
    timed = Race(many, few, 0.0, None, None)
    yield Row(work, "10,000 obligors", timed, 12, False, f"{error:.1%} on 10,000 paths")


def _glasserman_li() -> Row:
    """Their 21-factor portfolio, from the formulas of section 6. Times are to a 1% error."""
    k = np.arange(1, 1001)
    p, exposure = 0.01 * (1 + np.sin(16 * np.pi * k / 1000)), 1 + 99 * (k - 1) / 999
    own = (0.4 * np.eye(10)[labels] for labels in ((k - 1) // 100, (k - 1) // 10 % 10))
    loadings = np.column_stack([np.full(1000, 0.8), *own])
    pool = jc.Pool(jc.HazardCurve.flat(-np.log1p(-p)), 0.0, exposure)
    market, model = jc.Market(pool, jc.DiscountCurve.flat(0.0)), jc.Gaussian.from_loadings(loadings)
    engine, thresholds = jc.MonteCarlo(_PATHS, 0, estimator="importance"), ndtri(p)

    def plain() -> float:
        random, beyond = np.random.default_rng(0), 0
        for _ in range(_PATHS // _CHUNK):
            latent = random.standard_normal((_CHUNK, 21)) @ loadings.T
            latent += 0.2 * random.standard_normal((_CHUNK, 1000))
            beyond += np.sum((latent < thresholds) @ exposure > _LOSS)
        return beyond / _PATHS

    law = jc.loss_distribution(market, model, 1.0, engine)
    chance, error = (float(x.tail_probability(_LOSS / exposure.sum())) for x in (law, law.stderr))
    variances = np.array([error**2, chance * (1 - chance) / _PATHS])
    units = tuple((0.01 * chance) ** 2 / variances)
    timed = race(lambda: jc.loss_distribution(market, model, 1.0, engine), plain, units)
    errors = f"{chance:.2e}; variance cut {variances[1] / variances[0]:.0f}x"
    return Row("P(loss > 30,000) to 1%, on 21 factors", "NumPy", timed, 100, errors=errors)

"""Loan books, and their laws by calculations that share nothing with the engines."""

import itertools

import numpy as np
from scipy import stats

import jaxcredit as jc
from tests.calibration.cases import rows
from tests.markets import market

GRID = np.linspace(-9, 9, 721)
WEIGHTS = stats.norm.pdf(GRID) / stats.norm.pdf(GRID).sum()


def book(probabilities, exposures=1.0, recovery=0.0, **pool):
    """With these default probabilities at one year."""
    return market(-np.log1p(-np.asarray(probabilities)), recovery, notional=exposures, **pool)


def given_factor(probabilities, rho):
    """`[names, nodes]`."""
    return stats.norm.cdf(
        (stats.norm.ppf(probabilities)[:, None] - rho**0.5 * GRID) / (1 - rho) ** 0.5
    )


def allocate(chances, losses, level):
    """Contributions from the `chances` of outcomes, and each name's `losses[outcomes, names]`."""
    totals = losses.sum(axis=1).round(12)
    at_risk = min(x for x in np.unique(totals) if chances[totals > x].sum() <= 1 - level)
    at, above = chances * (totals == at_risk), chances * (totals > at_risk)
    tail = above + at / at.sum() * (1 - level - above.sum())
    return at @ losses / at.sum(), tail @ losses / (1 - level)


def enumerated(probabilities, amounts, rho, level):
    p, subsets = given_factor(probabilities, rho), itertools.product((0, 1), repeat=len(amounts))
    hits = np.array(list(subsets))
    return allocate(
        np.where(hits[..., None], p, 1 - p).prod(axis=1) @ WEIGHTS, hits * amounts, level
    )


def glasserman_li(data):
    """The market, the model, each obligor's industry and the whole exposure."""
    table = rows(data / "glasserman_li_21_factors" / "portfolio.csv")
    keys = ("default_probability", "exposure", "industry", "region")
    p, exposure, industry, region = (np.array([float(row[key]) for row in table]) for key in keys)
    own = (0.4 * np.eye(10)[labels.astype(int) - 1] for labels in (industry, region))
    model = jc.Gaussian.from_loadings(np.column_stack([np.full(1000, 0.8), *own]))
    return book(p, exposure), model, industry, exposure.sum()

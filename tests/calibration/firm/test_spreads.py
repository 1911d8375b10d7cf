"""Spreads against closed forms and quadrature, and the honesty of their errors."""

import numpy as np
import polars as pl
import pytest
from scipy import special, stats

import calibration
import jaxcredit as jc

RECOVERIES = np.array([0.0, 0.3, 0.6, 0.9])


def closed_legs(p, recovery=0.0, rate=0.03, coupon=0.03):
    """Five years of half-yearly payments: one half-year's legs, times a geometric series."""
    early, late = p * np.exp(-rate / 8), p * (1 - p) * np.exp(-3 * rate / 8)
    onward, accrued = (1 - p) ** 2 * np.exp(-rate / 2), early / 8 + 3 * late / 8
    series = (1 - onward**10) / (1 - onward)
    protection = (1 - recovery) * (early + late) - recovery * coupon * accrued
    return series * protection, series * (onward / 2 + accrued)


def closed_spread(*arguments):
    return np.divide(*closed_legs(*arguments))


@pytest.mark.parametrize("p", [0.0, 1e-9, 0.01, 0.4, 1.0])
def test_a_constant_probability_gives_the_closed_form(price, dated, p):
    keys = {"default_probability": "p", "interbank": 0.05, "bond_margin_bp": 300, "resamples": 40}
    result = price(dated(p=[p] * 20), **keys)
    expected = closed_spread(p, RECOVERIES, 0.03, 0.08)
    for found in result.term_structures.values():
        np.testing.assert_allclose(found, expected, rtol=1e-10)
    for row, spread in zip(result.spreads, expected, strict=True):
        assert [row.spread, row.low, row.high, row.observed] == pytest.approx([spread] * 4)
        assert row.stderr < 1e-12


def test_constant_statements_give_mertons_probability(price, dated):
    table = dated(operating_cash_flow=[100] * 20, interest=[30] * 20, repayments=[10] * 20)
    p = stats.norm.cdf((40 - 100 * np.exp(0.03 / 4)) / 25)
    assert price(table, volatility=25).spreads[0].spread == pytest.approx(closed_spread(p))


@pytest.mark.parametrize(
    "keys", [{}, {"form": "lognormal"}, {"volatility": "levels"}, {"volatility_quarters": 12}]
)
def test_each_quarters_probability(price, tables, keys):
    statements, macro = tables
    result = price(*tables, cash="cash", risk_free="tbill_pct", **keys)
    flow, rate = statements["operating_cash_flow"], macro["tbill_pct"].to_numpy()[4:] / 100
    deviation = flow.std() if "volatility" in keys else flow.diff().std()
    if "volatility_quarters" in keys:
        deviation = flow.diff().rolling_std(12).fill_null(strategy="backward").to_numpy()
    asset = (flow + statements["cash"]).to_numpy()
    grown, s = asset * np.exp(rate / 4), deviation / asset
    law = stats.norm(grown, deviation)
    if "form" in keys:
        law = stats.lognorm(s, scale=grown * np.exp(-s * s / 2))
    expected = law.cdf(statements["interest"] + statements["repayments"])
    np.testing.assert_allclose(result.default_probability, expected, rtol=1e-9)


def test_spreads_fall_almost_linearly_in_recovery(price, tables):
    """The paper's Table 1 is within 0.015 of these shares."""
    result = price(*tables, cash="cash", risk_free="tbill_pct", interbank="interbank_pct")
    shares = np.array([row.spread for row in result.spreads]) / result.spreads[0].spread
    np.testing.assert_allclose(shares, 1 - RECOVERIES, atol=0.015)
    assert (shares[1:] < 1 - RECOVERIES[1:]).all()  # accrued interest adds to what is recovered


def test_rates_are_resampled_in_pairs(price, dated):
    table = dated(p=[0.05] * 20, bill_pct=[0, 60] * 10, bank_pct=[0, 25] * 10)
    keys = {"risk_free": "bill_pct", "interbank": "bank_pct", "recoveries": 0.9, "draws": 100_000}
    (row,) = price(table, default_probability="p", **keys).spreads
    paired = closed_spread(0.05, 0.9, np.array([0, 0.6]), np.array([0, 0.25])).mean()
    crossed = closed_spread(0.05, 0.9, np.array([0, 0.6]), np.array([0.25, 0])).mean()
    assert abs(row.spread - paired) < 4 * row.stderr < abs(paired - crossed) / 8


@pytest.mark.parametrize(
    "term_structure",
    ["held", *(pytest.param(name, marks=pytest.mark.slow) for name in ("pooled", "redrawn"))],
)
def test_stressed_spreads_and_errors_against_quadrature(price, tables, term_structure):
    keys = {
        "cash": "cash",
        "variables": ["revenue", "cash"],
        "marginal": "probit_normal",
        "copula": "gaussian",
        "term_structure": term_structure,
        "recoveries": [0.0, 0.3, 0.6, 0.9],
        "stresses": [{"variable": "revenue", "below_percentile": 20}],
    }
    runs = [price(tables[0], seed=seed, **keys) for seed in range(12)]
    mean, deviation = runs[0].marginals["default_probability"][0].parameters.values()
    rho, z = float(runs[0].copulas[0].model.correlation[0, 1]), np.linspace(-7, 7, 2001)
    p = special.ndtr(mean + deviation * z)
    stressed = special.ndtr((special.ndtri(0.2) - rho * z) / np.sqrt(1 - rho**2))
    for row, share in ((0, 1.0), (4, stressed)):
        weights = share * stats.norm.pdf(z) / np.sum(share * stats.norm.pdf(z))
        expected = {
            "held": weights @ closed_spread(p),
            "pooled": np.divide(*(weights @ leg for leg in closed_legs(p))),
            "redrawn": closed_spread(weights @ p),
        }[term_structure]
        scores = np.array(
            [(r.spreads[row].spread - expected) / r.spreads[row].stderr for r in runs]
        )
        assert abs(scores.mean()) < 4 / np.sqrt(12)
        assert stats.chi2.ppf(0.001, 12) < np.sum(scores**2) < stats.chi2.ppf(0.999, 12)


@pytest.mark.slow
def test_the_interval_is_the_historys_and_not_the_simulations(price, dated):
    """For a small probability the spread is proportional to its mean, whose error is known."""
    p = np.random.default_rng(0).normal(0.002, 0.0004, 40)
    keys = {"marginal": "normal", "resamples": 300, "block_quarters": 1}
    row = price(dated(p=p), default_probability="p", **keys).spreads[0]
    width = 2 * stats.norm.ppf(0.95) * stats.sem(p) / p.mean()
    assert (row.high - row.low) / row.spread == pytest.approx(width, rel=0.2)
    assert row.low < row.spread < row.high and row.reliable


@pytest.mark.optimised
@pytest.mark.slow
def test_the_interval_covers_a_known_firms_spread(price, dated):
    """Normal cash flows of a known volatility, which each history has to estimate."""
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    p = special.ndtr((30 - (80 + 20 * z) * np.exp(0.03 / 4)) / 20)
    truth, covered = weights @ closed_spread(p) / weights.sum(), 0
    keys = {"volatility": "levels", "marginal": "probit_normal", "resamples": 100, "draws": 4000}
    for seed in range(60):
        flow = np.random.default_rng(seed).normal(80, 20, 48)
        table = dated(operating_cash_flow=flow, interest=[30] * 48, repayments=[0] * 48)
        row = price(table, seed=seed, **keys).spreads[0]
        covered += row.low <= truth <= row.high
    assert covered >= 45  # of a nominal 54; percentile intervals run short on 48 quarters


def test_doubts_are_warnings_and_mark_the_spreads(tables):
    with pytest.warns(jc.ModelWarning) as caught:
        result = calibration.price_firm(
            tables[0],
            cash_flow="operating_cash_flow",
            debt_service=["interest", "repayments"],
            risk_free=0.03,
            resamples=0,
        )
    assert [str(warning.message) for warning in caught] == result.warnings
    assert "surviving its own history" in result.warnings[0]
    assert not any(row.reliable for row in result.spreads)


YEAR = pl.col("quarter_end").str.head(4)
FLOW = pl.col("operating_cash_flow")


@pytest.mark.parametrize(
    ("change", "keys", "doubt"),
    [
        (pl.col("cash") * 100, {}, "under 1 bp"),
        (pl.col("interest", "repayments").cum_sum().over(YEAR), {}, "year-to-date"),
        (FLOW * pl.when(YEAR > "2019").then(5).otherwise(1), {}, "volatility_quarters"),
        (FLOW, {"marginal": "normal"}, "outside 0 and 1"),
        (FLOW, {"marginal": "normal"}, "normal fits default_probability badly"),
        (pl.when(YEAR > "2021").then(FLOW), {}, "16 quarters are too few"),
        (
            FLOW,
            {"stresses": [{"variable": "default_probability", "above_percentile": 95}]},
            "fewer",
        ),
    ],
)
def test_a_doubtful_history_is_called_so(price, tables, change, keys, doubt):
    result = price(tables[0].with_columns(change), cash="cash", **keys)
    assert doubt in " ".join(result.warnings)
    assert not result.spreads[-1].reliable

"""Fit every model to five-year index tranches, and print a Markdown table for each date.

    python examples/compare_models.py QUOTES.csv [MODEL ...]

The columns are date, attach, detach, upfront_pct, running_bp and index_bp. The pool is 125 names
that are alike, with 40% recovery and a 3% rate. Errors are weighed relative to each quote.
"""

import csv
import sys
import warnings

import numpy as np

import calibration
import jaxcredit as jc

SCHEDULE, NAMES, LEVELS = jc.Schedule.regular(5.0), 125, [0.01, 0.4, 0.8]
STARTS = [
    (jc.Gaussian(0.3), {}),
    (jc.StudentT(0.3, 10), {}),
    (jc.Clayton(0.2), {}),
    (jc.DoubleT(0.3, 4, 4), {"fixed": "name_dof"}),
    (jc.StochasticCorrelation([0.1, 0.8], [0.8, 0.2]), {}),
    (jc.RandomFactorLoading([0.8, 0.4], -2.0), {}),
    (jc.SectorGaussian(np.arange(NAMES) % 5, 0.4, 0.2), {}),
    (jc.MarshallOlkin(0.001), {}),
    (jc.MultivariatePoisson(0.1), {"engine": jc.MonteCarlo(20_000, 0)}),
    (
        jc.AffineJumpDiffusion(0.0, 0.3, 0.001, 0.05, 0.01, 0.05),
        {"fixed": ["initial", "reversion"]},
    ),
    (jc.BetaRecovery(jc.Gaussian(0.3), 0.2), {}),
    (jc.DiscreteRecovery(jc.Gaussian(0.3), LEVELS), {"fixed": "recoveries"}),
    (jc.FactorRecovery(jc.Gaussian(0.3), LEVELS, strength=0.5), {"fixed": "recoveries"}),
]


def quote_of(row: dict[str, str]) -> calibration.Quote:
    terms = float(row["attach"]), float(row["detach"]), float(row["running_bp"]) / 1e4
    return calibration.Quote(jc.Tranche(SCHEDULE, *terms), float(row["upfront_pct"]) / 100)


def market_of(row: dict[str, str]) -> jc.Market:
    pool = jc.Pool(jc.HazardCurve.flat(np.full(NAMES, 0.01)), recovery=0.4)
    index = jc.Index(SCHEDULE, float(row["index_bp"]) / 1e4)
    return jc.scale_to_index(jc.Market(pool, jc.DiscountCurve.flat(0.03)), index)


def line(name: str, quotes: list[calibration.Quote], fit: calibration.Fit) -> str:
    cells = [
        f"{100 * (q.upfront + error):.2f}%" if q.upfront else f"{1e4 * (q.trade.coupon + gap):.2f}"
        for q, error, gap in zip(quotes, fit.errors, fit.spread_errors, strict=True)
    ]
    exact = name in ("BaseCorrelation", "ImpliedCopula")
    error = "" if exact else f"{100 * np.sqrt(2 * fit.loss / len(quotes)):.1f}%"
    values = [
        f"{key.removeprefix('model.')} {', '.join(f'{x:.3g}' for x in np.ravel(value))}"
        if np.size(value) < 10
        else f"{np.size(value)} {key}"
        for key, value in fit.parameters.items()
    ]
    values += [] if fit.converged else [fit.message]
    return f"| {name} | {' | '.join(cells)} | {error} | {'; '.join(values)} |"


def main(path: str, *chosen: str) -> None:
    warnings.simplefilter("ignore", jc.ModelWarning)
    dates: dict[str, list[dict[str, str]]] = {}
    with open(path, newline="") as file:
        for row in csv.DictReader(file):
            dates.setdefault(row["date"], []).append(row)
    for date, rows in dates.items():
        quotes, market = [quote_of(row) for row in rows], market_of(rows[0])
        base = calibration.base_correlations(quotes, market)
        print(f"\n| {date} | {' | '.join(base.labels)} | RMS error | Parameters |")
        print("|---" * (len(quotes) + 3) + "|")
        print(line("BaseCorrelation", quotes, base))
        if "ImpliedCopula" in chosen or not chosen:
            print(line("ImpliedCopula", quotes, calibration.implied_copula(quotes, market)))
        for start, options in STARTS:
            if (name := type(start).__name__) in chosen or not chosen:
                fit = calibration.fit(
                    start, quotes, market, measure="relative", starts=1, **options
                )
                print(line(name, quotes, fit), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)

"""The cases of `tables.json`, as trades, markets and models."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import jaxcredit as jc

Case = dict[str, Any]

_LARGEST_BASKET, _MOST_RANKS = 50, 10
_MODELS = {
    "gaussian": ("Gaussian", "rho"),
    "student_t": ("StudentT", "rho", "nu"),
    "clayton": ("Clayton", "theta"),
    "marshall_olkin": ("MarshallOlkin", "lam"),
    "double_t": ("DoubleT", "rho", "nu_m", "nu_z"),
    "stochastic_correlation": ("StochasticCorrelation", "rhos", "probs"),
    "multivariate_poisson": ("MultivariatePoisson", "asset_rho", "horizon"),
}


def read_cases(path: Path) -> list[Case]:
    tables = json.loads(path.read_text(encoding="utf-8"))
    return tables["cases"] + tables["reference_only"]


def recompute(case: Case, pad: bool = True) -> np.ndarray:
    """The case's values by the default engine: spreads in bp, or expected losses in percent.

    With `pad`, baskets are filled with names that never default, so that they compile once.
    """
    inputs, product = case["inputs"], case["product"]
    schedule = jc.Schedule.regular(inputs["maturity"], inputs["frequency"], inputs["accrued"])
    hazards, contracts = np.broadcast_to(inputs["hazards"], inputs["n_names"]), inputs["contracts"]
    if product == "counterparty_cds":
        trade: Any = jc.CounterpartyCDS(schedule, name=0, seller=1)
    elif product != "ntd":
        trade = jc.Tranche(schedule, *np.transpose(contracts), amortize=False)
    elif pad and np.ndim(inputs["recovery"]) == 0:
        hazards = np.pad(hazards, (0, _LARGEST_BASKET - hazards.size))
        trade = jc.NthToDefault(schedule, np.resize(contracts, _MOST_RANKS))
    else:
        trade = jc.NthToDefault(schedule, contracts)
    pool = jc.Pool(jc.HazardCurve.flat(hazards), inputs["recovery"])
    kind, *keys = _MODELS[inputs["model"]["copula"]]
    model = getattr(jc, kind)(*(inputs["model"][key] for key in keys))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the shock's intensity")  # the tables cap it too
        value = jc.price(trade, jc.Market(pool, jc.DiscountCurve.flat(inputs["rate"])), model)
    found = 100 * value.expected_loss if product.endswith("loss") else 1e4 * value.par_spread
    return np.atleast_1d(found)[: len(contracts)]


def error(found: np.ndarray, case: Case) -> float:
    """The largest error against `reference`, relative to it or to 100 bp if that is larger."""
    floor = 1.0 if case["product"].endswith("loss") else 100.0
    return float(np.max(abs(found - case["reference"]) / np.maximum(case["reference"], floor)))

"""The results of a firm's job."""

import functools
from typing import Any

import numpy as np

from calibration.firm import plots
from calibration.firm.copulas import FittedCopula
from calibration.firm.current.results import current_results
from calibration.firm.history import FirmHistory
from calibration.firm.pricing import FirmResult, FirmSpread, price_history
from calibration.firm.reading import Statements
from calibration.firm.schema import FirmSettings
from jaxcredit.io.results.base import Picture, Results, ResultTable

_BASIS = "The default probabilities are historical, not market-implied: there is no risk premium."
_TERM_STRUCTURES = {
    "held": "A draw's quarterly probability holds to maturity. The draws' spreads are averaged.",
    "pooled": "A draw's quarterly probability holds to maturity. The draws' legs are averaged.",
    "redrawn": "The default probability is drawn afresh each quarter.",
}


def firm_job(reading: Statements, settings: FirmSettings) -> Results:
    (result, current), history = price_history(reading, settings), reading.history
    now = current_results(current, result.through_time, reading.accounts, settings)
    document: dict[str, Any] = {
        **now.document,
        "spreads": [_spread(row) for row in result.spreads],
        "warnings": result.warnings,
        "term_structures": [
            {"recovery": recovery}
            | {f"{name}_bp": 1e4 * found[k] for name, found in result.term_structures.items()}
            for k, recovery in enumerate(settings.recoveries)
        ],
        "years": _years(history, result),
        "history": _quarters(history, result),
        "dropped": [row._asdict() for row in result.dropped],
        "marginals": _marginals(result),
        "copulas": [_copula(copula, result) for copula in result.copulas],
        "variables": settings.labels,
        "form": settings.form if settings.cash_flow else None,
        "notes": [*_method(result, settings), *result.notes, *now.notes],
        "as_of": settings.as_of and settings.as_of.isoformat(),
        **settings.model_dump(
            include={"maturity_years", "term_structure", "draws", "seed", "resamples", "confidence"}
        ),
    }
    tables = [
        ResultTable("Spreads", document["spreads"]),
        ResultTable("Overall, by term structure", document["term_structures"]),
        ResultTable("Default probability a quarter", document["years"]),
        ResultTable("Marginals", [_in_words(row) for row in document["marginals"]]),
        ResultTable("Copulas", [_in_words(row) for row in document["copulas"]]),
        ResultTable("Dropped quarters", document["dropped"], ()),
        ResultTable("History", [_spread_out(row) for row in document["history"]], ()),
        *now.tables,
    ]
    pictures = [
        *now.pictures(),
        Picture("Spreads by scenario", functools.partial(plots.spreads, result=result)),
        Picture("History", functools.partial(plots.history, past=history, result=result)),
        Picture(
            "Simulated against observed", functools.partial(plots.simulated_points, result=result)
        ),
    ]
    title = f"{settings.maturity_years:g}-year CDS spreads from statements"
    return Results(title, document, tables, list(document["notes"]), lambda: pictures)


def _spread(row: FirmSpread) -> dict[str, Any]:
    figures = {key: getattr(row, key) for key in ("spread", "stderr", "low", "high", "observed")}
    return {
        "scenario": row.scenario,
        "recovery": row.recovery,
        **{f"{key}_bp": value and 1e4 * value for key, value in figures.items()},
        "quarters": row.quarters,
        "draws": row.draws,
        "reliable": row.reliable,
    }


def _years(history: FirmHistory, result: FirmResult) -> list[dict[str, Any]]:
    years, percent = history.quarters // 4, 100 * result.default_probability
    groups = {year: percent[years == year] for year in np.unique(years).tolist()}
    return [
        {"year": y, "quarters": p.size, "mean_pct": float(p.mean()), "highest_pct": float(p.max())}
        for y, p in groups.items()
    ]


def _quarters(history: FirmHistory, result: FirmResult) -> list[dict[str, Any]]:
    amounts = () if result.volatility is None else ("cash_flow", "cash", "debt_service")
    return [
        {
            "quarter": quarter,
            "default_probability": float(result.default_probability[k]),
            "volatility": None if result.volatility is None else float(result.volatility[k]),
            **{
                key: float(getattr(history, key)[k])
                for key in (*amounts, "risk_free", "bond_coupon")
            },
            "variables": dict(
                zip(list(result.marginals)[1:], history.variables[k].tolist(), strict=True)
            ),
        }
        for k, quarter in enumerate(result.quarters)
    ]


def _spread_out(row: dict[str, Any]) -> dict[str, Any]:
    """A key variable may share its name with another column, such as `cash`."""
    own = {key: value for key, value in row.items() if key != "variables"}
    return own | {f"{key} (variable)": value for key, value in row["variables"].items()}


def _marginals(result: FirmResult) -> list[dict[str, Any]]:
    return [
        {
            "variable": fit.variable,
            "family": fit.family,
            "chosen": fit is fits[0],
            "anderson_darling": fit.anderson_darling,
            "outside_pct": 100 * fit.outside if position == 0 else None,
            "parameters": fit.parameters,
        }
        for position, fits in enumerate(result.marginals.values())
        for fit in fits
    ]


def _copula(copula: FittedCopula, result: FirmResult) -> dict[str, Any]:
    values = {key: getattr(copula.model, key, None) for key in ("correlation", "dof", "theta")}
    parameters = {key: np.asarray(x).tolist() for key, x in values.items() if x is not None}
    if "theta" in parameters:
        parameters["turned"] = np.array(list(result.marginals))[copula.turned].tolist()
    return {
        "family": copula.family,
        "chosen": copula is result.copulas[0],
        "anderson_darling": copula.anderson_darling,
        "marginals_only": copula.marginal_statistic,
        "log_likelihood": copula.log_likelihood,
        "aic": copula.aic,
        "parameters": parameters,
    }


def _in_words(row: dict[str, Any]) -> dict[str, Any]:
    """Parameters as one cell. Of a matrix, that shows the default probability's row."""
    parts = []
    for key, value in row["parameters"].items():
        values = value[0][1:] if key == "correlation" else np.ravel(value).tolist()
        shown = " ".join(x if isinstance(x, str) else f"{x:.4g}" for x in values)
        parts += [f"{key} {shown}"] if shown else []
    return row | {"parameters": ", ".join(parts)}


def _method(result: FirmResult, settings: FirmSettings) -> list[str]:
    source = "the probabilities given"
    if result.volatility is not None:
        ends = dict.fromkeys([result.volatility.min(), result.volatility.max()])
        sizes = " to ".join(f"{size:,.6g}" for size in ends)
        source = (
            f"Merton's {settings.form} form, {'with' if settings.cash else 'without'} cash on "
            f"hand, and a volatility of {sizes} a quarter"
        )
    unreliable = not all(
        [row.reliable for row in result.spreads] + [r.reliable for r in result.current]
    )
    notes = [
        *["Do not rely on the spreads that are not marked reliable; the warnings say why."]
        * unreliable,
        _BASIS,
        f"The paper's method takes {len(result.quarters)} quarters from {result.quarters[0]} "
        f"to {result.quarters[-1]}, by {source}. Every quarter counts alike, however old.",
        _TERM_STRUCTURES[settings.term_structure],
        f"Stderr is the error of {settings.draws:,} draws from seed {settings.seed}. "
        "Observed is the spread from the scenario's own quarters, with no fit.",
    ]
    if result.spreads[0].low is not None:
        notes.append(
            f"Low to high is the {100 * settings.confidence:g}% interval over {settings.resamples} "
            f"resamples of the history, in blocks of {settings.block_quarters} quarters."
        )
    return notes
